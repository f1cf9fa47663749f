# Three NATS servers and two vault nodes. docs/operating/nodes.md lists the variables to put in docker/.env.
x-nats: &nats
  image: nats:2.15
  environment:
    NATS_VAULT_PASSWORD: ${NATS_VAULT_PASSWORD:?}
    NATS_CHECKOUT_PASSWORD: ${NATS_CHECKOUT_PASSWORD:?}
    NATS_PAYROLL_PASSWORD: ${NATS_PAYROLL_PASSWORD:?}
    NATS_BILLING_PASSWORD: ${NATS_BILLING_PASSWORD:?}
    NATS_ROUTE_PASSWORD: ${NATS_ROUTE_PASSWORD:?}
  configs:
    - {source: base, target: /etc/nats/nats.conf}
    - {source: accounts, target: /etc/nats/nats-accounts.conf}
    - {source: cluster, target: /etc/nats/nats-cluster.conf}
  restart: unless-stopped

x-vault: &vault
  build: {context: .., dockerfile: docker/Dockerfile}
  environment:
    TOKENVAULT_NATS: nats://nats1:4222,nats://nats2:4222,nats://nats3:4222
    TOKENVAULT_REPLICAS: "3"
    TOKENVAULT_NATS_USER: vault
    TOKENVAULT_NATS_PASSWORD: ${NATS_VAULT_PASSWORD:?}
    TOKENVAULT_MASTER_KEY: ${TOKENVAULT_MASTER_KEY:?}
    TOKENVAULT_BOOTSTRAP_KEY: ${TOKENVAULT_BOOTSTRAP_KEY:?}
    # The ports are published on the host's loopback only. Use TLS before you open them further.
    TOKENVAULT_ALLOW_PLAINTEXT: "true"
  depends_on: [nats1, nats2, nats3]
  # A node exits if it starts before the cluster has a leader.
  restart: unless-stopped
  # A node finishes its proxy calls first, which can take 45 seconds.
  stop_grace_period: 1m

services:
  nats1:
    <<: *nats
    command: >-
      -c /etc/nats/nats-cluster.conf --store_dir /data --name nats1
      --cluster nats://route:${NATS_ROUTE_PASSWORD}@0.0.0.0:6222
      --routes nats://route:${NATS_ROUTE_PASSWORD}@nats2:6222,nats://route:${NATS_ROUTE_PASSWORD}@nats3:6222
    volumes: ["nats1:/data"]
  nats2:
    <<: *nats
    command: >-
      -c /etc/nats/nats-cluster.conf --store_dir /data --name nats2
      --cluster nats://route:${NATS_ROUTE_PASSWORD}@0.0.0.0:6222
      --routes nats://route:${NATS_ROUTE_PASSWORD}@nats1:6222,nats://route:${NATS_ROUTE_PASSWORD}@nats3:6222
    volumes: ["nats2:/data"]
  nats3:
    <<: *nats
    command: >-
      -c /etc/nats/nats-cluster.conf --store_dir /data --name nats3
      --cluster nats://route:${NATS_ROUTE_PASSWORD}@0.0.0.0:6222
      --routes nats://route:${NATS_ROUTE_PASSWORD}@nats1:6222,nats://route:${NATS_ROUTE_PASSWORD}@nats2:6222
    volumes: ["nats3:/data"]
  vault1:
    <<: *vault
    ports: ["127.0.0.1:8420:8420"]
    volumes: ["vault1:/data"]
  vault2:
    <<: *vault
    ports: ["127.0.0.1:8421:8420"]
    volumes: ["vault2:/data"]

volumes:
  nats1:
  nats2:
  nats3:
  vault1:
  vault2:

configs:
  base: {file: nats.conf}
  accounts: {file: nats-accounts.conf}
  cluster: {file: nats-cluster.conf}

# One NATS server and one vault node. docs/operating/nodes.md lists the variables to put in docker/.env.
services:
  nats:
    image: nats:2.15
    command: -c /etc/nats/nats-accounts.conf --store_dir /data
    environment:
      NATS_VAULT_PASSWORD: ${NATS_VAULT_PASSWORD:?}
      NATS_CHECKOUT_PASSWORD: ${NATS_CHECKOUT_PASSWORD:?}
      NATS_PAYROLL_PASSWORD: ${NATS_PAYROLL_PASSWORD:?}
      NATS_BILLING_PASSWORD: ${NATS_BILLING_PASSWORD:?}
    ports: ["127.0.0.1:4222:4222"]
    volumes:
      - ./nats.conf:/etc/nats/nats.conf:ro
      - ./nats-accounts.conf:/etc/nats/nats-accounts.conf:ro
      - nats:/data
    restart: unless-stopped

  vault:
    build: {context: .., dockerfile: docker/Dockerfile}
    environment:
      TOKENVAULT_NATS: nats://nats:4222
      TOKENVAULT_NATS_USER: vault
      TOKENVAULT_NATS_PASSWORD: ${NATS_VAULT_PASSWORD:?}
      TOKENVAULT_MASTER_KEY: ${TOKENVAULT_MASTER_KEY:?}
      TOKENVAULT_BOOTSTRAP_KEY: ${TOKENVAULT_BOOTSTRAP_KEY:?}
      # The port is published on the host's loopback only. Use TLS before you open it further.
      TOKENVAULT_ALLOW_PLAINTEXT: "true"
    ports: ["127.0.0.1:8420:8420"]
    volumes: ["vault:/data"]
    depends_on: [nats]
    restart: unless-stopped
    # A node finishes its proxy calls first, which can take 45 seconds.
    stop_grace_period: 1m

volumes:
  nats:
  vault:

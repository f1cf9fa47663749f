# Values for NATS's own chart, nats/nats 1.0 or later. They give it the settings of nats.conf.
config:
  cluster: {enabled: true, replicas: 3}
  jetstream:
    enabled: true
    fileStore:
      pvc: {size: 30Gi}
      # Without this the limit is the whole volume, and a full disk turns JetStream off.
      maxSize: 20Gi
    merge: {sync_interval: always}
  merge:
    max_payload: << 8MB >>
    accounts:
      VAULT:
        jetstream: enabled
        users:
          - user: vault
            password: << $NATS_VAULT_PASSWORD >>
container:
  env:
    NATS_VAULT_PASSWORD:
      valueFrom:
        secretKeyRef: {name: tokenvault, key: TOKENVAULT_NATS_PASSWORD}

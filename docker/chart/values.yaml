# Required: an image built from docker/Dockerfile, with its tag or digest.
image: ""
imagePullSecrets: []
replicas: 2

# Each key of this Secret becomes a variable: TOKENVAULT_MASTER_KEY, TOKENVAULT_BOOTSTRAP_KEY and
# TOKENVAULT_NATS_PASSWORD. With a key service, leave out the first and put TOKENVAULT_KMS under env.
secret: tokenvault

# These fit nats-values.yaml, installed under the name "nats".
nats:
  url: nats://nats:4222
  user: vault
  replicas: 3

tls:
  # A Secret of the type kubernetes.io/tls. A node takes up its renewal by itself.
  secret: tokenvault-tls
  # Set this, and no secret, only if a mesh or a proxy provides TLS.
  allowPlaintext: false

# Further settings for the nodes and the backup, such as TOKENVAULT_AUDIT_RETENTION: 400d. No secrets.
env: {}
# Further files for both, such as NATS's certificate authority.
volumes: []
volumeMounts: []
# An existing service account, as for a key service or a bucket that knows the pod's identity.
serviceAccountName: ""
nodeSelector: {}
tolerations: []

# Each node's index. It can be rebuilt, so it needs no backup.
storage:
  size: 10Gi
  className: ""

# The defaults of --cache-mib and --request-memory-mib need about this much.
resources:
  requests: {cpu: 500m, memory: 2Gi}
  limits: {memory: 3Gi}

backup:
  # Two URLs, such as s3://vault-backups/main and s3://vault-keys/main. Without them there is no CronJob.
  to: ""
  keysTo: ""
  schedule: "17 2 * * *"
  # A Secret with the store's variables, such as AWS_ACCESS_KEY_ID.
  secret: ""

# A ServiceMonitor, and alerts.yaml as a PrometheusRule. Both need the Prometheus operator.
monitoring:
  enabled: false
  labels: {}
  # How Prometheus checks the certificate, such as serverName and ca.
  tlsConfig: {}

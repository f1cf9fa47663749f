# Everything on, for one NATS server.
image: tokenvault:test
nats: {replicas: 1}
env: {TOKENVAULT_AUDIT_RETENTION: 400d, TOKENVAULT_AUDIT_BUFFER: 1000000}
backup: {to: /backups/main, keysTo: /backups/keys}
volumes: [{name: backups, persistentVolumeClaim: {claimName: backups}}]
volumeMounts: [{name: backups, mountPath: /backups}]
monitoring: {enabled: true, labels: {release: prometheus}}

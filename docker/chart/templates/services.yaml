apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "tokenvault.labels" . | nindent 4 }}
spec:
  selector: {{- include "tokenvault.nodeLabels" . | nindent 4 }}
  ports:
    - {name: api, port: 8420, targetPort: api}
---
# It names each node, ready or not, so that each can be watched.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-nodes
  labels: {{- include "tokenvault.nodeLabels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "tokenvault.nodeLabels" . | nindent 4 }}
  ports:
    - {name: api, port: 8420, targetPort: api}

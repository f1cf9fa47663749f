{{- if .Values.monitoring.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ .Release.Name }}
  labels: {{ merge (include "tokenvault.labels" . | fromYaml) .Values.monitoring.labels | toJson }}
spec:
  # The alerts expect the job "tokenvault".
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "tokenvault.nodeLabels" . | nindent 6 }}
  endpoints:
    - port: api
      scheme: {{ include "tokenvault.scheme" . }}
      tlsConfig: {{ toJson .Values.monitoring.tlsConfig }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ .Release.Name }}
  labels: {{ merge (include "tokenvault.labels" . | fromYaml) .Values.monitoring.labels | toJson }}
spec: {{- .Files.Get "alerts.yaml" | nindent 2 }}
{{- end }}

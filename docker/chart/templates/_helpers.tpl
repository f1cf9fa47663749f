{{- define "tokenvault.labels" -}}
app.kubernetes.io/name: tokenvault
app.kubernetes.io/instance: {{ .Release.Name }}
{{- end }}

{{/* The backup's pods must not count as nodes. */}}
{{- define "tokenvault.nodeLabels" -}}
{{ include "tokenvault.labels" . }}
app.kubernetes.io/component: node
{{- end }}

{{- define "tokenvault.scheme" -}}
{{ if .Values.tls.secret }}https{{ else }}http{{ end }}
{{- end }}

{{- define "tokenvault.pod" -}}
# Else a Service of this name adds variables that start with TOKENVAULT_.
enableServiceLinks: false
{{- with .Values.serviceAccountName }}
serviceAccountName: {{ . }}
{{- else }}
automountServiceAccountToken: false
{{- end }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{- define "tokenvault.container" -}}
image: {{ required "set image to one that is built from docker/Dockerfile" .Values.image | quote }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
resources: {{ toJson .Values.resources }}
env:
  - {name: TOKENVAULT_DATA_DIR, value: /data}
  - {name: TOKENVAULT_NATS, value: {{ quote .Values.nats.url }}}
  - {name: TOKENVAULT_REPLICAS, value: {{ quote .Values.nats.replicas }}}
  {{- with .Values.nats.user }}
  - {name: TOKENVAULT_NATS_USER, value: {{ quote . }}}
  {{- end }}
  {{- range $name, $value := .Values.env }}
  {{- /* Helm reads a number as a float, and would write a million as 1e+06. */}}
  - {name: {{ $name }}, value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}}
  {{- end }}
{{- end }}

{{- $scheme := include "tokenvault.scheme" . | upper }}
{{- if eq (empty .Values.tls.secret) (not .Values.tls.allowPlaintext) }}
{{- fail "set either tls.secret or tls.allowPlaintext" }}
{{- end }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "tokenvault.labels" . | nindent 4 }}
spec:
  serviceName: {{ .Release.Name }}-nodes
  replicas: {{ .Values.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "tokenvault.nodeLabels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "tokenvault.nodeLabels" . | nindent 8 }}
    spec:
      {{- include "tokenvault.pod" . | nindent 6 }}
      # A node finishes its proxy calls, which can take 45 seconds, and then saves its index.
      terminationGracePeriodSeconds: 75
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "tokenvault.nodeLabels" . | nindent 14 }}
      containers:
        - name: node
          {{- include "tokenvault.container" . | nindent 10 }}
          args:
            - serve
            - --listen=0.0.0.0:8420
            {{- if .Values.tls.secret }}
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            {{- else }}
            - --allow-plaintext
            {{- end }}
          envFrom:
            - secretRef: {name: {{ .Values.secret }}}
          ports:
            - {name: api, containerPort: 8420}
          startupProbe:
            httpGet: {port: api, scheme: {{ $scheme }}, path: /healthz}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {port: api, scheme: {{ $scheme }}, path: /healthz}
            timeoutSeconds: 5
          # Plain /readyz would take every node out of the Service while NATS is down, although searches go on.
          readinessProbe:
            httpGet: {port: api, scheme: {{ $scheme }}, path: "/readyz?for=reads"}
            periodSeconds: 5
            timeoutSeconds: 5
          # The Service sends calls for a moment after the stop has begun.
          lifecycle:
            preStop:
              sleep: {seconds: 5}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            {{- if .Values.tls.secret }}
            - {name: tls, mountPath: /tls, readOnly: true}
            {{- end }}
            {{- range .Values.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- with .Values.tls.secret }}
        - {name: tls, secret: {secretName: {{ . }}, defaultMode: 0440}}
        {{- end }}
        {{- range .Values.volumes }}
        - {{ toJson . }}
        {{- end }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ . }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.storage.size }}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "tokenvault.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "tokenvault.nodeLabels" . | nindent 6 }}

{{- if or .Values.backup.to .Values.backup.keysTo }}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ .Release.Name }}-backup
  labels: {{- include "tokenvault.labels" . | nindent 4 }}
spec:
  schedule: {{ quote .Values.backup.schedule }}
  # Each run adds to the last one's files.
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        metadata:
          labels: {{- include "tokenvault.labels" . | nindent 12 }}
        spec:
          {{- include "tokenvault.pod" . | nindent 10 }}
          restartPolicy: Never
          containers:
            - name: backup
              {{- include "tokenvault.container" . | nindent 14 }}
              args:
                - backup
                - {{ required "set backup.to as well" .Values.backup.to | quote }}
                - --keys-dir
                - {{ required "set backup.keysTo as well" .Values.backup.keysTo | quote }}
              envFrom:
                - secretRef: {name: {{ .Values.secret }}}
                {{- with .Values.backup.secret }}
                - secretRef: {name: {{ . }}}
                {{- end }}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: tmp, mountPath: /tmp}
                {{- range .Values.volumeMounts }}
                - {{ toJson . }}
                {{- end }}
          volumes:
            - {name: data, emptyDir: {}}
            - {name: tmp, emptyDir: {}}
            {{- range .Values.volumes }}
            - {{ toJson . }}
            {{- end }}
{{- end }}

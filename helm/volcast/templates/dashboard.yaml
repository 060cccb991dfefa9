{{- if .Values.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "volcast.name" . }}-dashboard
  labels: {{- include "volcast.labels" . | fromYaml | merge (dict) .Values.dashboard.labels | toYaml | nindent 4 }}
data:
  volcast.json: |- {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}

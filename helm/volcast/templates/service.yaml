apiVersion: v1
kind: Service
metadata:
  name: {{ include "volcast.name" . }}
  labels: {{- include "volcast.labels" . | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "volcast.selector" . | nindent 4 }}
    app.kubernetes.io/component: api
  ports:
    - name: grpc
      port: {{ .Values.service.port }}
      targetPort: grpc
      appProtocol: {{ if .Values.tls.secretName }}tls{{ else }}grpc{{ end }}
    {{- if (.Values.http).enabled }}
    - name: http
      port: {{ .Values.http.port | default 8080 }}
      targetPort: http
      appProtocol: {{ if .Values.tls.secretName }}https{{ else }}http{{ end }}
    {{- end }}

{{- $name := include "volcast.name" . }}
{{- $keys := dict }}
{{- if and .Values.auth.enabled (not .Values.auth.existingSecret) }}
{{- $_ := set $keys (include "volcast.tokenSecret" .) "VOLCAST_ADMIN_TOKENS" }}
{{- end }}
{{- if not (or .Values.redis.url .Values.redis.passwordSecret.name) }}
{{- $_ := set $keys (printf "%s-redis" $name) "password" }}
{{- end }}
{{- range $secret, $key := $keys }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $secret }}
  labels: {{- include "volcast.labels" $ | nindent 4 }}
data:
  {{- /* An upgrade keeps what the install made. */}}
  {{ $key }}: {{ lookup "v1" "Secret" $.Release.Namespace $secret | dig "data" $key (randAlphaNum 40 | b64enc) | quote }}
{{- end }}

{{- if .Values.podDisruptionBudget.enabled }}
{{- range $component := splitList " " (include "volcast.components" .) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "volcast.name" $ }}-{{ $component }}
  labels: {{- include "volcast.labels" $ | nindent 4 }}
spec:
  maxUnavailable: 1
  # While Redis is down no pod is ready, which must not block a drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "volcast.selector" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $component }}
{{- end }}
{{- end }}

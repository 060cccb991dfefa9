{{- define "volcast.peer" -}}
podSelector:
  matchLabels: {{- include "volcast.selector" .root | nindent 4 }}
  matchExpressions:
    - {key: app.kubernetes.io/component, operator: In, values: [{{ .components }}]}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $replicas := include "volcast.peer" (dict "root" . "components" "api, compute") }}
{{- $test := include "volcast.peer" (dict "root" . "components" "test") | fromYaml }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "volcast.name" . }}
  labels: {{- include "volcast.labels" . | nindent 4 }}
spec: {{- $replicas | nindent 2 }}
  policyTypes: [Ingress]
  ingress:
    {{- range $port := list "grpc" "metrics" ((.Values.http).enabled | empty | ternary "" "http") | compact }}
    - ports: [{port: {{ $port }}}]
      {{- with get $.Values.networkPolicy (printf "%sFrom" $port) }}
      from: {{- append . $test | toYaml | nindent 8 }}
      {{- end }}
    {{- end }}
{{- if not .Values.redis.url }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "volcast.name" . }}-redis
  labels: {{- include "volcast.labels" . | nindent 4 }}
spec: {{- include "volcast.peer" (dict "root" . "components" "redis") | nindent 2 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: redis}]
      from: {{- fromYaml $replicas | list | toYaml | nindent 8 }}
{{- end }}
{{- end }}

{{- if .Values.prometheusRule.enabled }}
{{- $job := include "volcast.job" . }}
{{- $file := .Files.Get "files/alerts.yaml" | replace "job=\"volcast\"" (printf "job=%q" $job) | fromYaml }}
{{- range $group := $file.groups }}
{{- $rules := list }}
{{- range $group.rules }}
{{- if not (has .alert $.Values.prometheusRule.disabled) }}
{{- $_ := merge .labels (dict "job" $job "namespace" $.Release.Namespace) }}
{{- $rules = append $rules . }}
{{- end }}
{{- end }}
{{- $_ := set $group "rules" $rules }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "volcast.name" . }}
  labels: {{- include "volcast.labels" . | fromYaml | merge (dict) .Values.prometheusRule.labels | toYaml | nindent 4 }}
spec: {{- toYaml $file | nindent 2 }}
{{- end }}

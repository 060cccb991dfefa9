{{/* Short enough for a suffix and a StatefulSet's revision hash within 63 characters. */}}
{{- define "volcast.name" -}}
{{- $name := ternary .Release.Name (printf "%s-volcast" .Release.Name) (contains "volcast" .Release.Name) -}}
{{- if gt (len $name) 44 -}}
{{- printf "%s-%s" (trunc 35 $name) (sha256sum $name | trunc 8) -}}
{{- else -}}
{{- $name -}}
{{- end -}}
{{- end }}

{{/* The release's `job` label in Prometheus. */}}
{{- define "volcast.job" -}}
{{ .Release.Namespace }}/{{ include "volcast.name" . }}
{{- end }}

{{- define "volcast.selector" -}}
app.kubernetes.io/name: volcast
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "volcast.labels" -}}
{{ include "volcast.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The kinds of volcast pod, separated by spaces. */}}
{{- define "volcast.components" -}}
api{{ if .Values.compute.replicas }} compute{{ end }}
{{- end }}

{{- define "volcast.tokenSecret" -}}
{{ .Values.auth.existingSecret | default (printf "%s-tokens" (include "volcast.name" .)) }}
{{- end }}

{{/* A reference to Redis's password, or nothing if it has none. */}}
{{- define "volcast.redisPassword" -}}
{{- if .Values.redis.passwordSecret.name -}}
secretKeyRef: {{ toJson .Values.redis.passwordSecret }}
{{- else if not .Values.redis.url -}}
secretKeyRef: {name: {{ include "volcast.name" . }}-redis, key: password}
{{- end -}}
{{- end }}

{{/* What every pod's spec has. */}}
{{- define "volcast.pod" -}}
automountServiceAccountToken: false
# Links to a Service named volcast would be VOLCAST_* variables.
enableServiceLinks: false
securityContext: {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $name, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
{{- if $value }}
{{ $name }}: {{- toYaml $value | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}

{{/* What every container of the volcast image has. */}}
{{- define "volcast.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext: {{- toYaml .Values.securityContext | nindent 2 }}
{{- end }}

{{/* Values that are each valid, but wrong together. */}}
{{- define "volcast.check" -}}
{{- $redis := .Values.redis -}}
{{- if and .Values.tls.requireClientCertificate (not .Values.tls.secretName) -}}
{{- fail "tls.requireClientCertificate needs tls.secretName" -}}
{{- else if and .Values.auth.existingSecret (not .Values.auth.enabled) -}}
{{- fail "auth.existingSecret would be ignored, since auth.enabled is false" -}}
{{- else if and $redis.tls.clientCertificate (not $redis.tls.secretName) -}}
{{- fail "redis.tls.clientCertificate needs redis.tls.secretName" -}}
{{- else if and $redis.tls.secretName (not (hasPrefix "rediss" $redis.url)) -}}
{{- fail "redis.tls.secretName needs a redis.url that starts with rediss" -}}
{{- else if and .Values.settings.redis_wait_replicas (not $redis.url) -}}
{{- fail "settings.redis_wait_replicas needs redis.url: the bundled Redis has no replica" -}}
{{- else if gt (int .Values.autoscaling.minReplicas) (int .Values.autoscaling.maxReplicas) -}}
{{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas" -}}
{{- end -}}
{{- end }}

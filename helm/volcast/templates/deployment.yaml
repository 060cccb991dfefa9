{{- include "volcast.check" . }}
{{- $name := include "volcast.name" . }}
{{- range $component := splitList " " (include "volcast.components" .) }}
{{- with $ }}
{{- $api := eq $component "api" }}
{{- $tls := and $api .Values.tls.secretName }}
{{- /* An upgrade with --reuse-values may bring no `http` at all. */}}
{{- $http := and $api (.Values.http).enabled }}
{{- $redis := .Values.redis }}

{{- $settings := deepCopy .Values.settings }}
{{- $_ := set $settings "role" (ternary (ternary "serve" "all" (gt (int .Values.compute.replicas) 0)) "compute" $api) }}
{{- $_ := set $settings "listen" "0.0.0.0:50051" }}
{{- $_ := set $settings "metrics_listen" "0.0.0.0:9464" }}
{{- if $http }}
{{- $_ := set $settings "http_listen" "0.0.0.0:8080" }}
{{- end }}
{{- $_ := set $settings "workers" .Values.workers }}
{{- $_ := set $settings "redis_url" ($redis.url | default (printf "redis://%s-redis:6379" $name)) }}
{{- if not .Values.auth.enabled }}
{{- $_ := set $settings "allow_unauthenticated" true }}
{{- end }}
{{- if $tls }}
{{- $_ := set $settings "tls_cert_file" "/etc/volcast/tls/tls.crt" }}
{{- $_ := set $settings "tls_key_file" "/etc/volcast/tls/tls.key" }}
{{- if .Values.tls.requireClientCertificate }}
{{- $_ := set $settings "tls_client_ca_file" "/etc/volcast/tls/ca.crt" }}
{{- end }}
{{- end }}
{{- if $redis.tls.secretName }}
{{- $_ := set $settings "redis_tls_ca_file" "/etc/volcast/redis-tls/ca.crt" }}
{{- if $redis.tls.clientCertificate }}
{{- $_ := set $settings "redis_tls_cert_file" "/etc/volcast/redis-tls/tls.crt" }}
{{- $_ := set $settings "redis_tls_key_file" "/etc/volcast/redis-tls/tls.key" }}
{{- end }}
{{- end }}
{{- /* An upgrade with --reuse-values has no `cold`. */}}
{{- $cold := .Values.cold | default dict }}
{{- $s3 := $cold.s3 | default dict }}
{{- if and $cold.existingClaim $s3.url }}
{{- fail "set cold.existingClaim or cold.s3.url, not both" }}
{{- else if and (or $s3.endpoint $s3.secretName) (not $s3.url) }}
{{- fail "cold.s3 needs its url" }}
{{- else if or $cold.existingClaim $s3.url }}
{{- range $setting, $value := dict "url" ($s3.url | default "/cold") "every_days" $cold.everyDays "s3_endpoint" $s3.endpoint "s3_region" (and $s3.url $s3.region) }}
{{- if $value }}
{{- $_ := set $settings (printf "cold_%s" $setting) $value }}
{{- end }}
{{- end }}
{{- end }}
{{- $mounts := dict "tls" $tls "redis-tls" $redis.tls.secretName }}

{{- /* The kubelet's gRPC probe cannot speak TLS. */}}
{{- $live := ternary "httpGet: {path: /healthz, port: metrics}" "grpc: {port: 50051, service: liveness}" (not (empty $tls)) }}
{{- $ready := ternary "httpGet: {path: /readyz, port: metrics}" "grpc: {port: 50051}" (not (empty $tls)) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-{{ $component }}
  labels: {{- include "volcast.labels" . | nindent 4 }}
spec:
  {{- if not $api }}
  replicas: {{ .Values.compute.replicas }}
  {{- else if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "volcast.selector" . | nindent 6 }}
      app.kubernetes.io/component: {{ $component }}
  template:
    metadata:
      labels: {{- include "volcast.labels" . | nindent 8 }}
        app.kubernetes.io/component: {{ $component }}
        volcast-metrics: "true"
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec: {{- include "volcast.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ addf $settings.shutdown_delay_seconds $settings.drain_seconds 10 | ceil | int }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "volcast.selector" . | nindent 14 }}
              app.kubernetes.io/component: {{ $component }}
      containers:
        - name: volcast
          {{- include "volcast.container" . | nindent 10 }}
          args: [serve]
          ports:
            - {name: grpc, containerPort: 50051}
            {{- if $http }}
            - {name: http, containerPort: 8080}
            {{- end }}
            - {name: metrics, containerPort: 9464}
          env:
            {{- range $setting, $value := $settings }}
            - name: VOLCAST_{{ upper $setting }}
              {{- if kindIs "slice" $value }}
              value: {{ join "," $value | quote }}
              {{- else if kindIs "string" $value }}
              value: {{ quote $value }}
              {{- else }}
              {{- /* quote alone would write a million as 1e+06. */}}
              value: {{ toJson $value | quote }}
              {{- end }}
            {{- end }}
            {{- with include "volcast.redisPassword" . }}
            - name: VOLCAST_REDIS_PASSWORD
              valueFrom: {{- . | nindent 16 }}
            {{- end }}
            {{- if $redis.sentinelPasswordSecret.name }}
            - name: VOLCAST_REDIS_SENTINEL_PASSWORD
              valueFrom:
                secretKeyRef: {{ toJson $redis.sentinelPasswordSecret }}
            {{- end }}
            {{- if $s3.secretName }}
            {{- range $key := list "access" "secret" }}
            - name: VOLCAST_COLD_S3_{{ upper $key }}_KEY
              valueFrom:
                secretKeyRef: {name: {{ quote $s3.secretName }}, key: {{ $key }}-key}
            {{- end }}
            {{- end }}
          {{- if and $api .Values.auth.enabled }}
          envFrom:
            - secretRef: {name: {{ include "volcast.tokenSecret" . | quote }}}
          {{- end }}
          startupProbe:
            {{ $live }}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          livenessProbe:
            {{ $live }}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            {{ $ready }}
            periodSeconds: 3
            timeoutSeconds: 3
          resources: {{- toYaml (ternary .Values.resources .Values.compute.resources $api) | nindent 12 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $cold.existingClaim }}
            - {name: cold, mountPath: /cold}
            {{- end }}
            {{- range $volume, $secret := $mounts }}
            {{- if $secret }}
            - {name: {{ $volume }}, mountPath: /etc/volcast/{{ $volume }}, readOnly: true}
            {{- end }}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- with $cold.existingClaim }}
        - {name: cold, persistentVolumeClaim: {claimName: {{ quote . }}}}
        {{- end }}
        {{- range $volume, $secret := $mounts }}
        {{- if $secret }}
        - {name: {{ $volume }}, secret: {secretName: {{ quote $secret }}}}
        {{- end }}
        {{- end }}
{{- end }}
{{- end }}

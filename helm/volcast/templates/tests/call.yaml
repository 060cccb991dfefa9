{{- $name := include "volcast.name" . }}
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}-test
  labels: {{- include "volcast.labels" . | nindent 4 }}
    app.kubernetes.io/component: test
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec: {{- include "volcast.pod" . | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: call
      {{- include "volcast.container" . | nindent 6 }}
      {{- if .Values.tls.secretName }}
      # The chart knows neither the certificate's names nor a client's, so it asks for readiness.
      command:
        - python
        - -c
        - import sys, urllib.request; print(urllib.request.urlopen(sys.argv[1], timeout=30).read())
        - http://{{ $name }}-metrics:9464/readyz
      {{- else }}
      # Listing the symbols goes through the Service, the token check and Redis.
      command:
        - sh
        - -c
        - |
          tokens=${VOLCAST_READ_TOKENS:-${VOLCAST_WRITE_TOKENS:-$VOLCAST_ADMIN_TOKENS}}
          VOLCAST_TOKEN=${tokens%%,*} exec volcast symbols --retry-seconds 60 --server "$0"
        - {{ $name }}:{{ .Values.service.port }}
      {{- if .Values.auth.enabled }}
      envFrom:
        - secretRef: {name: {{ include "volcast.tokenSecret" . | quote }}}
      {{- end }}
      {{- end }}
      resources:
        requests: {cpu: 100m, memory: 128Mi}
        limits: {memory: 256Mi}

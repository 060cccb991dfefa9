{{- if not .Values.redis.url }}
{{- $name := printf "%s-redis" (include "volcast.name" .) }}
{{- $redis := .Values.redis.bundled }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "volcast.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "volcast.selector" . | nindent 4 }}
    app.kubernetes.io/component: redis
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "volcast.labels" . | nindent 4 }}
spec:
  serviceName: {{ $name }}
  replicas: 1
  selector:
    matchLabels: {{- include "volcast.selector" . | nindent 6 }}
      app.kubernetes.io/component: redis
  template:
    metadata:
      # No version here, so that upgrading volcast does not restart Redis.
      labels: {{- include "volcast.selector" . | nindent 8 }}
        app.kubernetes.io/component: redis
    spec: {{- include "volcast.pod" . | nindent 6 }}
      containers:
        - name: redis
          image: {{ quote $redis.image }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          command: [redis-server]
          args: [
            --dir, /data, --appendonly, "yes", --appendfsync, always, --save, "",
            --maxmemory, {{ $redis.maxmemory }}, --maxmemory-policy, noeviction,
            --requirepass, $(REDISCLI_AUTH)
          ]
          env:
            - name: REDISCLI_AUTH
              valueFrom: {{- include "volcast.redisPassword" . | nindent 16 }}
          ports:
            - {name: redis, containerPort: 6379}
          # The port opens at once, but PONG waits until the data has loaded.
          livenessProbe:
            tcpSocket: {port: redis}
            failureThreshold: 6
          readinessProbe:
            exec: {command: [sh, -c, "redis-cli ping | grep -q PONG"]}
            periodSeconds: 3
            timeoutSeconds: 3
          resources: {{- toYaml $redis.resources | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $redis.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ quote $redis.storage }}}
{{- end }}

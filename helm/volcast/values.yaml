image:
  # Build the Dockerfile and push it to where the cluster can pull it.
  repository: volcast
  # Empty: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The pods that answer calls. They also compute, unless there are compute pods.
replicas: 2
# Processes that compute forecasts, in each pod that computes.
workers: 1
resources:
  requests: {cpu: 500m, memory: 1Gi}
  limits: {memory: 2Gi}

# Scales the pods that answer calls, in place of `replicas`.
autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 8
  targetCPUUtilizationPercentage: 70

# Pods that only compute, so that a market's close never competes with reads.
compute:
  replicas: 0
  resources:
    requests: {cpu: "1", memory: 1Gi}
    limits: {memory: 2Gi}

# Settings of docs/settings.md, in lower case and without VOLCAST_. Secrets, addresses and files
# are not accepted here: the values below cover them.
settings:
  shutdown_delay_seconds: 5
  drain_seconds: 10

auth:
  # A Secret with any of the keys VOLCAST_READ_TOKENS, VOLCAST_WRITE_TOKENS and
  # VOLCAST_ADMIN_TOKENS. Empty: the chart makes one, with a random admin token.
  existingSecret: ""
  # False: no tokens. Unless client certificates are required, anyone who connects may do anything.
  enabled: true

tls:
  # A Secret with tls.crt and tls.key. Empty: plain text.
  secretName: ""
  # Also require client certificates, signed by that Secret's ca.crt.
  requireClientCertificate: false

redis:
  # An outside Redis, Sentinel group or Cluster, with no password in the URL. Empty: the chart runs
  # the Redis under `bundled`.
  url: ""
  # Where its password is. The bundled Redis gets a random one if no Secret is named.
  passwordSecret: {name: "", key: password}
  sentinelPasswordSecret: {name: "", key: password}
  tls:
    # For a rediss URL: a Secret with the ca.crt to trust. Empty: the system's authorities.
    secretName: ""
    # Also show Redis that Secret's tls.crt and tls.key.
    clientCertificate: false
  # One server that syncs every write to its volume and never evicts.
  bundled:
    image: redis:7.2-alpine
    # Writes are refused beyond this. Keep it to half of the memory limit: rewriting the
    # append-only file can double what Redis uses.
    maxmemory: 1gb
    resources:
      requests: {cpu: 250m, memory: 1Gi}
      limits: {memory: 2Gi}
    storage: 8Gi
    # Empty: the cluster's default.
    storageClassName: ""

# Where the older record goes, as Parquet: a volume or a bucket. With neither it stays in Redis.
# Set one only after an upgrade has ended, since pods of the first release then refuse the store.
cold:
  # A ReadWriteMany PersistentVolumeClaim, which every pod mounts.
  existingClaim: ""
  s3:
    # s3://BUCKET/PREFIX
    url: ""
    # Empty: Amazon's.
    endpoint: ""
    region: us-east-1
    # A Secret with the keys access-key and secret-key. Empty: the node's own credentials.
    secretName: ""
  # How often a symbol's bars and revisions move.
  everyDays: 7

service:
  type: ClusterIP
  port: 50051
  annotations: {}

# The page, and the read API as JSON and CSV, on another port of that Service. It has the same
# tokens and TLS.
http:
  enabled: false
  port: 8080

# Lets a drain take one pod of each kind at a time.
podDisruptionBudget:
  enabled: true

# Admits only volcast to the bundled Redis. The lists hold NetworkPolicy peers; an empty one
# admits anyone.
networkPolicy:
  enabled: true
  grpcFrom: []
  httpFrom: []
  metricsFrom: []

# These two need the Prometheus Operator. `labels` are those that it selects by.
serviceMonitor:
  enabled: false
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # Names of alerts to leave out.
  disabled: []
# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}

podAnnotations: {}
# These five also apply to the bundled Redis and the chart's test.
nodeSelector: {}
tolerations: []
affinity: {}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

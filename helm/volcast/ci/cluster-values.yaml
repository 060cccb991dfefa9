# A Redis Cluster, pods that only compute, autoscaling and monitoring.
auth: {existingSecret: tokens}
redis:
  url: redis://cluster.example:6379
  passwordSecret: {name: redis-auth}
compute: {replicas: 2}
autoscaling: {enabled: true}
settings:
  event_retention: 1000000
  metric_symbols: [SPY, ^GSPC]
networkPolicy:
  grpcFrom: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: trading}}}]
  metricsFrom: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
serviceMonitor: {enabled: true, labels: {release: prometheus}}
prometheusRule: {enabled: true, labels: {release: prometheus}}
dashboard: {enabled: true}

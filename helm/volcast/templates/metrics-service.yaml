# Apart from the gRPC Service, so that exposing that one never exposes the metrics.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "volcast.name" . }}-metrics
  labels: {{- include "volcast.labels" . | nindent 4 }}
    app.kubernetes.io/component: metrics
spec:
  clusterIP: None
  # A replica that has lost Redis is not ready, and must still be scraped.
  publishNotReadyAddresses: true
  selector: {{- include "volcast.selector" . | nindent 4 }}
    volcast-metrics: "true"
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}

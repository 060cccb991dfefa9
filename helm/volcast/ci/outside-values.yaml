# An outside Redis, with mutual TLS both to it and from clients, and the page.
auth: {enabled: false}
tls: {secretName: server-tls, requireClientCertificate: true}
http: {enabled: true}
redis:
  url: rediss://redis.example:6379
  passwordSecret: {name: redis-auth}
  tls: {secretName: redis-tls, clientCertificate: true}

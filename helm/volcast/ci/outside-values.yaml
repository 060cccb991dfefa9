# An outside Redis, with mutual TLS both to it and from clients.
auth: {enabled: false}
tls: {secretName: server-tls, requireClientCertificate: true}
redis:
  url: rediss://redis.example:6379
  passwordSecret: {name: redis-auth}
  tls: {secretName: redis-tls, clientCertificate: true}

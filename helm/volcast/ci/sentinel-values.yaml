# A Sentinel group, with tokens from a Secret.
auth: {existingSecret: tokens}
redis:
  url: redis+sentinel://sentinel.example:26379/volcast
  passwordSecret: {name: redis-auth}
  sentinelPasswordSecret: {name: redis-auth, key: sentinel-password}

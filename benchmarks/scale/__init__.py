"""A large market through a session and a close, on a Redis Cluster with several replicas."""

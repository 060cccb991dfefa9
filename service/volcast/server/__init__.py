"""The gRPC service and its workers."""

from tests.client.fixtures import client, relay, service  # noqa: F401

from tests.cli.conftest import volcast  # noqa: F401
from tests.client.fixtures import client, service  # noqa: F401

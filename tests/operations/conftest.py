import pytest

from tests.server.conftest import refused, sessions  # noqa: F401
from tests.topologies import Redis


@pytest.fixture
def redis():
    with Redis() as server:
        yield server

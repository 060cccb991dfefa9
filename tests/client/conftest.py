import pytest

from tests.client.fixtures import client, relay, service  # noqa: F401
from tests.client.support import ADMIN, READER
from tests.harness import Service


@pytest.fixture
def guarded(tmp_path, certificates):
    """A server that demands a token and a client certificate."""
    files = ("tls_cert_file", "tls_key_file", "tls_client_ca_file")
    tls = dict(zip(files, certificates[0], strict=True))
    with Service(data_dir=tmp_path, read_tokens=READER, admin_tokens=ADMIN, **tls) as server:
        yield server

import subprocess

import pytest

from tests.server.conftest import refused, sessions  # noqa: F401
from tests.topologies import Redis, installed


@pytest.fixture
def redis():
    with Redis() as server:
        yield server


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Two (certificate, key, authority) for 127.0.0.1. Each is its own authority."""
    folder, made = tmp_path_factory.mktemp("tls"), []
    for name in ("ours", "theirs"):
        certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
        flags = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        flags += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        command = [installed("openssl"), *flags.split(), "-out", certificate, "-keyout", key]
        subprocess.run(command, check=True, capture_output=True)
        made.append((certificate, key, certificate))
    return made

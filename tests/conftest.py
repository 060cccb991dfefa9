import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

# The suite runs in parallel processes; threaded BLAS would only make them fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which is not part of this repository."""
    folder = Path(os.environ.get("VOLCAST_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        message = f"no real data in {folder}; set VOLCAST_SHARED to the folder that holds data/"
        if "VOLCAST_SHARED" in os.environ:
            pytest.fail(message)
        pytest.skip(message)
    return folder


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Two (certificate, key, authority) for 127.0.0.1. Each is its own authority."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    folder, made = tmp_path_factory.mktemp("tls"), []
    for name in ("ours", "theirs"):
        certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
        flags = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        flags += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        command = ["openssl", *flags.split(), "-out", certificate, "-keyout", key]
        subprocess.run(command, check=True, capture_output=True)
        made.append((certificate, key, certificate))
    return made

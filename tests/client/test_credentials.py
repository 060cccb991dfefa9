import shutil
import sys

import pytest

import volcast_client as api
from tests.client.support import run
from tests.harness import Service
from volcast_client import Client

READER, ADMIN = "reader-token-0123456789", "admin-token-0123456789"


def test_tokens_and_mutual_tls_reach_the_server(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = "-addext", "subjectAltName=IP:127.0.0.1"
    run("openssl", *request.split(), *names, "-out", cert, "-keyout", key).check_returncode()
    mutual = {"ca_file": cert, "cert_file": cert, "key_file": key}

    with Service(
        data_dir=tmp_path / "data",
        workers=1,
        tls_cert_file=cert,
        tls_key_file=key,
        tls_client_ca_file=cert,
        read_tokens=READER,
        admin_tokens=ADMIN,
    ) as service:
        with Client(service.address, token=ADMIN + "\n", **mutual) as admin:
            admin.register_symbol("A")
        with Client(service.address, token=READER, **mutual) as reader:
            assert next(reader.subscribe().events()).HasField("heartbeat")
            with pytest.raises(api.AccessDeniedError):
                reader.delete_symbol("A")
        with Client(service.address, **mutual) as tokenless, pytest.raises(api.AccessDeniedError):
            list(tokenless.subscribe())
        for lacking in ({}, {"ca_file": cert}, mutual | {"ca_file": None}):
            stranger = Client(service.address, token=ADMIN, retry_seconds=0, **lacking)
            with stranger, pytest.raises(api.UnavailableError):
                stranger.list_symbols()

        variables = {f"VOLCAST_{name.upper()}": str(path) for name, path in mutual.items()}
        command = sys.executable, "-m", "volcast.cli", "symbols", "--server", service.address
        assert "XNYS" in run(*command, VOLCAST_TOKEN=READER, **variables).stdout


def test_bad_credentials_are_refused_at_once_without_being_quoted(tmp_path):
    with pytest.raises(api.InvalidArgumentError) as caught:
        Client(token="sec\nret")
    assert "sec" not in str(caught.value)
    with pytest.raises(api.InvalidArgumentError, match="cannot read"):
        Client(ca_file=tmp_path / "absent.pem")
    with pytest.raises(api.InvalidArgumentError, match="both"):
        Client(cert_file=tmp_path)
    with pytest.raises(api.InvalidArgumentError, match="HOST:PORT"):
        Client("http://127.0.0.1:50051")

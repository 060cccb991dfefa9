"""A real S3 server on loopback: SeaweedFS."""

import contextlib
import json
import os
import socket
import subprocess

from pyarrow import fs

from tests.harness import until
from tests.network import HOST
from tests.topologies import _TETHER, free_port, installed

_ACCESS_KEY, _SECRET_KEY, _REGION = "volcast-test", "not-a-real-secret", "us-east-1"
_USER = {
    "name": "volcast",
    "credentials": [{"accessKey": _ACCESS_KEY, "secretKey": _SECRET_KEY}],
    "actions": ["Admin", "Read", "Write", "List"],
}


@contextlib.contextmanager
def s3_server(folder):
    """Gives a file system that has `bucket`, and the settings that reach it."""
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    (folder / "s3.json").write_text(json.dumps({"identities": [_USER]}))
    ports = set()
    while len(ports) < 8:
        ports.add(free_port())
    names = (
        f"{s}.port{kind}" for s in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    )
    options = dict(zip(names, ports, strict=True)) | {
        **{"dir": folder, "ip": HOST, "ip.bind": HOST, "master.telemetry": "false"},
        **{"master.peers": "none", "master.volumeSizeLimitMB": 16, "volume.max": 32},
        **{"volume.minFreeSpace": 0, "s3": "true", "s3.port.iceberg": 0, "s3.config": "s3.json"},
        **{"filer.localSocket": "filer.sock", "s3.localSocket": "s3.sock"},
    }
    command = [installed("weed"), "server", *(f"-{name}={each}" for name, each in options.items())]
    endpoint, log = f"http://{HOST}:{options['s3.port']}", folder / "log"

    def is_listening():
        assert process.poll() is None, log.read_text()
        with socket.socket() as probe:
            return not probe.connect_ex((HOST, options["s3.port"]))

    with (
        log.open("w") as output,
        subprocess.Popen(
            ["sh", "-c", _TETHER, "sh", *command],
            **{"cwd": folder, "stdin": subprocess.PIPE, "stdout": output, "stderr": output},
            start_new_session=True,
        ) as process,
    ):
        until(is_listening)
        access = {"access_key": _ACCESS_KEY, "secret_key": _SECRET_KEY, "region": _REGION}
        system = fs.S3FileSystem(endpoint_override=endpoint, allow_bucket_creation=True, **access)
        system.create_dir("bucket")
        yield (
            system,
            {f"cold_s3_{n}": each for n, each in (access | {"endpoint": endpoint}).items()},
        )

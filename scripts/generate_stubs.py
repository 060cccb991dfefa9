"""Generate the Python stubs from proto/. With --check, fail if the committed ones differ."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
DESTINATIONS = {
    "volcast/v1": ROOT / "clients/python/volcast_client/v1",
    "volcast/store/v1": ROOT / "service/volcast/store/v1",
}


def generate() -> dict[Path, str]:
    plugin = Path(sys.executable).with_name("protoc-gen-mypy")
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}"]
    stubs = {}
    with tempfile.TemporaryDirectory() as out:
        messages = [f"--plugin={plugin}", f"--python_out={out}", f"--mypy_out=quiet:{out}"]
        subprocess.run([*protoc, *messages, *(ROOT / "proto").rglob("*.proto")], check=True)
        service = ROOT / "proto/volcast/v1/service.proto"
        subprocess.run([*protoc, f"--grpc_python_out={out}", service], check=True)
        for package, destination in DESTINATIONS.items():
            for path in (Path(out) / package).iterdir():
                # The API's stubs ship in the client, which installs without the service.
                text = path.read_text().replace("from volcast.v1 ", "from volcast_client.v1 ")
                text = text.replace("DESCRIPTOR, 'volcast.v1.", "DESCRIPTOR, 'volcast_client.v1.")
                stubs[destination / path.name] = text
    return stubs


def main() -> None:
    stubs = generate()
    present = {path for folder in DESTINATIONS.values() for path in folder.glob("*_pb2*")}
    stale = present - stubs.keys()
    changed = {path for path in stubs if path not in present or path.read_text() != stubs[path]}
    if "--check" in sys.argv and (stale or changed):
        names = ", ".join(sorted(path.name for path in stale | changed))
        sys.exit(f"stubs are out of date ({names}); run make stubs")
    for path in stale:
        path.unlink()
    for path in changed:
        path.write_text(stubs[path])


if __name__ == "__main__":
    main()

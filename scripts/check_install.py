"""Installs volcast as users do, in clean environments outside the checkout, and runs it.

The wheel is built from the working tree, after `make kernels`; git installs HEAD.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from prebuild_kernels import PORTABLE

from volcast.kernels.cache import PREBUILT

ROOT = Path(__file__).resolve().parents[1]
UV = Path(sys.executable).with_name("uv")
PAGE = "volcast/server/http/page"

CLIENT_ALONE = """
import importlib.metadata
from volcast_client import AsyncClient, Client

names = {each.name.lower().replace("_", "-") for each in importlib.metadata.distributions()}
assert names - {"typing-extensions"} == {"volcast-client", "grpcio", "protobuf"}, names
Client().close()
"""


class Sandbox:
    """Each environment takes the last one's path, so the first's bytecode serves the next."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.python = folder / "env/bin/python"
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")} | {
            "NUMBA_CACHE_DIR": str(folder / "kernels"),
            "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        }

    def run(self, *command: str | Path) -> str:
        result = subprocess.run(
            command,
            cwd=self.folder,
            env=self.variables,
            capture_output=True,
            text=True,
            timeout=600,
        )
        if result.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{result.stdout}{result.stderr}")
        return result.stdout

    def start_clean(self, *requirements: str | Path) -> None:
        shutil.rmtree(self.folder / "env", ignore_errors=True)
        self.run(UV, "venv", "--python", sys.executable, "env")
        pinned = ("--constraints", ROOT / "constraints.txt")
        self.run(UV, "pip", "install", "--python", self.python, *pinned, *requirements)

    def demo(self) -> None:
        output = self.run(self.python.with_name("volcast"), "demo")
        if "<- SIM-" not in output:
            sys.exit(f"the demo showed no forecast:\n{output}")
        [installed] = self.folder.glob(f"env/lib/*/site-packages/{PAGE}")
        if missing := _files(ROOT / "service" / PAGE) - _files(installed):
            sys.exit(f"the page is installed without {', '.join(map(str, missing))}")


def _files(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for path in folder.rglob("*")}


def from_wheel(sandbox: Sandbox) -> None:
    sandbox.run(UV, "build", "--python", sys.executable, "--wheel", "--out-dir", "dist", ROOT)
    sandbox.start_clean(*sandbox.folder.glob("dist/*.whl"))
    sandbox.demo()
    # Timing may bring a small kernel an array of another layout.
    if len(compiled := [path.name for path in sandbox.folder.glob("kernels/*/*.nbc")]) > 3:
        sys.exit(f"the wheel's own kernels were not used: {compiled}")


def from_git(sandbox: Sandbox) -> None:
    # uv links the dependencies from its cache, where pip would take a minute to unpack them.
    sandbox.start_clean("pip", "--requirements", ROOT / "pyproject.toml")
    sandbox.run(sandbox.python, "-m", "pip", "install", f"git+{ROOT.as_uri()}")
    # It brings no kernels. Those that `make kernels` compiled are put in its cache.
    shutil.copytree(PREBUILT, sandbox.folder / "kernels/volcast", dirs_exist_ok=True)
    sandbox.variables |= PORTABLE
    sandbox.demo()


def client_alone(sandbox: Sandbox) -> None:
    sandbox.start_clean(ROOT / "clients/python")
    sandbox.run(sandbox.python, "-c", CLIENT_ALONE)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="volcast-install-") as folder:
        sandbox = Sandbox(Path(folder))
        for check in (from_wheel, from_git, client_alone):
            began = time.monotonic()
            check(sandbox)
            print(f"{check.__name__}: ok in {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()

"""Compiles the kernels into the volcast package that this Python imports, for a wheel or an image.

It uses volcast as a newcomer would, so the kernels get the types that they will be called with.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from llvmlite.binding import get_host_cpu_features

from volcast.kernels.cache import PREBUILT, portable_features

PORTABLE = {
    "NUMBA_CPU_NAME": "generic",
    "NUMBA_CPU_FEATURES": portable_features(get_host_cpu_features().flatten()),
}
VOLCAST = ("-m", "volcast.cli")
MODELS_FIRST = """
from volcast.engine.settings import ModelSettings
from volcast.worker.warm_up import warm_up_models

warm_up_models(ModelSettings())
"""
PASTED_POSITIONS = "from volcast.files.positions import *; read_positions(b'A\\t1,000.5')"
# Side by side, and each starts with what the other needs last.
SEQUENCES = [
    [(*VOLCAST, "demo", "--sessions", "3", "--session-seconds", "0")],
    [
        ("-c", MODELS_FIRST),
        (*VOLCAST, "sample", "bars.csv", "--events", "events.csv"),
        (*VOLCAST, "backtest", "bars.csv", "--events", "events.csv", "--market", "all"),
        ("-c", PASTED_POSITIONS),
    ],
]


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="volcast-kernels-") as folder:
        variables = os.environ | PORTABLE | {"NUMBA_CACHE_DIR": folder}

        def run(sequence: list[tuple[str, ...]]) -> None:
            for arguments in sequence:
                command = [sys.executable, *arguments]
                done = subprocess.run(command, cwd=folder, env=variables, capture_output=True)
                if done.returncode:
                    sys.exit(f"{' '.join(command)} failed:\n{done.stderr.decode()}")

        with ThreadPoolExecutor() as pool:
            list(pool.map(run, SEQUENCES))
        shutil.rmtree(PREBUILT, ignore_errors=True)
        shutil.copytree(Path(folder, "volcast"), PREBUILT)
    print(f"{len(list(PREBUILT.iterdir()))} kernels are in {PREBUILT}")


if __name__ == "__main__":
    main()

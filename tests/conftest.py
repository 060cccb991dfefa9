import os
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

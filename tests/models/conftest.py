import pandas as pd
import pytest


@pytest.fixture(scope="session")
def reference(shared):
    """Reads a file of reference data by its name."""
    return lambda name: pd.read_csv(shared / "data" / "reference" / f"{name}.csv.gz")

import numpy as np
import pandas as pd
import pytest

from tests.market.builders import plain_variance, session_bars
from volcast.files import FileOptions, read_file

# Across a change of the clocks.
DATES = ("2024-03-08", "2024-03-11", "2024-03-13")


@pytest.fixture(scope="session")
def sessions():
    days = [session_bars(date, seed=seed, price=4321.0) for seed, date in enumerate(DATES)]
    for bars in days:
        for name in ("open", "high", "low", "close"):
            bars[name] = bars[name].round(2)
    return days


@pytest.fixture
def frame(sessions):
    """Three New York sessions, with a column of times in that zone."""
    bars = np.concatenate(sessions)
    times = pd.to_datetime(bars["start"], unit="m", utc=True).tz_convert("America/New_York")
    columns = {name: bars[name] for name in ("open", "high", "low", "close")}
    return pd.DataFrame({"timestamp": times, **columns, "volume": bars["volume"].astype(int)})


@pytest.fixture(scope="session")
def variances(sessions):
    return pytest.approx([plain_variance(bars) for bars in sessions], rel=1e-9)


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or a DataFrame from a file."""

    def read(content, name="X.csv", **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, FileOptions(**options), now=1.75e9)

    return read

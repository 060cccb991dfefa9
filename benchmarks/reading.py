"""How reading a file of bars scales, and how it compares with pandas reading the same file.

    python benchmarks/reading.py

Times are CPU seconds, the best of three. Memory is the growth of a fresh process's peak resident
size, so this runs on Linux only.
"""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from volcast.files import read_file
from volcast.market.calendars import get_calendar

YEARS = (3, 30)
FIRST_DAY = 9_131  # 1995-01-01


def write_bars(path: Path, days: int) -> int:
    """Simulated five-minute New York bars."""
    calendar = get_calendar("XNYS")
    sessions = calendar.table[calendar.span(FIRST_DAY, FIRST_DAY + days)]
    starts = np.concatenate([np.arange(s["open"], s["close"], 5) for s in sessions])
    rng = np.random.default_rng(0)
    prices = (400 * np.exp(np.cumsum(rng.normal(0, 5e-4, len(starts) + 1)))).round(2)
    opens, closes = prices[:-1], prices[1:]
    bars = {
        "timestamp": np.datetime_as_string(starts.astype("M8[m]"), "s", "UTC"),
        "open": opens,
        "high": np.maximum(opens, closes),
        "low": np.minimum(opens, closes),
        "close": closes,
        "volume": rng.integers(10_000, 1_000_000, len(starts)),
    }
    pd.DataFrame(bars).to_csv(path, index=False)
    return len(starts)


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def resident_megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) / 1000


def measure(path: Path, warm_up: Path) -> tuple[float, float, float]:
    read_file(warm_up).series[0].measures()
    before = resident_megabytes("VmRSS")
    read_file(path).series[0].measures()
    megabytes = resident_megabytes("VmHWM") - before
    ours = cpu_seconds(lambda: read_file(path).series[0].measures())
    return ours, megabytes, cpu_seconds(lambda: pd.read_csv(path, parse_dates=["timestamp"]))


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        warm_up, path = Path(folder, "small.csv"), Path(folder, "bars.csv")
        write_bars(warm_up, 10)
        read_file(warm_up).series[0].measures()  # compiles the kernels
        for years in YEARS:
            count = write_bars(path, round(365.25 * years))
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, megabytes, baseline = pool.apply(measure, (path, warm_up))
            results.append((count, seconds, megabytes))
            print(
                f"{years} years, {count:,} bars, {path.stat().st_size / 1e6:.0f} MB: "
                f"{seconds:.2f} s ({seconds / baseline:.1f} x pandas.read_csv), "
                f"{megabytes:.0f} MB of memory"
            )
    bars, seconds, memory = np.divide(results[1], results[0])
    print(f"{bars:.1f} x the bars: {seconds:.1f} x the time, {memory:.1f} x the memory")


if __name__ == "__main__":
    main()

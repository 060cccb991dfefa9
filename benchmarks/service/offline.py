"""The figures that need no running market."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.service import garch, table
from benchmarks.service.market import HISTORY_DAYS, INDICES, SPY, VIX, indices
from tests.harness import Replica
from volcast.engine.settings import ModelSettings
from volcast.kernels.cache import PREBUILT
from volcast.market.calendars import get_calendar
from volcast.market.records import blank_measures
from volcast.numeric import Rows
from volcast.store.calendars import ShardCalendars
from volcast.store.catalog import Registration, encode_registration
from volcast.store.closes import Snapshot
from volcast.store.editions import Edition, StoredCalendar
from volcast.store.formats import Chunk, encode_imported
from volcast.worker.job import run_jobs
from volcast.worker.stored_symbol import Policy

VOLCAST = Path(sys.executable).with_name("volcast")
_AFTER_EVERY_SESSION = 2.5e9


def backtest() -> None:
    costs, days = garch.backtest(), sum(map(len, indices()))
    with tempfile.TemporaryDirectory() as folder:
        market, table_of_all = Path(folder) / "SPX.csv", pd.read_csv(INDICES)
        table_of_all[table_of_all["symbol"] == "SPX"].to_csv(market, index=False)
        command = [VOLCAST, "backtest", INDICES, "--output", Path(folder) / "forecasts.csv"]
        inputs = ["--market", market, "--implied", VIX]
        for work, flags in (("without inputs", []), ("with inputs", inputs)):
            before = os.times()
            subprocess.run([*command, *flags], check=True, capture_output=True)
            spent = sum(os.times()[2:4]) - sum(before[2:4])
            garch.compare(f"Backtest {work}, CPU a day", spent / days, costs, 3, 30)


class _Stored:
    """A symbol's stored form, held in this process."""

    def __init__(self, days: int, more: int) -> None:
        rows = np.concatenate(indices()[:4])[: days + more]
        rows["date"] = get_calendar("24/7").table["date"][: len(rows)]
        self._registration = encode_registration(Registration("24/7", ModelSettings()))
        self._state: dict[bytes, bytes] = {}
        self._chunks: dict[int, Chunk] = {}
        self._coming = iter(np.split(rows[days:], more))
        self._close(rows[:days], quick=False)
        self._close(rows[:0], quick=False)

    def update(self) -> float:
        """Seconds for one more day, its scheduled fits aside."""
        took = self._close(next(self._coming), quick=True)
        self._close(blank_measures(0), quick=False)
        return took

    def _close(self, rows: Rows, quick: bool) -> float:
        snapshot = Snapshot("SYMBOL", self._registration, ShardCalendars(), state=dict(self._state))
        snapshot.chunks = [self._chunks[number] for number in sorted(self._chunks)[-2:]]
        snapshot.extent = "recent" if self._chunks else "whole"
        snapshot.inbox = list(map(encode_imported, rows))
        began = time.perf_counter()
        stored = StoredCalendar(get_calendar("24/7"), Edition())
        [(commit, _)] = run_jobs([(snapshot, stored)], Policy(0, None), _AFTER_EVERY_SESSION, quick)
        took = time.perf_counter() - began
        self._state = {name: held for name, held in (self._state | commit.state).items() if held}
        self._chunks |= {int(number): chunk for number, chunk in commit.chunks.items()}
        return took


def long_history() -> None:
    symbols = _Stored(10 * HISTORY_DAYS, 250), _Stored(HISTORY_DAYS, 250)
    times = [[symbol.update() for symbol in symbols] for _ in range(250)]
    table.within("A daily update at 15,000 days, against 1,500", *np.median(times, axis=0), 1.2)


def first_forecast() -> None:
    """From starting the service with an empty cache to a forecast from SPY's bars."""
    shutil.rmtree(PREBUILT, ignore_errors=True)
    table.under("First forecast, installed from source", _first_forecast(), 9, "s")
    prebuild = Path(__file__).parents[2] / "scripts/prebuild_kernels.py"
    subprocess.run([sys.executable, prebuild], check=True, capture_output=True)
    table.under("First forecast, from a wheel or the image", _first_forecast(), 9, "s")


def _first_forecast() -> float:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
    ):
        began = time.perf_counter()
        with Replica(data_dir=Path(folder) / "data", workers=2) as replica:
            for arguments in (["ingest", SPY, "--symbol", "SPY"], ["forecast", "SPY"]):
                command = [VOLCAST, *arguments, "--server", replica.address]
                subprocess.run(command, check=True, capture_output=True)
            return time.perf_counter() - began

"""Compiles the kernels, or loads them from the cache, before real data has to wait for them."""

from typing import Any

import numpy as np

from volcast.engine.close import Deferred
from volcast.engine.settings import ModelSettings
from volcast.market.bars import screen_bars
from volcast.market.calendars import get_calendar
from volcast.market.records import blank_measures
from volcast.store.calendars import ShardCalendars
from volcast.store.catalog import Registration, encode_registration
from volcast.store.closes import Snapshot
from volcast.store.editions import Edition, StoredCalendar
from volcast.store.formats import Chunk, encode_imported
from volcast.worker.job import run_jobs
from volcast.worker.stored_symbol import Policy

_FIRST_DATE, _DAYS, _BARS_A_DAY = 18_000, 260, 288
_NOW = (_FIRST_DATE + _DAYS) * 86_400.0


def warm_up(settings: ModelSettings) -> None:
    """Backfill a simulated symbol, then close one more session from its stored state."""
    starts = _FIRST_DATE * 86_400 + 300 * np.arange(_DAYS * _BARS_A_DAY)
    prices = np.exp(np.random.default_rng(0).normal(0, 1e-3, len(starts) + 1).cumsum())
    opens, closes = prices[:-1], prices[1:]
    highs, lows = np.maximum(opens, closes), np.minimum(opens, closes)
    bars = screen_bars(get_calendar("24/7"), starts, 5, opens, highs, lows, closes, None, _NOW).bars
    days = [(_FIRST_DATE + i, day.tobytes()) for i, day in enumerate(np.split(bars, _DAYS))]
    _close(settings, {"pending": dict(days[:-1])}, {"pending": dict(days[-1:])})


def warm_up_models(settings: ModelSettings) -> None:
    """From daily rows: the models are reached while another process still compiles for bars."""
    rows = blank_measures(_DAYS)
    rows["date"] = _FIRST_DATE + np.arange(_DAYS)
    rows["realized_variance"] = 1e-4 * np.random.default_rng(0).lognormal(0, 0.5, _DAYS)
    _close(settings, {"inbox": list(map(encode_imported, rows))})


def _close(settings: ModelSettings, *arrivals: dict[str, Any]) -> None:
    stored = StoredCalendar(get_calendar("24/7"), Edition())
    registration = encode_registration(Registration("24/7", settings))
    state: dict[bytes, bytes] = {}
    chunks: list[Chunk] = []
    for arrival in arrivals:
        snapshot = Snapshot("warm-up", registration, ShardCalendars(), state=state, **arrival)
        snapshot.extent, snapshot.chunks = "whole", chunks
        [done] = run_jobs([(snapshot, stored)], Policy(0, None), _NOW, quick=False)
        if isinstance(done, Exception):
            raise done
        assert not isinstance(done, Deferred)
        state, chunks = done[0].state, [chunk for _, chunk in sorted(done[0].chunks.items())]

"""Compiles the kernels, or loads them from the cache, before real data has to wait for them."""

import numpy as np

from volcast.engine.close import Deferred
from volcast.engine.settings import ModelSettings
from volcast.market.bars import screen_bars
from volcast.market.calendars import get_calendar
from volcast.store.calendars import ShardCalendars
from volcast.store.catalog import Registration, encode_registration
from volcast.store.closes import Snapshot
from volcast.store.editions import Edition, StoredCalendar
from volcast.store.formats import Chunk
from volcast.worker.job import run_jobs
from volcast.worker.stored_symbol import Policy

_FIRST_DATE, _DAYS, _BARS_A_DAY = 18_000, 260, 288


def warm_up(settings: ModelSettings) -> None:
    """Backfill a simulated symbol, then close one more session from its stored state."""
    calendar = get_calendar("24/7")
    starts = _FIRST_DATE * 86_400 + 300 * np.arange(_DAYS * _BARS_A_DAY)
    prices = np.exp(np.random.default_rng(0).normal(0, 1e-3, len(starts) + 1).cumsum())
    opens, closes, now = prices[:-1], prices[1:], float(starts[-1] + 300)
    highs, lows = np.maximum(opens, closes), np.minimum(opens, closes)
    bars = screen_bars(calendar, starts, 5, opens, highs, lows, closes, None, now).bars
    days = [(_FIRST_DATE + i, day.tobytes()) for i, day in enumerate(np.split(bars, _DAYS))]
    registration = encode_registration(Registration(calendar.name, settings))
    stored = StoredCalendar(calendar, Edition())
    state: dict[bytes, bytes] = {}
    chunks: list[Chunk] = []
    for pending in (days[:-1], days[-1:]):
        snapshot = Snapshot(
            "warm-up", registration, ShardCalendars(), state=state, pending=dict(pending)
        )
        snapshot.extent, snapshot.chunks = "whole", chunks
        [done] = run_jobs([(snapshot, stored)], Policy(0, None), now, quick=False)
        if isinstance(done, Exception):
            raise done
        assert not isinstance(done, Deferred)
        state, chunks = done[0].state, [chunk for _, chunk in sorted(done[0].chunks.items())]

"""Compiles the kernels, or loads them from the cache, before real data has to wait for them."""

import numpy as np

from volcast.engine.close import Deferred
from volcast.engine.core import engine_for
from volcast.engine.settings import ModelSettings
from volcast.market.bars import screen_bars
from volcast.market.calendars import get_calendar
from volcast.market.records import blank_measures
from volcast.store.calendars import ShardCalendars
from volcast.store.catalog import Registration, encode_registration
from volcast.store.closes import Snapshot
from volcast.store.editions import Edition, StoredCalendar
from volcast.store.formats import Chunk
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
    stored = StoredCalendar(get_calendar("24/7"), Edition())
    registration = encode_registration(Registration("24/7", settings))
    state: dict[bytes, bytes] = {}
    chunks: list[Chunk] = []
    for pending in (dict(days[:-1]), dict(days[-1:])):
        snapshot = Snapshot("warm-up", registration, ShardCalendars(), state=state, pending=pending)
        snapshot.extent, snapshot.chunks = "whole", chunks
        [done] = run_jobs([(snapshot, stored)], Policy(0, None), _NOW, quick=False)
        if isinstance(done, Exception):
            raise done
        assert not isinstance(done, Deferred)
        state, chunks = done[0].state, [chunk for _, chunk in sorted(done[0].chunks.items())]


def warm_up_models(settings: ModelSettings) -> None:
    """The engine alone, so that another process can meanwhile compile the measuring of bars."""
    rows = blank_measures(_DAYS + 1)
    rows["date"] = _FIRST_DATE + np.arange(len(rows))
    rows["clean_variance"] = 1e-4 * np.random.default_rng(0).lognormal(0, 0.5, len(rows))
    rows["realized_variance"] = rows["clean_variance"]
    engine = engine_for(settings)
    engine.advance(engine.start(), rows[:-1], rows[-1:])

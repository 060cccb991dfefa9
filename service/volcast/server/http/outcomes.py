"""Each past forecast beside its outcome, with its interval and its members' weights.

A history keeps only the main figures. The rest come from running the history through the close
again, and are given only where that makes the very forecast that is stored.
"""

import asyncio
import math
from typing import Any

import numpy as np

from volcast.engine.core import engine_for
from volcast.engine.news import News
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.engine.summaries import History
from volcast.errors import InputError
from volcast.evaluate.scoring import outcomes
from volcast.market.calendars import Calendar
from volcast.market.inputs import Inputs
from volcast.models.inputs.regression import members_for
from volcast.risk.base import INTERVAL_90
from volcast.server.handlers.parts import Parts
from volcast.server.http.shapes import Json
from volcast.store.series import sources_of
from volcast.worker.input_sources import inputs_from
from volcast.worker.messages import date_text

MAX_SESSIONS, _DEFAULT_SESSIONS = 5000, 250
_SAME = 1e-6
"""Relative. Another processor may have made the stored forecast."""


class Outcomes:
    def __init__(self, parts: Parts) -> None:
        self._store = parts.store
        self._turn = asyncio.Lock()
        """One at a time, so that reads keep the rest of the machine."""

    async def latest(self, symbol: str, count: int) -> list[Json]:
        if not 0 <= count <= MAX_SESSIONS:
            raise InputError(f"sessions is 1 to {MAX_SESSIONS:,}, not {count}")
        store = self._store
        status = await store.catalog.status(symbol)
        calendar, settings = await status.calendar(), status.registration.settings
        async with self._turn:
            history = await store.record.history(symbol, 0, status.closed)
            if not len(history.rows):
                return []
            news = await store.inputs.news(symbol)
            named = (await store.series.settings([symbol])).get(symbol)
            series = await store.series.values(sources_of(named)) if named else {}

            def compute() -> list[Json]:
                found = inputs_from(named, series, calendar)
                inputs = None if isinstance(found, str) else found
                return _rows(history, settings, calendar, news, inputs, count or _DEFAULT_SESSIONS)

            work = asyncio.create_task(asyncio.to_thread(compute))
            try:
                return await asyncio.shield(work)
            finally:  # a caller that gives up does not stop the thread, which must keep its turn
                await asyncio.wait([work])


def _rows(
    history: History,
    settings: ModelSettings,
    calendar: Calendar,
    news: News,
    inputs: Inputs | None,
    count: int,
) -> list[Json]:
    (sessions, summaries), engine = history, engine_for(settings, members_for(inputs))
    again = replay(engine, sessions, calendar, news, inputs).forecasts
    same = np.isclose(again.paths[:, 0], summaries["variance"], rtol=_SAME, atol=0)
    intervals = np.where(same[:, None], again.quantiles()[:, INTERVAL_90], np.nan)
    followed = sessions["date"][1:] == summaries["target_date"][:-1]
    realized, returns = (
        np.append(np.where(followed, column[1:], np.nan), np.nan)
        for column in (outcomes(sessions, settings.measure), sessions["close_return"])
    )
    return [
        {
            "date": date_text(int(summaries["target_date"][i])),
            "origin_date": date_text(int(sessions["date"][i])),
            "variance": _number(summaries["variance"][i]),
            "low": _number(intervals[i, 0]),
            "high": _number(intervals[i, 1]),
            "outcome": _number(realized[i]),
            "var_99": _number(summaries["value_at_risk"][i]),
            "close_return": _number(returns[i]),
            "weights": dict(zip(engine.members, again.weights[i].tolist(), strict=False))
            if same[i]
            else None,
        }
        for i in np.flatnonzero(np.isfinite(summaries["variance"]))[-count:].tolist()
    ]


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None

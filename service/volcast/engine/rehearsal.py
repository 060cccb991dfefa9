"""A rehearsal of the close: what it would publish if the rest of the session went as expected.

It is the close itself, so it holds for any members, events, shocks and amendments.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from volcast.engine.close import Deferred, Past, close
from volcast.engine.core import Engine
from volcast.engine.news import News
from volcast.intraday.alarms import thresholds
from volcast.intraday.nowcast import expected_rest, nowcast
from volcast.intraday.quality import Doubt
from volcast.market.amendments import Amendment
from volcast.market.calendars import Calendar
from volcast.market.inputs import Inputs, Source
from volcast.market.records import BAR, joined
from volcast.market.settlement import Arrivals
from volcast.numeric import Rows

_LIMITS = thresholds()


class Rehearsal(NamedTuple):
    """Of the next session's variance. NaN if there was none."""

    published: float = math.nan
    imitated: float = math.nan
    """By the nowcast of the same bars."""


class Circumstances(NamedTuple):
    """All that a symbol's close reads, besides its new bars."""

    engine: Engine
    calendar: Calendar
    amendments: Mapping[int, Amendment]
    news: News
    inputs: Inputs | None
    past: Past = Past()


def rehearse(given: Circumstances, morning: Rows, bars: Rows) -> Rehearsal | Deferred:
    """From a MORNING row and its session's first BAR rows, with nothing that came after them."""
    engine, calendar, amendments, news, inputs, past = given
    date, first = int(morning["date"][0]), np.zeros(1, np.int64)
    now = nowcast(morning, bars, first, first, first + len(bars), _LIMITS)
    minute = int(now["time"][0])
    if minute < morning["close"][0]:
        if now["doubts"][0] & Doubt.UNCONFIRMED_JUMP.value:
            return Rehearsal()  # the bars to be added would confirm it
        bars = joined([bars, expected_rest(morning, bars, now)], BAR)
        if date in amendments:
            amendments = {**amendments, date: amendments[date]._replace(official_close=math.nan)}
    if inputs:
        market, implied = (each and _known_by(each, minute) for each in inputs[1:3])
        inputs = inputs._replace(market=market, implied=implied)
    session = Arrivals(
        dates=first + date, bars=bars, edges=np.array([0, len(bars)]), amendments=amendments
    )
    closed = close(engine, calendar, session, news, past, inputs=inputs, reissue=True)
    if isinstance(closed, Deferred):
        return closed
    if not closed.advance or closed.history.rows["date"][-1] != date:
        return Rehearsal()
    return Rehearsal(closed.advance.state.morning["variance"][0], now["tomorrow_variance"][0])


def _known_by(source: Source, minute: int) -> Source:
    count = int(source.known.searchsorted(minute, "right"))
    columns = {name: getattr(source, name)[:count] for name in ("dates", "known", "table")}
    return dataclasses.replace(source, **columns, digests=source.digests[: count + 1])

"""A rehearsal of the close: what it would publish if the rest of the session went as expected.

It is the close itself, so it holds for any members, events, shocks and amendments.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcast.engine.close import Deferred, Request, close_all
from volcast.engine.core import Engine
from volcast.intraday.alarms import thresholds
from volcast.intraday.morning import MORNING
from volcast.intraday.nowcast import expected_rest, nowcast
from volcast.intraday.quality import Doubt
from volcast.market.calendars import Calendar
from volcast.market.inputs import Source
from volcast.market.panels import edges_of
from volcast.market.records import BAR, joined
from volcast.market.settlement import Arrivals
from volcast.numeric import Rows

_LIMITS = thresholds()


class Rehearsal(NamedTuple):
    """Of the next session's variance. NaN if there was none."""

    published: float = math.nan
    imitated: float = math.nan
    """By the nowcast of the same bars. NaN if the close skipped the session as too thin."""


class Unfinished(NamedTuple):
    """A session so far."""

    request: Request
    """For its symbol's close. Of the arrivals, only the amendments are read."""
    morning: Rows
    bars: Rows


def rehearse(
    engine: Engine, calendar: Calendar, sessions: Sequence[Unfinished]
) -> list[Rehearsal | Deferred]:
    """Each from what was known at the end of its last bar."""
    mornings = joined([each.morning for each in sessions], MORNING)
    bars, edges = (
        joined([each.bars for each in sessions], BAR),
        edges_of([e.bars for e in sessions]),
    )
    places, bounds = np.arange(len(sessions)), np.array(edges)
    rows = nowcast(mornings, bars, places, bounds[:-1], bounds[1:], _LIMITS)
    # The bars to be added would confirm a jump that may be an error.
    doubted = (rows["doubts"] & Doubt.UNCONFIRMED_JUMP.value > 0) & (
        rows["time"] < mornings["close"]
    )
    requests = {at: _completed(sessions[at], rows[at : at + 1]) for at in places[~doubted].tolist()}
    found: list[Rehearsal | Deferred] = [Rehearsal()] * len(sessions)
    for at, closed in zip(requests, close_all(engine, calendar, [*requests.values()]), strict=True):
        if isinstance(closed, Deferred):
            found[at] = closed
            continue
        state = closed.advance.state if closed.advance else requests[at].past.state
        if state and state.morning["origin"][0] == mornings["date"][at]:
            imitated = math.nan if state.age else rows["tomorrow_variance"][at]
            found[at] = Rehearsal(state.morning["variance"][0], imitated)
    return found


def _completed(session: Unfinished, now: Rows) -> Request:
    request, morning, bars = session
    date, minute = int(morning["date"][0]), int(now["time"][0])
    amendments, inputs = request.arrivals.amendments, request.inputs
    if minute < morning["close"][0]:
        bars = joined([bars, expected_rest(morning, bars, now)], BAR)
        if date in amendments:
            amendments = {**amendments, date: amendments[date]._replace(official_close=math.nan)}
    if inputs:
        market, implied = (s and _known_by(s, minute) for s in (inputs.market, inputs.implied))
        inputs = inputs._replace(market=market, implied=implied)
    dates, edges = np.array([date]), np.array([0, len(bars)])
    arrivals = Arrivals(dates=dates, bars=bars, edges=edges, amendments=amendments)
    return Request(arrivals, request.news, request.past, inputs=inputs)


def _known_by(source: Source, minute: int) -> Source:
    count = int(source.known.searchsorted(minute, "right"))
    columns = {name: getattr(source, name)[:count] for name in ("dates", "known", "table")}
    return dataclasses.replace(source, **columns, digests=source.digests[: count + 1])

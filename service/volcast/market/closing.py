"""When a session closes.

It closes when its last bar arrives, or a later session's bar does, or a user closes it, or its
closing time has passed and its bars have been quiet for the grace period. Times are in seconds.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from volcast.market.calendars import Calendar, Session
from volcast.market.records import NO_DATE
from volcast.numeric import Floats, Ints

MOST_SILENT_SESSIONS = 5
"""A live feed's silent sessions close as absent. After this many its forecast goes stale."""

_LIVE_SECONDS = 3600


class Timing(NamedTuple):
    """What decides whether a symbol's sessions have closed. By default, all that have bars have."""

    now: float = math.inf
    grace: float = 0.0
    last_late_bar: float = 0.0
    """When a bar last came for a session whose closing time had passed."""
    closed_by_hand: int = NO_DATE
    live: bool = False
    """Whether its last bars came in good time, so that a silent session counts as absent."""


def closes_at(close: Ints | int, last_bar_end: Ints, last_arrival: float, grace: float) -> Floats:
    """When sessions close if nothing more comes. `close` and `last_bar_end` are in minutes."""
    return np.where(last_bar_end >= close, -np.inf, np.maximum(60.0 * close, last_arrival) + grace)


def open_until(session: Session, last_bar: np.void, timing: Timing) -> float | None:
    """When a symbol's newest session will close; None if it has."""
    if (end := last_bar["start"] + last_bar["minutes"]) >= session.close:
        return None
    due = float(closes_at(session.close, end, timing.last_late_bar, timing.grace))
    return due if timing.now < due else None


def came_in_good_time(calendar: Calendar, date: int, now: float) -> bool:
    session = calendar.session(date)
    return session is not None and now < session.close * 60 + _LIVE_SECONDS


def silent_through(
    calendar: Calendar, last: int, through: int, timing: Timing
) -> tuple[int, float | None]:
    """For a live feed whose last data is of `last`: the last session that the clock has closed,
    if that is after `through`, and when it will close the next."""
    for date, close in _coming_closes(calendar, last):
        if date > through:
            if timing.now < (due := close * 60 + timing.grace):
                return through, due
            through = date
    return through, None


@functools.lru_cache(256)
def _coming_closes(calendar: Calendar, last: int) -> list[tuple[int, int]]:
    return list(calendar.following(last)[:MOST_SILENT_SESSIONS][["date", "close"]].tolist())


def stale_time(calendar: Calendar, target: int, grace: float) -> int:
    """When a forecast's session is over. One that the calendar lacks lasts until UTC midnight."""
    session = calendar.session(target)
    return int((session.close * 60 if session else (target + 1) * 86_400) + grace)

"""Checks that bars sit where a calendar's sessions do: in the right zone, with the right stamp.

All take the distinct stamps of a whole file, sorted, in seconds UTC.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volcast.files.stamps import DAY
from volcast.files.tables import share
from volcast.market.calendars import Calendar
from volcast.market.records import BAR_MINUTES
from volcast.numeric import Bools, Floats, Ints, Rows

_HOUR, _FINE = 3600, 60 * BAR_MINUTES
_SHIFTS = np.array(sorted(range(-14 * _HOUR, 14 * _HOUR + 1, _HOUR // 2), key=abs))
_TELLING_STRETCHES, _BETTER_FILL = 3, 1.5

Activity = Callable[[], Floats]
"""How busy each stamp was. Most files never need it."""


class Evidence(NamedTuple):
    """What the stamps look like, and whether it could hardly be otherwise."""

    stamp: str | None
    certain: bool = False
    at_close: bool = False
    """Whether bars were seen at the close, and not merely missed at the open."""


class Stretches(NamedTuple):
    """The starts and ends of unbroken trading: a morning, a day, an FX week."""

    opens: Ints
    closes: Ints


class Misfit(NamedTuple):
    """The bars would fit the sessions if they were `shift` seconds later."""

    shift: int
    certain: bool


def bar_starts(sessions: Stretches, seconds: Floats, length: Ints | int, ends: bool) -> Floats:
    """A coarse bar is cut to fit: after the bar before it, and after an open that it spans."""
    starts = seconds - length if ends else seconds
    coarse = length > _FINE
    if not np.count_nonzero(coarse) or not len(sessions.opens):
        return starts
    if ends:
        starts = np.where(coarse, np.maximum(starts, np.append(-np.inf, seconds[:-1])), starts)
    finishes = seconds if ends else np.minimum(starts + length, np.append(starts[1:], np.inf))
    opens = sessions.opens.take(sessions.opens.searchsorted(starts), mode="clip")
    return np.where(coarse & (starts < opens) & (opens < finishes), opens, starts)


def is_thin(sessions: Stretches, seconds: Floats, length: int) -> bool:
    """Whether too few bars are there for their places to tell much."""
    within = (sessions.closes > seconds[0]) & (sessions.opens <= seconds[-1])
    return bool(
        2 * len(seconds) * length < max((sessions.closes - sessions.opens)[within].sum(), 2 * _HOUR)
    )


def stamp_evidence(
    calendar: Calendar, sessions: Stretches, seconds: Floats, activity: Activity, length: int
) -> Evidence:
    """Start stamps have a bar at the open and none at the close; end stamps, the reverse."""
    if calendar.never_shuts:
        ends = len(seconds) > 1 and seconds[0] % DAY == length and seconds[-1] % DAY == 0
        return Evidence("end" if ends else None, at_close=True)
    opens, closes = sessions
    # A coarse bar need not begin with the session, or end with it.
    slack = length - _FINE if length > _FINE else 0
    opens = opens[_has(seconds, opens + length - slack, slack)]
    closes = closes[_has(seconds, closes - length, slack)]
    # NaN, which fails every comparison, where the file shows no open or no close.
    at_open, at_close = (share(_has(seconds, each, slack)) for each in (opens - slack, closes))
    stops = not _has(seconds, closes + length, slack).any()
    if at_close >= 0.8 and (at_open <= 0.5 or (stops and not len(opens))):
        return Evidence("end", bool(at_open == 0 and len(opens) > 1 and stops), True)
    if at_open >= 0.8 and at_close <= 0.2:
        return Evidence("start")
    if calendar.round_the_clock:  # a broker's week often starts late, and always quietly
        return Evidence(None)
    if at_open <= 0.1 and not at_close <= 0.2:
        return Evidence("end")
    return Evidence(_opening_leap(seconds, activity, opens, length))


def zone_misfit(
    calendar: Calendar, sessions: Stretches, starts: Floats, activity: Activity, length: int
) -> Misfit | None:
    """Whether moving the bars by some hours would fit them to the sessions much better."""
    opens, closes = sessions
    if calendar.never_shuts or not len(opens):
        return None
    # No shift could help if all are inside, but for a closing auction.
    if (starts.searchsorted(closes + 1) - starts.searchsorted(opens)).sum() >= len(starts):
        return None
    # A row a shift, a column a stretch of trading: its hours on the file's clock, and its bars.
    opens, closes = opens - _SHIFTS[:, None], closes - _SHIFTS[:, None]
    firsts, ends = starts.searchsorted(opens), starts.searchsorted(closes)
    if calendar.round_the_clock:  # only the weekend shows
        outside = len(starts) - (ends - firsts).sum(axis=1)
        best = outside.argmin()
        wrong = outside[0] * length >= _HOUR / 2 * max(1, opens.shape[1] / 4)
        return Misfit(_SHIFTS[best], False) if wrong and outside[best] < outside[0] / 2 else None

    # Runs of bars that are just as long as a session, but begin at another time.
    padded = np.concatenate([[-np.inf], starts, [np.inf]])
    exact = (padded[firsts + 1] <= opens + length) & (padded[ends] >= closes - 3 * length)
    pause = max(_HOUR / 2, length)
    exact &= (padded[firsts] < opens - pause) & (padded[ends + 1] > closes + pause)
    moved = int((exact[1:].any(axis=0) & ~exact[0]).sum())
    traded = int((ends[0] > firsts[0]).sum())
    if moved >= max(1, 0.1 * traded):
        return Misfit(_SHIFTS[1 + exact[1:].sum(axis=1).argmax()], moved > traded / 2)

    # Extended hours fill a session in any zone, but most trading happens in the true one.
    # The cap is for the closing auction, which is stamped just outside.
    total = np.append(0, np.cumsum(activity().clip(max=np.quantile(activity(), 0.95))))
    inside = (total[ends] - total[firsts]).sum(axis=1)
    best = inside.argmax()
    days = (starts[-1] - starts[0]) / DAY
    telling = days > 20 or (len(starts) * length > 3 * _HOUR and inside[best] > 0.7 * total[-1])
    margin = 0.92 if days > 4 else 0.8 if days > 1.2 else 0.55
    return Misfit(_SHIFTS[best], False) if telling and inside[0] < margin * inside[best] else None


def filling_shift(sessions: Stretches, starts: Floats, lengths: Ints) -> int | None:
    """The seconds by which one symbol's bars would have to move to fill sessions that they miss.

    None where they have a right to lie outside: extended or round-the-clock hours fill the sessions
    as they are, a thin market fills them at no shift, and a file of the hours before or after has
    no bar in them but perhaps the opening one.
    """
    within = (sessions.closes > starts[0]) & (sessions.opens <= starts[-1])
    opens, closes = sessions.opens[within], sessions.closes[within]
    traded, whole = np.append(0, lengths.cumsum()), (closes - opens).sum()

    def filled(shifts: Ints) -> Ints:
        firsts = starts.searchsorted(opens - shifts[:, None], "right")
        ends = starts.searchsorted(closes - shifts[:, None])
        return (traded[ends] - traded[firsts]).sum(axis=1)

    [unmoved] = filled(_SHIFTS[:1])
    if len(opens) < _TELLING_STRETCHES or not 0 < _BETTER_FILL * unmoved < whole:
        return None
    moved = filled(_SHIFTS)
    fits = moved.max() > max(_BETTER_FILL * unmoved, whole / 3)
    return int(_SHIFTS[moved.argmax()]) if fits else None


def _opening_leap(seconds: Floats, activity: Activity, opens: Ints, length: int) -> str | None:
    """With extended hours there are bars on both sides of the open, but activity leaps at it."""
    opens = opens[_has(seconds, opens) & _has(seconds, opens - length)]
    if not len(opens):
        return None
    before, first, second = (
        np.median(activity()[seconds.searchsorted(opens + i * length)]) for i in (-1, 0, 1)
    )
    leap = 1.6 if len(opens) >= 20 else 5
    if second > leap * first and second * before > first * first:
        return "end"
    return "start" if first > leap * before and first * first > leap * second * before else None


def stretches(calendar: Calendar, seconds: Floats) -> Stretches:
    """Those around the stamps."""
    first, last = (int(each // DAY) for each in (seconds[0], seconds[-1]))
    return _stretches(calendar, first, last)


@functools.lru_cache(64)
def _stretches(calendar: Calendar, first: int, last: int) -> Stretches:
    sessions: Rows = calendar.table[calendar.span(first - 8, last + 8)]
    lunches = sessions[sessions["break_end"] > 0]
    opens = np.sort(np.append(sessions["open"], lunches["break_end"])).astype(np.int64) * 60
    closes = np.sort(np.append(sessions["close"], lunches["break_start"])).astype(np.int64) * 60
    joined = np.flatnonzero(opens[1:] == closes[:-1])
    return Stretches(np.delete(opens, joined + 1), np.delete(closes, joined))


def _has(seconds: Floats, wanted: Ints, slack: int = 0) -> Bools:
    """Whether there is a stamp at each time, or up to `slack` later."""
    late = seconds.take(seconds.searchsorted(wanted), mode="clip") - wanted
    return (late >= 0) & (late <= slack)

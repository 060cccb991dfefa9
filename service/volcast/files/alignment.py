"""Checks that bars sit where a calendar's sessions do: in the right zone, with the right stamp.

All take the distinct stamps of a whole file, sorted, in seconds UTC.
"""

from typing import NamedTuple

import numpy as np

from volcast.files.stamps import DAY
from volcast.market.calendars import Calendar
from volcast.numeric import Bools, Floats, Ints, Rows

_HOUR = 3600
_SHIFTS = np.array(sorted(range(-14 * _HOUR, 14 * _HOUR + 1, _HOUR // 2), key=abs))


class Evidence(NamedTuple):
    """What the stamps look like, and whether it could hardly be otherwise."""

    stamp: str | None
    certain: bool = False


class Misfit(NamedTuple):
    """The bars would fit the sessions if they were `shift` seconds later."""

    shift: int
    certain: bool


def stamp_evidence(calendar: Calendar, seconds: Floats, activity: Floats, length: int) -> Evidence:
    """Start stamps have a bar at the open and none at the close; end stamps, the reverse."""
    if calendar.name == "24/7":
        ends = len(seconds) > 1 and seconds[0] % DAY == length and seconds[-1] % DAY == 0
        return Evidence("end" if ends else None)
    opens, closes = _stretches(calendar, seconds)
    opens = opens[_has(seconds, opens + length)]
    closes = closes[_has(seconds, closes - length)]
    # NaN, which fails every comparison, where the file shows no open or no close.
    at_open, at_close = (
        _has(seconds, each).mean() if len(each) else np.nan for each in (opens, closes)
    )
    stops = not _has(seconds, closes + length).any()
    if at_close >= 0.8 and (at_open <= 0.5 or (stops and not len(opens))):
        return Evidence("end", bool(at_open == 0 and len(opens) > 1 and stops))
    if at_open >= 0.8 and at_close <= 0.2:
        return Evidence("start")
    if calendar.name == "FX":  # a broker's week often starts late, and always quietly
        return Evidence(None)
    if at_open <= 0.1 and not at_close <= 0.2:
        return Evidence("end")
    return Evidence(_opening_leap(seconds, activity, opens, length))


def zone_misfit(calendar: Calendar, starts: Floats, activity: Floats, length: int) -> Misfit | None:
    """Whether moving the bars by some hours would fit them to the sessions much better."""
    opens, closes = _stretches(calendar, starts)
    if calendar.name == "24/7" or not len(opens):
        return None
    # A row a shift, a column a stretch of trading: its hours on the file's clock, and its bars.
    opens, closes = opens - _SHIFTS[:, None], closes - _SHIFTS[:, None]
    firsts, ends = starts.searchsorted(opens), starts.searchsorted(closes)
    if calendar.name == "FX":  # only the weekend shows
        outside = len(starts) - (ends - firsts).sum(axis=1)
        best = outside.argmin()
        wrong = outside[0] * length >= _HOUR / 2 * max(1, opens.shape[1] / 4)
        return Misfit(_SHIFTS[best], False) if wrong and outside[best] < outside[0] / 2 else None

    # Runs of bars that are just as long as a session, but begin at another time.
    padded = np.concatenate([[-np.inf], starts, [np.inf]])
    exact = (padded[firsts + 1] <= opens + length) & (padded[ends] >= closes - 3 * length)
    exact &= (padded[firsts] < opens - _HOUR / 2) & (padded[ends + 1] > closes + _HOUR / 2)
    moved = int((exact[1:].any(axis=0) & ~exact[0]).sum())
    traded = int((ends[0] > firsts[0]).sum())
    if moved >= max(1, 0.1 * traded):
        return Misfit(_SHIFTS[1 + exact[1:].sum(axis=1).argmax()], moved > traded / 2)

    # Extended hours fill a session in any zone, but most trading happens in the true one.
    # The cap is for the closing auction, which is stamped just outside.
    total = np.append(0, np.cumsum(activity.clip(max=np.quantile(activity, 0.95))))
    inside = (total[ends] - total[firsts]).sum(axis=1)
    best = inside.argmax()
    days = (starts[-1] - starts[0]) / DAY
    telling = days > 20 or (len(starts) * length > 3 * _HOUR and inside[best] > 0.7 * total[-1])
    margin = 0.92 if days > 4 else 0.8 if days > 1.2 else 0.55
    return Misfit(_SHIFTS[best], False) if telling and inside[0] < margin * inside[best] else None


def _opening_leap(seconds: Floats, activity: Floats, opens: Ints, length: int) -> str | None:
    """With extended hours there are bars on both sides of the open, but activity leaps at it."""
    opens = opens[_has(seconds, opens) & _has(seconds, opens - length)]
    if not len(opens):
        return None
    before, first, second = (
        np.median(activity[seconds.searchsorted(opens + i * length)]) for i in (-1, 0, 1)
    )
    leap = 1.6 if len(opens) >= 20 else 5
    if second > leap * first and second * before > first * first:
        return "end"
    return "start" if first > leap * before and first * first > leap * second * before else None


def _stretches(calendar: Calendar, seconds: Floats) -> tuple[Ints, Ints]:
    """The starts and ends of unbroken trading around the stamps: a morning, a day, an FX week."""
    first, last = (int(each // DAY) for each in (seconds[0], seconds[-1]))
    sessions: Rows = calendar.table[calendar.span(first - 8, last + 8)]
    lunches = sessions[sessions["break_end"] > 0]
    opens = np.sort(np.append(sessions["open"], lunches["break_end"])).astype(np.int64) * 60
    closes = np.sort(np.append(sessions["close"], lunches["break_start"])).astype(np.int64) * 60
    joined = np.flatnonzero(opens[1:] == closes[:-1])
    return np.delete(opens, joined + 1), np.delete(closes, joined)


def _has(seconds: Floats, wanted: Ints) -> Bools:
    return seconds.take(seconds.searchsorted(wanted), mode="clip") == wanted

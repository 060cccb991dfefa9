"""Checks that bars sit where a calendar's sessions do: in the right zone, with the right stamp.

All take the distinct stamps of a whole file, sorted, in seconds UTC.
"""

from typing import NamedTuple

import numpy as np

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


def stamp_evidence(calendar: Calendar, seconds: Floats, volume: Floats, length: int) -> Evidence:
    """Start stamps have a bar at the open and none at the close; end stamps, the reverse."""
    opens, closes = _stretches(calendar, seconds)
    if calendar.name == "24/7":
        ends = len(seconds) > 1 and seconds[0] % 86_400 == length and seconds[-1] % 86_400 == 0
        return Evidence("end" if ends else None)
    begun = _has(seconds, opens + length)
    finished = _has(seconds, closes - length)
    if not begun.any():
        return Evidence(None)
    at_open = _has(seconds, opens[begun]).mean()
    at_close = _has(seconds, closes[finished]).mean() if finished.any() else np.nan
    if at_open <= 0.5 and at_close >= 0.8:
        beyond = _has(seconds, closes[finished] + length).any()
        return Evidence("end", bool(at_open == 0 and begun.sum() > 1 and not beyond))
    if at_open <= 0.1 and calendar.name != "FX" and (np.isnan(at_close) or at_close > 0.2):
        return Evidence("end")
    if at_open >= 0.8 and at_close <= 0.2:
        return Evidence("start")
    # With extended hours there are bars on both sides, but volume leaps at the open.
    opens = opens[begun & _has(seconds, opens) & _has(seconds, opens - length)]
    before, first, second = (volume[seconds.searchsorted(opens + i * length)] for i in (-1, 0, 1))
    if len(opens) and calendar.name != "FX":
        if ((second > 3 * first) & (second * before > first * first)).mean() > 0.7:
            return Evidence("end")
        if (first > 3 * before).mean() > 0.7 and (first > second).mean() > 0.5:
            return Evidence("start")
    return Evidence(None)


def zone_misfit(calendar: Calendar, starts: Floats, activity: Floats, length: int) -> Misfit | None:
    """Whether moving the bars by some hours would fit them to the sessions much better."""
    opens, closes = _stretches(calendar, starts)
    if calendar.name == "24/7" or not len(opens):
        return None
    firsts = starts.searchsorted(opens - _SHIFTS[:, None])
    ends = starts.searchsorted(closes - _SHIFTS[:, None])
    if calendar.name == "FX":  # only the weekend shows
        outside = len(starts) - (ends - firsts).sum(axis=1)
        best = outside.argmin()
        wrong = outside[0] * length >= _HOUR / 2 * max(1, len(opens) / 4)
        return Misfit(_SHIFTS[best], False) if wrong and outside[best] < outside[0] / 2 else None

    # Runs of bars that are as long as a session, but begin at another time.
    lasts = np.maximum(ends - 1, 0)
    padded = np.concatenate([[-np.inf], starts, [np.inf]])
    exact = (ends > firsts) & (abs(padded[firsts + 1] + _SHIFTS[:, None] - opens) <= length)
    exact &= abs(starts[lasts] + length + _SHIFTS[:, None] - closes) <= 2 * length
    exact &= padded[firsts] < opens - _SHIFTS[:, None] - _HOUR / 2
    exact &= padded[ends + 1] > closes - _SHIFTS[:, None] + _HOUR / 2
    moved = exact[1:].any(axis=0) & ~exact[0]
    traded = max(1, np.count_nonzero(ends[0] > firsts[0]))
    if moved.sum() >= max(1, 0.1 * traded):
        return Misfit(_SHIFTS[1 + exact[1:].sum(axis=1).argmax()], bool(moved.sum() > traded / 2))

    # Extended hours fill a session in any zone, but most trading happens in the true one.
    total = np.append(0, np.cumsum(activity))
    inside = (total[ends] - total[firsts]).sum(axis=1)
    best = inside.argmax()
    days = (starts[-1] - starts[0]) / 86_400
    telling = days > 20 or (days > 1.2 and inside[best] > 0.7 * total[-1])
    margin = 0.92 if days > 4 else 0.8
    return Misfit(_SHIFTS[best], False) if telling and inside[0] < margin * inside[best] else None


def _stretches(calendar: Calendar, seconds: Floats) -> tuple[Ints, Ints]:
    """The starts and ends of unbroken trading around the stamps: a morning, a day, an FX week."""
    first, last = (int(each // 86_400) for each in (seconds[0], seconds[-1]))
    sessions: Rows = calendar.table[calendar.span(first - 8, last + 8)]
    lunches = sessions[sessions["break_end"] > 0]
    opens = np.sort(np.append(sessions["open"], lunches["break_end"])).astype(np.int64) * 60
    closes = np.sort(np.append(sessions["close"], lunches["break_start"])).astype(np.int64) * 60
    joined = np.flatnonzero(opens[1:] == closes[:-1])
    return np.delete(opens, joined + 1), np.delete(closes, joined)


def _has(seconds: Floats, wanted: Ints) -> Bools:
    return seconds.take(seconds.searchsorted(wanted), mode="clip") == wanted

"""Trading hours as exchange_calendars gives them, and for the markets that it lacks."""

import datetime
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from volcast.errors import InputError
from volcast.market.records import BAR_MINUTES
from volcast.numeric import Ints

DAY_MINUTES = 1440

# Fixed, because the library's own bounds move with the day on which it is imported.
_FIRST_DAY, _LAST_DAY = np.datetime64("1990-01-01"), np.datetime64("2060-12-31")
_COUNTED_YEARS = np.datetime64("2015-01-01"), np.datetime64("2025-01-01")
_FX_ROLL = 17 * 60

_DatedTimes = Sequence[tuple[Any, datetime.time | None]]


class Schedule(NamedTuple):
    """A market's sessions before any override."""

    timezone: str
    sessions_per_year: int
    first_day: int
    last_day: int
    times: Ints
    """A row a session: date, open, close, break start, break end."""
    regular_hours: Ints
    """A row a session: the usual open and length, in minutes, the open from local midnight."""


def canonical_name(name: str) -> str:
    """The one name of a calendar that has aliases. Letter case does not matter."""
    wanted = name.strip().upper()
    if wanted in ("FX", "24/7"):
        return wanted
    import exchange_calendars

    for known in exchange_calendars.get_calendar_names():
        if known.upper() == wanted:
            return exchange_calendars.resolve_alias(known)
    raise InputError(
        f"unknown calendar {name[:40]!r}; use FX, 24/7 or an exchange's code from "
        "exchange_calendars, such as XNYS, XLON or XTKS"
    )


@functools.cache
def load_schedule(name: str) -> Schedule:
    """The schedule of a calendar, by its canonical name."""
    days = np.arange(_FIRST_DAY, _LAST_DAY + 1)
    if name == "24/7":
        dates = days.astype(np.int64)
        return _round_the_clock("UTC", 365, dates, dates * DAY_MINUTES, 0)
    if name == "FX":
        zone, roll = "America/New_York", _FX_ROLL - DAY_MINUTES
        dates = days[np.is_busday(days)].astype(np.int64)
        # New York changes its clocks early on Sunday, so every session has 24 hours.
        return _round_the_clock(zone, 260, dates, to_utc(dates * DAY_MINUTES + roll, zone), roll)
    return _exchange(name)


def to_local(minutes: Ints, timezone: str) -> Ints:
    """What the clocks of a zone show at these times."""
    import pandas as pd

    times = pd.DatetimeIndex(minutes.astype("M8[m]"), tz="UTC")
    return _minutes(times.tz_convert(timezone).tz_localize(None))


def to_utc(minutes: Ints, timezone: str) -> Ints:
    """The times at which the clocks of a zone first show these readings."""
    import pandas as pd

    times = pd.DatetimeIndex(minutes.astype("M8[m]"))
    first = np.ones(len(times), bool)
    return _minutes(times.tz_localize(timezone, ambiguous=first, nonexistent="shift_forward"))


def _minutes(times: Any) -> Ints:
    values = times.to_numpy("M8[ns]").astype("M8[m]")
    return np.where(np.isnat(values), 0, values.astype(np.int64))


def _round_the_clock(zone: str, per_year: int, dates: Ints, opens: Ints, roll: int) -> Schedule:
    none = np.zeros_like(dates)
    times = np.column_stack([dates, opens, opens + DAY_MINUTES, none, none])
    regular = np.column_stack([none + roll, none + DAY_MINUTES])
    return Schedule(zone, per_year, int(dates[0]), int(dates[-1]), times, regular)


def _exchange(name: str) -> Schedule:
    import exchange_calendars

    kinds = _subclasses(exchange_calendars.ExchangeCalendar)
    kind = next(kind for kind in kinds if vars(kind).get("name") == name)
    first = max(_FIRST_DAY, np.datetime64(str(kind.bound_min() or _FIRST_DAY), "D"))
    last = min(_LAST_DAY, np.datetime64(str(kind.bound_max() or _LAST_DAY), "D"))
    exchange = kind(start=str(first), end=str(last))

    dates = _minutes(exchange.sessions) // DAY_MINUTES
    columns = ("open", "close", "break_start", "break_end")
    times = np.column_stack([dates, *(_snap(_minutes(exchange.schedule[c])) for c in columns)])
    opens = _in_force(exchange.open_times, dates) + exchange.open_offset * DAY_MINUTES
    closes = _in_force(exchange.close_times, dates) + exchange.close_offset * DAY_MINUTES
    lunch = _in_force(exchange.break_end_times, dates)
    lunch -= _in_force(exchange.break_start_times, dates)
    regular = np.column_stack([opens, closes - opens - lunch])

    start, stop = np.array([max(first, _COUNTED_YEARS[0]), _COUNTED_YEARS[1]]).astype(np.int64)
    per_year = round(365.25 * np.count_nonzero((dates >= start) & (dates < stop)) / (stop - start))
    real = times[:, 2] > times[:, 1]
    bounds = int(first.astype(np.int64)), int(last.astype(np.int64))
    return Schedule(str(exchange.tz), per_year, *bounds, times[real], regular[real])


def _subclasses(kind: Any) -> Iterator[Any]:
    """The library has no public way from a name to its class, which alone knows the bounds."""
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _snap(minutes: Ints) -> Ints:
    """To the nearest bar boundary: Tel Aviv opens at 09:59."""
    return (minutes + BAR_MINUTES // 2) // BAR_MINUTES * BAR_MINUTES


def _in_force(changes: _DatedTimes | None, dates: Ints) -> Ints:
    """The minute of the day that a list of dated changes gives on each date; 0 for none."""
    minutes = np.zeros(len(dates), np.int64)
    for since, at in changes or ():
        first = dates[0] if since is None else np.datetime64(since, "D").astype(np.int64)
        minutes[dates >= first] = 0 if at is None else at.hour * 60 + at.minute
    return _snap(minutes)

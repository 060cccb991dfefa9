"""Trading sessions. Dates are days, and times are minutes, since 1970-01-01 UTC."""

import functools
from typing import NamedTuple

import numpy as np

from volcast.errors import InputError
from volcast.market.records import BAR_MINUTES, blank_measures
from volcast.market.schedules import (
    DAY_MINUTES,
    Schedule,
    canonical_name,
    load_schedule,
    to_local,
    to_utc,
)
from volcast.numeric import Ints, Rows

DEFAULT_CALENDAR = "XNYS"
_LAST_OVERRIDE_DATE = 47_481  # 2099-12-31


class Override(NamedTuple):
    """Adds a session or replaces its hours. `open == close == 0` cancels it."""

    date: int
    open: int
    close: int
    break_start: int = 0
    break_end: int = 0


class Session(NamedTuple):
    """One trading day. Without a lunch break, `break_start == break_end == 0`."""

    date: int
    open: int
    close: int
    break_start: int
    break_end: int
    expected_bars: int
    regular_bars: int


# `late_bars` is how far into the regular hours a session that opens late begins.
SESSION = np.dtype([(name, "<i4") for name in (*Session._fields, "late_bars")])


class Calendar:
    """A market's sessions, sorted by date. Get one from `get_calendar`."""

    def __init__(self, name: str, overrides: tuple[Override, ...]) -> None:
        schedule = load_schedule(name)
        self.name = name
        self.timezone = schedule.timezone
        self.sessions_per_year = schedule.sessions_per_year
        self.table = _session_table(schedule, _overridden(schedule.times, overrides))
        """SESSION rows, read-only."""
        self.table.flags.writeable = False
        self._dates = self.table["date"].astype(np.int64)
        self._dates.flags.writeable = False
        self.last_date = int(self._dates[-1])
        midnights = np.array([schedule.first_day, schedule.last_day + 1]) * DAY_MINUTES
        self.known_from, self.known_until = to_utc(midnights, self.timezone).tolist()
        """The minutes between which a time in no session is known to be a time of no trading."""

    def session(self, date: int) -> Session | None:
        """The session of a date, if it has one."""
        return _session(self, date)

    def span(self, first: int, last: int) -> slice:
        """Where the sessions from `first` to `last`, inclusive, lie in `table`."""
        return slice(self._dates.searchsorted(first), self._dates.searchsorted(last, "right"))

    def between(self, first: int, last: int) -> Ints:
        """The dates of the sessions from `first` to `last`, inclusive."""
        return self._dates[self.span(first, last)]

    def upcoming(self, date: int, count: int) -> Rows:
        """Blank, read-only MEASURES rows for the sessions after `date`; fewer at the end."""
        return _upcoming(self, date, count)


def get_calendar(name: str, overrides: tuple[Override, ...] = ()) -> Calendar:
    """The calendar of an exchange_calendars name or alias, of "FX" or of "24/7"."""
    return _calendar(_canonical_name(name), overrides)


def iso_date(date: int) -> str:
    """A date as YYYY-MM-DD."""
    return str(np.datetime64(int(date), "D"))


def blank_sessions(sessions: Rows) -> Rows:
    """MEASURES rows that hold only what SESSION rows say."""
    rows = blank_measures(len(sessions))
    for name in ("date", "expected_bars", "regular_bars"):
        rows[name] = sessions[name]
    return rows


_canonical_name = functools.lru_cache(256)(canonical_name)
_calendar = functools.lru_cache(128)(Calendar)


@functools.lru_cache(1024)
def _session(calendar: Calendar, date: int) -> Session | None:
    found = calendar.table[calendar.span(date, date)]
    return Session(*found.item()[:-1]) if len(found) else None


@functools.lru_cache(1024)
def _upcoming(calendar: Calendar, date: int, count: int) -> Rows:
    rows = blank_sessions(calendar.table[calendar.span(date + 1, calendar.last_date)][:count])
    rows.flags.writeable = False
    return rows


def _overridden(times: Ints, overrides: tuple[Override, ...]) -> Ints:
    dates: set[int] = set()
    for override in overrides:
        _check_override(override)
        if override.date in dates:
            raise InputError(f"{iso_date(override.date)} has two overrides; give it one")
        dates.add(override.date)
    added = np.array([each for each in overrides if each.close], np.int64).reshape(-1, 5)
    times = np.concatenate([times[~np.isin(times[:, 0], list(dates))], added])
    times = times[np.argsort(times[:, 0])]
    if not len(times):
        raise InputError("the overrides cancel every session")
    for earlier in np.flatnonzero(times[1:, 1] < times[:-1, 2]):
        pair = times[earlier : earlier + 2, 0].tolist()
        if dates.intersection(pair):
            raise InputError(
                f"the sessions of {iso_date(pair[0])} and {iso_date(pair[1])} would overlap; "
                "a session must close before the next one opens"
            )
    return times


def _check_override(override: Override) -> None:
    date, opens, closes, break_start, break_end = override
    if not 0 < date <= _LAST_OVERRIDE_DATE:
        raise InputError("an override's date must lie between 1970 and 2099")
    if not any(override[1:]):
        return
    midnight = date * DAY_MINUTES
    if not 0 < closes - opens <= DAY_MINUTES:
        problem = "must close after it opens, and within 24 hours"
    elif opens < midnight - DAY_MINUTES or closes > midnight + 2 * DAY_MINUTES:
        problem = "has hours more than a day away from its date"
    elif any(minute % BAR_MINUTES for minute in override[1:]):
        problem = "must have its times on five-minute boundaries"
    elif (break_start or break_end) and not opens < break_start < break_end < closes:
        problem = "must have its break between its open and its close"
    else:
        return
    raise InputError(f"the override of {iso_date(date)} {problem}")


def _session_table(schedule: Schedule, times: Ints) -> Rows:
    dates, opens, closes, break_starts, break_ends = times.T
    # A session that was added has the regular hours of the one before it.
    usual = np.maximum(schedule.times[:, 0].searchsorted(dates, "right") - 1, 0)
    usual_opens, usual_minutes = schedule.regular_hours[usual].T
    expected = (closes - opens - (break_ends - break_starts)) // BAR_MINUTES
    regular = np.maximum(usual_minutes // BAR_MINUTES, expected)
    late = (to_local(opens, schedule.timezone) - dates * DAY_MINUTES - usual_opens) // BAR_MINUTES
    columns = [times, expected, regular, np.clip(late, 0, regular - expected)]
    return np.column_stack(columns).astype("<i4", order="C").view(SESSION)[:, 0]

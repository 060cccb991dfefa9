"""Trading sessions. Dates are days, and times are minutes, since 1970-01-01 UTC."""

import bisect
import functools
from typing import NamedTuple

import numpy as np

from volcast.market.library import canonical_name, load_schedule
from volcast.market.records import BAR_MINUTES, blank_measures
from volcast.market.schedules import DAY_MINUTES, Schedule, overridden, to_local, to_utc
from volcast.market.schedules import Override as Override
from volcast.market.schedules import iso_date as iso_date
from volcast.numeric import Ints, Rows

DEFAULT_CALENDAR = "XNYS"

_MOST_UNSTATED_HOLIDAYS = 2
"""Past a calendar's end, this many weekdays before an added session pass for holidays."""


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
    """A market's sessions, sorted by date."""

    def __init__(self, name: str, schedule: Schedule) -> None:
        self.name, self.schedule = name, schedule
        self.timezone = schedule.timezone
        self.sessions_per_year = schedule.sessions_per_year
        self.table = _session_table(schedule)
        """SESSION rows, read-only."""
        self.table.flags.writeable = False
        self._dates = self.table["date"].astype(np.int64)
        self._dates.flags.writeable = False
        gaps = self._has_gap(self._dates[:-1], self._dates[1:])
        self._ends = self._dates[np.append(gaps, True)]
        self.last_date = int(self._ends[0])
        """The last session up to which all are known. One added far beyond it does not count."""
        midnights = np.array([schedule.first_day, schedule.last_day + 1]) * DAY_MINUTES
        self.known_from, self.known_until = to_utc(midnights, self.timezone).tolist()
        """The minutes between which a time in no session is known to be a time of no trading."""
        self.round_the_clock = bool(
            np.median(self.table["regular_bars"]) * BAR_MINUTES == DAY_MINUTES
        )
        self.never_shuts = self.round_the_clock and self.sessions_per_year > 350

    def session(self, date: int) -> Session | None:
        """The session of a date, if it has one."""
        return _session(self, date)

    def lacks(self, date: int) -> bool:
        """Whether a date has no session, though no user has said that the market was shut."""
        return not self.session(date) and date not in self.schedule.cancelled

    def span(self, first: int, last: int) -> slice:
        """Where the sessions from `first` to `last`, inclusive, lie in `table`."""
        dates = self._dates.data  # on one value, several times quicker than NumPy's search
        return slice(bisect.bisect_left(dates, int(first)), bisect.bisect_right(dates, int(last)))

    def between(self, first: int, last: int) -> Ints:
        """The dates of the sessions from `first` to `last`, inclusive."""
        return self._dates[self.span(first, last)]

    def count_other_dates(self, dates: Ints) -> int:
        """How many of these are no sessions. Those before its first are not counted."""
        sessions = self.table["date"]
        return int(np.setdiff1d(dates[dates >= sessions[0]], sessions).size)

    def following(self, date: int) -> Rows:
        """The SESSION rows after `date`, as far as none can be missing between them."""
        if date < self.last_date:
            return self.table[self.span(date + 1, self.last_date)]
        later = self._dates[self._dates > date][:1]
        if not len(later) or self._has_gap(np.array([date]), later)[0]:
            return self.table[:0]
        return self.table[self.span(date + 1, self._ends[self._ends > date][0])]

    def upcoming(self, date: int, count: int) -> Rows:
        """Blank, read-only MEASURES rows for the sessions after `date`; fewer at the end."""
        return _upcoming(self, date, count)

    def _has_gap(self, earlier: Ints, later: Ints) -> np.ndarray:
        first = (np.maximum(earlier, self.schedule.last_day) + 1).astype("M8[D]")
        shut = self.schedule.cancelled.astype("M8[D]")
        unknown = np.busday_count(first, later.astype("M8[D]"), holidays=shut)
        return np.asarray(unknown > _MOST_UNSTATED_HOLIDAYS)


def get_calendar(name: str, overrides: tuple[Override, ...] = ()) -> Calendar:
    """The calendar of an exchange_calendars name or alias, of "FX" or of "24/7"."""
    return _calendar(canonical_name(name), overrides)


def blank_sessions(sessions: Rows) -> Rows:
    """MEASURES rows that hold only what SESSION rows say."""
    rows = blank_measures(len(sessions))
    for name in ("date", "expected_bars", "regular_bars"):
        rows[name] = sessions[name]
    return rows


def differing_dates(one: Calendar, other: Calendar) -> Ints:
    """Those that are a session, or are cancelled, in one alone, or that have other hours."""
    first, second = (each.table.view(f"V{SESSION.itemsize}") for each in (one, other))
    sessions = np.setxor1d(first, second).view(SESSION)["date"]
    return np.union1d(sessions, np.setxor1d(one.schedule.cancelled, other.schedule.cancelled))


@functools.lru_cache(128)
def _calendar(name: str, overrides: tuple[Override, ...]) -> Calendar:
    return Calendar(name, overridden(load_schedule(name), overrides))


@functools.lru_cache(1024)
def _session(calendar: Calendar, date: int) -> Session | None:
    found = calendar.table[calendar.span(date, date)]
    return Session(*found.item()[:-1]) if len(found) else None


@functools.lru_cache(1024)
def _upcoming(calendar: Calendar, date: int, count: int) -> Rows:
    rows = blank_sessions(calendar.following(date)[:count])
    rows.flags.writeable = False
    return rows


def _session_table(schedule: Schedule) -> Rows:
    dates, opens = schedule.times[:, :2].T
    expected = _bars(schedule.times[:, 1:])
    regular = np.maximum(_bars(schedule.regular_hours), expected)
    usual_opens = dates * DAY_MINUTES + schedule.regular_hours[:, 0]
    late = (to_local(opens, schedule.timezone) - usual_opens) // BAR_MINUTES
    columns = [schedule.times, expected, regular, np.clip(late, 0, regular - expected)]
    return np.column_stack(columns).astype("<i4", order="C").view(SESSION)[:, 0]


def _bars(hours: Ints) -> Ints:
    opens, closes, break_starts, break_ends = hours.T
    return np.asarray((closes - opens - (break_ends - break_starts)) // BAR_MINUTES)

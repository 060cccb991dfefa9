"""A symbol's data as files give it."""

import functools
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from volcast.errors import InputError
from volcast.market.amendment_checks import faults
from volcast.market.amendments import Amendment
from volcast.market.calendars import Calendar, iso_date
from volcast.market.derived import flag_names, public_measures, sampling_minutes
from volcast.market.schedules import day_number
from volcast.market.settlement import Arrivals, settled_history
from volcast.numeric import Rows


class Series(NamedTuple):
    """Bars, daily history, or both."""

    symbol: str
    calendar: Calendar | None
    """None only for daily rows that were read with no calendar."""
    bars: Rows
    """BAR rows in the calendar's sessions, sorted by unique start."""
    days: Rows
    """MEASURES rows of daily history, sorted by unique date and not linked."""
    amendments: Mapping[int, Amendment] = MappingProxyType({})

    def arrivals(self) -> Arrivals:
        """As a close takes them."""
        days = Arrivals(self.days, amendments=self.amendments)
        return days.with_bars(self.calendar, self.bars) if self.calendar else days

    def span(self) -> tuple[int, int]:
        """The dates of the first and last sessions."""
        dates = [int(self.days["date"][end]) for end in (0, -1) if len(self.days)]
        for start in self.bars["start"][[0, -1]].tolist() if len(self.bars) else ():
            assert self.calendar
            near = self.calendar.table[self.calendar.span(start // 1440 - 2, start // 1440 + 2)]
            dates.append(int(near["date"][near["open"].searchsorted(start, "right") - 1]))
        return min(dates), max(dates)

    def measures(self) -> Rows:
        """Linked MEASURES rows, one a session. A day with usable bars is measured from them."""
        return settled_history(self.calendar, self.arrivals())

    def measure_table(self) -> dict[str, Any]:
        """The columns of `volcast measures`."""
        rows = self.measures()
        return {
            "symbol": [self.symbol] * len(rows),
            "date": rows["date"].astype("M8[D]").astype(str),
            **public_measures(rows),
            "flags": list(map(_flag_words, rows["flags"].tolist())),
            "sampling_minutes": [each or None for each in sampling_minutes(rows).tolist()],
        }

    def closed_by(self, now: float) -> "Series":
        """Without the bars of a session that is still running at this time, in epoch seconds."""
        if not (self.calendar and len(self.bars)):
            return self
        session = self.calendar.session(self.span()[1])
        if session is None or now >= 60 * session.close:
            return self
        return self._replace(bars=self.bars[self.bars["start"] < session.open])

    def amended(self, given: Mapping[str, Amendment]) -> tuple["Series", list[str]]:
        """With the amendments, by ISO date, that the service would take; and why it would not."""
        rows = self.measures()
        dated = {day_number(date): each for date, each in given.items()}
        first, last = rows["date"][[0, -1]] if len(rows) else (0, 0)
        dated = {date: each for date, each in dated.items() if first <= date <= last}
        refused = faults(self.calendar, rows, {}, dated)
        taken = {date: each for date, each in dated.items() if date not in refused}
        notes = [
            f"{self.symbol}: refused the amendment of {iso_date(d)}: {refused[d]}"
            for d in sorted(refused)
        ]
        return self._replace(amendments=taken), notes


def merge(series: Iterable[Series]) -> list[Series]:
    """One series a symbol, in order of first appearance. A later bar or day replaces an earlier."""
    parts: dict[str, list[Series]] = {}
    for each in series:
        parts.setdefault(each.symbol, []).append(each)
    merged = []
    for symbol, group in parts.items():
        calendars = {each.calendar.name: each.calendar for each in group if each.calendar}
        if len(calendars) > 1:
            raise InputError(f"{symbol} was read with two calendars: {' and '.join(calendars)}")
        bars = _last_by("start", [each.bars for each in group])
        days = _last_by("date", [each.days for each in group])
        merged.append(Series(symbol, next(iter(calendars.values()), None), bars, days))
    return merged


@functools.cache
def _flag_words(flags: int) -> str:
    return " ".join(flag_names(flags))


def _last_by(key: str, parts: list[Rows]) -> Rows:
    """The rows of parts that are each sorted and unique, sorted and unique."""
    if len(parts) == 1:
        return parts[0]
    rows = np.concatenate(parts)[::-1]
    return rows[np.unique(rows[key], return_index=True)[1]]

"""Other series as a symbol's forecasts may see them: by the clock, never by the date."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volcast.market.calendars import Calendar
from volcast.market.observations import session_times
from volcast.numeric import Bools, Floats, Ints, kernel

GROUP_PREFIX = "@"
"""Before a group's name, it names the cross-section. No symbol starts with it."""


@dataclass(frozen=True, eq=False)
class Source:
    """An input series, with a row of features for each of its sessions."""

    name: str
    dates: Ints
    known: Ints
    """The minute from which each row may be used."""
    table: Floats
    digests: Ints
    """Entry i stands for the first i rows, so that a change to any of them shows."""
    next_close: int
    """The minute at which the row after the last falls due."""

    def last_between(
        self, starts: Ints, firsts: Floats, ends: Ints, lasts: Floats, columns: int | None = None
    ) -> Floats:
        """For each i, the last row known after starts[firsts[i]] and by ends[lasts[i]]."""
        found = np.empty((len(firsts), columns or self.table.shape[1]))
        _last_between(self.known, self.table, starts, firsts, ends, lasts, found)
        return found


class Seen(NamedTuple):
    """Which of a source's sessions one origin's forecast has."""

    date: int | None
    overnight_date: int | None
    late: bool
    """Whether a session that ended by the origin's close has not come."""


class Inputs(NamedTuple):
    """A forecast takes a source's last session that closed since its own previous close.

    With `overnight` it also takes the last that closed between its own close and the next open.
    """

    calendar: Calendar
    """Gives the hours of the symbol itself."""
    market: Source | None = None
    implied: Source | None = None
    overnight: bool = False

    def sources(self) -> list[Source]:
        return [source for source in (self.market, self.implied) if source]

    def at_close(self, source: Source, dates: Floats, columns: int | None = None) -> Floats:
        """The source's features, or the first so many, at each of the symbol's sessions.

        NaN where it has none.
        """
        _, closes, previous_closes = session_times(self.calendar)
        return source.last_between(previous_closes, dates, closes, dates, columns)

    def before_open(self, source: Source, dates: Floats, targets: Floats) -> Floats:
        opens, closes, _ = session_times(self.calendar)
        return source.last_between(closes, dates, opens, targets)

    def in_session(self, source: Source, dates: Floats) -> Bools:
        """For each of the symbol's sessions, whether the source closed during it."""
        opens, closes, _ = session_times(self.calendar)
        return np.isfinite(source.last_between(opens, dates, closes, dates, 1)[:, 0])

    def share_session(self, source: Source, dates: Floats) -> bool:
        """Whether the source mostly closes during the symbol's own hours."""
        at_all = np.isfinite(self.at_close(source, dates, 1)[:, 0])
        return bool(2 * self.in_session(source, dates).sum() >= at_all.sum())

    @functools.lru_cache(256)  # noqa: B019 - a market's symbols all ask about the same dates
    def digest(self, origin: int, target: int) -> int:
        """Stands for every value that the forecasts up to this origin may have used."""
        cutoff, digest = self._cutoff(origin, target), 0
        for source in self.sources():
            digest = 31 * digest + int(source.digests[source.known.searchsorted(cutoff, "right")])
        return digest % 2**64

    @functools.lru_cache(256)  # noqa: B019
    def seen(self, source: Source, origin: int, target: int) -> Seen:
        _, closes, previous_closes = session_times(self.calendar)
        minutes = (previous_closes[origin], closes[origin], self._cutoff(origin, target))
        before, by_close, by_cutoff = source.known.searchsorted(minutes, "right").tolist()
        return Seen(
            int(source.dates[by_close - 1]) if by_close > before else None,
            int(source.dates[by_cutoff - 1]) if by_cutoff > by_close else None,
            bool(source.next_close <= closes[origin]),
        )

    def _cutoff(self, origin: int, target: int) -> int:
        opens, closes, _ = session_times(self.calendar)
        return int(max(closes[origin], opens[target]) if self.overnight else closes[origin])


@kernel
def _last_between(
    known: Ints,
    table: Floats,
    starts: Ints,
    firsts: Floats,
    ends: Ints,
    lasts: Floats,
    found: Floats,
) -> None:
    row = len(known) - 1
    for i in range(len(firsts) - 1, -1, -1):
        start, end = (
            starts[min(int(firsts[i]), len(starts) - 1)],
            ends[min(int(lasts[i]), len(ends) - 1)],
        )
        while row + 1 < len(known) and known[row + 1] <= end:
            row += 1
        while row >= 0 and known[row] > end:
            row -= 1
        for column in range(found.shape[1]):
            found[i, column] = table[row, column] if row >= 0 and known[row] > start else math.nan

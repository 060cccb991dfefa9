"""Works bars, imported days and amendments into a symbol's history of closed sessions.

The result depends on the data that has come, never on the order in which it came.
"""

import bisect
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from volcast.market import closing
from volcast.market.amendments import Amendment, amend
from volcast.market.calendars import Calendar
from volcast.market.closing import Timing
from volcast.market.linking import LOOKBACK
from volcast.market.measures import absent_sessions, link_sessions, measure_sessions
from volcast.market.panels import Panel, edges_of
from volcast.market.records import BAR, NO_DATE, Flag, blank_measures, joined, take
from volcast.market.schedules import DAY_MINUTES
from volcast.numeric import Ints, Rows

_ABSENT, _SKIPPED = int(Flag.ABSENT), int(Flag.SKIPPED)


class Arrivals(NamedTuple):
    """What has come for a symbol since its last close."""

    days: Rows = blank_measures(0)
    """Imported MEASURES rows, one a date."""
    dates: Ints = np.empty(0, np.int64)
    """The dates to look at, in order: their bars, hours or amendments have changed."""
    bars: Rows = np.empty(0, BAR)
    edges: Ints = np.zeros(1, np.int64)
    """All the bars of dates[i] are bars[edges[i]:edges[i + 1]], sorted by unique start."""
    amendments: Mapping[int, Amendment] = MappingProxyType({})
    """Of at least every date from the first held session to the last that may close."""

    def with_bars(self, calendar: Calendar, bars: Rows) -> Self:
        """With BAR rows of any number of sessions, sorted by unique start."""
        starts = np.ascontiguousarray(bars["start"])
        first, last = (starts[[0, -1]] // DAY_MINUTES).tolist() if len(starts) else (0, 0)
        table = calendar.table[calendar.span(first - 3, last + 3)]
        firsts, ends = starts.searchsorted(table["open"]), starts.searchsorted(table["close"])
        traded = np.flatnonzero(ends > firsts)
        edges = np.append(firsts[traded], len(bars))
        return self._replace(dates=table["date"][traded].astype(np.int64), bars=bars, edges=edges)


class Unsettled(NamedTuple):
    """One symbol, as its close finds it."""

    arrivals: Arrivals
    held: Rows = blank_measures(0)
    """The history so far, or unless `whole` its end."""
    whole: bool = True
    timing: Timing = Timing()


class Settlement(NamedTuple):
    rows: Rows
    """The history as it now is: linked MEASURES rows."""
    unchanged: int
    """How many of the first rows are as they were."""
    open_date: int | None
    """The session that has bars and stays open."""
    live: bool
    due: float | None
    """When a session will close even if nothing more comes."""


def settled_history(calendar: Calendar | None, arrivals: Arrivals) -> Rows:
    """The history of a symbol that had none, with every session closed."""
    [settlement] = settle(calendar, [Unsettled(arrivals)])
    assert settlement
    return settlement.rows


def settle(calendar: Calendar | None, symbols: Sequence[Unsettled]) -> list[Settlement | None]:
    """None for a symbol of whose history too little is held.

    Without a calendar there are no bars, and the imported dates are the sessions.
    """
    changes = [_Change.of(calendar, symbol) for symbol in symbols]
    measured, replaced = _measured(calendar, symbols, changes)
    choice = _Choice([each.held for each in symbols], [s.arrivals.days for s in symbols], measured)
    tails = list(map(choice.tail, range(len(symbols)), changes, replaced))
    places = [tail.places for tail in tails]
    chosen = take(choice.rows, np.array([at for some in places for at in some], np.int64))
    return [
        _linked(calendar, symbol, change, tail, rows) if symbol.whole or tail.can_link else None
        for symbol, change, tail, rows in zip(
            symbols, changes, tails, Panel(chosen, edges_of(places)).parts(), strict=True
        )
    ]


class _Change(NamedTuple):
    """The dates that a symbol's arrivals bear on."""

    earliest: int
    imported: set[int]
    closed_through: int
    open_date: int | None
    """The newest session with bars, if it must stay open."""
    open_until: float | None

    @classmethod
    def of(cls, calendar: Calendar | None, symbol: Unsettled) -> Self:
        arrivals, held, _, timing = symbol
        closed = int(held["date"][-1]) if len(held) else NO_DATE
        dates, edges = arrivals.dates.tolist(), arrivals.edges.tolist()
        imported = set(arrivals.days["date"].tolist())
        through, due = max(closed, timing.closed_by_hand, *imported), None
        for i in reversed(range(bisect.bisect_right(dates, through), len(dates))):
            if calendar and edges[i + 1] > edges[i] and (session := calendar.session(dates[i])):
                due = closing.open_until(session, arrivals.bars[edges[i + 1] - 1], timing)
                break
        open_date = None if due is None else dates.pop(i)
        return cls(min([*dates, *imported], default=closed + 1), imported, through, open_date, due)


class _Tail(NamedTuple):
    """A history from its last session with data before any change: a gap may begin there."""

    start: int
    earlier_sessions: int
    """With data, before any change."""
    last_before: int
    """The last date that had data until now."""
    places: list[int]
    """Of its rows, among those of the _Choice."""

    @property
    def can_link(self) -> bool:
        return self.earlier_sessions >= LOOKBACK


class _Choice:
    """Picks a row a date: usable bars outrank an imported day, which outranks thin bars."""

    def __init__(self, held: list[Rows], imported: list[Rows], measured: list[Rows]) -> None:
        self.rows, self._edges = rows, _ = Panel.of([*held, *imported, *measured])
        self._symbols, from_bars = len(held), rows["expected_bars"] > 0
        self._dates, self._from_bars = rows["date"].tolist(), from_bars.tolist()
        self._absent = (rows["flags"] & _ABSENT).tolist()
        self._with_data = np.flatnonzero(~from_bars | (rows["closing_price"] > 0)).tolist()
        ranks = np.where(from_bars, np.where(rows["flags"] & _SKIPPED, 0, 2), 1)
        self._order = (3 * rows["date"] + ranks).tolist()

    def tail(self, symbol: int, change: _Change, remeasured: set[int]) -> _Tail:
        dates, edges, with_data = self._dates, self._edges, self._with_data
        held, imported, measured = (
            range(edges[at], edges[at + 1]) for at in range(symbol, len(edges) - 1, self._symbols)
        )
        changed = bisect.bisect_left(dates, change.earliest, held.start, held.stop)
        first, end = (bisect.bisect_left(with_data, at) for at in (held.start, changed))
        start = with_data[end - 1] if end > first else held.start
        kept = [at for at in range(start, held.stop) if not self._absent[at]]
        stay = (
            at
            for at in kept
            if dates[at] not in (remeasured if self._from_bars[at] else change.imported)
        )
        best_last = sorted([*stay, *imported, *measured], key=self._order.__getitem__)
        places = list({dates[at]: at for at in best_last}.values())
        return _Tail(start - held.start, end - first, dates[kept[-1]] if kept else NO_DATE, places)


def _measured(
    calendar: Calendar | None, symbols: Sequence[Unsettled], changes: Sequence[_Change]
) -> tuple[list[Rows], list[set[int]]]:
    """For each symbol, the rows of its closed sessions that have bars, and the dates whose old
    rows they replace. Those include any that was cancelled, or left with no bar in its hours."""
    arrivals = [symbol.arrivals for symbol in symbols]
    dates = np.concatenate([each.dates for each in arrivals])
    edges = edges_of(each.dates for each in arrivals)
    if calendar is None or not len(dates):
        return [blank_measures(0)] * len(symbols), [set() for _ in symbols]
    bars = Panel.of([each.bars for each in arrivals], BAR)
    ends = (each.edges[1:] + first for each, first in zip(arrivals, bars.edges, strict=False))
    bar_edges = np.concatenate([[0], *ends])
    sessions = take(calendar.table, calendar.table["date"][:-1].searchsorted(dates))
    rows = measure_sessions(sessions, bars.rows, bar_edges)
    open_dates = np.repeat([change.open_date or NO_DATE for change in changes], np.diff(edges))
    is_session, is_closed = sessions["date"] == dates, dates != open_dates
    replaced = np.where(is_closed & (~is_session | (np.diff(bar_edges) > 0)), dates, NO_DATE)
    found = np.flatnonzero(is_closed & is_session & (rows["bars"] > 0))
    return (
        Panel(take(rows, found), found.searchsorted(edges).tolist()).parts(),
        [set(each.tolist()) for each in Panel(replaced, edges).parts()],
    )


def _linked(
    calendar: Calendar | None, symbol: Unsettled, change: _Change, tail: _Tail, rows: Rows
) -> Settlement:
    """With `rows`, those that were chosen for its tail."""
    (arrivals, held, _, timing), start = symbol, tail.start
    live, through, due = timing.live, change.closed_through, change.open_until
    if calendar:
        last = int(rows["date"][-1]) if len(rows) else NO_DATE
        if last != tail.last_before:
            from_bars = len(rows) > 0 and bool(rows["expected_bars"][-1])
            live = from_bars and closing.came_in_good_time(calendar, last, timing.now)
        if change.open_date is not None:
            through = change.open_date - 1
        elif live:
            through, due = closing.silent_through(calendar, last, through, timing)
        rows = _with_absent(calendar, rows, through)

    rows, first = joined([held[:start], rows]), start + bool(tail.earlier_sessions)
    amend(rows[first:], arrivals.amendments)
    link_sessions(rows, first)
    unchanged = start + _equal_rows(rows[start:], held[start:])
    return Settlement(rows, unchanged, change.open_date, live, due)


def _with_absent(calendar: Calendar, rows: Rows, through: int) -> Rows:
    """Sorted MEASURES rows with the sessions that they lack, up to `through` if that is later.

    Between two imported days nothing is added: their dates are the sessions. Next to a day of
    bars, the calendar says what is missing.
    """
    if not len(rows):
        return rows
    dates = rows["date"].astype(np.int64)
    sessions = calendar.between(int(dates[0]), max(int(dates[-1]), through))
    if sessions.tobytes() == dates.tobytes():
        return rows
    missing = np.setdiff1d(sessions, dates, assume_unique=True)
    places, from_bars = dates.searchsorted(missing), np.append(rows["expected_bars"] > 0, True)
    wanted = from_bars[places - 1] | from_bars[places]
    return np.insert(rows, places[wanted], absent_sessions(calendar, missing[wanted]))


def _equal_rows(new: Rows, old: Rows) -> int:
    """How many of their first rows are the same."""
    count, raw = min(len(new), len(old)), f"V{new.itemsize}"
    if new[:count].tobytes() == old[:count].tobytes():
        return count
    return int(np.argmax(new[:count].view(raw) != old[:count].view(raw)))

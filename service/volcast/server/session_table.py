"""Running sessions as columns, so that a round of bars costs no Python for each symbol."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from volcast.intraday.alarms import Thresholds
from volcast.intraday.morning import MORNING
from volcast.intraday.nowcast import nowcast
from volcast.market.records import BAR
from volcast.numeric import Bools, Ints, Rows
from volcast.store.sessions import Running

_BAR = BAR.itemsize


class SessionTable:
    """The bars of the session at place i are bars[firsts[i]:ends[i]], with room for more."""

    def __init__(self, sessions: Mapping[str, Running]) -> None:
        held = sessions.values()
        self.symbols = np.array(list(sessions), object)
        self.places = {symbol: place for place, symbol in enumerate(sessions)}
        self.mornings = np.frombuffer(bytearray().join([each.morning for each in held]), MORNING)
        self._versions = [each.version for each in held]
        counts = np.array([len(each.bars) // _BAR for each in held], np.int64)
        expected = self.mornings["expected_bars"]
        room = np.where(counts > expected, 2 * counts, expected)
        self._limits = room.cumsum()
        self.firsts = self._limits - room
        self.ends = self.firsts + counts
        padded = [e.bars.ljust(_BAR * n) for e, n in zip(held, room.tolist(), strict=True)]
        self._bars = np.frombuffer(bytearray().join(padded), np.int64).reshape(-1, _BAR // 8)
        self.rehearsed_bars = np.zeros(len(held), np.int64)
        self.rehearsals = np.empty((len(held), 2))
        """Each session's Rehearsal on that many of its bars, if any."""

    def __len__(self) -> int:
        return len(self.symbols)

    def nowcasts(self, places: Ints, limits: Thresholds) -> Rows:
        bars = self._bars.ravel().view(BAR)
        return nowcast(self.mornings, bars, places, self.firsts[places], self.ends[places], limits)

    def session(self, place: int, count: int | None = None) -> Running:
        """With all of its bars, or the first `count`."""
        bars = self._bars[self.firsts[place] : self.ends[place]][:count]
        morning = self.mornings[place : place + 1]
        return Running(morning.tobytes(), bars.tobytes(), self._versions[place])

    def put(self, symbol: str, session: Running) -> bool:
        """In place of the symbol's session. False if it has none here, or too little room."""
        if (place := self.places.get(symbol)) is None:
            return False
        bars = np.frombuffer(session.bars, np.int64).reshape(-1, _BAR // 8)
        if (end := self.firsts[place] + len(bars)) > self._limits[place]:
            return False
        self._bars[self.firsts[place] : end], self.ends[place] = bars, end
        self.mornings.view(np.uint8).reshape(len(self), -1)[place] = memoryview(session.morning)
        self._versions[place], self.rehearsed_bars[place] = session.version, 0
        return True

    def append(self, symbols: list[str], bars: Rows) -> Ints | None:
        """Returns their places. Nothing is added unless each is the next bar of another session."""
        places = np.fromiter(map(self.places.get, symbols, itertools.repeat(-1)), np.int64)
        if places.min() < 0 or np.bincount(places).max() > 1:
            return None
        ends, starts = self.ends[places], bars["start"]
        follows = (self.firsts[places] < ends) & (ends < self._limits[places])
        follows &= self._bars.ravel().view(BAR)["start"][ends - 1] < starts
        if not (follows & (starts < self.mornings["close"][places])).all():
            return None
        self._bars[ends] = bars.view(np.int64).reshape(len(bars), -1)
        self.ends[places] += 1
        return places

    def extend(self, places: Ints, tails: Sequence[bytes]) -> tuple[Bools, Bools]:
        """Each tail starts with its session's last bar. Returns which sessions grew, and which
        were left alone because the tail does not follow on or does not fit."""
        counts = np.fromiter(map(len, tails), np.int64, len(tails)) // _BAR
        bars = np.frombuffer(b"".join(tails), np.int64).reshape(-1, _BAR // 8)
        starts, lasts = counts.cumsum() - counts, self.ends[places] - 1
        fits = (counts > 0) & (lasts + counts <= self._limits[places])
        fits[fits] = (bars[starts[fits]] == self._bars[lasts[fits]]).all(axis=1)
        kept = np.flatnonzero(fits.repeat(counts))
        self._bars[kept + (lasts - starts).repeat(counts)[kept]] = bars[kept]
        self.ends[places[fits]] = (lasts + counts)[fits]
        return fits & (counts > 1), ~fits

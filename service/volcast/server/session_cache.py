"""A copy of some shards' running sessions, kept in step by reading only what has been added."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from volcast.intraday.morning import MORNING
from volcast.market.records import BAR, joined
from volcast.server.new_bars import Write
from volcast.server.nowcast_messages import ALARM_KINDS, SYMBOLS_A_STEP
from volcast.server.session_table import SessionTable
from volcast.store.sessions import Running, Sessions


class Ended(NamedTuple):
    """A session that has closed, and the forecast that was made on it."""

    session: Running
    published: float


class SessionCache:
    """Its arrays have an entry for each of its table's places."""

    def __init__(self, sessions: Sessions, shards: Sequence[int]) -> None:
        self._sessions, self.shards = sessions, shards
        self._digests = dict.fromkeys(shards, b"")
        self._versions: dict[int, dict[bytes, bytes]] = {shard: {} for shard in shards}
        self._hold({})

    def _hold(self, sessions: dict[str, Running]) -> None:
        self.table, shards = SessionTable(sessions), self._sessions.shards
        self.expiries = np.zeros(len(sessions))
        """When each nowcast must be computed again. 0 once its session has changed."""
        self.alarms = np.zeros((len(sessions), len(ALARM_KINDS)), np.int64)
        self.unrehearsed = np.zeros(len(sessions), bool)
        """Whether its last nowcast lacked the rehearsal that it should have."""
        self._homes = np.array([shards.of(symbol) for symbol in sessions], np.int64)
        dates = self.table.mornings["date"].tolist()
        self._keys = np.array(list(map(shards.bars_key, sessions, dates)), object)

    def append(self, writes: Sequence[Write]) -> bool:
        """False if their shards must be refreshed instead."""
        symbols = [symbol for each in writes for symbol in each.symbols]
        places = self.table.append(symbols, joined([each.bars for each in writes], BAR))
        if places is not None:
            self.expiries[places] = 0
        return places is not None

    async def refresh(self, shards: Iterable[int]) -> dict[str, Ended]:
        """Returns the sessions that have closed since. Safe to repeat after an error."""
        table, changed = self.table, set[str]()
        counts = table.ends - table.firsts
        begun = {shard: np.flatnonzero((self._homes == shard) & (counts > 0)) for shard in shards}
        looks = await self._sessions.look(
            {shard: (self._keys[at].tolist(), counts[at]) for shard, at in begun.items()}
        )
        places = np.concatenate(list(begun.values()))
        grown, amiss = table.extend(places, [t for look in looks.values() for t in look.tails])
        self.expiries[places[grown]] = 0
        changed.update(table.symbols[places[amiss]])
        digests = {s: look.digest for s, look in looks.items() if look.digest != self._digests[s]}
        versions = await self._sessions.versions(digests) if digests else {}
        for shard, new in versions.items():
            changed.update(name.decode() for name, _ in self._versions[shard].items() ^ new.items())
        ended = await self._read_again(list(changed)) if changed else {}
        self._digests |= digests
        self._versions |= versions
        return ended

    async def _read_again(self, symbols: list[str]) -> dict[str, Ended]:
        table, found, ended = self.table, dict[str, Running](), dict[str, Ended]()
        for at in range(0, len(symbols), SYMBOLS_A_STEP):
            found |= (some := await self._sessions.read(symbols[at : at + SYMBOLS_A_STEP]))
            ended |= await self._ended(some)
        gone = table.places.keys() & set(symbols) - found.keys()
        if gone or not all(table.put(*each) for each in found.items()):
            kept = {s: table.session(at) for s, at in table.places.items() if s not in gone}
            self._hold(kept | found)
        else:
            places = [table.places[symbol] for symbol in found]
            dates = table.mornings["date"][places].tolist()
            self._keys[places] = list(map(self._sessions.shards.bars_key, found, dates))
            self.expiries[places] = 0
        return ended

    async def _ended(self, found: dict[str, Running]) -> dict[str, Ended]:
        """The close may have come before this copy saw a session's last bars, so they are read."""
        table = self.table
        places = np.array([table.places[s] for s in found if s in table.places], np.int64)
        new = np.frombuffer(b"".join([found[s].morning for s in table.symbols[places]]), MORNING)
        closed = new["origin"] == table.mornings["date"][places]
        places, published = places[closed], new["variance"][closed].tolist()
        symbols, dates = table.symbols[places].tolist(), table.mornings["date"][places].tolist()
        bars = await self._sessions.bars(dict(zip(symbols, dates, strict=True))) if symbols else {}
        return {
            symbol: Ended(table.session(place)._replace(bars=bars[symbol]), variance)
            for symbol, place, variance in zip(symbols, places.tolist(), published, strict=True)
            if bars[symbol]
        }

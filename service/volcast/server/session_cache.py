"""A copy of every symbol's running session, kept in step by reading only what has been added."""

from collections.abc import Iterable
from dataclasses import dataclass

from volcast.market.records import BAR
from volcast.server.nowcast_messages import SYMBOLS_A_STEP, Raised
from volcast.store.database import as_dict
from volcast.store.sessions import Running, Sessions

_BAR = BAR.itemsize


@dataclass(slots=True)
class Held(Running):
    symbol: str
    date: int
    open: int
    close: int
    expiry: float = 0.0
    """When its nowcast must be computed again. 0 once its bars have changed."""
    alarms: Raised = ()


class SessionCache:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions
        self.shards: list[dict[str, Held]] = [{} for _ in sessions.shards]
        self._versions: list[list[bytes]] = [[] for _ in sessions.shards]

    async def refresh(self, shards: Iterable[int]) -> None:
        """Safe to repeat after an error."""
        begun = {shard: [h for h in self.shards[shard].values() if h.bars] for shard in shards}
        requests = {
            shard: ((held.symbol, held.date, len(held.bars)) for held in some)
            for shard, some in begun.items()
        }
        for shard, (tails, versions) in (await self._sessions.look(requests)).items():
            changed = set[str]()
            if versions != self._versions[shard]:
                old, new = as_dict(self._versions[shard]).items(), as_dict(versions).items()
                changed = {symbol.decode() for symbol, _ in old ^ new}
            for held, tail in zip(begun[shard], tails, strict=True):
                if held.symbol in changed or tail[:_BAR] != held.bars[-_BAR:]:
                    changed.add(held.symbol)  # or a failover has lost that bar
                elif len(tail) > _BAR:
                    held.bars, held.expiry = held.bars + tail[_BAR:], 0.0
            await self._read_again(shard, list(changed))
            self._versions[shard] = versions

    async def _read_again(self, shard: int, symbols: list[str]) -> None:
        held = self.shards[shard]
        for at in range(0, len(symbols), SYMBOLS_A_STEP):
            some = symbols[at : at + SYMBOLS_A_STEP]
            found = await self._sessions.read(some)
            for symbol in some:
                if (session := found.get(symbol)) is None:
                    held.pop(symbol, None)
                else:
                    held[symbol] = Held(session.morning, session.bars, symbol, *session.hours())

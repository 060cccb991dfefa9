"""Reads many symbols' returns and forecasts, for portfolios."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from volcast.market.calendars import Calendar
from volcast.risk.portfolio.returns import INTRADAY_DAYS, WINDOW_DAYS, ReturnHistory
from volcast.store.database import Database
from volcast.store.formats import CHUNK_DAYS, Chunk, decode_history, decode_returns
from volcast.store.keys import shard_key
from volcast.store.scripts import Call, script

# One more than the days need, since a return is standardized by the session before it.
_WINDOW_CHUNKS, _INTRADAY_CHUNKS = WINDOW_DAYS // CHUNK_DAYS + 2, INTRADAY_DAYS // CHUNK_DAYS + 2
_ALL_CHUNKS = 1 << 20


class StoredReturns(NamedTuple):
    version: bytes | None
    forecast: bytes | None
    days: list[bytes]
    details: list[bytes | None]
    """Of the last of those."""

    def history(self, calendar: Calendar) -> ReturnHistory:
        rows, summaries = decode_returns(self.days)
        recent, _ = decode_history(map(Chunk, self.days[-len(self.details) :], self.details))
        variances = summaries["close_to_close_variance"]
        return ReturnHistory.of(rows, variances, recent.rows["part_returns"], calendar)


class Returns:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def versions(self, symbols: Iterable[str]) -> dict[str, bytes | None]:
        """A symbol's changes with anything that `read` gives."""
        groups = self._database.shards.group(symbols)
        calls = [Call(s, ("HMGET", shard_key(s, "versions"), *each)) for s, each in groups.items()]
        versions: dict[str, bytes | None] = {}
        for names, found in zip(groups.values(), await self._database.run(calls), strict=True):
            versions.update(zip(names, found, strict=True))
        return versions

    async def read(self, symbols: Sequence[str], whole: bool) -> list[StoredReturns]:
        """As much as correlations use, or the whole history."""
        reach = _ALL_CHUNKS if whole else _WINDOW_CHUNKS
        calls = [
            script("returns", self._database.shards.of(s), s, reach, _INTRADAY_CHUNKS)
            for s in symbols
        ]
        return [StoredReturns(*reply) for reply in await self._database.run(calls)]

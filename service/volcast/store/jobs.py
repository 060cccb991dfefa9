"""The work queues: a stream for each shard and lane, shared through a consumer group."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from volcast.store.database import Database
from volcast.store.keys import shard_key
from volcast.store.scripts import script

Lane = Literal["fast", "slow"]
"""A live close takes the fast lane. Backfills, rebuilds and refits must not hold it up."""

LANES: tuple[Lane, ...] = ("fast", "slow")


class Job(NamedTuple):
    """A request to bring a symbol up to date."""

    id: bytes
    symbol: str


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def busy_shards(self, lane: Lane, now: float) -> list[int]:
        """Those with a job, whether or not it is taken, or with a symbol that is due."""
        replies = await self._database.run(
            [script("poll", s, lane, now) for s in self._database.shards]
        )
        return [shard for shard in self._database.shards if replies[shard][0]]

    async def backlog(self, lane: Lane) -> tuple[int, float]:
        """The number of jobs, and the oldest one's age in seconds."""
        replies = await self._database.run(
            [script("poll", shard, lane) for shard in self._database.shards]
        )
        return sum(count for count, _ in replies), max(age for _, age in replies) / 1000

    async def claim(
        self, shard: int, lane: Lane, count: int, reclaim_seconds: float, now: float
    ) -> list[Job]:
        call = script("claim", shard, lane, count, int(reclaim_seconds * 1000), now)
        [entries] = await self._database.run([call])
        return [Job(id, symbol.decode()) for id, (_, symbol) in entries]

    async def keep(self, shard: int, lane: Lane, jobs: Sequence[Job]) -> None:
        """Show that the jobs' worker is alive."""
        claim = ("XCLAIM", shard_key(shard, lane), "closers", "worker", 0)
        await self._database.call(shard, *claim, *(job.id for job in jobs), "JUSTID")

    async def unsettled(self, wanted: dict[str, int | None], now: float) -> dict[str, int | None]:
        """Queue what the symbols have outstanding, and return those that are still behind.

        Each maps to the version to wait for. None stands for the version that it has now.
        """
        groups = self._database.shards.group(wanted)
        calls = []
        for shard, symbols in groups.items():
            pairs = [
                (symbol, "" if wanted[symbol] is None else wanted[symbol]) for symbol in symbols
            ]
            calls.append(script("flush", shard, now, *(str(x) for pair in pairs for x in pair)))
        # A close that only a deposed primary has seen does not count as done.
        replies = await self._database.run(calls, durable=True)
        return {
            symbol: version
            for symbols, versions in zip(groups.values(), replies, strict=True)
            for symbol, version in zip(symbols, versions, strict=True)
            if version >= 0
        }

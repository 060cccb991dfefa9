"""Which symbols' records are to be looked at, and when. Any change to a symbol queues it."""

import secrets
from collections import defaultdict
from typing import NamedTuple

from volcast.store.database import Database
from volcast.store.formats import CHUNK_DAYS
from volcast.store.keys import shard_key
from volcast.store.scripts import Call, script

BULK_DELAY_SECONDS, DELAY_SECONDS = 30, 1800
"""After a load or a rebuild has filled Redis, and after a close, whose CPU a move must not take."""
LEASE_SECONDS = 300
"""After which a move that has failed, or whose worker has died, is made again."""


class Backlog(NamedTuple):
    due: int
    failed: int


class MoveQueue:
    def __init__(self, database: Database, every_days: int) -> None:
        self._database = database
        self._usual_chunks = every_days // CHUNK_DAYS + 4
        self._cursors = defaultdict[int, bytes](lambda: b"0")

    async def scan(self, now: float) -> list[int]:
        """Look for changes among the next symbols of each shard. Returns the shards with work."""
        shards, times = self._database.shards, (now + BULK_DELAY_SECONDS, now + DELAY_SECONDS)
        arguments = (self._usual_chunks, now, *times)
        calls = [script("move_queue", s, "scan", self._cursors[s], *arguments) for s in shards]
        replies = await self._database.run(calls)
        self._cursors.update({shard: replies[shard][0] for shard in shards})
        return [shard for shard in shards if replies[shard][1]]

    async def claim(self, shard: int, count: int, now: float) -> list[str]:
        call = script("move_queue", shard, "claim", now, count, now + LEASE_SECONDS)
        return [symbol.decode() for symbol in (await self._database.run([call]))[0]]

    async def finish(self, shard: int, versions: dict[str, bytes | None]) -> None:
        """None for a move that failed."""
        pairs = (each for symbol, version in versions.items() for each in (symbol, version or ""))
        await self._database.run([script("move_queue", shard, "finish", *pairs)])

    async def take_turn(self, seconds: int) -> bool:
        """True for one caller in that time."""
        turn = secrets.token_hex(8).encode()
        return (
            await self._database.write("set_once", 0, "cold-cleaning", turn, "EX", seconds) == turn
        )

    async def backlog(self, now: float) -> Backlog:
        calls = []
        for shard in self._database.shards:
            calls.append(Call(shard, ("ZCOUNT", shard_key(shard, "cold-due"), "-inf", now)))
            calls.append(Call(shard, ("SCARD", shard_key(shard, "cold-failed"))))
        counts = await self._database.run(calls)
        return Backlog(sum(counts[::2]), sum(counts[1::2]))

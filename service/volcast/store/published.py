"""Reads the published record (store/revisions.py) from both tiers."""

from collections.abc import Sequence

import numpy as np

from volcast.errors import ColdTierError
from volcast.store import revisions
from volcast.store.cold.manifest import REVISIONS, Manifest
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database
from volcast.store.formats import Fields
from volcast.store.revisions import MOVED_THROUGH, Entry
from volcast.store.scripts import Call, script

_FIELDS_A_CALL = 500


class Published:
    def __init__(self, database: Database, cold: ColdTier) -> None:
        self._database, self._cold, self._shards = database, cold, database.shards

    async def forecast(self, symbol: str, origin: int, revision: int = 0) -> bytes | None:
        """Without a revision, the last."""

        async def read() -> bytes | None:
            number = revision or int((await self._get(symbol, [b"%d" % origin]))[0] or 0)
            return (await self._get(symbol, [b"%d:%d" % (origin, number)]))[0]

        manifest, stored = await self._cold.beside(symbol, read)
        if stored:
            return stored
        files = [file for file in manifest.files(REVISIONS) if file.first <= origin <= file.last]
        logged = await self._cold.revisions(files, with_forecasts=True)
        found = {e.revision: each for e, each in logged if (e.origin, e.copy) == (origin, 0)}
        return found.get(revision or max(found, default=0)) or None

    async def origins(self, symbol: str) -> list[int]:
        return sorted({entry.origin for entry in await self.entries(symbol) if entry.revision})

    async def entries(self, symbol: str) -> list[Entry]:
        """In the order of publication."""
        manifest, hot = await self._cold.beside(symbol, lambda: self._hot_entries(symbol))
        cold = await self._cold.revisions(manifest.files(REVISIONS), with_forecasts=False)
        return [entry for entry, _ in cold] + hot

    async def served_at(self, symbol: str, milliseconds: int) -> tuple[Entry | None, bytes | None]:
        """The last entry by that time, and its forecast."""
        manifest, (entry, stored) = await self._cold.beside(
            symbol, lambda: self._hot_served_at(symbol, milliseconds)
        )
        year = np.datetime64(milliseconds, "ms").astype("datetime64[Y]").astype(int) + 1970
        for file in [] if entry else reversed(manifest.files(REVISIONS)):
            if int(file.part.partition("/")[2]) <= year:
                logged = await self._cold.revisions([file], with_forecasts=True)
                if by_then := [each for each in logged if each[0].milliseconds <= milliseconds]:
                    return by_then[-1][0], by_then[-1][1] or None
        return entry, stored

    async def whole(self, manifest: Manifest, hot: Fields) -> Fields:
        """A record as it would be in Redis if none of it had moved."""
        cold = await self._cold.revisions(manifest.files(REVISIONS), with_forecasts=True)
        return revisions.record_of([*cold, *revisions.contents(hot)]) if cold else hot

    async def last_revisions(self, origins: Sequence[tuple[str, int]]) -> list[int | ColdTierError]:
        """Of each symbol's origin, or 0. Only a history that has gone back needs a file for it."""
        shards, lasts = self._shards, list[int | ColdTierError]()
        calls = [
            Call(shards.of(s), ("HMGET", shards.key(s, "published"), origin, MOVED_THROUGH))
            for s, origin in origins
        ]
        replies = await self._database.run(calls)
        for (symbol, origin), (last, moved) in zip(origins, replies, strict=True):
            try:
                has_moved = not last and moved and origin <= int(moved)
                recall = self._cold.recall_revision
                lasts.append(await recall(symbol, origin) if has_moved else int(last or 0))
            except ColdTierError as error:
                lasts.append(error)
        return lasts

    async def _hot_entries(self, symbol: str) -> list[Entry]:
        key = self._shards.key(symbol, "published")
        fields = await self._database.call(self._shards.of(symbol), "HKEYS", key)
        log = await self._get(symbol, revisions.log_fields(fields))
        logged = [Entry.decode(each) for each in log if each]
        unlogged = await self._get(symbol, revisions.unlogged_fields(fields, logged))
        return revisions.with_unlogged(logged, unlogged)

    async def _hot_served_at(
        self, symbol: str, milliseconds: int
    ) -> tuple[Entry | None, bytes | None]:
        call = script("served_at", self._shards.of(symbol), symbol, milliseconds)
        [(last, following, size)] = await self._database.run([call])
        entry = Entry.decode(last) if last else None
        if not revisions.are_adjacent(last, following, size):
            by_then = [e for e in await self._hot_entries(symbol) if e.milliseconds <= milliseconds]
            entry = by_then[-1] if by_then else None
        return entry, (await self._get(symbol, [entry.field]))[0] if entry else None

    async def _get(self, symbol: str, fields: list[bytes]) -> list[bytes | None]:
        shard, key, values = self._shards.of(symbol), self._shards.key(symbol, "published"), []
        for at in range(0, len(fields), _FIELDS_A_CALL):
            values += await self._database.call(shard, "HMGET", key, *fields[at:][:_FIELDS_A_CALL])
        return values

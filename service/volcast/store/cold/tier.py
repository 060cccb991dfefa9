"""Reads across both tiers, and knows whether this replica has the store's own cold tier."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from volcast.errors import ColdFileError, NoColdTierError
from volcast.market.records import joined
from volcast.numeric import Rows
from volcast.store.cold import tables
from volcast.store.cold.files import MARKER_PREFIX, ColdOptions, Files
from volcast.store.cold.manifest import BARS, DAYS, REVISIONS, TRACK_RECORD, File, Manifest, by_year
from volcast.store.database import Database, as_dict
from volcast.store.formats import CHUNK_DAYS, STORE_FORMAT, Chunk, Fields
from volcast.store.keys import shard_key
from volcast.store.revisions import Logged
from volcast.store.scripts import Argument, script

T = TypeVar("T")

RELEASE_CALL_SECONDS = 2.0
"""How long a call that a replica of the first release has begun may go on reading."""

_STORE_ID, _MARKER = "store-id", "cold-tier"
_SESSIONS_A_CALL, _THREADS = 200, 8


class ColdTier:
    """A `name` here is a symbol, or the name under which a rename has parked one."""

    def __init__(self, database: Database, options: ColdOptions | None) -> None:
        self._database, self._files = database, Files(options) if options else None
        # Its own, so that a slow bucket holds up no close.
        self._threads = ThreadPoolExecutor(_THREADS, "cold")

    @property
    def is_configured(self) -> bool:
        return self._files is not None

    @property
    def files(self) -> Files:
        if self._files is None:
            raise NoColdTierError(
                "this store keeps its older record in a cold tier, and this replica has none; set "
                "VOLCAST_COLD_URL to its folder or bucket"
            )
        return self._files

    async def in_thread(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, function, *arguments)

    async def check(self) -> bool:
        """Whether the store uses a cold tier yet. Raises if it is not the one that is given."""
        marker = await self._shared(_MARKER)
        if not (marker or self._files):
            return False
        found = await self.in_thread(self.files.markers)
        if marker and marker not in found:
            raise NoColdTierError(
                f"{self.files.url} is not this store's cold tier, which has the file {marker}; "
                "every replica needs the same one, on a shared volume or in a bucket"
            )
        if found and not marker:
            store = await self._shared(_STORE_ID)
            if not all(each.startswith(f"{MARKER_PREFIX}{store}-") for each in found):
                raise NoColdTierError(
                    f"{self.files.url} is the cold tier of another store, or of a Redis that has "
                    "lost its data; give VOLCAST_COLD_URL an empty place, or bring that Redis back"
                )
        return bool(marker)

    async def begin(self) -> None:
        """Make this the store's cold tier, unless it has one. The first release then refuses the
        store, since it would take what has moved for missing."""
        if await self.check():
            return
        database = self._database
        store = await database.write("set_once", 0, _STORE_ID, secrets.token_hex(8))
        marker = f"{MARKER_PREFIX}{store.decode()}-{secrets.token_hex(4)}"
        await self.in_thread(self.files.mark, marker)
        for shard in database.shards:  # one by one, since a full Redis refuses a transaction
            await database.write("raise_format", shard, STORE_FORMAT)
        await asyncio.sleep(RELEASE_CALL_SECONDS)
        await database.write("set_once", 0, _MARKER, marker)
        await self.check()

    async def read(self, file: File, decode: Callable[..., T], *arguments: Any) -> T:
        try:
            return await self.in_thread(lambda: decode(self.files.read(file), *arguments))
        except ColdFileError:
            await self.check()  # which names the likelier cause
            raise

    async def manifest(self, name: str) -> Manifest:
        shard = self._shard_of(name)
        key = shard_key(shard, f"cold:{name}")
        return Manifest.of(name, await self._database.call(shard, "HGETALL", key))

    async def beside(self, name: str, read: Callable[[], Awaitable[T]]) -> tuple[Manifest, T]:
        """The manifest, and what is read from Redis while nothing moves between the tiers."""
        manifest = await self.manifest(name)
        while True:
            found, before, manifest = await read(), manifest, await self.manifest(name)
            if manifest == before:
                return manifest, found

    async def hot_bars(self, name: str, dates: list[int]) -> dict[int, bytes]:
        shard, found = self._shard_of(name), dict[int, bytes]()
        for at in range(0, len(dates), _SESSIONS_A_CALL):
            some = dates[at : at + _SESSIONS_A_CALL]
            keys = (shard_key(shard, f"bars:{date}:{name}") for date in some)
            stored = zip(some, await self._database.call(shard, "MGET", *keys), strict=True)
            found |= {date: bars for date, bars in stored if bars}
        return found

    async def bars(self, name: str, dates: Collection[int]) -> dict[int, bytes]:
        """Of those sessions that have any, in order."""
        wanted = sorted(dates)
        found = await self.hot_bars(name, wanted)
        if missing := [date for date in wanted if date not in found]:
            manifest, rest = await self.beside(name, lambda: self.hot_bars(name, missing))
            found |= rest | await self.cold_bars(manifest, missing)
        return dict(sorted(found.items()))

    async def cold_bars(self, manifest: Manifest, dates: Collection[int]) -> dict[int, bytes]:
        found = dict[int, bytes]()
        for part, some in by_year(BARS, manifest.sessions().intersection(dates)):
            file = manifest.file(part)
            assert file
            sessions = await self.read(file, tables.decode_bars)
            found |= {date: bytes(sessions[date]) for date in some}
        return found

    async def recall_bars(self, symbol: str, dates: Collection[int]) -> set[int]:
        """Bring sessions back to Redis, where bars are merged. Returns those that have bars in
        either tier, and so are worth another try."""
        wanted = sorted(dates)
        manifest, hot = await self.beside(symbol, lambda: self.hot_bars(symbol, wanted))
        cold = manifest.sessions().intersection(dates)
        for part, some in by_year(BARS, cold):
            sessions = await self.cold_bars(manifest, some)
            pairs = (each for pair in sessions.items() for each in pair)
            await self._recall(manifest, part, "bars", *pairs)
        return cold | hot.keys()

    async def recall_revision(self, symbol: str, origin: int) -> int:
        """The last revision of an origin that has left Redis, which is told the number again."""
        manifest = await self.manifest(symbol)
        files = [file for file in manifest.files(REVISIONS) if file.first <= origin <= file.last]
        logged = await self.revisions(files, with_forecasts=False)
        last = max((entry.revision for entry, _ in logged if entry.origin == origin), default=0)
        if last:
            await self._recall(manifest, files[-1].part, "revision", origin, last)
        return last

    async def revisions(self, files: list[File], with_forecasts: bool) -> list[Logged]:
        """In the order of publication."""
        found = dict[int, Logged]()
        for file in files:
            found |= await self.read(file, tables.decode_revisions, with_forecasts)
        return [found[number] for number in sorted(found)]

    async def with_cold_days(
        self, file: File | None, hot: Mapping[int, Chunk], numbers: range | None = None
    ) -> dict[int, Chunk]:
        """In order, with the file's chunks of these numbers, or with all."""
        cold = dict[int, Chunk]()
        if file:
            spanned = range(file.first // CHUNK_DAYS, file.last // CHUNK_DAYS + 1)
            if wanted := {n for n in spanned if numbers is None or n in numbers} - hot.keys():
                cold = await self.read(file, tables.decode_days, wanted)
        return {number: chunk for number, chunk in sorted({**cold, **hot}.items()) if chunk.days}

    async def with_cold_track_record(self, manifest: Manifest, hot: Rows) -> Rows:
        """FORECAST_AT_OPEN rows, in order."""
        if not (file := manifest.file(TRACK_RECORD)):
            return hot
        both = joined([hot, await self.read(file, tables.decode_track_record)], hot.dtype)
        return both[np.unique(both["date"], return_index=True)[1]]

    async def hashes(self, name: str, *collections: str) -> tuple[Manifest, list[Fields]]:
        """As of one moment."""
        call = script("hashes", self._shard_of(name), name, "cold", *collections)
        [(manifest, *others)] = await self._database.run([call])
        return Manifest.of(name, manifest), list(map(as_dict, others))

    async def all_days(self, manifest: Manifest, days: Fields, details: Fields) -> dict[int, Chunk]:
        hot = {int(number): Chunk(chunk, details.get(number)) for number, chunk in days.items()}
        return await self.with_cold_days(manifest.file(DAYS), hot)

    async def verify(self, symbol: str) -> None:
        """Raises unless every file can be read."""
        for file in (await self.manifest(symbol)).files():
            await self.read(file, len)

    async def _recall(self, manifest: Manifest, part: str, *arguments: Argument) -> None:
        symbol, stored = manifest.symbol, manifest.fields[part.encode()]
        await self._database.write(
            "recall", self._shard_of(symbol), symbol, part, stored, *arguments
        )

    async def _shared(self, name: str) -> str:
        return (await self._database.call(0, "GET", shard_key(0, name)) or b"").decode()

    def _shard_of(self, name: str) -> int:
        return self._database.shards.of(name.removeprefix("-"))

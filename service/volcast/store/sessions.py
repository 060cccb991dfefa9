"""Reads running sessions for their nowcasts. Nothing here writes.

The morning's state is a field of `state`. An older release drops that whole hash when it closes a
symbol, so a morning never outlives the forecast that it was made with.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from volcast.intraday.morning import MORNING
from volcast.intraday.nowcast import has_forecast
from volcast.market.records import BAR
from volcast.numeric import Ints, Rows
from volcast.store.database import Database, as_dict
from volcast.store.keys import shard_key
from volcast.store.scripts import Call, script

MORNING_FIELD = b"morning:2"
"""Give it a new number with any change to MORNING."""

_DATE_AT = MORNING.fields["date"][1]  # type: ignore[index]


def encode_morning(morning: Rows) -> bytes:
    """Empty if it has no forecast."""
    return morning.tobytes() if has_forecast(morning)[0] else b""


class Running(NamedTuple):
    morning: bytes
    """A MORNING row."""
    bars: bytes
    """BAR rows."""
    version: bytes
    """The symbol's, which rises with any change but a bar added at the end."""


class Mark(NamedTuple):
    """It changes when this release stores bars in a shard, or any publishes there."""

    bar_writes: int
    last_event: bytes | None

    def after(self, writes: int) -> "Mark":
        return Mark(self.bar_writes + writes, self.last_event)


class Look(NamedTuple):
    """What a shard holds now."""

    tails: list[bytes]
    """For each session asked about: the last bar that was known, and all after it."""
    digest: bytes
    """Of its symbols' versions."""


class Sessions:
    def __init__(self, database: Database) -> None:
        self._database, self.shards = database, database.shards

    async def read(self, symbols: Iterable[str]) -> dict[str, Running]:
        """Of those that have a morning's state. Each is read as of one moment."""
        groups = self.shards.group(name for name in symbols if name and "\n" not in name)
        layout = MORNING_FIELD, MORNING.itemsize, _DATE_AT
        calls = [script("sessions", s, *layout, "\n".join(names)) for s, names in groups.items()]
        return {
            symbol: Running(*found[3 * at : 3 * at + 3])
            for names, found in zip(groups.values(), await self._database.run(calls), strict=True)
            for at, symbol in enumerate(names)
            if found[3 * at]
        }

    async def marks(self) -> list[Mark]:
        """Of each shard."""
        names = ("bar-writes", "last-event")
        found = await self._database.run(
            [Call(s, ("MGET", *(shard_key(s, name) for name in names))) for s in self.shards]
        )
        return [Mark(int(writes or 0), event) for writes, event in found]

    async def look(self, requests: Mapping[int, tuple[list[str], Ints]]) -> dict[int, Look]:
        """By shard, given the keys of sessions' bars and how many of each are known."""
        calls = [
            script("tails", shard, "\n".join(keys), _offsets(counts - 1))
            for shard, (keys, counts) in requests.items()
        ]
        return dict(zip(requests, map(Look._make, await self._database.run(calls)), strict=True))

    async def versions(self, shards: Collection[int]) -> dict[int, dict[bytes, bytes]]:
        calls = [Call(shard, ("HGETALL", shard_key(shard, "versions"))) for shard in shards]
        return dict(zip(shards, map(as_dict, await self._database.run(calls)), strict=True))

    async def bars(self, dates: Mapping[str, int]) -> dict[str, bytes]:
        """Of one recent session of each symbol."""
        groups = self.shards.group(dates)
        calls = [
            Call(shard, ("MGET", *(self.shards.bars_key(symbol, dates[symbol]) for symbol in some)))
            for shard, some in groups.items()
        ]
        return {
            symbol: bars or b""
            for some, found in zip(groups.values(), await self._database.run(calls), strict=True)
            for symbol, bars in zip(some, found, strict=True)
        }


def _offsets(counts: Ints) -> bytes:
    return (counts * BAR.itemsize).astype("<i4").tobytes()

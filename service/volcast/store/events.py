"""The streams of published forecasts, one for each shard.

They are read durably. Otherwise a subscriber could be sent a forecast that a failover then loses,
and later another under the same revision.
"""

import itertools
from collections.abc import AsyncIterator, Mapping
from typing import NamedTuple

from volcast.store.database import Database, as_dict
from volcast.store.formats import check_store_format
from volcast.store.keys import shard_key
from volcast.store.scripts import Call

EventId = tuple[int, int]
"""Milliseconds and a sequence number, which compare as Redis orders them."""

EVENTS_A_READ, _SHARDS_A_READ = 64, 8
"""A small read keeps the event loop, and Redis, from other calls only briefly."""


class Event(NamedTuple):
    id: EventId
    previous: EventId
    symbol: str
    forecast: bytes
    """Empty if the symbol's forecast was withdrawn."""
    withdrawal: bytes = b""
    """Then a Revision, unless an older replica deleted the symbol."""


class Events:
    def __init__(self, database: Database) -> None:
        self._database, self.shards = database, database.shards

    async def latest(self, shard: int) -> tuple[EventId, dict[str, bytes]]:
        """The last event's id, and each symbol's forecast as of that event."""
        stored_format, last, pairs = await self._database.write("latest", shard)
        check_store_format(stored_format)
        return _parse(last), {name.decode(): value for name, value in as_dict(pairs).items()}

    async def last_ids(self) -> list[EventId]:
        calls = [Call(shard, ("GET", shard_key(shard, "last-event"))) for shard in self.shards]
        return [_parse(last or b"0-0") for last in await self._database.run(calls)]

    async def after(
        self, positions: Mapping[int, EventId]
    ) -> AsyncIterator[tuple[int, list[Event]]]:
        """Up to EVENTS_A_READ events of each shard given."""
        calls = (
            Call(s, ("XRANGE", shard_key(s, "events"), f"({ms}-{n}", "+", "COUNT", EVENTS_A_READ))
            for s, (ms, n) in positions.items()
        )
        while some := list(itertools.islice(calls, _SHARDS_A_READ)):
            for call, entries in zip(some, await self._database.run(some, True), strict=True):
                yield (
                    call.shard,
                    [
                        Event(
                            _parse(id),
                            _parse(previous),
                            symbol.decode(),
                            forecast,
                            _withdrawal(name),
                        )
                        for id, (_, previous, _, symbol, name, forecast) in entries
                    ],
                )


def _withdrawal(field_name: bytes) -> bytes:
    return b"" if field_name == b"forecast" else field_name


def _parse(id: bytes) -> EventId:
    milliseconds, _, number = id.partition(b"-")
    return int(milliseconds), int(number)

"""Registered symbols."""

import functools
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

from volcast.engine.settings import ModelSettings
from volcast.errors import unknown_symbol
from volcast.market.calendars import Calendar, Override
from volcast.market.records import NO_DATE
from volcast.store.calendars import Calendars, ShardCalendars, decode_calendars
from volcast.store.database import Database, as_dict
from volcast.store.formats import FORMAT, check_store_format
from volcast.store.keys import AMENDMENTS, FORECASTS_AT_OPEN, OPERATOR_INPUTS, shard_key
from volcast.store.revisions import Entry, encode_change, withdrawal_of
from volcast.store.scripts import Call, script
from volcast.store.v1 import records_pb2
from volcast_client.v1.revisions_pb2 import Change

COLLECTIONS = (
    "inbox",
    AMENDMENTS,
    OPERATOR_INPUTS,
    "days",
    "details",
    "published",
    FORECASTS_AT_OPEN,
)
"""The hashes that, with its bars, make up a symbol's record."""

_LOOKUP_SYMBOLS = 1000


class Registration(NamedTuple):
    calendar: str
    settings: ModelSettings


class Status(NamedTuple):
    registration: Registration
    progress: records_pb2.Progress
    closed: int
    """The last closed session, or NO_DATE."""
    newest: int
    """The last session with bars, or NO_DATE."""
    calendars: ShardCalendars
    calendar: Callable[[], Awaitable[Calendar]]
    epoch: bytes
    """Changes when anything that ingest relies on does, anywhere in the symbol's shard."""

    @property
    def open_date(self) -> int | None:
        """The session that has bars and that no close has dealt with."""
        if self.newest <= max(self.closed, self.progress.settled_through):
            return None
        overrides = self.calendars.overrides.get(self.registration.calendar, ())
        return None if Override(self.newest, 0, 0) in overrides else self.newest


def encode_registration(registration: Registration) -> bytes:
    calendar, settings = registration
    return records_pb2.Registration(calendar=calendar, **vars(settings)).SerializeToString()


@functools.lru_cache(1024)
def decode_registration(stored: bytes) -> Registration:
    held = records_pb2.Registration.FromString(stored)
    settings = ModelSettings(
        tuple(held.members), held.combination, held.window, held.measure, held.signal_threshold
    )
    return Registration(held.calendar, settings)


class Catalog:
    def __init__(self, database: Database, calendars: Calendars, events_per_shard: int) -> None:
        self._database, self._calendars = database, calendars
        self._events_per_shard = events_per_shard

    async def statuses(self, symbols: Iterable[str]) -> dict[str, Status]:
        """Of those that are registered."""
        batches = [
            (shard, names[at : at + _LOOKUP_SYMBOLS])
            for shard, names in self._database.shards.group(symbols).items()
            for at in range(0, len(names), _LOOKUP_SYMBOLS)
        ]
        replies = await self._database.run([script("lookup", s, *names) for s, names in batches])
        found = {}
        for (shard, names), (stored_format, epoch, reply, rows) in zip(
            batches, replies, strict=True
        ):
            check_store_format(stored_format)
            held = decode_calendars(shard, reply)
            for symbol, (stored, progress, closed, newest) in zip(names, rows, strict=True):
                if stored:
                    registration = decode_registration(stored)
                    found[symbol] = Status(
                        registration,
                        records_pb2.Progress.FromString(progress or b""),
                        int(closed or NO_DATE),
                        newest,
                        held,
                        functools.partial(self._calendars.calendar, registration.calendar, held),
                        epoch,
                    )
        return found

    async def status(self, symbol: str) -> Status:
        if found := await self.statuses([symbol]):
            return found[symbol]
        raise unknown_symbol(symbol)

    async def names(self, shards: Iterable[int] = ()) -> list[str]:
        """Every symbol of these shards, or of all, sorted."""
        shards = shards or self._database.shards
        calls = [Call(shard, ("HKEYS", shard_key(shard, "symbols"))) for shard in shards]
        return sorted(name.decode() for names in await self._database.run(calls) for name in names)

    async def retired(self) -> set[str]:
        """Names that were deleted or renamed, and have kept their published record."""
        calls = [
            Call(shard, ("SMEMBERS", shard_key(shard, "retired")))
            for shard in self._database.shards
        ]
        return {name.decode() for names in await self._database.run(calls) for name in names}

    async def counts(self) -> Counter[str]:
        """Symbols by calendar."""
        calls = [
            Call(shard, ("HGETALL", shard_key(shard, "calendars")))
            for shard in self._database.shards
        ]
        counts = Counter[str]()
        for pairs in await self._database.run(calls):
            counts.update({name.decode(): int(count) for name, count in as_dict(pairs).items()})
        return counts

    async def swap(
        self,
        symbol: str,
        old: Registration | None,
        new: Registration,
        change: Change,
        choose_measure: bool | None = None,
    ) -> bool:
        """Register a symbol or change its settings, unless someone else just has.

        `choose_measure` leaves the measure to the server, or takes it back. None changes nothing.
        """
        choose = "" if choose_measure is None else int(choose_measure)
        expected = encode_registration(old) if old else b""
        arguments = (symbol, new.calendar, expected, encode_registration(new), FORMAT, choose)
        shard, encoded = self._database.shards.of(symbol), encode_change(change)
        return await self._database.write("register", shard, *arguments, encoded) == expected

    async def delete(self, symbol: str, change: Change, now: float, purge: bool) -> bool:
        """Its published record stays unless it is purged. False if there was nothing to remove."""
        entry = Entry.of(withdrawal_of(symbol, now, change.cause, [change]))
        arguments = (symbol, entry.encode(), self._events_per_shard, int(purge))
        return bool(
            await self._database.write("delete", self._database.shards.of(symbol), *arguments)
        )

    async def confirm(self, symbol: str) -> None:
        """Before acknowledging a change that an earlier, unacknowledged try may have made."""
        await self._database.confirm(self._database.shards.of(symbol))

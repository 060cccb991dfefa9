"""Calendars as every replica sees them, whatever its own library says.

A calendar in use is kept as an edition, with overrides on top. Every shard holds a copy of both, so
that its closes need no other node.
"""

import asyncio
import struct
from collections import defaultdict
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from volcast import logs
from volcast.errors import InputError
from volcast.market.calendars import Calendar, Override, get_calendar
from volcast.market.definitions import Definition
from volcast.market.library import canonical_name
from volcast.store import editions
from volcast.store.database import Database, as_dict
from volcast.store.editions import Edition, StoredCalendar, definition_of, stamp_of
from volcast.store.formats import ARCHIVE_FORMAT, FORMAT
from volcast.store.keys import shard_key
from volcast.store.revisions import encode_change
from volcast.store.scripts import Call, script
from volcast.store.v1 import records_pb2
from volcast_client.v1.revisions_pb2 import CAUSE_CALENDAR, CAUSE_RESTORE, Change

_HOURS = struct.Struct("<4i")
_VERSIONS_KEPT = 2
"""Of each calendar in memory. Shards differ for a moment while a change reaches them."""

Overrides = dict[str, tuple[Override, ...]]
"""By calendar."""

Edit = Callable[[Definition], Definition]


class ShardCalendars(NamedTuple):
    """Which calendars a shard holds. It is read with each lookup and each batch of closes."""

    shard: int = 0
    overrides: Mapping[str, tuple[Override, ...]] = MappingProxyType({})
    stamps: Mapping[str, bytes] = MappingProxyType({})


def decode_overrides(pairs: list[bytes]) -> Overrides:
    found = defaultdict[str, list[Override]](list)
    for field, hours in as_dict(pairs).items():
        calendar, _, date = field.decode().rpartition(":")
        found[calendar].append(Override(int(date), *_HOURS.unpack(hours)))
    return {calendar: tuple(sorted(overrides)) for calendar, overrides in found.items()}


def decode_calendars(shard: int, reply: list[list[bytes]]) -> ShardCalendars:
    """What the prelude's `calendars` returns."""
    overrides, stamps = reply
    named = {name.decode(): stamp for name, stamp in as_dict(stamps).items()}
    return ShardCalendars(shard, decode_overrides(overrides), named)


class Calendars:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._loaded = defaultdict[str, dict[object, StoredCalendar]](dict)
        self._loading = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._writing = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._refreshed: dict[str, bytes] = {}

    async def held(self, shard: int = 0) -> ShardCalendars:
        keys = (shard_key(shard, name) for name in ("overrides", "edition-stamps"))
        calls = [Call(shard, ("HGETALL", key)) for key in keys]
        return decode_calendars(shard, await self._database.run(calls))

    async def find(self, name: str, shard: int = 0) -> tuple[str, ShardCalendars]:
        """A calendar's own name, from whatever a user calls it."""
        held = await self.held(shard)
        if (wanted := name.strip().upper()) in held.stamps:
            return wanted, held
        return await asyncio.to_thread(canonical_name, name), held

    async def stored(self, name: str, held: ShardCalendars) -> StoredCalendar | None:
        """None until `refresh` has stored it. This never waits for the library."""
        if name not in held.stamps:
            return None
        overrides, loaded = held.overrides.get(name, ()), self._loaded[name]
        key = held.stamps[name], overrides
        async with self._loading[name]:
            if key not in loaded:
                if not (edition := await self._edition(name, held.shard)):
                    return None
                calendar = await asyncio.to_thread(editions.calendar_of, edition, overrides)
                loaded[key] = StoredCalendar(calendar, edition)
                if len(loaded) > _VERSIONS_KEPT:
                    del loaded[next(iter(loaded))]
            return loaded[key]

    async def calendar(self, name: str, held: ShardCalendars) -> Calendar:
        """From the library if it is not stored."""
        if stored := await self.stored(name, held):
            return stored.calendar
        return await asyncio.to_thread(get_calendar, name, held.overrides.get(name, ()))

    async def refresh(self, name: str, held: ShardCalendars) -> bool:
        """Store a calendar, or this replica's sessions of it if its library is the newest so far.

        Returns whether `held` is now out of date.
        """
        stamp = held.stamps.get(name)
        if stamp and stamp == self._refreshed.get(name):
            return False
        try:
            self._refreshed[name] = await self.edit(name, lambda same: same, _upgrade(name))
        except InputError as error:
            if not stamp:
                raise
            logs.warning("calendar_not_upgraded", calendar=name, cause=str(error))
            self._refreshed[name] = stamp
        return self._refreshed[name] != stamp

    async def edit(
        self,
        name: str,
        edit: Edit,
        change: Change,
        restored: Edition | None = None,
        overrides: tuple[Override, ...] | None = None,
    ) -> bytes:
        """Store a calendar's next edition in every shard, and return its stamp.

        `edit` is given the library's calendar if there is no other. The result must make sense with
        `overrides`, by default those that are stored.
        """
        calls = [
            Call(s, ("HGET", shard_key(s, "edition-stamps"), name)) for s in self._database.shards
        ]
        async with self._writing[name]:
            while True:
                stamps = [stamp or b"" for stamp in await self._database.run(calls)]
                old = await self._edition(name, stamps.index(max(stamps)))
                definition = edit(definition_of(old or Edition(name=name)))
                others = (await self.held()).overrides.get(name, ())
                given = definition, old, others if overrides is None else overrides, restored
                new = await asyncio.to_thread(editions.next_edition, *given)
                stamp = stamp_of(new)
                if set(stamps) == {stamp}:
                    return stamp
                # The first shard decides between two writers.
                first, *rest = (
                    _write(shard, new, max(stamps), change) for shard in self._database.shards
                )
                if (await self._database.run([first], durable=True))[0]:
                    await self._database.run(rest, durable=True)
                    return stamp

    async def override(
        self, calendar: str, date: int, override: Override | None, change: Change
    ) -> None:
        others = (await self.held()).overrides.get(calendar, ())
        overrides = (*(each for each in others if each.date != date), *filter(None, [override]))
        await self.edit(calendar, lambda same: same, _upgrade(calendar), overrides=overrides)
        await self._write_override(calendar, date, override, change)

    async def export(self) -> records_pb2.Piece.Header:
        calls = [Call(0, ("HGETALL", shard_key(0, name))) for name in ("overrides", "editions")]
        overrides, stored = map(as_dict, await self._database.run(calls))
        return records_pb2.Piece.Header(
            format=ARCHIVE_FORMAT,
            overrides={field.decode(): hours for field, hours in overrides.items()},
            calendars=map(Edition.FromString, stored.values()),
        )

    async def restore(self, header: records_pb2.Piece.Header) -> None:
        """What users have said of a calendar here holds over what the archive says."""
        pairs = [part for f, hours in header.overrides.items() for part in (f.encode(), hours)]
        overrides, archived = decode_overrides(pairs), {e.name: e for e in header.calendars}
        held, change = await self.held(), Change(cause=CAUSE_RESTORE)
        for name in sorted(archived.keys() | overrides.keys()):
            own = {each.date: each for each in held.overrides.get(name, ())}
            merged = {each.date: each for each in overrides.get(name, ())} | own
            edition = archived.get(name)
            edit = _unless_defined(definition_of(edition or Edition(name=name)))
            await self.edit(name, edit, change, edition, tuple(merged.values()))
            for each in overrides.get(name, ()):
                await self._write_override(name, each.date, merged[each.date], change)

    async def remind(self, shard: int, symbols: Mapping[str, int | None]) -> int:
        """Have symbols looked at again: those with a date, if no close is due to measure it.

        Returns how many such dates there were.
        """
        pairs = (part for symbol, date in symbols.items() for part in (symbol, date or ""))
        return int((await self._database.run([script("remind", shard, *pairs)]))[0])

    async def _edition(self, name: str, shard: int) -> Edition | None:
        stored = await self._database.call(shard, "HGET", shard_key(shard, "editions"), name)
        return Edition.FromString(stored) if stored else None

    async def _write_override(
        self, calendar: str, date: int, override: Override | None, change: Change
    ) -> None:
        hours = _HOURS.pack(*override[1:]) if override else b""
        start = _registration_start(calendar)
        arguments = (f"{calendar}:{date}", hours, date, start, FORMAT, encode_change(change))
        calls = [script("override", shard, *arguments) for shard in self._database.shards]
        await self._database.run(calls, durable=True)


def _write(shard: int, edition: Edition, replaces: bytes, change: Change) -> Call:
    stamp, name = stamp_of(edition), edition.name
    arguments = (name, stamp if shard else replaces, stamp, edition.SerializeToString())
    return script(
        "calendar", shard, *arguments, _registration_start(name), FORMAT, encode_change(change)
    )


def _upgrade(name: str) -> Change:
    return Change(cause=CAUSE_CALENDAR, detail=f"{name} from a newer library")


def _registration_start(calendar: str) -> bytes:
    return records_pb2.Registration(calendar=calendar).SerializeToString()


def _unless_defined(definition: Definition) -> Edit:
    return lambda own: definition if own == Definition(own.name, base=own.name) else own

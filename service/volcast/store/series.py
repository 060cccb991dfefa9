"""Input series in Redis: who names which, a compact copy of each, and notes of their changes.

A source is a symbol, or a group under GROUP_PREFIX and its name. Only a symbol's settings are part
of its record. The rest is rebuilt from them when a close first asks for it.
"""

import hashlib
import secrets
import struct
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from volcast.market.inputs import GROUP_PREFIX
from volcast.market.observations import OBSERVATION
from volcast.numeric import Rows
from volcast.store.database import Database
from volcast.store.inputs import INPUT_SETTINGS
from volcast.store.keys import OPERATOR_INPUTS, shard_key
from volcast.store.revisions import encode_change
from volcast.store.scripts import Call, script
from volcast_client.v1.inputs_pb2 import InputSettings
from volcast_client.v1.revisions_pb2 import Change

_NEXT_CLOSE = struct.Struct("<i")


class StoredSeries(NamedTuple):
    observations: Rows = np.empty(0, OBSERVATION)
    next_close: int = 0
    """The minute at which the session after the last closes."""

    @classmethod
    def decode(cls, value: bytes) -> "StoredSeries":
        rows = np.frombuffer(value, OBSERVATION, offset=_NEXT_CLOSE.size)
        return cls(rows, *_NEXT_CLOSE.unpack_from(value))

    def encode(self) -> bytes:
        return _NEXT_CLOSE.pack(self.next_close) + self.observations.tobytes()


class Note(NamedTuple):
    """That a source has changed from a date on. It stays until the source's readers are woken."""

    shard: int
    entry: bytes
    first_date: int


class Build(NamedTuple):
    """One worker's turn to bring a series up to date."""

    source: str
    turn: bytes
    told: bytes
    """The digest that its readers were last woken for."""
    series: StoredSeries


def market_of(settings: InputSettings) -> str:
    return GROUP_PREFIX + settings.group if settings.group else settings.market


def sources_of(settings: InputSettings) -> set[str]:
    return {market_of(settings), settings.implied} - {""}


class InputSeries:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def settings(self, symbols: Iterable[str]) -> dict[str, InputSettings]:
        """Of those that have any."""
        groups = self._database.shards.group(symbols)
        calls = [script("input_settings", s, INPUT_SETTINGS, *some) for s, some in groups.items()]
        replies = await self._database.run(calls)
        found = zip(chain(*groups.values()), chain(*replies), strict=True)
        return {name: InputSettings.FromString(value) for name, value in found if value}

    async def under_way(self, symbols: Iterable[str]) -> tuple[dict[int, list[str]], bool]:
        """By shard, the input symbols that await a close; and whether any is being relayed."""
        groups = self._database.shards.group(symbols)
        calls = [script("inputs_under_way", shard, *some) for shard, some in groups.items()]
        replies = dict(zip(groups, await self._database.run(calls), strict=True))
        queued = {s: [each.decode() for each in some] for s, (some, _) in replies.items() if some}
        return queued, any(relayed for _, relayed in replies.values())

    async def configure(self, wanted: Mapping[str, InputSettings], change: Change) -> None:
        """Symbols that have such settings already, or are not registered, are left alone.

        The cross-section of each group that is named or left is computed again from the start,
        which takes in the old corrections that had stayed with their own symbols.
        """
        held, none, calls = await self.settings(wanted), InputSettings(), []
        readers, left = defaultdict[str, list[str]](list), set[str]()
        for symbol, settings in wanted.items():
            for source in sources_of(settings):
                readers[source].append(symbol)
            if (old := held.get(symbol, none)) != settings:
                left |= sources_of(old) - sources_of(settings)
                write = (OPERATOR_INPUTS, INPUT_SETTINGS, settings.SerializeToString())
                arguments = (symbol, encode_change(change), "", *write)
                calls.append(script("change", self._database.shards.of(symbol), *arguments))
        await self._database.run(calls, durable=True)
        await self.follow(readers, {})
        groups = {source for source in readers if source.startswith(GROUP_PREFIX)}
        await self.follow(dict.fromkeys(left | groups, ()), {}, rebuild=True)

    async def rename_source(self, old: str, new: str, change: Change) -> None:
        wanted = await self.settings(await self.readers(old))
        for settings in wanted.values():
            for role in ("market", "implied"):
                if getattr(settings, role) == old:
                    setattr(settings, role, new)
        await self.configure(wanted, change)

    async def readers(self, source: str) -> list[str]:
        """Some may have stopped naming it."""
        key = self._database.shards.key(source, "readers")
        return [
            each.decode()
            for each in await self._database.call(self._database.shards.of(source), "SMEMBERS", key)
        ]

    async def values(self, sources: Collection[str]) -> dict[str, bytes]:
        """Of those that have been built."""
        shards = self._database.shards
        calls = [Call(shards.of(s), ("HGET", shards.key(s, "series"), "value")) for s in sources]
        found = zip(sources, await self._database.run(calls), strict=True)
        return {source: value for source, value in found if value}

    async def follow(
        self, readers: Mapping[str, Sequence[str]], held: Mapping[str, bytes], rebuild: bool = False
    ) -> dict[str, tuple[bytes | None, bytes | None]]:
        """Each source's digest, or None until it is built, and its value unless that is `held`.

        Its readers will be woken by any change after this.
        """
        turn = secrets.token_hex(8)
        calls = [
            script(
                "follow",
                self._database.shards.of(name),
                name,
                held.get(name, b""),
                turn,
                int(rebuild),
                *some,
            )
            for name, some in readers.items()
        ]
        return dict(zip(readers, map(tuple, await self._database.run(calls)), strict=True))

    async def notes(self) -> dict[str, list[Note]]:
        """By source."""
        calls = [
            Call(s, ("SMEMBERS", shard_key(s, "changed-series"))) for s in self._database.shards
        ]
        found = defaultdict[str, list[Note]](list)
        for shard, entries in enumerate(await self._database.run(calls)):
            for entry in entries:
                date, source, _ = entry.decode().split("\n")
                found[source].append(Note(shard, entry, int(date)))
        return found

    async def begin(self, source: str, lease_seconds: float) -> Build | None:
        """None if another worker is at it."""
        call = script(
            "series", self._database.shards.of(source), "begin", source, int(1000 * lease_seconds)
        )
        [found] = await self._database.run([call])
        if found is None:
            return None
        turn, told, value = found
        series = StoredSeries.decode(value) if value else StoredSeries()
        return Build(source, turn or b"", told or b"", series)

    async def finish(
        self,
        build: Build,
        series: StoredSeries,
        readers: Collection[str],
        former_readers: Collection[str],
        notes: Sequence[Note],
    ) -> None:
        """Store a series, wake its readers if it has changed, and drop the notes that led to it.

        If another build has overtaken this one, the notes stay for the next.
        """
        source, shard, value = build.source, self._database.shards.of(build.source), series.encode()
        turn, digest = secrets.token_hex(8), hashlib.blake2b(value, digest_size=12).digest()
        stored = ("store", source, build.turn, turn, digest, value)
        if not await self._database.write("series", shard, *stored):
            return
        if digest != build.told:
            wakes = [
                script("series", s, "wake", *names)
                for s, names in self._database.shards.group(readers).items()
            ]
            await self._database.run(wakes, durable=True)
        await self._database.run([script("series", shard, "end", source, turn, *former_readers)])
        await self._database.run(
            [Call(s, ("SREM", shard_key(s, "changed-series"), entry)) for s, entry, _ in notes]
        )

"""Reads running sessions for their nowcasts. Nothing here writes.

The morning's state is a field of `state`. An older release drops that whole hash when it closes a
symbol, so a morning never outlives the forecast that it was made with.
"""

import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volcast.intraday.morning import MORNING
from volcast.intraday.nowcast import has_forecast
from volcast.market.records import BAR
from volcast.numeric import Rows
from volcast.store.database import Database
from volcast.store.keys import shard_key
from volcast.store.scripts import Call, script

MORNING_FIELD = b"morning:2"
"""Give it a new number with any change to MORNING."""

_DATE_AT = MORNING.fields["date"][1]  # type: ignore[index]
_HOURS = struct.Struct("<3i")


def encode_morning(morning: Rows) -> bytes:
    """Empty if it has no forecast."""
    return morning.tobytes() if has_forecast(morning)[0] else b""


@dataclass(slots=True)
class Running:
    morning: bytes
    """A MORNING row."""
    bars: bytes
    """BAR rows."""

    def hours(self) -> tuple[int, int, int]:
        """The session's date, open and close."""
        return _HOURS.unpack_from(self.morning, _DATE_AT)


class Look(NamedTuple):
    """What a shard holds now."""

    tails: list[bytes]
    """For each session asked about: the last bar that was known, and all after it."""
    versions: list[bytes]
    """Symbols and their versions, which rise with any change but a bar added at the end."""


def mornings_of(sessions: Iterable[Running]) -> Rows:
    return np.frombuffer(b"".join([each.morning for each in sessions]), MORNING)


class Sessions:
    def __init__(self, database: Database) -> None:
        self._database, self.shards = database, database.shards

    async def read(self, symbols: Iterable[str]) -> dict[str, Running]:
        """Of those that have a morning's state. Each is read as of one moment."""
        groups = self.shards.group(name for name in symbols if name and "\n" not in name)
        layout = MORNING_FIELD, MORNING.itemsize, _DATE_AT
        calls = [script("sessions", s, *layout, "\n".join(names)) for s, names in groups.items()]
        return {
            symbol: Running(morning, bars)
            for names, found in zip(groups.values(), await self._database.run(calls), strict=True)
            for symbol, morning, bars in zip(names, found[::2], found[1::2], strict=True)
            if morning
        }

    async def marks(self) -> list[object]:
        """For each shard, a value that changes when this release stores bars or any publishes."""
        names = ("bar-writes", "last-event")
        return await self._database.run(
            [Call(s, ("MGET", *(shard_key(s, name) for name in names))) for s in self.shards]
        )

    async def look(self, requests: Mapping[int, Iterable[tuple[str, int, int]]]) -> dict[int, Look]:
        """By shard, given each session's symbol, date and known bytes of bars.

        Versions are read last, so they show any correction that the tails met.
        """
        calls, bar = [], BAR.itemsize
        for shard, sessions in requests.items():
            lines = [f"{size - bar} {date}:{symbol}" for symbol, date, size in sessions]
            calls.append(script("tails", shard, "\n".join(lines)))
            calls.append(Call(shard, ("HGETALL", shard_key(shard, "versions"))))
        replies = await self._database.run(calls)
        return dict(zip(requests, map(Look, replies[::2], replies[1::2]), strict=True))

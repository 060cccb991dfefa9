"""Reads a symbol as pieces, and installs one from them: the two halves of a restore or a rename."""

import contextlib
import secrets
from collections.abc import AsyncIterator, Iterator
from typing import NamedTuple

import numpy as np

from volcast.errors import InputError, ServiceError, UnavailableError
from volcast.evaluate.scoring import FORECAST_AT_OPEN
from volcast.market.records import NO_DATE
from volcast.market.schedules import day_number
from volcast.store import revisions
from volcast.store.catalog import COLLECTIONS
from volcast.store.cold.manifest import BARS, Manifest, by_year
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database, as_dict
from volcast.store.formats import FORMAT, Fields, check_store_format, decode_dates
from volcast.store.keys import FORECASTS_AT_OPEN, shard_key
from volcast.store.published import Published
from volcast.store.revisions import Entry
from volcast.store.scripts import Argument, script
from volcast.store.v1.records_pb2 import Piece
from volcast_client.v1.forecasts_pb2 import Forecast
from volcast_client.v1.revisions_pb2 import Change

_PIECE_BYTES = 1 << 20


class Transfers(NamedTuple):
    database: Database
    cold: ColdTier
    published: Published
    events_per_shard: int

    async def read_pieces(self, symbol: str) -> AsyncIterator[Piece]:
        """Its parts from both tiers, then its seal. Of a deleted symbol there is the record, and no
        registration."""
        database, cold, published = self.database, self.cold, self.published
        shard = database.shards.of(symbol.removeprefix("-"))
        [found] = await database.run([script("export", shard, symbol, "cold", *COLLECTIONS)])
        stored_format, registration, progress, latest, closed, sessions, pending, hashes = found
        check_store_format(stored_format)
        manifest = Manifest.of(symbol, hashes.pop(0))
        collections: dict[str, Fields] = dict(zip(COLLECTIONS, map(as_dict, hashes), strict=True))
        collections |= await _all_days(cold, manifest, collections["days"], collections["details"])
        collections["published"] = await published.whole(manifest, collections["published"])
        at_open = await cold.with_cold_track_record(manifest, np.empty(0, FORECAST_AT_OPEN))
        moved = {b"%d" % row["date"]: row.tobytes() for row in at_open}
        collections[FORECASTS_AT_OPEN] = {**moved, **collections[FORECASTS_AT_OPEN]}
        for name, fields in {**collections, "pending": dict.fromkeys(pending, b"")}.items():
            for piece in parts_of(symbol, name, fields):
                yield piece
        dates, unread = decode_dates(sessions or b""), set(pending)
        for _, some in by_year(BARS, dates):
            held = {b"%d" % date: bars for date, bars in (await cold.bars(symbol, some)).items()}
            unread -= held.keys()
            for piece in parts_of(symbol, "bars", held):
                yield piece
        if not set(dates).isdisjoint(map(int, unread)):
            # A close has measured these bars since the days were read, and retention dropped them.
            manifest, hot = await cold.hashes(symbol, "days", "details")
            for name, fields in (await _all_days(cold, manifest, *hot)).items():
                for piece in parts_of(symbol, name, fields):
                    yield piece
        if registration or any(hashes) or dates or pending:
            yield Piece(
                seal=Piece.Seal(
                    symbol=symbol,
                    registration=registration,
                    progress=progress,
                    latest=latest,
                    closed=int(closed or NO_DATE),
                    sessions=sessions,
                )
            )


async def _all_days(
    cold: ColdTier, manifest: Manifest, days: Fields, details: Fields
) -> dict[str, Fields]:
    chunks = {
        b"%d" % n: chunk for n, chunk in (await cold.all_days(manifest, days, details)).items()
    }
    return {
        "days": {number: chunk.days for number, chunk in chunks.items() if chunk.days},
        "details": {n: chunk.details for n, chunk in chunks.items() if chunk.details} | {**details},
    }


class Installation:
    """Puts a symbol under a name, whole or not at all, keeping any record that the name has.

    Of several with one `ticket`, only the first to be sealed has any effect.
    """

    def __init__(self, transfers: Transfers, symbol: str, ticket: str, overwrite: bool) -> None:
        self._database, self._cold, self._published, self._events_per_shard = transfers
        self.symbol, self._shard = symbol, self._database.shards.of(symbol)
        self._writer = secrets.token_hex(8)
        self._identity = (symbol, ticket, self._writer, int(overwrite))
        self._outcome, self._replaces = b"", False

    @property
    def is_open(self) -> bool:
        return self._outcome not in (b"installed", b"exists")

    @property
    def is_installed(self) -> bool:
        return self._outcome == b"installed"

    async def begin(self) -> bool:
        """Returns whether it would add a symbol."""
        self._replaces = await self._step("begin") == b"replacing"
        return self._outcome == b"adding"

    async def write(self, part: Piece.Part) -> None:
        await self._step(part.collection, *(each for pair in part.fields.items() for each in pair))

    async def abandon(self) -> None:
        """Free what was written. If that fails, the next installation of this name does it."""
        with contextlib.suppress(ServiceError):
            await self._database.write("abandon", self._shard, self.symbol, self._writer)

    async def seal(self, seal: Piece.Seal, change: Change, now: float) -> None:
        """Its forecast is published again if it has another name, or meets another record."""
        dates, own, staged = decode_dates(seal.sessions), None, dict[bytes, bytes]()
        while self.is_open:
            manifest, [hot] = await self._cold.hashes(self.symbol, "published")
            held = await self._published.whole(manifest, hot)
            latest, entry = Forecast.FromString(seal.latest), b""
            if held or (seal.latest and latest.symbol != self.symbol):
                if own is None:
                    own = staged = await self._staged_record()
                merged = self._merged(held, own) if held else own
                changed = {
                    name: value for name, value in merged.items() if staged.get(name) != value
                }
                changed |= dict.fromkeys(staged.keys() - merged.keys(), b"")
                for piece in parts_of(self.symbol, "published", changed):
                    await self.write(piece.part)
                staged, entry = merged, self._publish_again(latest, merged, change, now).encode()
            await self._step(
                *("seal", len(hot), manifest.fields.get(b"changes", b"")),
                *(seal.registration, seal.progress, seal.closed),
                *(latest.SerializeToString(), entry, revisions.encode_change(change), now),
                *(self._events_per_shard, FORMAT, len(dates), *dates),
            )

    def _merged(self, held: Fields, own: Fields) -> dict[bytes, bytes]:
        try:
            return revisions.merged_record(held, own)
        except ValueError as error:
            raise InputError(f"the published record of {self.symbol} is damaged: {error}") from None

    def _publish_again(self, latest: Forecast, record: Fields, change: Change, now: float) -> Entry:
        """Gives the forecast this name and its next number, unless a deleted symbol has come back
        with the last that it published. Without a forecast, this is a withdrawal."""
        if not latest.origin_date:
            return Entry.of(revisions.withdrawal_of(self.symbol, now, change.cause, [change]))
        origin = day_number(latest.origin_date)
        last = int(record.get(b"%d" % origin, 0))
        stands = record.get(b"%d:%d" % (origin, last)) == latest.SerializeToString()
        if self._replaces or not (stands and latest.symbol == self.symbol):
            latest.symbol, latest.revision = self.symbol, last + 1
            latest.publish_time.FromMilliseconds(int(now * 1000))
        revision = revisions.revision_of(latest, change.cause, [change])
        revision.publish_time.FromMilliseconds(int(now * 1000))
        return Entry.of(revision)

    async def _staged_record(self) -> dict[bytes, bytes]:
        key = shard_key(self._shard, f"published:+{self.symbol}")
        return as_dict(await self._database.call(self._shard, "HGETALL", key))

    async def _step(self, *arguments: Argument) -> bytes:
        if self.is_open:
            write = self._database.write
            self._outcome = await write("install", self._shard, *self._identity, *arguments)
        if self._outcome == b"overtaken":
            raise UnavailableError(
                f"another restore or rename is writing {self.symbol}; retry when it has ended"
            )
        return self._outcome


def parts_of(symbol: str, collection: str, fields: Fields) -> Iterator[Piece]:
    part, size = Piece.Part(symbol=symbol, collection=collection), 0
    for count, (field, value) in enumerate(fields.items(), 1):
        part.fields[field.decode()] = value
        size += len(field) + len(value)
        if size >= _PIECE_BYTES or count == len(fields):
            yield Piece(part=part)
            part, size = Piece.Part(symbol=symbol, collection=collection), 0

"""Moves a symbol's old record from Redis to files.

New files are written out of sight. One script then lists them and drops what they hold from Redis,
if the symbol has not changed since it was read. A move that is cut short, or that loses to a
correction or another move, has therefore changed nothing, and no lock is needed.
"""

import secrets
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from volcast import logs
from volcast.errors import ServiceError, UnavailableError
from volcast.evaluate.scoring import FORECAST_AT_OPEN
from volcast.market.records import NO_DATE
from volcast.store import revisions
from volcast.store.cold import tables
from volcast.store.cold.manifest import (
    BARS,
    DAYS,
    REVISIONS,
    TRACK_RECORD,
    File,
    Manifest,
    by_year,
    digest_of,
    folder_of,
)
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database
from volcast.store.formats import CHUNK_DAYS, check_store_format, decode_dates
from volcast.store.keys import FORECASTS_AT_OPEN, shard_key
from volcast.store.scripts import Argument, Call
from volcast.store.v1.records_pb2 import Progress

KEEP_UNLISTED_SECONDS = 86_400
"""For reads in progress, and for a failover or a backup that takes Redis back to an older list."""

_DAY_MS = 86_400_000
_ATTEMPTS = 3
_EVERYTHING = 2**31 - 1


@dataclass(slots=True)
class _Move:
    manifest: Manifest
    listed: dict[bytes, bytes] = field(default_factory=dict)
    """Fields of the manifest. An empty value removes one."""
    sessions: list[int] = field(default_factory=list)
    chunks: list[int] = field(default_factory=list)
    forecasts_at_open: list[int] = field(default_factory=list)
    record: Mapping[bytes, bytes] = field(default_factory=dict)
    """What remains of the published record, if that changes."""

    def arguments(self) -> list[Argument]:
        lists: list[list[Argument]] = [
            _pairs(self.listed),
            [*self.sessions],
            [*self.chunks],
            [*self.forecasts_at_open],
            _pairs(self.record),
        ]
        return [each for values in lists for each in (len(values), *values)] if any(lists) else []


def first_hot_date(symbol: str, closed: int, every_days: int) -> int:
    """Each step of it rewrites files, so symbols take theirs on different days."""
    return closed - (closed - zlib.crc32(symbol.encode()) // 256) % every_days


class Moves:
    def __init__(self, database: Database, cold: ColdTier, every_days: int) -> None:
        self._database, self._cold, self._every_days = database, cold, every_days

    async def move(self, symbol: str) -> bytes:
        """Bring a symbol's files up to date. Returns the version for which they are."""
        shard = self._database.shards.of(symbol)
        for _ in range(_ATTEMPTS):
            # Read durably: after a failover, another write could have the version of one lost.
            state = await self._database.write("move", shard, symbol, "read")
            stored_format, version, is_outdated, *rest = state
            check_store_format(stored_format)
            move = await self._prepare(symbol, bool(is_outdated), *rest)
            if not ((arguments := move.arguments()) or is_outdated):
                return version
            await self._cold.begin()
            if arguments:
                commit = (symbol, "commit", version, *arguments)
                version = await self._database.write("move", shard, *commit)
            if version and await self._show(symbol, version):
                return version
        raise UnavailableError(f"{symbol} kept changing while its record was being moved")

    async def move_now(self, symbol: str, may_begin: bool = False) -> None:
        """After a command that changes the files. If it fails, the workers do it."""
        try:
            if self._cold.is_configured and (may_begin or await self._cold.check()):
                await self.move(symbol)
        except ServiceError as error:
            logs.warning("cold_move_failed", symbol=symbol, cause=str(error))

    async def delete_unlisted(self) -> None:
        """Those that have been for long enough. One that is listed after all is shown again."""
        cold, database = self._cold, self._database
        if not await cold.check():
            return
        paths = await cold.in_thread(cold.files.hidden_for, KEEP_UNLISTED_SECONDS)
        calls = [Call(s, ("HKEYS", shard_key(s, "versions"))) for s in database.shards if paths]
        names = (name.decode() for names in await database.run(calls) for name in names)
        owners = {folder_of(name): name for name in names}
        for path in paths:
            if symbol := owners.get(path.partition("/")[2].partition("/")[0]):
                # A rename passes files from the first of these to the second.
                own, parked = await cold.manifest(symbol), await cold.manifest(f"-{symbol}")
                if path in {file.path for file in own.files()}:
                    await database.write("move", database.shards.of(symbol), symbol, "outdate")
                if path in {file.path for file in (*own.files(), *parked.files())}:
                    continue
            await cold.in_thread(cold.files.delete_hidden, path)

    async def _show(self, symbol: str, version: bytes) -> bool:
        cold = self._cold
        shown = await cold.in_thread(cold.files.shown, symbol)
        await cold.in_thread(cold.files.show_only, (await cold.manifest(symbol)).files(), shown)
        shard = self._database.shards.of(symbol)
        return bool(await self._database.write("move", shard, symbol, "shown", version))

    async def _prepare(
        self,
        symbol: str,
        is_outdated: bool,
        closed: bytes | None,
        progress: bytes | None,
        sessions: bytes | None,
        chunks: list[bytes],
        first_origin: int | None,
        manifest: list[bytes],
    ) -> _Move:
        """Writes the files. Most days there are none, and nothing more is read."""
        move = _Move(Manifest.of(symbol, manifest))
        cutoff = first_hot_date(symbol, int(closed), self._every_days) if closed else _EVERYTHING
        kept = range(Progress.FromString(progress or b"").bars_kept_from, cutoff)
        hot = set(decode_dates(sessions or b"")) - move.manifest.sessions()
        old = {date for date in hot if date in kept}
        if first_origin is not None and first_origin < cutoff:
            await self._move_revisions(move, cutoff)
        if old or is_outdated or move.record:
            await self._move_bars(move, old)
        # A live close reads the chunk of the last session and the one before.
        await self._move_days(move, [*map(int, chunks)], cutoff // CHUNK_DAYS - 1)
        if move.chunks:
            await self._move_track_record(move, cutoff)
        return move

    async def _move_bars(self, move: _Move, old: set[int]) -> None:
        """Also rewrites files that have sessions which were erased, recalled or have expired."""
        cold, manifest = self._cold, move.manifest
        held = manifest.sessions()
        staying, coming = dict(by_year(BARS, held)), dict(by_year(BARS, old))
        for part in sorted({*coming, *(file.part for file in manifest.files(BARS))}):
            file, stays = manifest.file(part), staying.get(part, [])
            hot = await cold.hot_bars(manifest.symbol, coming.get(part, []))
            if not hot and (file is None or file.size == len(stays)):
                continue
            sessions = await cold.read(file, tables.decode_bars) if file and stays else {}
            if both := {**{date: sessions[date] for date in stays}, **hot}:
                content = await cold.in_thread(tables.encode_bars, manifest.symbol, both)
                await self._replace(move, part, content, both.keys(), len(both))
            else:
                move.listed[part.encode()] = b""
            move.sessions += hot
        if move.sessions or move.listed:
            move.listed |= manifest.session_fields(held.union(move.sessions))

    async def _move_days(self, move: _Move, numbers: list[int], first_hot: int) -> None:
        cold, symbol, file = self._cold, move.manifest.symbol, move.manifest.file(DAYS)
        hiding = file.last // CHUNK_DAYS if file else NO_DATE
        if not any(number < first_hot or number <= hiding for number in numbers):
            return
        _, (days, details) = await cold.hashes(symbol, "days", "details")
        staying = {int(n) for n, chunk in days.items() if chunk and int(n) >= first_hot}
        move.chunks = sorted({*map(int, days)} - staying)
        every = await cold.all_days(move.manifest, days, details)
        if chunks := [chunk for number, chunk in every.items() if number not in staying]:
            content, rows = await cold.in_thread(tables.encode_days, symbol, chunks)
            await self._replace(move, DAYS, content, rows["date"].tolist(), len(rows))
        else:
            move.listed[DAYS.encode()] = b""

    async def _move_track_record(self, move: _Move, cutoff: int) -> None:
        cold, symbol = self._cold, move.manifest.symbol
        _, [fields] = await cold.hashes(symbol, FORECASTS_AT_OPEN)
        dates = sorted(int(date) for date in fields if date.isdigit() and int(date) < cutoff)
        if not dates:
            return
        rows = np.frombuffer(b"".join(fields[b"%d" % date] for date in dates), FORECAST_AT_OPEN)
        rows = await cold.with_cold_track_record(move.manifest, rows)
        content = await cold.in_thread(tables.encode_track_record, symbol, rows)
        await self._replace(move, TRACK_RECORD, content, rows["date"].tolist(), len(rows))
        move.forecasts_at_open = dates

    async def _move_revisions(self, move: _Move, cutoff: int) -> None:
        """The log up to its last old entry. What remains is a record of its own."""
        cold, manifest = self._cold, move.manifest
        _, [record] = await cold.hashes(manifest.symbol, "published")
        logged = await cold.in_thread(revisions.contents, record)
        count = max((n for n, (e, _) in enumerate(logged, 1) if e.origin < cutoff), default=0)
        if not count:
            return
        moved = sum(file.size for file in manifest.files(REVISIONS))
        days = [int(entry.milliseconds // _DAY_MS) for entry, _ in logged[:count]]
        for part, some in by_year(REVISIONS, days):
            added = {
                moved + 1 + n: logged[n] for n, d in enumerate(days) if some[0] <= d <= some[-1]
            }
            origins, size = [entry.origin for entry, forecast in added.values() if forecast], 0
            content = None
            if file := manifest.file(part):
                content, size = await cold.read(file, bytes), file.size
                origins += [file.first, file.last] if file.last else []
            content = await cold.in_thread(tables.append_revisions, manifest.symbol, content, added)
            await self._replace(move, part, content, origins or [0], size + len(added))
        move.record = revisions.remainder(record, logged, count)

    async def _replace(
        self, move: _Move, part: str, content: bytes, dates: Iterable[int], size: int
    ) -> None:
        digest, span, old = digest_of(content), sorted(dates), move.manifest.file(part)
        if old and old.digest == digest:  # as when a load is repeated
            return
        symbol, token = move.manifest.symbol, secrets.token_bytes(6)
        file = File(symbol, part, token, digest, span[0], span[-1], size)
        await self._cold.in_thread(self._cold.files.write, file, content)
        move.listed[part.encode()] = file.encode()


def _pairs(fields: Mapping[bytes, bytes]) -> list[Argument]:
    return [each for pair in fields.items() for each in pair]

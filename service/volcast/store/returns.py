"""Reads many symbols' returns and forecasts, for portfolios."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from volcast.market.calendars import Calendar
from volcast.market.records import MEASURES
from volcast.numeric import Rows
from volcast.risk.portfolio.returns import INTRADAY_DAYS, WINDOW_DAYS, ReturnHistory
from volcast.store.cold import tables
from volcast.store.cold.manifest import DAYS, File, decode_file
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database
from volcast.store.formats import CHUNK_DAYS, Chunk, decode_history, decode_returns
from volcast.store.keys import shard_key
from volcast.store.scripts import Call, script

# One more than the days need, since a return is standardized by the session before it.
_WINDOW_CHUNKS, _INTRADAY_CHUNKS = WINDOW_DAYS // CHUNK_DAYS + 2, INTRADAY_DAYS // CHUNK_DAYS + 2
_ALL_CHUNKS = 1 << 20
_MOST_KEPT = 10_000
"""Symbols whose moved returns stay in memory, at 18 kB each, so that a close reads no file."""

_VARIANCE = "forecast_close_to_close_variance"
_RETURNS = np.dtype([("date", "<i4"), ("close_return", "<f8"), (_VARIANCE, "<f4")])
_PARTS = np.dtype([(name, MEASURES[name]) for name in ("date", "part_returns")])


class ColdReturns(NamedTuple):
    rows: Rows = np.empty(0, _RETURNS)
    parts: Rows = np.empty(0, _PARTS)
    """Of the last of those."""


class StoredReturns(NamedTuple):
    version: bytes | None
    forecast: bytes | None
    chunks: dict[int, Chunk]
    """Those in Redis. One with no days has been erased."""
    cold: ColdReturns
    reach: int

    @property
    def has_days(self) -> bool:
        return any(chunk.days for chunk in self.chunks.values())

    def history(self, calendar: Calendar) -> ReturnHistory:
        held = [chunk for chunk in self.chunks.values() if chunk.days]
        hot, summaries = decode_returns([days for days, _ in held if days])
        recent = decode_history(held[-_INTRADAY_CHUNKS:])[0].rows
        rows = self._after(
            self.cold.rows, hot["date"], hot["close_return"], summaries["close_to_close_variance"]
        )
        parts = self._after(self.cold.parts, recent["date"], recent["part_returns"])
        rows, numbers = _within(rows, self.reach), np.unique(rows["date"] // CHUNK_DAYS)
        since = max(numbers[-_INTRADAY_CHUNKS:][0] * CHUNK_DAYS, rows["date"][0])
        part_returns = parts["part_returns"][parts["date"] >= since]
        return ReturnHistory.of(rows, rows[_VARIANCE], part_returns, calendar)

    def _after(self, cold: Rows, *columns: np.ndarray) -> Rows:
        """The cold rows that Redis does not hide, and these."""
        cold = cold[~np.isin(cold["date"] // CHUNK_DAYS, list(self.chunks))]
        rows = np.empty(len(cold) + len(columns[0]), cold.dtype)
        for name, column in zip(cold.dtype.names or (), columns, strict=True):
            rows[name] = np.concatenate([cold[name], column])
        return rows[rows["date"].argsort(kind="stable")] if len(cold) else rows


def _within(rows: Rows, reach: int) -> Rows:
    """The last chunk's rows, and those of so many numbers before it."""
    return rows[rows["date"].searchsorted((rows["date"][-1] // CHUNK_DAYS - reach) * CHUNK_DAYS) :]


def _decode(content: bytes, reach: int) -> ColdReturns:
    rows, parts = tables.decode_some_days(content, _RETURNS, _PARTS)
    first = np.unique(parts["date"] // CHUNK_DAYS)[-_INTRADAY_CHUNKS:][0] * CHUNK_DAYS
    return ColdReturns(_within(rows, reach).copy(), parts[parts["date"] >= first])


class Returns:
    def __init__(self, database: Database, cold: ColdTier) -> None:
        self._database, self._cold = database, cold
        self._kept: dict[str, tuple[File, ColdReturns]] = {}

    async def versions(self, symbols: Iterable[str]) -> dict[str, bytes | None]:
        """A symbol's changes with anything that `read` gives."""
        groups = self._database.shards.group(symbols)
        calls = [Call(s, ("HMGET", shard_key(s, "versions"), *each)) for s, each in groups.items()]
        versions: dict[str, bytes | None] = {}
        for names, found in zip(groups.values(), await self._database.run(calls), strict=True):
            versions.update(zip(names, found, strict=True))
        return versions

    async def read(self, symbols: Sequence[str], whole: bool) -> list[StoredReturns]:
        """As much as correlations use, or the whole history."""
        reach = _ALL_CHUNKS if whole else _WINDOW_CHUNKS
        calls = [
            script("returns", self._database.shards.of(s), s, reach, _INTRADAY_CHUNKS)
            for s in symbols
        ]
        replies = await self._database.run(calls)
        found = [
            StoredReturns(
                version,
                forecast,
                dict(zip(numbers, map(Chunk, days, details), strict=True)),
                ColdReturns(),
                reach,
            )
            for version, forecast, numbers, days, details, _ in replies
        ]

        async def add_cold(at: int, file: File) -> None:
            found[at] = found[at]._replace(cold=await self._read_cold(file, found[at]))

        files = (decode_file(s, DAYS, reply[-1]) for s, reply in zip(symbols, replies, strict=True))
        await asyncio.gather(*(add_cold(at, file) for at, file in enumerate(files) if file))
        return found

    async def _read_cold(self, file: File, hot: StoredReturns) -> ColdReturns:
        # After a rebuild or an erasure, any of the file's chunks may be the last that counts.
        if hot.reach == _ALL_CHUNKS or min(hot.chunks, default=0) <= file.last // CHUNK_DAYS:
            return ColdReturns(
                *await self._cold.read(file, tables.decode_some_days, _RETURNS, _PARTS)
            )
        kept = self._kept.pop(file.symbol, None)
        cold = (
            kept[1] if kept and kept[0] == file else await self._cold.read(file, _decode, hot.reach)
        )
        self._kept[file.symbol] = file, cold
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return cold

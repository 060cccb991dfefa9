"""Reads a symbol's record: its bars, its days and its forecasts at the open."""

from collections.abc import Mapping

import numpy as np

from volcast.engine.summaries import History
from volcast.evaluate.scoring import FORECAST_AT_OPEN
from volcast.market.records import BAR
from volcast.numeric import Rows
from volcast.store.database import Database, as_dict
from volcast.store.formats import CHUNK_DAYS, Chunk, decode_history
from volcast.store.keys import FORECASTS_AT_OPEN
from volcast.store.scripts import Call, script


class Record:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def bars(self, symbol: str, *dates: int) -> Rows:
        keys = (self._database.shards.bars_key(symbol, date) for date in dates)
        stored = await self._database.call(self._database.shards.of(symbol), "MGET", *keys)
        return np.frombuffer(b"".join(filter(None, stored)), BAR)

    async def recent(self, symbol: str, date: int) -> History:
        """The last month or two of closed sessions on or before a date."""
        held = [
            number for number in await self._chunk_numbers(symbol) if number <= date // CHUNK_DAYS
        ]
        rows, summaries = await self._chunks(symbol, held[-2:])
        end = int(rows["date"].searchsorted(date, "right"))
        return History(rows[:end], summaries[:end])

    async def history(self, symbol: str, first: int, last: int, at_most: int = 2**31) -> History:
        """The earliest closed sessions from `first` to `last`, inclusive."""
        held = await self._chunk_numbers(symbol)
        # A chunk holds at least one session, and the first chunk's may all be too early.
        wanted = [n for n in held if first // CHUNK_DAYS <= n <= last // CHUNK_DAYS][: at_most + 1]
        rows, summaries = await self._chunks(symbol, wanted)
        start, end = rows["date"].searchsorted((first, last + 1))
        span = slice(start, min(end, start + at_most))
        return History(rows[span], summaries[span])

    async def variances_before(self, origins: Mapping[str, int]) -> list[float]:
        """What each symbol's close before a date forecast, or NaN."""
        shards = self._database.shards
        calls = [
            Call(shards.of(symbol), ("HMGET", shards.key(symbol, "days"), number - 1, number))
            for symbol, origin in origins.items()
            for number in [origin // CHUNK_DAYS]
        ]
        variances = []
        for origin, chunks in zip(origins.values(), await self._database.run(calls), strict=True):
            rows, summaries = decode_history(Chunk(days, None) for days in chunks)[0]
            earlier = rows["date"].searchsorted(origin)
            variances.append(float(summaries["variance"][earlier - 1]) if earlier else np.nan)
        return variances

    async def forecasts_at_open(self, symbol: str) -> Rows:
        """FORECAST_AT_OPEN rows, oldest first."""
        key = self._database.shards.key(symbol, FORECASTS_AT_OPEN)
        fields = as_dict(
            await self._database.call(self._database.shards.of(symbol), "HGETALL", key)
        )
        fields.pop(b"next", None)
        return np.frombuffer(
            b"".join(map(fields.__getitem__, sorted(fields, key=int))), FORECAST_AT_OPEN
        )

    async def _chunk_numbers(self, symbol: str) -> list[int]:
        fields = await self._database.call(
            self._database.shards.of(symbol), "HKEYS", self._database.shards.key(symbol, "days")
        )
        return sorted(map(int, fields))

    async def _chunks(self, symbol: str, numbers: list[int]) -> History:
        [parts] = await self._database.run(
            [script("chunks", self._database.shards.of(symbol), symbol, *numbers)]
        )
        return decode_history(map(Chunk, *parts))[0]

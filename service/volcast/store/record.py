"""Reads a symbol's record: its bars, its days and its forecasts at the open."""

from collections.abc import Mapping

import numpy as np

from volcast.engine.summaries import History
from volcast.evaluate.scoring import FORECAST_AT_OPEN
from volcast.market.records import BAR
from volcast.numeric import Rows
from volcast.store.cold.manifest import DAYS, File, decode_file
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database
from volcast.store.formats import CHUNK_DAYS, Chunk, decode_history
from volcast.store.keys import FORECASTS_AT_OPEN
from volcast.store.scripts import Call, script


class Record:
    def __init__(self, database: Database, cold: ColdTier) -> None:
        self._database, self._cold = database, cold

    async def bars(self, symbol: str, *dates: int) -> Rows:
        return np.frombuffer(b"".join((await self._cold.bars(symbol, dates)).values()), BAR)

    async def recent(self, symbol: str, date: int) -> History:
        """The last month or two of closed sessions on or before a date."""
        numbers = range(date // CHUNK_DAYS + 1)
        hot, file = await self._hot_chunks(symbol, numbers, -2)
        if len(held := [number for number, chunk in hot.items() if chunk.days]) >= 2:
            numbers = numbers[held[-2] :]
        chunks = await self._cold.with_cold_days(file, hot, numbers)
        rows, summaries = decode_history(list(chunks.values())[-2:])[0]
        end = int(rows["date"].searchsorted(date, "right"))
        return History(rows[:end], summaries[:end])

    async def history(self, symbol: str, first: int, last: int, at_most: int = 2**31) -> History:
        """The earliest closed sessions from `first` to `last`, inclusive."""
        # A chunk holds at least one session, and the first chunk's may all be too early.
        numbers, count = range(first // CHUNK_DAYS, last // CHUNK_DAYS + 1), at_most + 1
        hot, file = await self._hot_chunks(symbol, numbers, count)
        chunks = await self._cold.with_cold_days(file, hot, numbers)
        rows, summaries = decode_history(list(chunks.values())[:count])[0]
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
        found = zip(origins.items(), await self._database.run(calls), strict=True)
        for (symbol, origin), chunks in found:
            rows, summaries = decode_history(Chunk(days, None) for days in chunks)[0]
            if not (len(rows) and rows["date"][0] < origin):
                rows, summaries = await self.recent(symbol, origin)
            earlier = rows["date"].searchsorted(origin)
            variances.append(float(summaries["variance"][earlier - 1]) if earlier else np.nan)
        return variances

    async def forecasts_at_open(self, symbol: str) -> Rows:
        """FORECAST_AT_OPEN rows, oldest first."""
        manifest, [fields] = await self._cold.hashes(symbol, FORECASTS_AT_OPEN)
        dates = sorted(filter(bytes.isdigit, fields), key=int)
        rows = np.frombuffer(b"".join(map(fields.__getitem__, dates)), FORECAST_AT_OPEN)
        return await self._cold.with_cold_track_record(manifest, rows)

    async def _hot_chunks(
        self, symbol: str, numbers: range, count: int
    ) -> tuple[dict[int, Chunk], File | None]:
        span, shard = (numbers.start, numbers.stop - 1), self._database.shards.of(symbol)
        [reply] = await self._database.run([script("chunks", shard, symbol, *span, count)])
        held, days, details, file = reply
        chunks = dict(zip(held, map(Chunk, days, details), strict=True))
        return chunks, decode_file(symbol, DAYS, file)

"""Takes bars and days out of a symbol's history, as if they had never come."""

from typing import NamedTuple

import numpy as np

from volcast.engine.summaries import History
from volcast.errors import ColdFileError, UnavailableError, unknown_symbol
from volcast.market.calendars import Calendar
from volcast.market.closing import came_in_good_time
from volcast.market.records import BAR, NO_DATE, Flag
from volcast.numeric import Bools, Rows
from volcast.store import formats
from volcast.store.closes import Closes, chunk_arguments
from volcast.store.cold.manifest import BARS, by_year
from volcast.store.cold.moves import Moves
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database
from volcast.store.published import Published
from volcast.store.revisions import encode_change
from volcast.store.scripts import Argument
from volcast.store.v1.records_pb2 import Progress
from volcast_client.v1.forecasts_pb2 import Forecast
from volcast_client.v1.revisions_pb2 import Change

_ATTEMPTS = 20


class Erased(NamedTuple):
    sessions: int
    bars: int


class Erasure:
    """The history is rewritten at once, so that bars which come next, to any replica, are new."""

    def __init__(
        self, database: Database, closes: Closes, published: Published, cold: ColdTier, moves: Moves
    ) -> None:
        self._database, self._closes, self._published = database, closes, published
        self._cold, self._moves = cold, moves

    async def erase(
        self,
        symbol: str,
        calendar: Calendar,
        first: int,
        last: int,
        change: Change,
        not_before: float | None,
    ) -> Erased:
        """Both dates are included. `not_before` is as in `Inputs.import_days`."""
        shard = self._database.shards.of(symbol)
        for _ in range(_ATTEMPTS):
            [snapshot] = await self._closes.read(shard, [symbol])
            if snapshot is None:
                raise unknown_symbol(symbol)
            await self._closes.read_history(shard, snapshot)
            old, outdated = formats.decode_history(snapshot.chunks)
            kept = _kept(old.rows, first, last)
            new, gone = History(old.rows[kept], old.summaries[kept]), old.rows[~kept]
            if len(new.rows) and not kept[0] and new.rows["close"][0] > 0:
                new.rows["close_return"][0] = np.nan  # it ran from a price that has gone
            numbers = {*(gone["date"] // formats.CHUNK_DAYS).tolist()}
            if len(new.rows) and not kept[0]:
                numbers.add(int(new.rows["date"][0]) // formats.CHUNK_DAYS)
            closed = int(new.rows["date"][-1]) if len(new.rows) else NO_DATE
            if len(new.rows) and closed < old.rows["date"][-1]:  # a close reads these from Redis
                numbers |= {closed // formats.CHUNK_DAYS - back for back in (0, 1)}
            chunks = formats.encode_history(new, numbers)
            for number in {b"%d" % (date // formats.CHUNK_DAYS) for date in outdated} & {*chunks}:
                chunks[number] = chunks[number]._replace(details=None)

            progress = Progress.FromString(snapshot.progress)
            progress.waiting_dates[:] = [
                d for d in progress.waiting_dates if not first <= d <= last
            ]
            progress.bars_kept_from = 0
            if _with_data(old.rows)[-1:] != _with_data(new.rows)[-1:]:
                progress.live = await self._was_live(symbol, calendar, closed)
            arguments: list[Argument] = [
                *(symbol, snapshot.version, first, last, closed, progress.SerializeToString()),
                int(gone["date"][0]) if len(gone) else "",
                encode_change(change),
                "" if not_before is None else not_before,
                int(bool(_with_data(gone))),
                *chunk_arguments(chunks),
            ]
            cold_size = await self._cold_bytes(symbol, first, last)
            if reply := await self._database.write("erase", shard, *arguments):
                size, dates = reply
                await self._moves.move_now(symbol)
                return Erased(len({*dates, *_with_data(gone)}), (size + cold_size) // BAR.itemsize)
        raise UnavailableError(f"{symbol} kept changing while it was being erased; retry")

    async def _cold_bytes(self, symbol: str, first: int, last: int) -> int:
        """Of bars. A lost file may be erased whole, so that its year can be loaded again."""
        manifest, size = await self._cold.manifest(symbol), 0
        for _, held in by_year(BARS, manifest.sessions()):
            dates = [date for date in held if first <= date <= last]
            try:
                size += sum(map(len, (await self._cold.cold_bars(manifest, dates)).values()))
            except ColdFileError:
                if dates != held:
                    raise
        return size

    async def _was_live(self, symbol: str, calendar: Calendar, date: int) -> bool:
        """Whether a session came from a live feed, after which the clock closes silent ones."""
        stored = await self._published.forecast(symbol, date, 1)
        published = Forecast.FromString(stored or b"").publish_time.seconds
        return bool(stored) and came_in_good_time(calendar, date, published)


def _kept(rows: Rows, first: int, last: int) -> Bools:
    """Absent sessions go too if the erasure leaves them at either end of the history."""
    dates = rows["date"]
    kept = (dates < first) | (dates > last)
    remaining = _with_data(rows[kept])
    if not remaining:
        return np.zeros(len(rows), bool)
    kept &= dates >= remaining[0]
    return kept & (dates <= remaining[-1]) if last > remaining[-1] else kept


def _with_data(rows: Rows) -> list[int]:
    return rows["date"][rows["flags"] & int(Flag.ABSENT) == 0].tolist()

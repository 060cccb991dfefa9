"""Takes a batch of bars to Redis, and accounts for every one."""

import itertools
from collections.abc import Callable

import numpy as np

from volcast.errors import UnavailableError, unknown_symbol
from volcast.market.bars import Verdict
from volcast.market.calendars import Calendar
from volcast.numeric import Ints
from volcast.server import rewrites, screening
from volcast.server.metrics import BAR_OUTCOMES, Metrics
from volcast.server.new_bars import NewBars
from volcast.server.screening import BarRequest, Part
from volcast.store.bars import recall_sessions, write_bars
from volcast.store.client import Store
from volcast.wakeup import Wakeup
from volcast_client.v1.ingest_pb2 import Bars, Receipt, Refusal
from volcast_client.v1.revisions_pb2 import Change

_ATTEMPTS = 5


class Ingestion:
    def __init__(
        self,
        store: Store,
        metrics: Metrics,
        clock: Callable[[], float],
        grace: float,
        jobs: Wakeup,
        new_bars: NewBars,
    ) -> None:
        self._new_bars = new_bars
        self._store, self._metrics, self._clock, self._grace = store, metrics, clock, grace
        self._jobs, self._shards = jobs, store.database.shards
        # A symbol's route is its calendar's number times the count of shards, plus its shard.
        # Routes are cached, and the write itself checks that the shard's epoch has not moved on.
        self._routes: dict[str, int] = {}
        self._calendars: dict[Calendar, int] = {}
        self._epochs: dict[int, bytes] = {}

    async def check(self, bars: Bars) -> None:
        """Raise what `ingest` would, or for any wholesale rewrite, and store nothing."""
        request = BarRequest(bars)
        if count := len(request.fates):
            for part in await self._screen(request, np.arange(count), self._clock()):
                await rewrites.check_bars(self._store, part.batch, strict=True)

    async def ingest(
        self, bars: Bars, more_follows: bool, allow_rewrite: bool, change: Change
    ) -> Receipt:
        request, receipt = BarRequest(bars), Receipt()
        positions = np.arange(len(request.fates))
        if not len(positions):
            return receipt
        for attempt in range(_ATTEMPTS):
            now = self._clock()
            parts = await self._screen(request, positions, now)
            for part in () if allow_rewrite or attempt else parts:
                await rewrites.check_bars(self._store, part.batch, strict=False)
            again = [
                await self._write(request, part, receipt, now, more_follows, change)
                for part in parts
            ]
            positions = np.concatenate(again)
            if not len(positions):
                receipt.refusals.extend(request.refusals())
                for refusal in receipt.refusals:
                    if refusal.reason == Refusal.REASON_UNKNOWN_SYMBOL:
                        self._metrics.bars.labels("unknown", "refused").inc(len(refusal.indexes))
                return receipt
            request.fates[positions] = screening.UNKNOWN_SYMBOL
        raise UnavailableError("the symbols kept changing while the bars were written; retry")

    async def _screen(self, request: BarRequest, positions: Ints, now: float) -> list[Part]:
        numbers, shards = np.divmod(await self._route(request.symbols), len(self._shards))
        if numbers.max() < 0:
            self._metrics.bars.labels("unknown", "refused").inc(len(positions))
            raise unknown_symbol(request.symbols[0])
        calendars, parts = list(self._calendars), []
        for number in np.flatnonzero(np.bincount(numbers + 1)[1:]):
            mine = numbers == number
            some = positions if mine.all() else positions[mine[request.owners[positions]]]
            parts.append(request.screen(some, calendars[number], shards, self._epochs, now))
        screening.check_span(parts)
        return parts

    async def _route(self, symbols: list[str]) -> Ints:
        """Each symbol's route, or -1."""
        unknown: set[str] = set()
        while True:
            routes = np.fromiter(map(self._routes.get, symbols, itertools.repeat(-1)), np.int64)
            missing = [symbols[i] for i in np.flatnonzero(routes < 0) if symbols[i] not in unknown]
            if not missing:
                return routes
            statuses = await self._store.catalog.statuses(missing)
            held = {each.registration.calendar: each.calendars for each in statuses.values()}
            if any([await self._store.calendars.refresh(*each) for each in held.items()]):
                continue
            unknown.update(set(missing) - statuses.keys())
            calendars = [await status.calendar() for status in statuses.values()]
            for (symbol, status), calendar in zip(statuses.items(), calendars, strict=True):
                shard = self._shards.of(symbol)
                if self._epochs.get(shard) != status.epoch:
                    self._forget(shard)
                    self._epochs[shard] = status.epoch
                number = self._calendars.setdefault(calendar, len(self._calendars))
                self._routes[symbol] = number * len(self._shards) + shard

    def _forget(self, shard: int) -> None:
        if self._epochs.pop(shard, None) is not None:
            self._routes = {
                s: way for s, way in self._routes.items() if way % len(self._shards) != shard
            }

    async def _write(
        self,
        request: BarRequest,
        part: Part,
        receipt: Receipt,
        now: float,
        more_follows: bool,
        change: Change,
    ) -> Ints:
        """Returns the positions of the bars to write again: those that were checked under an old
        epoch, and those whose session has had to be brought back from the cold tier."""
        batch, positions, accepted = part
        results = await write_bars(
            self._store.database, batch, now, self._grace, more_follows, change
        )
        written = [result for result in results.values() if result]
        self._new_bars.add(
            batch,
            [
                s
                for s, r in results.items()
                if r and r.new and not (r.duplicate or r.corrected or r.expired)
            ],
        )
        again = positions[:0]
        if moved := [shard for shard, result in results.items() if result is None]:
            for shard in moved:
                self._forget(shard)
            redo = np.isin(batch.shards[request.owners[positions]], moved)
            again, positions = positions[redo], positions[~redo]
        for result in written:
            if result.queued:
                self._jobs.set()
            if result.expired:
                gone = np.array(result.expired)
                is_back = await recall_sessions(self._store.cold, batch, gone)
                request.fates[accepted[gone[~is_back]]] = screening.EXPIRED
                again = np.union1d(again, accepted[gone[is_back]])
                positions = np.setdiff1d(positions, again, assume_unique=True)

        fates = request.fates if len(positions) == len(request.fates) else request.fates[positions]
        counts = np.bincount(fates[fates > 0], minlength=screening.FATES).tolist()
        new = sum(result.new for result in written)
        duplicate = sum(result.duplicate for result in written) + counts[screening.REPEATED]
        corrected = sum(result.corrected for result in written) + counts[screening.REPLACED]
        outside, refused = (
            counts[Verdict.OUTSIDE_SESSION],
            sum(counts[f] for f in screening.REFUSALS),
        )
        receipt.new_count += new
        receipt.duplicate_count += duplicate
        receipt.corrected_count += corrected
        receipt.outside_session_count += outside
        totals = (new, duplicate, corrected, outside, refused)
        for outcome, total in zip(BAR_OUTCOMES, totals, strict=True):
            self._metrics.bars.labels(batch.calendar.name, outcome).inc(total)
        if new and now < 60 * int(batch.closes.max()) + self._grace:
            self._metrics.last_live_bar.labels(batch.calendar.name).set(now)
        return again

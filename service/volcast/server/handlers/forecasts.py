"""Forecasts: the latest from memory, past ones from the record, and subscriptions."""

import contextlib
from collections.abc import AsyncIterator

from volcast.errors import InputError, NotFoundError, NotReadyError, ServiceError, unknown_symbol
from volcast.market.closing import stale_time
from volcast.market.records import NO_DATE
from volcast.server.auth import Role
from volcast.server.handlers.parts import Parts, check_count, problem_of
from volcast.server.messages import parse_date
from volcast.server.rpc import needs, status_code
from volcast.server.serialized import Cursor, Published, in_batches
from volcast.server.subscriptions import Subscriptions
from volcast.store.revisions import decode_revision
from volcast.worker.messages import date_text, summary_message
from volcast_client.v1 import forecasts_pb2 as pb
from volcast_client.v1.revisions_pb2 import Cause

MAX_SYMBOLS_A_CALL = 10_000


class ForecastHandlers:
    def __init__(self, parts: Parts, subscriptions: Subscriptions) -> None:
        self._store, self._cache, self._clock = parts.store, parts.cache, parts.clock
        self._grace, self._subscriptions = parts.settings.grace_seconds, subscriptions

    @needs(Role.READ)
    async def get_forecast(self, request: pb.GetForecastRequest) -> bytes:
        symbol = request.symbol
        if request.HasField("as_of_time"):
            return await self._served_at(request)
        if request.as_of_date or request.revision:
            return (await self._past(request)).field(self._clock())
        if symbol not in self._cache.forecasts and (missing := await self._missing([symbol])):
            raise missing[symbol]
        return self._cache.forecasts[symbol].field(self._clock())

    @needs(Role.READ)
    async def batch_get_forecasts(self, request: pb.BatchGetForecastsRequest) -> bytes:
        check_count(request.symbols, MAX_SYMBOLS_A_CALL, "symbols")
        symbols, held = request.symbols[:], self._cache.forecasts
        rest = pb.BatchGetForecastsResponse()
        if not all(map(held.__contains__, symbols)):
            missing = await self._missing(symbols)
            for symbol, error in missing.items():
                rest.missing.add(
                    symbol=symbol, code=status_code(error).value[0], message=str(error)
                )
            symbols = [symbol for symbol in symbols if symbol not in missing]
        now = self._clock()
        return b"".join(
            [*[held[symbol].field(now) for symbol in symbols], rest.SerializeToString()]
        )

    @needs(Role.READ)
    async def subscribe(self, request: pb.SubscribeRequest) -> AsyncIterator[bytes]:
        check_count(request.symbols, MAX_SYMBOLS_A_CALL, "symbols")
        symbols = frozenset(request.symbols)
        cursor = Cursor.parse(request.cursor) if request.cursor else None
        # One that resumes must not be turned away because a symbol has since been deleted.
        if cursor is None and (doubtful := symbols - self._cache.forecasts.keys()):  # noqa: SIM102
            if unknown := doubtful - (await self._store.catalog.statuses(doubtful)).keys():
                raise unknown_symbol(min(unknown))
        async with contextlib.aclosing(self._subscriptions.stream(symbols, cursor)) as groups:
            async for group in groups:
                for message in in_batches(group) if request.allow_batches else group:
                    yield message

    async def _missing(self, symbols: list[str]) -> dict[str, ServiceError]:
        """Why each symbol that has no forecast has none."""
        held = self._cache.forecasts
        statuses = await self._store.catalog.statuses({s for s in symbols if s not in held})
        if statuses:
            await self._cache.sync()
        return {
            symbol: NotReadyError(f"{symbol} has no forecast yet: {problem_of(statuses[symbol])}")
            if symbol in statuses
            else unknown_symbol(symbol)
            for symbol in symbols
            if symbol not in held
        }

    async def _served_at(self, request: pb.GetForecastRequest) -> bytes:
        if request.as_of_date or request.revision:
            raise InputError("give as_of_time alone, without as_of_date or a revision")
        symbol, time = request.symbol, request.as_of_time
        milliseconds = 1000 * time.seconds + time.nanos // 1_000_000
        entry, stored = await self._store.revisions.served_at(symbol, milliseconds)
        if stored:
            return Published(stored).field(time.seconds)
        if entry is None:
            if not await self._store.revisions.origins(symbol):
                await self._store.catalog.status(symbol)
            raise NotFoundError(f"{symbol} had published no forecast by that time")
        withdrawal = decode_revision(entry.message)
        cause = Cause.Name(withdrawal.cause).removeprefix("CAUSE_").lower()
        raise NotFoundError(
            f"{symbol} had no forecast at that time: it was withdrawn at "
            f"{withdrawal.publish_time.ToJsonString()} ({cause})"
        )

    async def _past(self, request: pb.GetForecastRequest) -> Published:
        if not request.as_of_date:
            raise InputError("a revision needs an as_of_date")
        symbol, date = request.symbol, parse_date(request.as_of_date, "as_of_date")
        revisions, number = self._store.revisions, request.revision
        # The record outlasts the history: the session may have been erased, or the symbol deleted.
        if number and (stored := await revisions.forecast(symbol, date, number)):
            return Published(stored)
        rows, summaries = await self._store.record.recent(symbol, date)
        origins = rows["date"].tolist() or await revisions.origins(symbol)
        origin = max((each for each in origins if each <= date), default=NO_DATE)
        if stored := await revisions.forecast(symbol, origin, number):
            return Published(stored)
        status = await self._store.catalog.status(symbol)
        if not len(rows):
            raise NotFoundError(f"{symbol} has no closed session by {request.as_of_date}")
        calendar, measure = await status.calendar(), status.registration.settings.measure
        message = summary_message(symbol, measure, rows[-1], summaries[-1], calendar)
        if message is None or request.revision:
            what = f"revision {request.revision}" if request.revision else "forecast"
            raise NotFoundError(f"{symbol} has no {what} from the close of {date_text(origin)}")
        target = int(summaries["target_date"][-1])
        message.stale_time.seconds = stale_time(calendar, target, self._grace)
        return Published(message.SerializeToString())

"""Bars, daily history and closes."""

from collections.abc import AsyncIterator

import numpy as np

from volcast.errors import InputError, NotReadyError, unknown_symbol
from volcast.market.calendars import Calendar
from volcast.market.closing import stale_time
from volcast.market.measures import DAILY_COLUMNS, daily_measures
from volcast.numeric import Rows
from volcast.server import rewrites
from volcast.server.auth import Role
from volcast.server.changes import change_of
from volcast.server.handlers.parts import MAX_PAGE, Parts, check_count, symbol_message
from volcast.server.ingestion import Ingestion
from volcast.server.messages import parse_date
from volcast.server.rpc import needs
from volcast.worker.messages import date_text
from volcast_client.v1 import ingest_pb2 as pb
from volcast_client.v1.revisions_pb2 import CAUSE_CLOSE, CAUSE_UNSPECIFIED

MAX_DAYS = 20_000
_FIELD_OF_COLUMN = {"intraday_return": "open_to_close_return"}


class IngestHandlers:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._store, self._clock = parts, parts.store, parts.clock
        self._grace = parts.settings.grace_seconds
        self._ingestion = Ingestion(
            parts.store, parts.metrics, parts.clock, self._grace, parts.jobs_wakeup, parts.new_bars
        )

    @needs(Role.WRITE)
    async def ingest_bars(self, request: pb.IngestBarsRequest) -> pb.IngestBarsResponse:
        return pb.IngestBarsResponse(receipt=await self._ingest(request))

    @needs(Role.WRITE)
    async def stream_bars(
        self, requests: AsyncIterator[pb.StreamBarsRequest]
    ) -> AsyncIterator[pb.StreamBarsResponse]:
        async for request in requests:
            self._parts.cache.check()
            yield pb.StreamBarsResponse(receipt=await self._ingest(request))

    async def _ingest(self, request: pb.IngestBarsRequest | pb.StreamBarsRequest) -> pb.Receipt:
        change = change_of(CAUSE_UNSPECIFIED, request.reason, "bars")
        with self._parts.new_bars.writing():
            return await self._ingestion.ingest(
                request.bars, request.more_follows, request.allow_rewrite, change
            )

    @needs(Role.WRITE)
    async def import_days(self, request: pb.ImportDaysRequest) -> pb.ImportDaysResponse:
        rows, refusals = await self._checked_days(request, strict=False)
        not_before = self._clock() + self._grace if request.more_follows else None
        change = change_of(CAUSE_UNSPECIFIED, request.reason, "daily rows")
        await self._store.inputs.import_days(request.symbol, rows, change, not_before)
        return pb.ImportDaysResponse(stored_count=len(rows), refusals=refusals)

    @needs(Role.WRITE)
    async def check_load(self, request: pb.CheckLoadRequest) -> pb.CheckLoadResponse:
        if request.HasField("days"):
            await self._checked_days(request.days, strict=True)
        else:
            await self._ingestion.check(request.bars)
        return pb.CheckLoadResponse()

    async def _checked_days(
        self, request: pb.ImportDaysRequest, strict: bool
    ) -> tuple[Rows, list[pb.Refusal]]:
        check_count(request.dates, MAX_DAYS, "days")
        status = await self._store.catalog.status(request.symbol)
        rows, refusals = _daily_rows(request, await status.calendar(), self._clock())
        if not request.allow_rewrite:
            await rewrites.check_days(self._store, request.symbol, status, rows, strict)
        return rows, refusals

    @needs(Role.WRITE)
    async def close_session(self, request: pb.CloseSessionRequest) -> pb.CloseSessionResponse:
        status = await self._store.catalog.status(request.symbol)
        date = parse_date(request.date) if request.date else status.newest
        change = change_of(CAUSE_CLOSE, request.reason, "by hand")
        # A failover can undo the request, or a close that was read as done, so look again after.
        for _ in range(2):
            if date > status.closed:
                if self._clock() < 60 * _check_session(await status.calendar(), date):
                    raise NotReadyError(f"the session of {date_text(date)} has not opened yet")
                await self._store.inputs.close_through(request.symbol, date, change)
            await self._parts.up_to_date([request.symbol])
            status = await self._store.catalog.status(request.symbol)
            if date <= status.closed:
                break
        return pb.CloseSessionResponse(symbol=symbol_message(request.symbol, status))

    @needs(Role.WRITE)
    async def flush(self, request: pb.FlushRequest) -> pb.FlushResponse:
        check_count(request.symbols, MAX_PAGE, "symbols")
        await self._parts.up_to_date(request.symbols)
        statuses = await self._store.catalog.statuses(request.symbols)
        for symbol in request.symbols:
            if symbol not in statuses:
                raise unknown_symbol(symbol)
        return pb.FlushResponse(symbols=[symbol_message(s, statuses[s]) for s in request.symbols])


def _check_session(calendar: Calendar, date: int) -> int:
    """Returns the minute at which it opens."""
    if session := calendar.session(date):
        return session.open
    raise InputError(f"{date_text(date)} is not a session of {calendar.name}")


def _daily_rows(
    request: pb.ImportDaysRequest, calendar: Calendar, now: float
) -> tuple[Rows, list[pb.Refusal]]:
    given = {name: getattr(request, _FIELD_OF_COLUMN.get(name, name)) for name in DAILY_COLUMNS}
    columns = {name: np.asarray(values) for name, values in given.items() if values}
    if request.dates and not {"realized_variance", "close_return", "close"} & columns.keys():
        raise InputError("daily rows need realized_variance, close_return or close")
    dates, refused = [], dict[int, tuple[pb.Refusal.Reason.ValueType, str]]()
    for index, text in enumerate(request.dates):
        try:
            dates.append(parse_date(text))
        except InputError:
            dates.append(0)
            refused[index] = (pb.Refusal.REASON_BAD_ROW, "the date is not YYYY-MM-DD, from 1970 on")
        if (dates[-1] + 2) * 86_400 > now and stale_time(calendar, dates[-1], 0) > now:
            refused[index] = (pb.Refusal.REASON_NOT_ENDED, "the session has not ended yet")
    rows, problems = daily_measures(dates, **columns)
    kept = [index not in refused for index in range(len(dates)) if index not in problems]
    refused |= {index: (pb.Refusal.REASON_BAD_ROW, text) for index, text in problems.items()}
    refusals: dict[str, pb.Refusal] = {}
    for index, (reason, text) in sorted(refused.items()):
        refusals.setdefault(text, pb.Refusal(reason=reason, message=text)).indexes.append(index)
    return rows[np.array(kept, bool)], list(refusals.values())

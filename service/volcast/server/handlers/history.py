"""Sessions' measures, past days and the live track record."""

import asyncio
import statistics

import numpy as np

from volcast.errors import InputError, NotFoundError
from volcast.evaluate.scoring import Score, scores
from volcast.market.amendments import Amendment, amend
from volcast.market.calendars import Calendar
from volcast.market.measures import link_sessions, measure_session
from volcast.market.records import joined
from volcast.numeric import Rows
from volcast.server.auth import Role
from volcast.server.handlers.parts import Parts, page_size
from volcast.server.messages import parse_date, session_messages
from volcast.server.rpc import needs
from volcast.worker.messages import date_text, summary_message
from volcast_client.v1 import history_pb2 as pb

_DEFAULT_SCORED_SESSIONS = 250


class HistoryHandlers:
    def __init__(self, parts: Parts) -> None:
        self._catalog, self._record = parts.store.catalog, parts.store.record
        self._inputs = parts.store.inputs

    @needs(Role.READ)
    async def get_session(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        symbol, status = request.symbol, await self._catalog.status(request.symbol)
        date = parse_date(request.date) if request.date else max(status.closed, status.newest)
        before, _ = await self._record.recent(symbol, date)
        if len(before) and before["date"][-1] == date:
            return pb.GetSessionResponse(session=session_messages(before[-1:])[0])
        bars, calendar = await self._record.bars(symbol, date), await status.calendar()
        if not len(bars) or not calendar.session(date):
            raise NotFoundError(
                f"{symbol} has no data {f'for {request.date}' if request.date else 'yet'}"
            )
        amendments = await self._inputs.amendments(symbol)
        row = await asyncio.to_thread(_running, calendar, date, bars, amendments, before)
        return pb.GetSessionResponse(session=session_messages(row, closed=False)[0])

    @needs(Role.READ)
    async def list_history(self, request: pb.ListHistoryRequest) -> pb.ListHistoryResponse:
        symbol, status = request.symbol, await self._catalog.status(request.symbol)
        first = parse_date(request.first_date, "first_date") if request.first_date else 0
        last = parse_date(request.last_date, "last_date") if request.last_date else status.closed
        if request.page_token:
            first = parse_date(request.page_token, "page_token")
        size = page_size(request.page_size)
        rows, summaries = await self._record.history(symbol, first, last, size + 1)
        calendar, measure = await status.calendar(), status.registration.settings.measure

        def page() -> pb.ListHistoryResponse:
            response = pb.ListHistoryResponse()
            for i, session in enumerate(session_messages(rows[:size])):
                forecast = summary_message(symbol, measure, rows[i], summaries[i], calendar)
                response.days.add(session=session, forecast=forecast)
            if len(rows) > size:
                response.next_page_token = date_text(int(rows["date"][size]))
            return response

        return await asyncio.to_thread(page)

    @needs(Role.READ)
    async def get_track_record(
        self, request: pb.GetTrackRecordRequest
    ) -> pb.GetTrackRecordResponse:
        if request.sessions < 0:
            raise InputError(f"sessions cannot be {request.sessions}")
        symbol, status = request.symbol, await self._catalog.status(request.symbol)
        at_open = await self._record.forecasts_at_open(symbol)
        first = int(at_open["date"][0]) if len(at_open) else status.closed
        rows, _ = await self._record.history(symbol, first, status.closed)
        dates, ours, theirs = np.intersect1d(at_open["date"], rows["date"], return_indices=True)
        measure = status.registration.settings.measure
        found = scores(at_open[ours], rows[theirs], measure)
        scored = [pair for pair in zip(dates.tolist(), found, strict=True) if pair[1] != Score()]
        scored = scored[-(request.sessions or _DEFAULT_SCORED_SESSIONS) :]
        if not scored:
            return pb.GetTrackRecordResponse()
        losses, har_losses, covered, breached = (
            [value for value in column if value is not None]
            for column in zip(*(each for _, each in scored), strict=True)
        )
        return pb.GetTrackRecordResponse(
            sessions=len(scored),
            first_date=date_text(scored[0][0]),
            last_date=date_text(scored[-1][0]),
            qlike=statistics.fmean(losses) if losses else None,
            har_qlike=statistics.fmean(har_losses) if har_losses else None,
            interval_coverage=statistics.fmean(covered) if covered else None,
            value_at_risk_sessions=len(breached),
            value_at_risk_breaches=sum(breached),
        )


def _running(
    calendar: Calendar, date: int, bars: Rows, amendments: dict[int, Amendment], before: Rows
) -> Rows:
    rows = joined([before, measure_session(calendar, date, bars, running=True)])
    amend(rows[-1:], amendments)
    link_sessions(rows, len(before))
    return rows[-1:]

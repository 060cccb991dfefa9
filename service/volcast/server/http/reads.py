"""What each route fetches: one item, a list in pages, or a stream of events."""

import contextlib
import time
from collections.abc import AsyncGenerator, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import grpc

from volcast import views
from volcast.errors import NotFoundError, NotReadyError
from volcast.server.handlers.parts import check_count
from volcast.server.http.backend import Backend
from volcast.server.http.market import Market
from volcast.server.http.outcomes import Outcomes
from volcast.server.http.shapes import Json

MAX_COVARIANCE_SYMBOLS = 500
"""Fewer than gRPC takes: writing numbers as text is what costs."""
_SYMBOLS_A_PAGE = 1000

Pages = AsyncGenerator[Sequence[Any]]


class Event(NamedTuple):
    name: str
    item: Any
    id: str = ""


Events = AsyncGenerator[Event]


class Reads:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._parts = backend, backend.parts
        self._market, self._outcomes = Market(backend), Outcomes(backend.parts)
        self._version = version("volcast")

    async def status(self, _: Any) -> Json:
        return {
            "now": self._backend.now(),
            "version": self._version,
            "forecast_count": len(self._parts.cache.forecasts),
            "heartbeat_seconds": self._parts.settings.heartbeat_seconds,
        }

    async def response(self, request: Any) -> Any:
        return await self._backend.call(request)

    async def item(self, request: Any) -> Any:
        """The one field of an RPC's response."""
        return _first_field(await self._backend.call(request))

    async def items(self, request: Any) -> Pages:
        async for page in self._backend.pages(request):
            yield _first_field(page)

    async def batch(self, request: Any) -> Pages:
        """A symbol that is named must have an answer. With none named: all that have one."""
        if not request.symbols:
            names = sorted(self._parts.cache.forecasts)
            for at in range(0, len(names), _SYMBOLS_A_PAGE):
                yield await self.item(type(request)(symbols=names[at : at + _SYMBOLS_A_PAGE]))
            return
        response = await self._backend.call(request)
        for missing in response.missing[:1]:
            unknown = missing.code == grpc.StatusCode.NOT_FOUND.value[0]
            others = ", ".join(each.symbol for each in response.missing[1:])
            message = missing.message + (f" (also missing: {others})" if others else "")
            raise NotFoundError(message) if unknown else NotReadyError(message)
        yield _first_field(response)

    async def session(self, request: Any) -> Json:
        return {"symbol": request.symbol} | views.plain(await self.item(request))

    async def track_record(self, request: Any) -> Json:
        return {"symbol": request.symbol} | views.plain(await self.response(request))

    async def history(self, request: Any) -> Pages:
        request.page_size = 100  # each is turned into rows on the event loop
        async for days in self.items(request):
            yield [views.history_row(request.symbol, day) for day in days]

    async def outcomes(self, request: Any) -> Pages:
        yield await self._outcomes.latest(request.symbol, request.sessions)

    async def events(self, request: Any) -> Pages:
        events = [
            {"kind": each.kind, "date": date, "after_close": each.after_close.get(date)}
            for each in await self.item(request)
            for date in each.dates
        ]
        yield sorted(events, key=lambda event: event["date"])

    async def portfolios(self, request: Any) -> Pages:
        yield [{"name": name} for name in await self.item(request)]

    async def covariance(self, request: Any) -> Any:
        check_count(request.symbols, MAX_COVARIANCE_SYMBOLS, "symbols for a covariance over HTTP")
        return await self.response(request)

    async def market(self, _: Any) -> Pages:
        async with contextlib.aclosing(self._market.changes()) as changes:
            rows = (await anext(changes)).rows
        yield rows

    async def market_events(self, _: Any) -> Events:
        heartbeat_due = 0.0
        async with contextlib.aclosing(self._market.changes()) as changes:
            async for rows, removed in changes:
                for at in range(0, max(len(rows), bool(removed)), _SYMBOLS_A_PAGE):
                    some = {"rows": rows[at:][:_SYMBOLS_A_PAGE], "removed": [] if at else removed}
                    yield Event("rows", {"now": self._backend.now(), **some})
                if time.monotonic() >= heartbeat_due:
                    heartbeat_due = time.monotonic() + self._parts.settings.heartbeat_seconds
                    yield self._heartbeat()

    async def subscription(self, request: Any) -> Events:
        """One whose responses have an `event` and a cursor."""
        async with contextlib.aclosing(self._backend.stream(request)) as responses:
            async for response in responses:
                if (name := response.WhichOneof("event")) == "heartbeat":
                    yield self._heartbeat(response.cursor)
                else:
                    yield Event(name, getattr(response, name), response.cursor)

    async def nowcast_events(self, request: Any) -> Events:
        """Only the latest nowcasts are kept, so an id says no more than "resuming"."""
        async with contextlib.aclosing(self._backend.stream(request)) as responses:
            async for response in responses:
                for nowcast in response.nowcasts:
                    yield Event("nowcast", nowcast, "latest")
                for symbol in response.withdrawn:
                    yield Event("withdrawal", {"symbol": symbol}, "latest")
                if not (response.nowcasts or response.withdrawn):
                    yield self._heartbeat("latest")

    async def portfolio_nowcast_events(self, request: Any) -> Events:
        async with contextlib.aclosing(self._backend.stream(request)) as responses:
            async for response in responses:
                is_new = response.HasField("nowcast")
                yield Event("nowcast", response.nowcast, "") if is_new else self._heartbeat()

    def _heartbeat(self, id: str = "") -> Event:
        return Event("heartbeat", {"now": self._backend.now()}, id)


def _first_field(response: Any) -> Any:
    return getattr(response, response.DESCRIPTOR.fields[0].name)

"""Subscriptions that outlive their connections."""

import asyncio
import contextlib
import math
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterator, Generator, Iterable, Iterator
from typing import Any, Generic, Self, TypeVar

import grpc

from volcast_client._connection import Backoff, Connection
from volcast_client._errors import UnavailableError, VolcastError
from volcast_client._plans import Call, distinct
from volcast_client.v1.forecasts_pb2 import Forecast, SubscribeRequest, SubscribeResponse

_Code = grpc.StatusCode
_OUTAGES = {_Code.UNAVAILABLE, _Code.CANCELLED}
# Proxies end long streams with these, and replicas fill up with the subscribers of one that died.
_INTERRUPTIONS = {_Code.INTERNAL, _Code.UNKNOWN, _Code.DEADLINE_EXCEEDED, _Code.RESOURCE_EXHAUSTED}


Event = TypeVar("Event")


class Resumable(Generic[Event]):
    def __init__(
        self,
        client: Connection,
        symbols: str | Iterable[str] | None,
        silence_seconds: float,
        outage_seconds: float,
    ) -> None:
        self._client = client
        self._symbols = [] if symbols is None else distinct(symbols)
        # To the server no symbols means all, which an empty portfolio does not.
        self._closed = symbols is not None and not self._symbols
        self._silence_seconds = silence_seconds
        self._outage_seconds = outage_seconds
        self._backoff: Backoff | None = Backoff(client._retry_seconds)
        self._has_worked = False
        self._call: Any = None

    def close(self) -> None:
        """End the subscription, and any loop over it."""
        self._closed = True
        if self._call is not None:
            self._call.cancel()

    @property
    def _ended(self) -> bool:
        return self._closed or self._client._closed

    def _request(self) -> Call:
        raise NotImplementedError

    def _connect(self) -> Any:
        method, request, _ = self._request()
        self._call = self._client._start(method, request)
        return self._call

    def _unpack(self, response: Event) -> Iterable[Event]:
        return [response]

    def _events_in(self, response: Event) -> Iterator[Event]:
        for event in self._unpack(response):
            if not self._ended:
                yield self._accept(event)

    def _accept(self, event: Event) -> Event:
        self._has_worked, self._backoff = True, None
        return event

    def _pause_after(self, failure: Any) -> float:
        """How long to wait after an RpcError, a TimeoutError or, with None, the stream's end."""
        if self._ended:
            return 0
        server = self._client._server
        error: VolcastError = UnavailableError(f"{server} ended the subscription")
        if isinstance(failure, TimeoutError):
            error = UnavailableError(f"no heartbeat from {server} for {self._silence_seconds:g} s")
        elif failure is not None:
            error, code = self._client._translate(failure), failure.code()
            if not (code in _OUTAGES or (self._has_worked and code in _INTERRUPTIONS)):
                raise error
        self._backoff = self._backoff or Backoff(self._outage_seconds)
        return self._backoff.after(error)


class Blocking(Resumable[Event]):
    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def events(self) -> Generator[Event, None, None]:
        """Also withdrawals, and heartbeats, the first of which says that you are up to date."""
        while not self._ended:
            call, failure = self._connect(), None
            watchdog = _Watchdog(call, self._silence_seconds)
            try:
                while not self._ended and (response := watchdog.read()) is not None:
                    yield from self._events_in(response)
            except (grpc.RpcError, TimeoutError) as error:
                failure = error
            finally:
                watchdog.stop()
            time.sleep(self._pause_after(failure))


class Awaited(Resumable[Event]):
    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    async def events(self) -> AsyncGenerator[Event, None]:
        """Also withdrawals, and heartbeats, the first of which says that you are up to date."""
        while not self._ended:
            call, failure = self._connect(), None
            try:
                while not self._ended and (response := await self._read(call)) is not grpc.aio.EOF:
                    for event in self._events_in(response):
                        yield event
            except (grpc.RpcError, TimeoutError) as error:
                failure = error
            finally:
                call.cancel()
            await asyncio.sleep(self._pause_after(failure))

    async def _read(self, call: Any) -> Any:
        try:
            async with asyncio.timeout(self._silence_seconds):
                return await call.read()
        except asyncio.CancelledError:
            # gRPC reports a closed call as if the task had been cancelled.
            task = asyncio.current_task()
            if not self._ended or (task and task.cancelling()):
                raise
            return grpc.aio.EOF


class _OfForecasts(Resumable[SubscribeResponse]):
    def __init__(
        self,
        client: Connection,
        symbols: str | Iterable[str] | None = None,
        *,
        cursor: str | None = None,
        silence_seconds: float = 45,
        outage_seconds: float = math.inf,
    ) -> None:
        """Follow some symbols, or with None all: their current forecasts, then each new one.

        With a `cursor`, follow on from there instead. A stream that breaks, or has no heartbeat for
        `silence_seconds`, is resumed with no gap and no repeat, for up to `outage_seconds`.
        """
        super().__init__(client, symbols, silence_seconds, outage_seconds)
        self._cursor = cursor or ""

    @property
    def cursor(self) -> str:
        """That of the last event handed over. Save it once the event is dealt with."""
        return self._cursor

    def _request(self) -> Call:
        request = SubscribeRequest(symbols=self._symbols, cursor=self._cursor, allow_batches=True)
        return Call("Subscribe", request)

    def _unpack(self, response: SubscribeResponse) -> Iterable[SubscribeResponse]:
        return response.batch.responses if response.HasField("batch") else [response]

    def _accept(self, event: SubscribeResponse) -> SubscribeResponse:
        self._cursor = event.cursor or self._cursor
        return super()._accept(event)


class Subscription(_OfForecasts, Blocking[SubscribeResponse]):
    """Iterate over it for forecasts. `close` may be called from any thread."""

    def __iter__(self) -> Iterator[Forecast]:
        return (event.forecast for event in self.events() if event.HasField("forecast"))


class AsyncSubscription(_OfForecasts, Awaited[SubscribeResponse]):
    """Iterate over it with `async for`."""

    async def __aiter__(self) -> AsyncIterator[Forecast]:
        async with contextlib.aclosing(self.events()) as events:
            async for event in events:
                if event.HasField("forecast"):
                    yield event.forecast


class _Watchdog:
    """Gives a blocking stream's reads a time limit. Time spent between reads does not count."""

    def __init__(self, call: Any, seconds: float) -> None:
        self._call, self._seconds = call, seconds
        self._deadline = math.inf
        self._expired = False
        self._stopped = threading.Event()
        threading.Thread(target=self._watch, name="volcast-heartbeats", daemon=True).start()

    def read(self) -> Any:
        self._deadline = time.monotonic() + self._seconds
        try:
            return next(self._call, None)
        except grpc.RpcError:
            if self._expired:
                raise TimeoutError from None
            raise
        finally:
            self._deadline = math.inf

    def stop(self) -> None:
        self._stopped.set()
        self._call.cancel()

    def _watch(self) -> None:
        while not self._stopped.wait(min(self._seconds / 4, 1)):
            if time.monotonic() > self._deadline:
                self._expired = True
                self.stop()

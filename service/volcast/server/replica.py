"""One replica's life: start its parts, serve, then drain."""

import asyncio
import contextlib
import gc
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Any

import grpc
from pydantic import SecretStr

from volcast import logs
from volcast.errors import ColdUnavailableError, UnavailableError
from volcast.server import health
from volcast.server.auth import Guard, listen, warn_if_exposed
from volcast.server.calendar_upkeep import CalendarUpkeep
from volcast.server.forecast_cache import ForecastCache
from volcast.server.handlers.amendments import AmendmentHandlers
from volcast.server.handlers.archive import ArchiveHandlers
from volcast.server.handlers.calendars import CalendarHandlers
from volcast.server.handlers.forecasts import ForecastHandlers
from volcast.server.handlers.history import HistoryHandlers
from volcast.server.handlers.ingest import IngestHandlers
from volcast.server.handlers.inputs import InputHandlers
from volcast.server.handlers.nowcasts import NowcastHandlers
from volcast.server.handlers.parts import Parts
from volcast.server.handlers.portfolios import PortfolioHandlers
from volcast.server.handlers.revisions import RevisionHandlers
from volcast.server.handlers.shocks import ShockHandlers
from volcast.server.handlers.stored_portfolios import StoredPortfolioHandlers
from volcast.server.handlers.symbols import SymbolHandlers, default_models
from volcast.server.metrics import Metrics
from volcast.server.monitor import Monitor
from volcast.server.nowcast_board import NowcastBoard
from volcast.server.portfolio_publisher import PortfolioPublisher
from volcast.server.probes import serve_probes
from volcast.server.rpc import SERVICE, Binder
from volcast.server.subscriptions import Subscriptions
from volcast.server.warm_up import compile_screening
from volcast.settings import Settings
from volcast.store.client import open_store, with_stored_shards
from volcast.store.embedded import EmbeddedRedis
from volcast.store.jobs import Lane
from volcast.worker.job import Outcome
from volcast.worker.lanes import Worker
from volcast.worker.pool import WorkerPool

MAX_MESSAGE_BYTES = 32 << 20

_GRPC_OPTIONS = {
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    # Otherwise a second replica on the same port would silently take half of the calls.
    "grpc.so_reuseport": 0,
    # Let idle clients ping, and ping them, so that dead peers are noticed on both sides.
    "grpc.http2.min_ping_interval_without_data_ms": 5_000,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.keepalive_time_ms": 60_000,
    # gRPC cancels calls at random once 1,000 wait to be picked up, as when subscribers reconnect.
    "grpc.server.max_pending_requests": 20_000,
    "grpc.server.max_pending_requests_hard_limit": 30_000,
}
_WATCH_SECONDS = 0.5
_THREAD_TURN_SECONDS = 0.0002
"""How long a thread that computes a portfolio can keep a read waiting, each time that it waits."""


class Replica:
    """With its own `clock`, a replica computes in its own process, where that clock is known."""

    def __init__(self, settings: Settings, clock: Callable[[], float] | None = None) -> None:
        default_models(settings)  # refuse bad defaults before anything is started
        self._settings, self._clock = settings, clock
        self._tasks: list[asyncio.Task[None]] = []
        self.stopping = asyncio.Event()
        self.started = asyncio.Event()
        self.address = self.metrics_address = self.http_address = ""

    async def run(self) -> None:
        """Until `stopping` is set."""
        settings = self._settings
        async with contextlib.AsyncExitStack() as stack:
            embedded = None
            if settings.redis_url is None:
                embedded = EmbeddedRedis(settings.data_dir)
                stack.callback(embedded.close)
                await asyncio.to_thread(embedded.start)
                cold_url = settings.cold_url or str(settings.data_dir / "cold")
                places = {"redis_url": SecretStr(embedded.url), "cold_url": cold_url}
                settings = settings.model_copy(update=places)
            settings = await with_stored_shards(settings)
            store, clock = open_store(settings), self._clock or time.time
            stack.push_async_callback(store.database.close)
            stack.push_async_callback(self._cancel_tasks)
            cache = ForecastCache(store.events, clock)
            self.parts = parts = Parts(settings, store, cache, Metrics(), clock)
            # Redis may come later; data that this release cannot read will not get better.
            with contextlib.suppress(UnavailableError):
                await parts.cache.sync()
            with contextlib.suppress(UnavailableError, ColdUnavailableError):
                await store.cold.check()
            if embedded:
                self._spawn(self._keep_running(embedded))
            await self._serve(parts, stack)

    async def _serve(self, parts: Parts, stack: contextlib.AsyncExitStack) -> None:
        settings, cache, metrics = parts.settings, parts.cache, parts.metrics

        worker = self._worker(parts)

        def why_not_ready() -> str:
            if self.stopping.is_set():
                return "the replica is stopping"
            if not self.started.is_set():
                return "the replica is starting"
            if cache.outage:
                return "Redis is unavailable"
            if isinstance(worker, WorkerPool) and not worker.running():
                return "no worker is running"
            return ""

        metrics.redis_up.set_function(lambda: not cache.outage)
        probes = serve_probes(settings.metrics_listen, metrics.registry, why_not_ready)
        stack.callback(probes.server_close)
        stack.push_async_callback(asyncio.to_thread, probes.shutdown)
        server = grpc.aio.server(options=list(_GRPC_OPTIONS.items()))
        self.address = _with_port(settings.listen, listen(server, settings))
        self.metrics_address = _with_port(settings.metrics_listen, probes.server_port)
        checks = health.Health(why_not_ready)
        checks.add_to(server)
        subscriptions = Subscriptions(cache, parts.store.events, settings, metrics, parts.clock)
        portfolios = PortfolioPublisher(
            parts.store.portfolios, parts.books, cache, metrics, parts.clock
        )
        board = self.board = NowcastBoard(
            parts.store, settings, metrics, parts.clock, parts.new_bars
        )
        binder = Binder(Guard(settings), cache, metrics)

        working = self._spawn(worker.run()) if worker else None
        stop_http = None
        if settings.role != "compute":
            _add_api(server, binder, parts, subscriptions, portfolios, board)
            self._spawn(portfolios.run())
            await asyncio.to_thread(compile_screening)
            self._spawn(board.follow())
            if settings.http_listen:
                from volcast.server.http.server import serve_http  # a tenth of a second

                port, stop_http = await serve_http(settings.http_listen, parts, binder)
                stack.push_async_callback(stop_http)
                self.http_address = _with_port(settings.http_listen, port)
        self._spawn(cache.follow())
        self._spawn(parts.store.renames.finish_abandoned(parts.clock))
        upkeep = CalendarUpkeep(parts)
        self._spawn(upkeep.run())
        self._spawn(Monitor(parts, upkeep).run())
        await server.start()
        try:
            self.started.set()
            self._spawn(checks.follow())
            if self._clock is None:
                gc.freeze()  # full collections would otherwise pause reads for tens of milliseconds
                sys.setswitchinterval(_THREAD_TURN_SECONDS)
            addresses = {"listen": self.address, "metrics_listen": self.metrics_address}
            addresses |= {"http_listen": self.http_address} if self.http_address else {}
            logs.info("ready", **addresses, role=settings.role)
            await self.stopping.wait()
            logs.info("stopping")
            await asyncio.sleep(settings.shutdown_delay_seconds)
        finally:
            checks.close()
            subscriptions.close()
            portfolios.close()
            board.close()
            binder.drain()
            await asyncio.gather(
                self._drain(server, worker, working), *([stop_http()] if stop_http else [])
            )
        for task in self._tasks:
            if task.done() and not task.cancelled():
                task.result()

    async def _drain(
        self,
        server: grpc.aio.Server,
        worker: Worker | WorkerPool | None,
        working: asyncio.Task[None] | None,
    ) -> None:
        seconds = self._settings.drain_seconds
        deadline = time.monotonic() + seconds
        # Stop it here alone: of two stops that overlap, one can use what the other has freed.
        calls_ended = self._spawn(server.stop(seconds))
        # Calls may be waiting for closes, but one that never ends must not use up all their time.
        await asyncio.wait([calls_ended], timeout=seconds / 2)
        if worker and working:
            worker.stop()
            await asyncio.wait([working], timeout=max(deadline - time.monotonic(), 0))
        await calls_ended

    def _worker(self, parts: Parts) -> Worker | WorkerPool | None:
        if parts.settings.role == "serve":
            return None

        def report(lane: Lane, outcomes: list[Outcome]) -> None:
            parts.cache.wakeup.set()
            parts.metrics.count_closes(lane, outcomes)

        if self._clock is None:
            pool = WorkerPool(parts.settings, report, parts.jobs_wakeup)
            parts.metrics.workers.set_function(pool.running)
            return pool
        return Worker(parts.store, parts.settings, self._clock, report, parts.jobs_wakeup)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """A part that ends, which none should, takes the replica with it."""
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self.stopping.set())
        self._tasks.append(task)
        return task

    async def _cancel_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _keep_running(self, embedded: EmbeddedRedis) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if not embedded.is_running():
                logs.warning("embedded_redis_restarting")
                await asyncio.to_thread(embedded.start)


def _add_api(
    server: grpc.aio.Server,
    binder: Binder,
    parts: Parts,
    subscriptions: Subscriptions,
    portfolios: PortfolioPublisher,
    board: NowcastBoard,
) -> None:
    warn_if_exposed(parts.settings)
    kinds = (
        SymbolHandlers,
        CalendarHandlers,
        IngestHandlers,
        AmendmentHandlers,
        HistoryHandlers,
        RevisionHandlers,
        PortfolioHandlers,
        ShockHandlers,
        InputHandlers,
        ArchiveHandlers,
    )
    handlers = [ForecastHandlers(parts, subscriptions), *(kind(parts) for kind in kinds)]
    stored = StoredPortfolioHandlers(parts, portfolios, subscriptions)
    nowcasts = NowcastHandlers(parts, board, portfolios, subscriptions)
    binder.add_service(server, stored, *handlers, nowcasts)
    binder.add_reflection(server, SERVICE.full_name, health.SERVICE_NAME)


def _with_port(address: str, port: int) -> str:
    return f"{address.rpartition(':')[0]}:{port}"

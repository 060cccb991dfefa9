"""The two clients: the same plans, carried out by blocking or by awaiting."""

import asyncio
import functools
import inspect
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self

import grpc

from volcast_client import _batches, _calendars, _nowcasts, _operations, _portfolios
from volcast_client._archives import read_archive, write_archive
from volcast_client._connection import Backoff, Connection, FilePath
from volcast_client._frames import FrameReport, frame_loader
from volcast_client._plans import Call, Plan, T
from volcast_client._subscriptions import AsyncSubscription, Subscription
from volcast_client.v1.archive_pb2 import ExportRequest, RestoreRequest, RestoreResponse

P = ParamSpec("P")


def _like(plan: Callable[..., Any], method: Any) -> Any:
    """Give a method the plan's name, text and parameters, for help() and notebooks."""
    functools.update_wrapper(method, plan)
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__signature__ = inspect.Signature([own, *inspect.signature(plan).parameters.values()])
    return method


def blocking(plan: Callable[P, Plan[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        steps = plan(*args, **kwargs)
        try:
            step = next(steps)
            while True:
                try:
                    answer = self._send(step)
                except Exception as error:
                    step = steps.throw(error)
                else:
                    step = steps.send(answer)
        except StopIteration as end:
            return end.value

    return _like(plan, method)


def _awaiting(
    plan: Callable[P, Plan[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        steps = plan(*args, **kwargs)
        try:
            step = next(steps)
            while True:
                try:
                    answer = await self._send(step)
                except Exception as error:
                    step = steps.throw(error)
                else:
                    step = steps.send(answer)
        except StopIteration as end:
            return end.value

    return _like(plan, method)


def _subscribing(kind: Callable[Concatenate[Connection, P], T]) -> Callable[Concatenate[Any, P], T]:
    def subscribe(self: Connection, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return kind(self, *args, **kwargs)

    subscribe.__doc__ = kind.__init__.__doc__
    subscribe.__signature__ = inspect.signature(kind)  # type: ignore[attr-defined]
    return subscribe


class Client(Connection):
    """A blocking client. Threads may share one."""

    register_symbol = blocking(_operations.register_symbol)
    update_symbol = blocking(_operations.update_symbol)
    get_symbol = blocking(_operations.get_symbol)
    list_symbols = blocking(_operations.list_symbols)
    rename_symbol = blocking(_operations.rename_symbol)
    delete_symbol = blocking(_operations.delete_symbol)
    get_calendar = blocking(_operations.get_calendar)
    override_session = blocking(_operations.override_session)
    define_calendar = blocking(_calendars.define_calendar)
    change_calendar = blocking(_calendars.change_calendar)
    reset_calendar = blocking(_calendars.reset_calendar)
    extend_calendar = blocking(_calendars.extend_calendar)
    ingest_bars = blocking(_batches.ingest_bars)
    import_days = blocking(_batches.import_days)
    amend_session = blocking(_operations.amend_session)
    amend_sessions = blocking(_operations.amend_sessions)
    list_amendments = blocking(_operations.list_amendments)
    erase = blocking(_operations.erase)
    close_session = blocking(_operations.close_session)
    flush = blocking(_operations.flush)
    get_forecast = blocking(_operations.get_forecast)
    get_forecasts = blocking(_operations.get_forecasts)
    list_revisions = blocking(_operations.list_revisions)
    get_session = blocking(_operations.get_session)
    list_history = blocking(_operations.list_history)
    get_track_record = blocking(_operations.get_track_record)
    get_portfolio_risk = blocking(_portfolios.get_portfolio_risk)
    get_covariance = blocking(_portfolios.get_covariance)
    stress_portfolio = blocking(_portfolios.stress_portfolio)
    set_portfolio = blocking(_portfolios.set_portfolio)
    get_portfolio = blocking(_portfolios.get_portfolio)
    list_portfolios = blocking(_portfolios.list_portfolios)
    delete_portfolio = blocking(_portfolios.delete_portfolio)
    list_portfolio_revisions = blocking(_portfolios.list_portfolio_revisions)
    get_portfolio_record = blocking(_portfolios.get_portfolio_record)
    subscribe_portfolio = _subscribing(_portfolios.PortfolioSubscription)
    estimate_shock = blocking(_operations.estimate_shock)
    apply_shock = blocking(_operations.apply_shock)
    withdraw_shock = blocking(_operations.withdraw_shock)
    set_events = blocking(_operations.set_events)
    get_events = blocking(_operations.get_events)
    get_nowcast = blocking(_nowcasts.get_nowcast)
    get_nowcasts = blocking(_nowcasts.get_nowcasts)
    set_inputs = blocking(_operations.set_inputs)
    get_inputs = blocking(_operations.get_inputs)
    get_portfolio_nowcast = blocking(_nowcasts.get_portfolio_nowcast)
    subscribe = _subscribing(Subscription)
    subscribe_nowcasts = _subscribing(_nowcasts.NowcastSubscription)
    subscribe_portfolio_nowcast = _subscribing(_nowcasts.PortfolioNowcastSubscription)

    def ingest_frame(
        self,
        /,
        frame: Any,
        *,
        measure: str | None = None,
        replace: bool = False,
        reason: str = "",
        **options: Any,
    ) -> FrameReport:
        """Read a pandas DataFrame by the rules for files, send it, and wait for the forecasts.

        `options` are the file options of `volcast ingest`, such as `symbol`, `calendar`, `timezone`
        and `stamp`. New symbols are registered. This needs the `volcast` package beside the client.

        A frame that would change stored history wholesale raises FailedPreconditionError. With
        `replace`, what is stored from its first date to its last is erased first.
        """
        return frame_loader()(
            self, frame, measure=measure, replace=replace, reason=reason, **options
        )

    def export_archive(self, path: FilePath) -> None:
        """Write everything stored to a file, which is replaced only once it is complete."""

        def attempt() -> None:
            responses = self._start("Export", ExportRequest())
            try:
                write_archive(Path(path), (each.piece for each in responses))
            finally:
                responses.cancel()

        self._retrying(attempt)

    def restore_archive(
        self, path: FilePath, *, overwrite: bool = False, reason: str = ""
    ) -> RestoreResponse:
        """Add an archive's symbols. `flush` waits for their rebuild.

        Those that exist are left alone, or with `overwrite` replaced.
        """
        for _ in read_archive(Path(path)):  # Nothing is sent from a damaged file.
            pass

        def attempt() -> RestoreResponse:
            requests = (
                RestoreRequest(piece=piece, overwrite=overwrite, reason=reason)
                for piece in read_archive(Path(path))
            )
            return self._start("Restore", requests)

        return self._retrying(attempt)

    def close(self) -> None:
        """Drop the connection, and end its subscriptions."""
        if channel := self._detach():
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, call: Call) -> Any:
        return self._retrying(lambda: self._start(call.method, call.request, self._deadline(call)))

    def _retrying(self, attempt: Callable[[], T]) -> T:
        backoff = Backoff(self._retry_seconds)
        while True:
            try:
                return attempt()
            except grpc.RpcError as error:
                time.sleep(self._pause_after(error, backoff))


class AsyncClient(Connection):
    """Client for asyncio: the same methods, awaited."""

    _api = grpc.aio

    register_symbol = _awaiting(_operations.register_symbol)
    update_symbol = _awaiting(_operations.update_symbol)
    get_symbol = _awaiting(_operations.get_symbol)
    list_symbols = _awaiting(_operations.list_symbols)
    rename_symbol = _awaiting(_operations.rename_symbol)
    delete_symbol = _awaiting(_operations.delete_symbol)
    get_calendar = _awaiting(_operations.get_calendar)
    override_session = _awaiting(_operations.override_session)
    define_calendar = _awaiting(_calendars.define_calendar)
    change_calendar = _awaiting(_calendars.change_calendar)
    reset_calendar = _awaiting(_calendars.reset_calendar)
    extend_calendar = _awaiting(_calendars.extend_calendar)
    ingest_bars = _awaiting(_batches.ingest_bars)
    import_days = _awaiting(_batches.import_days)
    amend_session = _awaiting(_operations.amend_session)
    amend_sessions = _awaiting(_operations.amend_sessions)
    list_amendments = _awaiting(_operations.list_amendments)
    erase = _awaiting(_operations.erase)
    close_session = _awaiting(_operations.close_session)
    flush = _awaiting(_operations.flush)
    get_forecast = _awaiting(_operations.get_forecast)
    get_forecasts = _awaiting(_operations.get_forecasts)
    list_revisions = _awaiting(_operations.list_revisions)
    get_session = _awaiting(_operations.get_session)
    list_history = _awaiting(_operations.list_history)
    get_track_record = _awaiting(_operations.get_track_record)
    get_portfolio_risk = _awaiting(_portfolios.get_portfolio_risk)
    get_covariance = _awaiting(_portfolios.get_covariance)
    stress_portfolio = _awaiting(_portfolios.stress_portfolio)
    set_portfolio = _awaiting(_portfolios.set_portfolio)
    get_portfolio = _awaiting(_portfolios.get_portfolio)
    list_portfolios = _awaiting(_portfolios.list_portfolios)
    delete_portfolio = _awaiting(_portfolios.delete_portfolio)
    list_portfolio_revisions = _awaiting(_portfolios.list_portfolio_revisions)
    get_portfolio_record = _awaiting(_portfolios.get_portfolio_record)
    subscribe_portfolio = _subscribing(_portfolios.AsyncPortfolioSubscription)
    estimate_shock = _awaiting(_operations.estimate_shock)
    apply_shock = _awaiting(_operations.apply_shock)
    withdraw_shock = _awaiting(_operations.withdraw_shock)
    set_events = _awaiting(_operations.set_events)
    get_events = _awaiting(_operations.get_events)
    get_nowcast = _awaiting(_nowcasts.get_nowcast)
    get_nowcasts = _awaiting(_nowcasts.get_nowcasts)
    set_inputs = _awaiting(_operations.set_inputs)
    get_inputs = _awaiting(_operations.get_inputs)
    get_portfolio_nowcast = _awaiting(_nowcasts.get_portfolio_nowcast)
    subscribe = _subscribing(AsyncSubscription)
    subscribe_nowcasts = _subscribing(_nowcasts.AsyncNowcastSubscription)
    subscribe_portfolio_nowcast = _subscribing(_nowcasts.AsyncPortfolioNowcastSubscription)

    async def ingest_frame(
        self,
        /,
        frame: Any,
        *,
        measure: str | None = None,
        replace: bool = False,
        reason: str = "",
        **options: Any,
    ) -> FrameReport:
        """As Client.ingest_frame, on a thread, since reading is slow."""
        with self._twin(Client) as client:
            return await asyncio.to_thread(
                client.ingest_frame,
                frame,
                measure=measure,
                replace=replace,
                reason=reason,
                **options,
            )

    async def export_archive(self, path: FilePath) -> None:
        """As Client.export_archive, on a thread, since files block."""
        with self._twin(Client) as client:
            await asyncio.to_thread(client.export_archive, path)

    async def restore_archive(
        self, path: FilePath, *, overwrite: bool = False, reason: str = ""
    ) -> RestoreResponse:
        """As Client.restore_archive, on a thread, since files block."""
        with self._twin(Client) as client:
            return await asyncio.to_thread(
                client.restore_archive, path, overwrite=overwrite, reason=reason
            )

    async def close(self) -> None:
        """Drop the connection, and end its subscriptions."""
        if channel := self._detach():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _send(self, call: Call) -> Any:
        backoff = Backoff(self._retry_seconds)
        while True:
            try:
                return await self._start(call.method, call.request, self._deadline(call))
            except grpc.RpcError as error:
                await asyncio.sleep(self._pause_after(error, backoff))

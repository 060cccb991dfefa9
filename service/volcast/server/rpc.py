"""Binds handlers to gRPC. Around each go the token check, the metrics and the status codes, which
HTTP shares."""

import asyncio
import contextlib
import re
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple, TypeVar

import grpc
from google.protobuf import any_pb2, message_factory
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2
from grpc_status import rpc_status

from volcast import errors, logs, protobuf_limits
from volcast.server.auth import (
    Guard,
    PermissionDeniedError,
    Role,
    UnauthenticatedError,
    authorization_of,
)
from volcast.server.changes import caller
from volcast.server.forecast_cache import ForecastCache
from volcast.server.metrics import Metrics
from volcast_client.v1 import service_pb2

SERVICE = service_pb2.DESCRIPTOR.services_by_name["VolcastService"]


class Failure(NamedTuple):
    code: grpc.StatusCode
    http_status: int
    reason: str


_FAILURES: dict[type[BaseException], Failure] = {
    errors.InputError: Failure(grpc.StatusCode.INVALID_ARGUMENT, 400, "BAD_INPUT"),
    errors.NotFoundError: Failure(grpc.StatusCode.NOT_FOUND, 404, "NOT_FOUND"),
    errors.NotReadyError: Failure(grpc.StatusCode.FAILED_PRECONDITION, 409, "NOT_READY"),
    errors.NewerFormatError: Failure(grpc.StatusCode.FAILED_PRECONDITION, 409, "NEWER_FORMAT"),
    errors.RewriteError: Failure(grpc.StatusCode.FAILED_PRECONDITION, 409, "WOULD_REWRITE"),
    errors.ConflictError: Failure(grpc.StatusCode.ALREADY_EXISTS, 409, "OTHER_SETTINGS"),
    errors.LimitError: Failure(grpc.StatusCode.RESOURCE_EXHAUSTED, 429, "LIMIT_REACHED"),
    errors.CursorTooOldError: Failure(grpc.StatusCode.OUT_OF_RANGE, 410, "CURSOR_TOO_OLD"),
    errors.UnavailableError: Failure(grpc.StatusCode.UNAVAILABLE, 503, "UNAVAILABLE"),
    errors.NoColdTierError: Failure(grpc.StatusCode.FAILED_PRECONDITION, 409, "NO_COLD_TIER"),
    errors.ColdUnavailableError: Failure(grpc.StatusCode.UNAVAILABLE, 503, "COLD_TIER_UNAVAILABLE"),
    errors.ColdFileError: Failure(grpc.StatusCode.DATA_LOSS, 500, "COLD_FILE_LOST"),
    UnauthenticatedError: Failure(grpc.StatusCode.UNAUTHENTICATED, 401, "NO_VALID_TOKEN"),
    PermissionDeniedError: Failure(grpc.StatusCode.PERMISSION_DENIED, 403, "ROLE_TOO_LOW"),
}
_INTERNAL = Failure(grpc.StatusCode.INTERNAL, 500, "INTERNAL")
# The message travels twice in the trailers, which clients cap at 8 KiB.
_MAX_MESSAGE_BYTES = 1200

Handler = TypeVar("Handler", bound=Callable[..., Any])


def needs(role: Role) -> Callable[[Handler], Handler]:
    """Marks a method as the handler of the RPC of the same name."""

    def mark(handler: Handler) -> Handler:
        handler.role = role  # type: ignore[attr-defined]
        return handler

    return mark


def status_code(error: Exception) -> grpc.StatusCode:
    return _FAILURES[type(error)].code


def failure_of(error: BaseException) -> tuple[Failure, str]:
    """With the message that a caller may see."""
    if type(error) not in _FAILURES:
        return _INTERNAL, "the server's log has the cause"
    message = str(error).encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    return _FAILURES[type(error)], message


class Meter:
    """Counts and times one method's calls, and logs the errors that nobody meant."""

    def __init__(self, metrics: Metrics, method: str, timed: bool) -> None:
        self._method, self._calls = method, metrics.rpcs
        self._succeeded = metrics.rpcs.labels(method, "OK")
        self._duration = metrics.rpc_duration.labels(method) if timed else None

    def finish(self, began: float, error: BaseException | None = None) -> None:
        """Call it while handling the error. `began` is from `time.perf_counter`."""
        if self._duration:
            self._duration.observe(time.perf_counter() - began)
        if error is None:
            self._succeeded.inc()
        elif isinstance(error, asyncio.CancelledError):
            self._calls.labels(self._method, "CANCELLED").inc()
        else:
            if type(error) not in _FAILURES:
                logs.exception("rpc_failed", method=self._method)
            self._calls.labels(self._method, failure_of(error)[0].code.name).inc()


class Binder:
    """A handler takes the request, or an iterator of them. It returns or yields messages, or
    their bytes."""

    def __init__(self, guard: Guard, cache: ForecastCache, metrics: Metrics) -> None:
        self._guard, self._cache, self._metrics = guard, cache, metrics
        self.handlers: dict[str, Any] = {}
        """By the names of their RPCs."""
        self._idle_streams: set[asyncio.Timeout] = set()
        self._draining = False

    def admit(self, authorization: str, role: Role) -> None:
        """Refuse a caller without the role, and any while the forecasts held may be old."""
        self._guard.check(authorization, role)
        self._cache.check()

    def drain(self) -> None:
        """End each two-way stream once it has answered what it has read. None would end itself."""
        self._draining = True
        for wait in self._idle_streams:
            wait.reschedule(0)

    async def _until_drained(self, requests: AsyncIterator[Any]) -> AsyncIterator[Any]:
        with contextlib.suppress(TimeoutError):
            while not self._draining:
                async with asyncio.timeout(None) as wait:
                    self._idle_streams.add(wait)
                    try:
                        request = await anext(requests, None)
                    finally:
                        self._idle_streams.discard(wait)
                if request is None:
                    return
                yield request
        raise errors.UnavailableError("this replica is stopping; send the rest to another")

    def add_service(self, server: grpc.aio.Server, *owners: object) -> None:
        calls = {}
        for method in SERVICE.methods:
            name = re.sub(r"(?<!^)(?=[A-Z])", "_", method.name).lower()
            [handler] = [getattr(owner, name) for owner in owners if hasattr(owner, name)]
            self.handlers[method.name] = handler
            calls[method.name] = self._wrap(method, handler)
        _register(server, SERVICE, calls)

    def add_reflection(self, server: grpc.aio.Server, *services: str) -> None:
        servicer = reflection.aio.ReflectionServicer([*services, reflection.SERVICE_NAME])
        service = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]
        [method] = service.methods

        async def call(_: Any, context: grpc.aio.ServicerContext) -> None:
            try:
                self._guard.check(authorization_of(context), Role.READ)
                requests = self._until_drained(_requests(method, context))
                async for response in servicer.ServerReflectionInfo(requests, context):
                    await context.write(response)
            except (errors.ServiceError, errors.InputError) as error:
                status = _status(error)
            else:
                return
            await context.abort_with_status(status)

        _register(server, service, {method.name: call})

    def _wrap(self, method: MethodDescriptor, handler: Any) -> Any:
        role, kind = handler.role, message_factory.GetMessageClass(method.input_type)
        streams_in, streams_out = method.client_streaming, method.server_streaming
        meter = Meter(self._metrics, method.name, timed=not (streams_in or streams_out))

        async def answer(context: grpc.aio.ServicerContext) -> Any:
            self.admit(authorization_of(context), role)
            if role > Role.READ:
                caller.set(self._guard.caller(context))
            if streams_in:
                request = _requests(method, context)
            elif (request := _parse(kind, await context.read())) is None:
                raise errors.InputError("the call has no request")
            if not streams_out:
                return await handler(request)
            if streams_in:
                request = self._until_drained(request)
            async with contextlib.aclosing(handler(request)) as messages:
                async for message in messages:
                    await context.write(message)
            return None

        async def call(_: Any, context: grpc.aio.ServicerContext) -> Any:
            began = time.perf_counter()
            try:
                reply = await answer(context)
            except (asyncio.CancelledError, grpc.aio.InternalError):
                meter.finish(began, asyncio.CancelledError())
                raise asyncio.CancelledError from None
            except Exception as error:
                meter.finish(began, error)
                status = _status(error)
            else:
                meter.finish(began)
                return reply
            # An abort leaves a cycle that only a full collection frees. By now neither this frame
            # nor the error in hand leads to the request, so the cycle does not hold it.
            return await context.abort_with_status(status)

        return call


def _register(server: grpc.aio.Server, service: ServiceDescriptor, calls: dict[str, Any]) -> None:
    """Each as if it took a stream, which is the same on the wire. Otherwise gRPC would receive,
    unpack and parse the request before the token could be checked."""
    handlers = {}
    for method in service.methods:
        kind = "stream" if method.server_streaming else "unary"
        handlers[method.name] = getattr(grpc, f"stream_{kind}_rpc_method_handler")(
            calls[method.name],
            None,
            lambda reply: reply if type(reply) is bytes else reply.SerializeToString(),
        )
    server.add_registered_method_handlers(service.full_name, handlers)
    generic = grpc.method_handlers_generic_handler(service.full_name, handlers)
    server.add_generic_rpc_handlers([generic])


async def _requests(method: MethodDescriptor, context: Any) -> AsyncIterator[Any]:
    kind = message_factory.GetMessageClass(method.input_type)
    while (request := _parse(kind, await context.read())) is not None:
        yield request


def _parse(kind: Any, data: Any) -> Any:
    """None at the end of the requests."""
    try:
        return None if data is grpc.aio.EOF else protobuf_limits.parse(kind, data)
    except DecodeError:
        raise errors.InputError(f"the request is not a {kind.DESCRIPTOR.name}") from None


def _status(error: Exception) -> grpc.Status:
    (failure, message), detail = failure_of(error), any_pb2.Any()
    detail.Pack(error_details_pb2.ErrorInfo(reason=failure.reason, domain="volcast"))
    status = status_pb2.Status(code=failure.code.value[0], message=message, details=[detail])
    return rpc_status.to_status(status)

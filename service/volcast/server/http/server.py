"""The HTTP listener: the routes behind gRPC's token check and metrics, and the page's files."""

import asyncio
import functools
import itertools
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from volcast.errors import LimitError
from volcast.server.auth import PermissionDeniedError, Role, cannot_listen, tls_context
from volcast.server.handlers.parts import Parts
from volcast.server.http import openapi, parameters, shapes
from volcast.server.http.answers import Answer, error_response
from volcast.server.http.backend import Backend
from volcast.server.http.reads import Reads
from volcast.server.http.routes import ROUTES, Route
from volcast.server.rpc import Binder, Meter, failure_of
from volcast.settings import Settings, is_loopback, split_address

PAGE = Path(__file__).with_name("page")

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Server": "volcast",
}
_KEEPALIVE_SECONDS = 120
_MAX_ADDRESS_BYTES = 64 << 10
_BACKLOG = 4096
"""Subscribers reconnect all at once."""


async def serve_http(
    address: str, parts: Parts, binder: Binder
) -> tuple[int, Callable[[], Awaitable[None]]]:
    """Starts serving. Returns the port, and what drains it."""
    settings = parts.settings
    (logger := logging.getLogger(__name__)).addFilter(_is_our_fault)
    runner = web.AppRunner(
        _application(parts, binder),
        access_log=None,
        auto_decompress=False,
        handler_cancellation=True,
        keepalive_timeout=_KEEPALIVE_SECONDS,
        logger=logger,
        max_line_size=_MAX_ADDRESS_BYTES,
        shutdown_timeout=settings.drain_seconds / 2,  # aiohttp waits this long twice
    )
    await runner.setup()
    try:
        host, port = split_address(address)
        site = web.TCPSite(runner, host, port, ssl_context=tls_context(settings), backlog=_BACKLOG)
        await site.start()
    except OSError:
        await runner.cleanup()
        raise cannot_listen(address, settings) from None
    return site.port, runner.cleanup


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp would also log each malformed request, with a line of it that may hold a token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _application(parts: Parts, binder: Binder) -> web.Application:
    app = web.Application(middlewares=[_errors], client_max_size=parameters.MAX_BODY_BYTES)
    app.on_response_prepare.append(_add_headers)
    api = _Api(parts, binder)
    for path, group in itertools.groupby(ROUTES, lambda route: route.path):
        routes = list(group)
        last, handler = routes[-1], functools.partial(api.handle, routes)
        for each in [path, *([f"{path}/{{{last.key}:.+}}"] if last.key else [])]:
            app.router.add_route(last.method, each, handler)
            if last.method == "GET" and not isinstance(last.shape, dict):
                app.router.add_head(each, handler)

    async def describe(_: web.Request) -> web.Response:
        return web.json_response(openapi.description())

    async def index(_: web.Request) -> web.FileResponse:
        return web.FileResponse(PAGE / "index.html")

    app.router.add_get("/openapi.json", describe)
    app.router.add_get("/", index)
    app.router.add_static("/page", PAGE)
    return app


class _Api:
    def __init__(self, parts: Parts, binder: Binder) -> None:
        self._parts, self._binder, self._reads = parts, binder, Reads(Backend(parts, binder))
        self._meters = {
            route.name: Meter(parts.metrics, route.name, timed=not isinstance(route.shape, dict))
            for route in ROUTES
        }

    async def handle(self, routes: Sequence[Route], request: web.Request) -> web.StreamResponse:
        route, answer = parameters.choose_route(routes, request), Answer(request)
        meter, began = self._meters[route.name], time.perf_counter()
        try:
            await self._answer(route, request, answer)
        except (asyncio.CancelledError, ConnectionError):
            meter.finish(began, asyncio.CancelledError())
            raise asyncio.CancelledError from None
        except web.HTTPRequestEntityTooLarge:
            meter.finish(began, LimitError())
            most = f"a body holds at most {parameters.MAX_BODY_BYTES >> 20} MiB"
            await answer.fail(413, "LIMIT_REACHED", most)
        except Exception as error:
            meter.finish(began, error)
            failure, message = failure_of(error)
            await answer.fail(failure.http_status, failure.reason, message)
        else:
            meter.finish(began)
        return answer.response

    async def _answer(self, route: Route, request: web.Request, answer: Answer) -> None:
        _check_host(request, self._parts.settings)
        role = getattr(self._binder.handlers.get(route.name), "role", Role.READ)
        self._binder.admit(request.headers.get("Authorization", ""), role)
        message = await parameters.message_of(route, request, self._parts.cache.forecasts)
        shape, csv = route.shape, parameters.wants_csv(request)
        if isinstance(shape, dict):
            await answer.events(route.read(self._reads, message), shape)
        elif route.is_list:
            await answer.items(route.read(self._reads, message), shape, csv)
        else:
            quick = route.key == "symbol" or shape is shapes.STATUS
            await answer.item(await route.read(self._reads, message), shape, csv, quick)


def _check_host(request: web.Request, settings: Settings) -> None:
    """Where only loopback protects the data, another site's page could reach it through the
    user's browser, by pointing its own name at this machine."""
    if settings.is_guarded() or settings.allow_unauthenticated:
        return
    host = request.headers.get("Host", "localhost").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if not is_loopback(name):
        raise PermissionDeniedError(
            f"with no tokens, this server answers only to localhost, not to {name[:80]!r}; behind "
            "a proxy, set VOLCAST_READ_TOKENS or pass --allow-unauthenticated"
        )


@web.middleware
async def _errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The router's own, in the form of all others."""
    try:
        return await handler(request)
    except web.HTTPMethodNotAllowed as error:
        allowed = " or ".join(sorted(error.allowed_methods))
        message = f"this route takes {allowed}, not {request.method}; writes go through gRPC"
        response = error_response(405, "BAD_INPUT", message)
        response.headers["Allow"] = error.headers["Allow"]
        return response
    except (web.HTTPNotFound, web.HTTPForbidden):
        return error_response(404, "NOT_FOUND", "there is no such route; /openapi.json lists them")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    is_file = isinstance(response, web.FileResponse)
    response.headers["Cache-Control"] = "no-cache" if is_file else "no-store"

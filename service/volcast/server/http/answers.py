"""Writes an item, a list or a stream of events, as JSON or CSV."""

import asyncio
import contextlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from aiohttp import web

from volcast.files.writing import csv_lines
from volcast.server.http import shapes
from volcast.server.http.reads import Events, Pages
from volcast.server.http.shapes import Json, Shape

_ITEMS_A_WRITE = 250
"""Bounds memory, and for how long the JSON encoder keeps the event loop waiting."""
_RETRY = b"retry: 1000\n\n"


class Answer:
    """Nothing is sent until there is something to send, so that an error can have its status."""

    def __init__(self, request: web.Request) -> None:
        self._request = request
        self.response = web.StreamResponse()

    async def item(self, item: Any, shape: Shape, csv: bool, quick: bool) -> None:
        def text() -> bytes:
            return _csv(shape, [item], True) if csv else _json(shape.json(item)) + b"\n"

        self.response = web.Response(body=text() if quick else await asyncio.to_thread(text))
        self._set_type("text/csv" if csv else "application/json")

    async def items(self, pages: Pages, shape: Shape, csv: bool) -> None:
        self._set_type("text/csv" if csv else "application/json")
        request = self._request
        # aiohttp would follow the headers of a HEAD with an empty gzip stream.
        if "gzip" in request.headers.get("Accept-Encoding", "") and request.method != "HEAD":
            self.response.enable_compression(web.ContentCoding.gzip)
        first = True
        async with contextlib.aclosing(pages):
            async for page in pages:
                # The columns of a CSV may depend on all of a page's items.
                step = max(len(page), 1) if csv else _ITEMS_A_WRITE
                for at in range(0, len(page), step):
                    text = _csv if csv else _json_items
                    await self._write(await asyncio.to_thread(text, shape, page[at:][:step], first))
                    first = False
        if first:
            await self._write(_csv(shape, [], True) if csv else b"[]\n")
        elif not csv:
            await self._write(b"]\n")

    async def events(self, events: Events, kinds: Mapping[str, Shape]) -> None:
        self._set_type("text/event-stream")
        self.response.headers["X-Accel-Buffering"] = "no"  # or nginx holds events back
        start = _RETRY
        async with contextlib.aclosing(events):
            async for name, item, id in events:
                data = kinds.get(name, shapes.HEARTBEAT).json(item)
                await self._write(start + _event(name, data, id))
                start = b""
                await asyncio.sleep(0)  # a write waits only when the reader is behind

    async def fail(self, status: int, reason: str, message: str) -> None:
        if not self.response.prepared:
            self.response = error_response(status, reason, message)
        elif self.response.content_type == "text/event-stream":
            with contextlib.suppress(ConnectionError):
                await self._write(_event("failure", _error(status, reason, message)))
        elif self._request.transport:  # half a table must not pass for the whole
            self._request.transport.abort()

    def _set_type(self, content_type: str) -> None:
        self.response.content_type, self.response.charset = content_type, "utf-8"

    async def _write(self, data: bytes) -> None:
        await self.response.prepare(self._request)
        if self._request.method != "HEAD":
            await self.response.write(data)


def error_response(status: int, reason: str, message: str) -> web.Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status)
    body = _json(_error(status, reason, message)) + b"\n"
    return web.Response(body=body, status=status, headers=headers, content_type="application/json")


def _error(status: int, reason: str, message: str) -> Json:
    return {"error": {"code": status, "reason": reason, "message": message}}


def _json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False).encode()


def _json_items(shape: Shape, items: Sequence[Any], first: bool) -> bytes:
    return (b"[" if first else b", ") + _json(list(map(shape.json, items)))[1:-1]


def _csv(shape: Shape, items: Sequence[Any], first: bool) -> bytes:
    return "".join(csv_lines(shape.columns(items), header=first)).encode()


def _event(name: str, data: Json, id: str = "") -> bytes:
    head = f"event: {name}\n" + (f"id: {id}\n" if id else "")
    return head.encode() + b"data: " + _json(data) + b"\n\n"

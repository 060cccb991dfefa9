"""The gRPC handlers, called within the process."""

import contextlib
from collections.abc import AsyncGenerator
from typing import Any

from google.protobuf import message_factory
from google.protobuf.timestamp_pb2 import Timestamp

from volcast.server.handlers.parts import Parts
from volcast.server.rpc import SERVICE, Binder


class Backend:
    def __init__(self, parts: Parts, binder: Binder) -> None:
        self.parts, self._handlers = parts, binder.handlers

    def now(self) -> str:
        return Timestamp(seconds=int(self.parts.clock())).ToJsonString()

    async def call(self, request: Any) -> Any:
        """The RPC that a request is named after."""
        method = _method(request)
        return _parsed(method, await self._handlers[method.name](request))

    async def pages(self, request: Any) -> AsyncGenerator[Any]:
        while True:
            yield (page := await self.call(request))
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    async def stream(self, request: Any) -> AsyncGenerator[Any]:
        method = _method(request)
        async with contextlib.aclosing(self._handlers[method.name](request)) as replies:
            async for reply in replies:
                yield _parsed(method, reply)


def _method(request: Any) -> Any:
    return SERVICE.methods_by_name[request.DESCRIPTOR.name.removesuffix("Request")]


def _parsed(method: Any, reply: Any) -> Any:
    if type(reply) is not bytes:
        return reply
    return message_factory.GetMessageClass(method.output_type).FromString(reply)

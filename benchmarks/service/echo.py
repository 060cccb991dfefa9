"""The gRPC baselines, as a process of their own on the same stack as the service.

It reads one forecast from standard input and prints its port.
"""

import asyncio
import sys
from collections.abc import Callable
from typing import Any

import grpc
import uvloop

from volcast.server.main import keep_large_buffers
from volcast_client.v1.forecasts_pb2 import GetForecastResponse, SubscribeResponse
from volcast_client.v1.ingest_pb2 import IngestBarsRequest


async def serve(one: bytes, event: bytes, symbols: int) -> None:
    listeners: set[asyncio.Queue[bytes]] = set()

    def answer(reply: Callable[[Any], bytes]) -> Any:
        async def handle(request: Any, _: Any) -> bytes:
            return reply(request)

        return grpc.unary_unary_rpc_method_handler(handle)

    async def subscribe(_: bytes, context: Any) -> None:
        listeners.add(queue := asyncio.Queue[bytes]())
        try:
            await context.write(SubscribeResponse(heartbeat={}).SerializeToString())
            while True:
                await context.write(await queue.get())
        finally:
            listeners.discard(queue)

    def fan_out(_: bytes) -> bytes:
        for queue in listeners:
            queue.put_nowait(event)
        return b""

    many = one * symbols
    handlers = {
        "GetForecast": answer(lambda _: one),
        "BatchGetForecasts": answer(lambda _: many),
        "IngestBars": answer(lambda body: IngestBarsRequest.FromString(body).SerializeToString()),
        "Subscribe": grpc.unary_stream_rpc_method_handler(subscribe),
        "Flush": answer(fan_out),
    }
    server = grpc.aio.server(options=[("grpc.server.max_pending_requests", 20_000)])
    server.add_registered_method_handlers("volcast.v1.VolcastService", handlers)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(port, flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await server.stop(None)


if __name__ == "__main__":
    sample = SubscribeResponse.FromString(bytes.fromhex(sys.stdin.readline()))
    single = GetForecastResponse(forecast=sample.forecast).SerializeToString()
    keep_large_buffers()
    uvloop.run(serve(single, sample.SerializeToString(), int(sys.argv[1])))

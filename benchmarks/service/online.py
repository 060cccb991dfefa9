"""The figures that need the running service."""

import asyncio
import contextlib
import functools
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import grpc
import numpy as np

from benchmarks.service import table
from benchmarks.service.market import CHANNEL_OPTIONS, Market, bars_request, session_bars, spy_bars
from volcast_client import Client
from volcast_client.v1.forecasts_pb2 import (
    BatchGetForecastsRequest,
    GetForecastRequest,
    SubscribeRequest,
)
from volcast_client.v1.ingest_pb2 import FlushRequest, IngestBarsRequest
from volcast_client.v1.service_pb2_grpc import VolcastServiceStub
from volcast_client.v1.symbols_pb2 import DeleteSymbolRequest, RegisterSymbolRequest

_BARE_INGEST = """
local stored = 0
for i, key in ipairs(KEYS) do stored = stored + redis.call('HSETNX', key, ARGV[1], ARGV[i + 1]) end
return stored
"""
_BACKFILL_BATCH = 30_000
_SUBSCRIBERS = 1000


def _start(module: str, *arguments: str) -> Any:
    command = [sys.executable, "-m", f"benchmarks.service.{module}", *arguments]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@contextlib.contextmanager
def echo_server(market: Market) -> Iterator[str]:
    sample = next(market.stub.Subscribe(SubscribeRequest(symbols=market.symbols[:1])))
    with _start("echo", str(len(market.symbols))) as process:
        print(sample.SerializeToString().hex(), file=process.stdin, flush=True)
        yield f"127.0.0.1:{int(process.stdout.readline())}"


def read_p99(market: Market, during: Callable[[], object]) -> float:
    return read_p99s(market, during)[0]


def read_p99s(market: Market, during: Callable[[], object], *others: str) -> list[float]:
    """The service's, then that of the server at each of the other addresses."""
    addresses = ",".join([market.replica.address, *others])
    with _start("reader", addresses, *market.symbols[:32]) as process:
        process.stdout.readline()
        during()
        return [float(each) for each in process.communicate()[0].split()]


def send_all_but_the_last_bar(market: Market, symbols: list[str], session: int) -> None:
    bars = session_bars(session)[:-1]
    for part in np.array_split(bars, len(bars) * len(symbols) // 50_000 + 1):
        market.stub.IngestBars(bars_request(symbols * len(part), part.repeat(len(symbols))))
    market.wait_until_idle()


def live_ingest(market: Market, session: int) -> None:
    """Sends all of a session but its last bar, one bar a symbol at a time."""
    symbols, bars = market.symbols, session_bars(session)[:-1]
    bare, keys = market.redis.register_script(_BARE_INGEST), [f"bare:{s}" for s in symbols]

    def turns() -> Iterator[tuple[Callable[[], object], ...]]:
        for bar in np.split(bars, len(bars)):
            request = bars_request(symbols, bar.repeat(len(symbols)))
            values = [int(bar["start"][0]), *[bar.tobytes()] * len(symbols)]
            yield (
                functools.partial(market.stub.IngestBars, request),
                functools.partial(bare, keys, values),
            )

    table.within(f"Live ingest, {len(symbols):,} symbols, a bar each", *table.medians(turns()), 1.3)
    market.redis.delete(*keys)
    market.wait_until_idle()


@contextlib.contextmanager
def closing(market: Market, session: int) -> Iterator[Callable[[], None]]:
    """Sends a session but for its closing bars, and gives what sends those and awaits the last
    forecast at a subscriber. It ends when the refits that fell due are done."""
    send_all_but_the_last_bar(market, market.symbols, session)
    waiting = set(market.symbols)
    request = bars_request(market.symbols, session_bars(session)[-1:].repeat(len(waiting)))

    def close() -> None:
        market.stub.IngestBars(request)
        while waiting:
            waiting.discard(next(events).forecast.symbol)

    with Client(market.replica.address) as client:
        events = client.subscribe().events()
        next(event for event in events if event.HasField("heartbeat"))
        yield close
    market.wait_until_idle()


def reads(market: Market, echo_address: str) -> None:
    stubs = market.stub, VolcastServiceStub(grpc.insecure_channel(echo_address, CHANNEL_OPTIONS))
    singles = (
        tuple(
            functools.partial(stub.GetForecast, GetForecastRequest(symbol=symbol)) for stub in stubs
        )
        for symbol in market.symbols[:2000]
    )
    table.within("One forecast, median", *table.medians(singles), 1.5)
    request = BatchGetForecastsRequest(symbols=market.symbols)
    assert len(market.stub.BatchGetForecasts(request).forecasts) == len(market.symbols)
    batches = [tuple(functools.partial(stub.BatchGetForecasts, request) for stub in stubs)] * 30
    table.within(f"{len(market.symbols):,} forecasts in a batch", *table.medians(batches), 3)


def backfill(market: Market, echo_address: str, when: str) -> None:
    echo = grpc.insecure_channel(echo_address).unary_unary(
        "/volcast.v1.VolcastService/IngestBars",
        IngestBarsRequest.SerializeToString,
        IngestBarsRequest.FromString,
    )
    parts = np.array_split(spy_bars(), len(spy_bars()) // _BACKFILL_BATCH + 1)

    def send(call: Callable[[IngestBarsRequest], object], batches: list[IngestBarsRequest]) -> None:
        for batch in batches:
            call(batch)

    def turns() -> Iterator[tuple[Callable[[], object], ...]]:
        for symbol in (f"BACKFILL{number}" for number in range(25)):
            market.stub.RegisterSymbol(RegisterSymbolRequest(symbol=symbol))
            batches = [bars_request([symbol], part, more_follows=True) for part in parts]
            yield tuple(functools.partial(send, c, batches) for c in (market.stub.IngestBars, echo))
            market.stub.DeleteSymbol(DeleteSymbolRequest(symbol=symbol))

    table.within(f"Backfill of {len(spy_bars()):,} bars, {when}", *table.medians(turns()), 3)


def fan_out(market: Market, echo_address: str, first_session: int) -> None:
    symbol, rounds = market.symbols[0], 9

    async def subscribe(stub: Any) -> list[Any]:
        streams = [stub.Subscribe(SubscribeRequest(symbols=[symbol])) for _ in range(_SUBSCRIBERS)]
        await asyncio.gather(*(next_event(stream, "heartbeat") for stream in streams))
        return streams

    async def next_event(stream: Any, kind: str) -> None:
        while not (await stream.read()).HasField(kind):
            pass

    async def deliver(streams: list[Any], trigger: Callable[[], Any]) -> float:
        arrivals = asyncio.gather(*(next_event(stream, "forecast") for stream in streams))
        await asyncio.sleep(0.2)
        began = time.perf_counter()
        await trigger()
        await arrivals
        return time.perf_counter() - began

    async def run() -> list[float]:
        addresses = market.replica.address, echo_address
        ours, bare = (VolcastServiceStub(grpc.aio.insecure_channel(each)) for each in addresses)
        our_streams, bare_streams, times = await subscribe(ours), await subscribe(bare), []
        for session in range(first_session, first_session + rounds):
            send_all_but_the_last_bar(market, [symbol], session)
            request = bars_request([symbol], session_bars(session)[-1:])
            ours_took = await deliver(our_streams, functools.partial(ours.IngestBars, request))
            times.append(
                (ours_took, await deliver(bare_streams, lambda: bare.Flush(FlushRequest())))
            )
        for stream in (*our_streams, *bare_streams):
            stream.cancel()
        return [statistics.median(column) for column in zip(*times, strict=True)]

    table.within(f"One close sent to {_SUBSCRIBERS:,} subscribers", *asyncio.run(run()), 2)


def peak_megabytes(process: int) -> float:
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def command_start(market: Market) -> None:
    command = [Path(sys.executable).with_name("volcast"), "forecast", market.symbols[0]]
    command += ["--server", market.replica.address]
    run = functools.partial(subprocess.run, command, check=True, capture_output=True)
    table.under("`volcast forecast`, start to finish", table.medians([(run,)] * 9)[0], 0.5, "s")

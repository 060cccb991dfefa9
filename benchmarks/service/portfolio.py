"""What a book costs, beside plain NumPy and a gRPC echo, and what it does to single reads.

python -m benchmarks.service.portfolio [POSITIONS ...]
"""

import contextlib
import functools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import grpc
import numpy as np
import redis

from benchmarks.service.market import CHANNEL_OPTIONS, Market, copy_symbol
from benchmarks.service.online import echo_server, read_p99
from benchmarks.service.table import seconds
from tests.books import daily_rows, send
from tests.harness import Replica
from tests.shards import shard_of
from volcast.numeric import Floats
from volcast.risk.portfolio.exponential import daily_weights
from volcast.store.keys import shard_key
from volcast_client import Client
from volcast_client.v1.portfolios_pb2 import GetPortfolioRiskRequest, Position
from volcast_client.v1.service_pb2_grpc import VolcastServiceStub

DAYS, TURNS = 1000, 30
ECHOED_FORECASTS = 32
"""About as many bytes as the answer for 500 positions."""


@contextlib.contextmanager
def simulated_market(size: int) -> Iterator[Market]:
    """Four years of 32 symbols, and copies of them."""
    frames = daily_rows([f"S{number}" for number in range(ECHOED_FORECASTS)], "2020-03-02")
    names = list(frames)
    with (
        tempfile.TemporaryDirectory() as folder,
        Replica(data_dir=folder, cold_url="off") as replica,
    ):
        store = redis.Redis(unix_socket_path=str(Path(folder) / "redis.sock"))
        stub = VolcastServiceStub(grpc.insecure_channel(replica.address, CHANNEL_OPTIONS))
        with Client(replica.address) as client:
            send(client, frames)
        registration = store.hget(shard_key(shard_of(names[0]), "symbols"), names[0])
        for number in range(len(names), size):
            names.append(name := f"S{number}")
            store.hset(shard_key(shard_of(name), "symbols"), name, registration)
            copy_symbol(store, names[number % len(frames)], name)
        yield Market(replica, stub, store, names)


def plain_risk(returns: Floats, weights: Floats, exposures: Floats) -> tuple[Floats, Floats]:
    """Contributions and tails from a weighted correlation matrix, with nothing missing."""
    weighted = returns * np.sqrt(weights)
    products = weighted @ weighted.T
    deviations = np.sqrt(products.diagonal())
    covariances = (products / np.outer(deviations, deviations)) @ exposures
    return exposures * covariances, np.quantile(-exposures @ returns, [0.95, 0.975, 0.99])


def measure(market: Market, echo_address: str, size: int) -> None:
    random = np.random.default_rng(0)
    values = random.normal(size=size)
    held = zip(market.symbols, values, strict=False)
    request = GetPortfolioRiskRequest(positions=[Position(symbol=s, value=v) for s, v in held])
    book = functools.partial(market.stub.GetPortfolioRisk, request)
    first: list[float] = []
    reading = read_p99(market, lambda: first.append(seconds(book)))
    assert not book().risk.left_out_value
    channel = grpc.insecure_channel(echo_address, CHANNEL_OPTIONS)
    call = channel.unary_unary("/volcast.v1.VolcastService/BatchGetForecasts")
    data = random.normal(size=(size, DAYS)), daily_weights(DAYS).astype(float), values
    plain = functools.partial(plain_risk, *data)
    works = book, plain, functools.partial(call, request.SerializeToString())
    turns = max(TURNS * 500 // size, 3)
    ours, numpy, echo = np.min([list(map(seconds, works)) for _ in range(turns)], axis=0)
    repeats = max(3 * TURNS * 500**2 // size**2, 2)
    # The control keeps a core as busy, in another process than the server's.
    busy, control = (
        read_p99(market, lambda work=work: [work() for _ in range(repeats)])
        for work in (book, plain)
    )
    print(
        f"{size:,} positions: {1e3 * ours:.1f} ms at best, {ours / (numpy + echo):.2f} times NumPy "
        f"({1e3 * numpy:.1f}) and the echo ({1e3 * echo:.1f}); {first[0]:.1f} s the first time.\n"
        f"  p99 of single reads: {1e3 * reading:.1f} ms during the first, {1e3 * busy:.1f} during "
        f"later ones, {1e3 * control:.1f} beside NumPy alone",
        flush=True,
    )


if __name__ == "__main__":
    sizes = list(map(int, sys.argv[1:])) or [500, 5000]
    with simulated_market(max(sizes)) as market:
        few = Market(market.replica, market.stub, market.redis, market.symbols[:ECHOED_FORECASTS])
        with echo_server(few) as address:
            for size in sizes:
                measure(market, address, size)

"""One session, sent a bar at a time, and its close as a subscriber on each replica sees it."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.scale.deployment import PATIENCE_SECONDS, Deployment
from benchmarks.scale.market import DATES, Kind, Market
from tests.feed import bars_message
from tests.harness import Replica
from volcast.market.records import BAR_MINUTES, take
from volcast.numeric import Floats
from volcast_client import Client
from volcast_client.v1.ingest_pb2 import IngestBarsRequest

Figures = tuple[list[float], list[float]]
_SYMBOLS_A_BATCH, _END_SECONDS = 10_000, 60


class Costs(NamedTuple):
    symbols: int
    round_seconds: float
    """To send every symbol one bar: the median, to the last receipt."""
    round_cpu: Floats
    """The mean, by role."""
    close_seconds: float
    """From sending the closing bars until every subscriber has every forecast."""
    close_cpu: Floats
    """By role, until the refits that fall due are done too."""
    held_bytes: int
    """In Redis before the session."""
    added_bytes: int
    serving_bytes: int


class _Subscriber:
    """Keeps of each forecast only what is checked."""

    def __init__(self, client: Client) -> None:
        self._client, self._subscription = client, client.subscribe(outage_seconds=0)
        self._events = self._subscription.events()
        self.received: list[tuple[str, str, int, Figures]] = []
        while self._read_one():
            pass
        self.received.clear()

    def read(self, count: int) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while len(self.received) < count and time.monotonic() < deadline:
            self._read_one()

    def read_to_the_end(self) -> None:
        """To where a new subscription would start, so that a repeat cannot go unseen."""
        with self._client.subscribe(self.received[0][0]) as new:
            next(event for event in new.events() if event.HasField("heartbeat"))
        deadline = time.monotonic() + _END_SECONDS
        while self._subscription.cursor != new.cursor:
            assert time.monotonic() < deadline, "forecasts still come, though no job is left"
            self._read_one()

    def _read_one(self) -> bool:
        event = next(self._events)
        if event.HasField("heartbeat"):
            return False
        forecast = event.forecast
        figures = forecast.path[:], [risk.value_at_risk for risk in forecast.tail_risks]
        self.received.append((forecast.symbol, forecast.origin_date, forecast.revision, figures))
        return True


def run_session(
    deployment: Deployment, market: Market, number: int, expected: dict[Kind, list[Figures]]
) -> Costs:
    """Raises AssertionError unless each subscriber gets each symbol's right forecast once."""
    symbols, places = list(market.kinds), {kind: at for at, kind in enumerate(market.bars)}
    place_of_symbol = np.array([places[kind] for kind in market.kinds.values()])
    rounds = np.stack([live[number] for live in market.bars.values()], axis=1)
    replicas = deployment.replicas
    size = min(_SYMBOLS_A_BATCH, -(-len(symbols) // len(replicas)))

    def send(replica: Replica, request: IngestBarsRequest) -> int:
        return int(replica.stub.IngestBars(request, timeout=PATIENCE_SECONDS).receipt.new_count)

    def send_round(at: int) -> float:
        bars = take(rounds[at], place_of_symbol)
        parts = [slice(first, first + size) for first in range(0, len(symbols), size)]
        requests = [IngestBarsRequest(bars=bars_message(symbols[p], bars[p])) for p in parts]
        deployment.set_time(60 * (int(bars["start"][0]) + BAR_MINUTES))
        began = time.perf_counter()
        stored = sum(threads.map(send, replicas * len(requests), requests))
        assert stored == len(symbols), f"{stored:,} of {len(symbols):,} bars were new"
        return began

    clients = [Client(replica.address) for replica in replicas]
    threads = ThreadPoolExecutor(len(replicas))
    try:
        held, before = sum(deployment.redis_bytes()), deployment.cpu_seconds()
        times = [-send_round(at) + time.perf_counter() for at in range(len(rounds) - 1)]
        deployment.wait_until_idle()
        round_cpu = (deployment.cpu_seconds() - before) / len(times)

        subscribers = list(threads.map(_Subscriber, clients))
        before, began = deployment.cpu_seconds(), send_round(-1)
        list(threads.map(lambda each: each.read(len(symbols)), subscribers))
        close_seconds = time.perf_counter() - began
        deployment.wait_until_idle()
        close_cpu = deployment.cpu_seconds() - before
        list(threads.map(_Subscriber.read_to_the_end, subscribers))
    finally:
        for client in clients:
            client.close()
        threads.shutdown()
    for subscriber in subscribers:
        counts = Counter(symbol for symbol, *_ in subscriber.received)
        odd = [name for name in {*symbols, *counts} if counts[name] != (name in market.kinds)]
        assert not odd, f"{len(odd):,} symbols did not come once, such as {odd[0]!r}"
        for symbol, *found in subscriber.received:
            wanted = [DATES[number], 1, expected[market.kinds[symbol]][number]]
            assert found == wanted, f"{symbol} has {found}, not {wanted}"
    added = sum(deployment.redis_bytes()) - held
    seconds, serving = float(np.median(times)), deployment.serving_bytes()
    return Costs(len(symbols), seconds, round_cpu, close_seconds, close_cpu, held, added, serving)

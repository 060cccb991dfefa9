"""What nowcasts cost: rounds of bars through a session, with all symbols subscribed to, or none.

The server's clock follows the bars, which needs a C compiler. CPU time is summed over the server,
its Redis and this process. On a busy machine it includes more of their idle polling.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import grpc
import numpy as np
import redis

from benchmarks.service import table
from benchmarks.service.market import CHANNEL_OPTIONS, bars_request, session_bars, spy_bars
from benchmarks.service.online import peak_megabytes
from tests.clocks import WallClock
from tests.harness import Replica
from tests.shards import shard_of, symbol_key
from volcast.intraday.tomorrow import REHEARSAL_MINUTES
from volcast.market.records import BAR_MINUTES
from volcast.store.keys import shard_key
from volcast_client import Client
from volcast_client.v1.nowcasts_pb2 import SubscribeNowcastsRequest
from volcast_client.v1.service_pb2_grpc import VolcastServiceStub

_ROUNDS_A_TURN, _HISTORY_BARS = 6, 60 * 78


def seed(replica: Replica, stub: VolcastServiceStub, store: redis.Redis, size: int) -> list[str]:
    """One symbol has SPY's history, and the others have copies of its state and days."""
    symbols, bars = [f"S{n:05}" for n in range(size)], spy_bars()
    history = bars[bars["start"] < session_bars(0)["start"][0]][-_HISTORY_BARS:]
    with Client(replica.address) as client:
        client.register_symbol(symbols[0])
        stub.IngestBars(bars_request(symbols[:1], history))
        client.flush(symbols[0])
        client.get_nowcast(symbols[0])
    home = shard_of(symbols[0])
    names = "symbols", "closed", "progress"
    held = {name: store.hget(shard_key(home, name), symbols[0]) for name in names}
    with store.pipeline() as writes:
        for symbol in symbols[1:]:
            for name in ("state", "days", "details"):
                writes.copy(symbol_key(symbols[0], name), symbol_key(symbol, name))
            for name, value in held.items():
                writes.hset(shard_key(shard_of(symbol), name), symbol, value)
        writes.execute()
    return symbols


def cpu_seconds(process: int) -> float:
    """By the clock that Linux's clock_getcpuclockid would name."""
    return time.clock_gettime(~process << 3 | 2)


def busy_seconds(processes: tuple[int, ...]) -> float:
    """The CPU time that they take until they next rest for three seconds."""
    began = last = sum(map(cpu_seconds, processes))
    while True:
        time.sleep(3)
        if (now := sum(map(cpu_seconds, processes))) - last < 0.3:
            return last - began
        last = now


def wait_for(stream: Iterator, count: int, bars_seen: int) -> None:
    while count > 0:
        nowcasts = next(stream).nowcasts
        count -= len(nowcasts) if nowcasts and nowcasts[-1].bars_seen == bars_seen else 0


def main(size: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        clock, data, session = (
            WallClock(Path(folder, "clock")),
            Path(folder, "data"),
            session_bars(0),
        )
        clock.set_ahead(60 * int(session["start"][0]) - int(time.time()))
        # Redis keeps the true time: with its clock set back, one of its threads never rests.
        variables = clock.variables | {"LD_PRELOAD": ""}
        settings = {"data_dir": data, "alarm_check_seconds": 0, "cold_url": "off"}
        with Replica(variables=variables, **settings) as replica:
            stub = VolcastServiceStub(grpc.insecure_channel(replica.address, CHANNEL_OPTIONS))
            store = redis.Redis(unix_socket_path=str(data / "redis.sock"), socket_timeout=None)
            symbols = seed(replica, stub, store, size)
            processes = replica.process.pid, store.info("server")["process_id"], os.getpid()

            def times() -> np.ndarray:
                return np.array([time.perf_counter(), sum(map(cpu_seconds, processes))])

            taken, stream, before = defaultdict(list), None, peak_megabytes(replica.process.pid)
            rehearsals = []
            for seen, bar in enumerate(np.split(session[:-1], len(session) - 1), 1):
                request = bars_request(symbols, bar.repeat(size))
                clock.set_ahead(60 * int(bar["start"][0]) + 301 - int(time.time()))
                time.sleep(0.1)
                resting = times()
                time.sleep(0.2)
                began = times()
                taken["idle", bool(stream)].append((began - resting) / (began - resting)[0])
                stub.IngestBars(request)
                taken["ingest", bool(stream)].append(times() - began)
                if stream:
                    wait_for(stream, size, seen)
                    taken["round", True].append(times() - began)
                left = BAR_MINUTES * (len(session) - seen)
                if stream and left in REHEARSAL_MINUTES:
                    rehearsals.append(busy_seconds(processes))
                if stream and left <= max(REHEARSAL_MINUTES):
                    continue
                if seen % _ROUNDS_A_TURN == 0 and stream:
                    stream.cancel()
                    stream = None
                elif seen % _ROUNDS_A_TURN == 0:
                    stream = stub.SubscribeNowcasts(SubscribeNowcastsRequest())
                    wait_for(stream, size, seen)
            memory = peak_megabytes(replica.process.pid) - before

    for watched in (False, True):
        idle = statistics.median(cpu for _, cpu in taken.pop(("idle", watched)))
        print(f"Idle, {'with' if watched else 'without'} a subscriber: {idle:.1%} of a core")
    table.header()
    for column, kind in enumerate(("wall", "CPU")):
        median = {key: statistics.median(t[column] for t in some) for key, some in taken.items()}
        alone, watched = median["ingest", False], median["ingest", True]
        table.within(f"A round to the subscriber, {kind}", median["round", True], watched, 3)
        table.within(f"Ingest with a subscriber, {kind}", watched, alone, 1.1)
    slowest = max(cpu for _, cpu in taken["round", True])
    table.figure("The costliest round, CPU", f"{1e3 * slowest:.0f} ms")
    table.figure(
        "A rehearsal between rounds, CPU a symbol", f"{1e3 * max(rehearsals) / size:.2f} ms"
    )
    table.figure("Growth of the serving process's peak", f"{memory:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=5000)
    main(parser.parse_args().symbols)

"""A running service that holds a market: a few dozen real histories, copied to many symbols.

Each reads a market and a series of implied volatility, which are the last two symbols.
"""

import contextlib
import functools
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import grpc
import numpy as np
import pandas as pd
import redis

from benchmarks.accuracy.series import SHARED
from tests.harness import Replica, until
from tests.shards import EVERY_SHARD, shard_of, symbol_key
from volcast.files import FileOptions, read_file
from volcast.market.calendars import get_calendar, iso_date
from volcast.numeric import Floats, Rows
from volcast.store.keys import OPERATOR_INPUTS, shard_key
from volcast_client import Client
from volcast_client.v1.forecasts_pb2 import Forecast
from volcast_client.v1.ingest_pb2 import Bars, IngestBarsRequest
from volcast_client.v1.service_pb2_grpc import VolcastServiceStub

HISTORY_DAYS, WORKERS = 1500, 2
INDICES, SPY = SHARED / "data/daily/indices.csv.gz", SHARED / "data/bars/SPY.csv.gz"
VIX = SHARED / "data/daily/vix.csv.gz"
INPUTS = MARKET, IMPLIED = "MARKET", "IMPLIED"
PROCESSES = ("workers", "Redis", "serving")
CHANNEL_OPTIONS = [("grpc.max_receive_message_length", 64 << 20)]
_ANNOUNCE = (
    resources.files("volcast.store") / "lua/prelude.lua"
).read_text() + "announce(take(), take(), 1e4)"
_LAST_IMPORTED = int(np.datetime64("2019-09-30").astype(int))


@functools.cache
def indices() -> list[Rows]:
    return [series.measures() for series in read_file(INDICES, FileOptions()).series]


@functools.cache
def spy_bars() -> Rows:
    return read_file(SPY, FileOptions(symbol="SPY", calendar="XNYS")).series[0].bars


def session_bars(number: int) -> Rows:
    """SPY's bars in one of the sessions that follow the imported history."""
    calendar, bars = get_calendar("XNYS"), spy_bars()
    session = calendar.session(int(calendar.upcoming(_LAST_IMPORTED, 22)["date"][number]))
    assert session
    return bars[(session.open <= bars["start"]) & (bars["start"] < session.close)]


def bars_request(symbols: list[str], bars: Rows, more_follows: bool = False) -> IngestBarsRequest:
    columns = {name: bars[name].tolist() for name in ("open", "high", "low", "close", "volume")}
    starts = (60 * bars["start"].astype(np.int64)).tolist()
    message = Bars(symbols=symbols, start_unix_seconds=starts, **columns)
    return IngestBarsRequest(bars=message, more_follows=more_follows)


@dataclass
class Market:
    replica: Replica
    stub: VolcastServiceStub
    redis: redis.Redis
    symbols: list[str]

    def wait_until_idle(self) -> None:
        lanes = [shard_key(shard, lane) for shard in EVERY_SHARD for lane in ("fast", "slow")]
        until(lambda: not any(map(self.redis.xlen, lanes)), 1200)

    def cpu_seconds(self) -> Floats:
        """Used so far by each of PROCESSES."""
        serving, store = self.replica.process.pid, self.redis.info("server")["process_id"]
        tasks = Path(f"/proc/{serving}/task").glob("*/children")
        workers = {int(child) for each in tasks for child in each.read_text().split()} - {store}
        return np.array([sum(map(_cpu_seconds, some)) for some in (workers, [store], [serving])])

    def refits(self) -> int:
        """The slow lane's jobs so far."""
        lanes = (shard_key(shard, "slow") for shard in EVERY_SHARD)
        return sum(
            self.redis.xinfo_stream(lane)["entries-added"]
            for lane in lanes
            if self.redis.exists(lane)
        )

    def compact(self) -> None:
        """Rewrite the append-only file, which copying has made far smaller than the data."""

        def done() -> bool:
            info = self.redis.info("persistence")
            return not (info["aof_rewrite_in_progress"] or info["aof_rewrite_scheduled"])

        until(done, 1200)
        self.redis.bgrewriteaof()
        until(done, 1200)


def _cpu_seconds(process: int) -> float:
    """With that of its ended children: utime, stime, cutime and cstime in proc(5)."""
    stat = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, stat[11:15])) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def running_market(size: int, with_inputs: bool = True) -> Iterator[Market]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Replica(data_dir=folder, workers=WORKERS, cold_url="off") as replica,
    ):
        channel = grpc.insecure_channel(replica.address, CHANNEL_OPTIONS)
        store = redis.Redis(unix_socket_path=str(Path(folder) / "redis.sock"), socket_timeout=None)
        market = Market(replica, VolcastServiceStub(channel), store, [])
        with Client(replica.address) as client:
            originals = _load_originals(client, with_inputs)
            copies = [f"COPY{n:05}" for n in range(len(originals), size - len(INPUTS))]
            market.symbols = [*originals, *copies, *INPUTS]
            for symbol in copies:
                client.register_symbol(symbol)
        market.wait_until_idle()
        for number, symbol in enumerate(copies):
            copy_symbol(store, originals[number % len(originals)], symbol)
        until(lambda: replica.metric("workers") == WORKERS)
        market.compact()
        yield market


def _load_originals(client: Client, with_inputs: bool) -> list[str]:
    """Two spans of each index, dated as the New York sessions that end on one day."""
    dates = [iso_date(d) for d in get_calendar("XNYS").between(0, _LAST_IMPORTED)[-HISTORY_DAYS:]]
    spans = [rows[-end:][:HISTORY_DAYS] for rows in indices() for end in (1500, 3000)]
    names = [f"REAL{number:05}" for number in range(len(spans))]
    for name, rows in zip([MARKET, *names], [spans[-2], *spans], strict=True):
        client.register_symbol(name)
        columns = {column: rows[column] for column in ("realized_variance", "close_return")}
        client.import_days(name, dates, **columns)
    # Scaled to end at the price of the bars that follow, which every symbol gets.
    closes = pd.read_csv(VIX)["close"].to_numpy()[-HISTORY_DAYS:]
    client.register_symbol(IMPLIED)
    client.import_days(IMPLIED, dates, close=closes * session_bars(0)["open"][0] / closes[-1])
    client.flush([*INPUTS, *names])
    if with_inputs:
        client.set_inputs(names, market=MARKET, implied=IMPLIED)
        until(lambda: all(each.inputs for each in client.get_forecasts(names).values()), 600)
    return names


def copy_symbol(store: redis.Redis, source: str, symbol: str) -> None:
    home, away = shard_of(source), shard_of(symbol)
    with store.pipeline() as writes:
        for collection in ("days", "details", "state", "published", OPERATOR_INPUTS):
            writes.copy(
                symbol_key(source, collection), symbol_key(symbol, collection), replace=True
            )
        for name in ("closed", "progress", "latest"):
            value = store.hget(shard_key(home, name), source)
            if name == "latest":
                value += Forecast(symbol=symbol).SerializeToString()
            writes.hset(shard_key(away, name), symbol, value)
        for readers in (symbol_key(each, "readers") for each in INPUTS):
            if store.sismember(readers, source):
                writes.sadd(readers, symbol)
        writes.eval(_ANNOUNCE, 1, shard_key(away), symbol, value)
        writes.execute()

"""Redis's memory for a symbol as its bars grow to five years, and the CPU of the cold tier's moves.

Seven simulated symbols, which move on different days of the week, have the default models and no
inputs. Each span of years is loaded at once, but for its last weeks, which come live. Memory
is Redis's own count after each of those closes and before that day's move, when it is highest. It
leaves out what does not grow with the symbols: calendars, queues and the event streams.

    python -m benchmarks.service.memory [VOLCAST_COLD_EVERY_DAYS]
"""

import itertools
import statistics
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import redis

from benchmarks.service import garch, table
from benchmarks.service.market import bars_request
from tests.feed import Feed, joined, simulated_sessions
from tests.harness import Clock, Service, until
from tests.shards import shard_of
from volcast.numeric import Rows
from volcast.store.cold.moves import first_hot_date
from volcast.store.cold.queue import DELAY_SECONDS
from volcast.worker import mover

FIRST_DATE, ENDS = "2019-07-01", {1: "2020-06-30", 3: "2022-06-30", 5: "2024-06-28"}
"""In the middle of a year, where the file that a move rewrites has its mean size."""
LIVE_SESSIONS, WARM_UP_SESSIONS = 28, 5
"""Those that count span a chunk of days."""
_GROWTH = (1, 2, 5, 11, 23, 47)
"""Sent in these pieces, a session takes the room in Redis that it does bar by bar."""
_FIXED = (b"events", b"editions", b"edition-stamps", b"fast", b"slow")


def one_symbol_a_weekday() -> list[str]:
    """Of one shard, so that they are claimed together, as those of a whole market are."""
    names = [name for number in range(2000) if shard_of(name := f"SIM{number}") == 0]
    return list({first_hot_date(name, 20_000, 7): name for name in names}.values())


def kilobytes(store: redis.Redis, symbols: int) -> tuple[float, float]:
    """A symbol's, in all and without the engine's state."""
    keys = [key for key in store.keys("*") if key.split(b":", 2)[2] not in _FIXED]
    sizes = {key: store.memory_usage(key, samples=0) or 0 for key in keys}
    rest = sum(size for key, size in sizes.items() if b":state:" not in key)
    return sum(sizes.values()) / symbols / 1e3, rest / symbols / 1e3


def move(service: Service, store: redis.Redis) -> float:
    """Returns the CPU seconds of this process and Redis, less theirs when idle for as long."""

    def cpu_seconds() -> float:
        used = store.info("cpu")
        return time.process_time() + used["used_cpu_sys"] + used["used_cpu_user"]

    until(lambda: not service.call(service.replica.parts.store.jobs.backlog("slow"))[0])
    task, before = mover.Mover(service.replica.parts.store, service.clock), cpu_seconds()
    began = time.monotonic()
    service.call(task.sweep())
    service.clock.now += DELAY_SECONDS
    service.call(task.sweep())
    after = cpu_seconds()
    time.sleep(time.monotonic() - began)
    return after - before - (cpu_seconds() - after)


def play(feeds: list[Feed], date: str, bars: Rows) -> None:
    feeds[0].set_clock(date, 1)
    for some in np.split(bars, [cut for cut in _GROWTH if cut < len(bars)]):
        symbols = [feed.symbol for feed in feeds for _ in some]
        feeds[0].server.stub.IngestBars(bars_request(symbols, np.tile(some, len(feeds))))
    assert all(feed.forecast().origin_date == date for feed in feeds)


def measure(every_days: int = 7) -> None:
    sessions = simulated_sessions(FIRST_DATE, ENDS[5])
    for bars, name in itertools.product(sessions.values(), ("open", "high", "low", "close")):
        bars[name] = bars[name].round(2)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(mover, "POLL_SECONDS", 1e6),
        Service(Clock(0), data_dir=folder, cold_every_days=every_days) as service,
    ):
        store = redis.Redis(unix_socket_path=str(Path(folder) / "redis.sock"))
        feeds = [Feed(service, symbol=name) for name in one_symbol_a_weekday()]
        means, spent = {}, []
        for years, end in ENDS.items():
            dates = [date for date in sessions if date <= end]
            feeds[0].set_clock(dates[-LIVE_SESSIONS - 1], 1)
            loaded = joined({date: sessions.pop(date) for date in dates[:-LIVE_SESSIONS]})
            for feed in feeds:
                feed.send(loaded)
                feed.flush()
            move(service, store)
            days = []
            for date in dates[-LIVE_SESSIONS:]:
                play(feeds, date, sessions.pop(date))
                days.append((*kilobytes(store, len(feeds)), move(service, store)))
            whole, rest, seconds = np.array(days[WARM_UP_SESSIONS:]).T
            means[years], spent = rest.mean(), [*spent, *seconds]
            label = f"Redis a symbol after {years} year{'s' * (years > 1)} of bars"
            table.under(label, whole.mean(), 150, "kB")
            table.figure("The same, without the engine's state", f"{rest.mean():.3g} kB")
        table.under("The growth of that part, a year", (means[5] - means[1]) / 4, 1, "kB")
        files = list(Path(folder).glob("cold/[a-z]*/*/*"))
        size = sum(file.stat().st_size for file in files) / len(feeds) / 1e6
        table.figure("Its cold tier", f"{size:.2g} MB in {len(files) // len(feeds)} files")
    cost, label = statistics.fmean(spent) / len(feeds), "Moves, CPU a symbol and session"
    share = cost / garch.close().refitted_daily
    table.figure(label, f"{table.duration(cost)}, or {share:.2f} of one arch fit")


if __name__ == "__main__":
    table.header()
    measure(*map(int, sys.argv[1:]))

"""Prints each figure beside its baseline from the same run, as a Markdown table."""

import argparse
import os
import statistics
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks.service import garch, memory, offline, online, table
from benchmarks.service.market import HISTORY_DAYS, INDICES, Market, running_market

_CLOSES = 3


def closes(market: Market, first_session: int, *others: str) -> list[float]:
    """The medians of the close's time, of the read p99s during it, and of its CPU time.

    The CPU time runs on until the service is idle, so it includes the refits that fall due.
    """
    results = []
    for session in range(first_session, first_session + _CLOSES):
        online.send_all_but_the_last_bar(market, market.symbols, session)
        before = market.cpu_seconds()
        figures = online.close(market, market.symbols, session, *others)
        results.append((*figures, market.cpu_seconds() - before))
    return list(map(statistics.median, zip(*results, strict=True)))


def measure_service(size: int) -> None:
    with running_market(size // 10) as small:
        small_close, *_ = closes(small, 0)
    with running_market(size) as market, online.echo_server(market) as echo:
        used = market.redis.info("memory")["used_memory"] / size / 1e3
        online.backfill(market, echo, "before any live session")
        online.live_ingest(market, 0)
        took, busy_p99, echo_p99, spent = closes(market, 0, echo)
        garch.compare("Close, CPU a symbol", spent / size, garch.close(), 10)
        table.figure(f"Close of {size:,} symbols, start to finish", table.duration(took))
        idle_p99 = online.read_p99(market, lambda: time.sleep(5))
        table.within("Read latency, p99, during that close", busy_p99, idle_p99, 3)
        table.within("The same, against the echo's during that close", busy_p99, echo_p99, 2)
        label = f"Close per symbol at {size:,} symbols, against {size // 10:,}"
        table.within(label, took / size, small_close / (size // 10), 1.2)
        online.reads(market, echo)
        online.backfill(market, echo, f"after {_CLOSES} live sessions")
        online.fan_out(market, echo, _CLOSES)
        online.command_start(market)
        table.under(
            "Serving process, peak", online.peak_megabytes(market.replica.process.pid), 500, "MB"
        )
        table.under(f"Redis per symbol of {HISTORY_DAYS:,} days", used, 500, "kB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=5000)
    parser.add_argument("--only", choices=["online", "offline"])
    options = parser.parse_args()
    if not INDICES.exists():
        parser.error(
            f"no real data at {INDICES}; set VOLCAST_SHARED to the folder that holds data/"
        )
    table.header()
    if options.only != "offline":
        measure_service(options.symbols)
    if options.only != "online":
        offline.backtest()
        offline.long_history()
        offline.refits()
        offline.first_forecast()
        memory.measure()


if __name__ == "__main__":
    main()

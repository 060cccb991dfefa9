"""Prints each figure beside its baseline from the same run, as a Markdown table."""

import argparse
import os
import statistics
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.service import garch, memory, offline, online, table
from benchmarks.service.market import INDICES, PROCESSES, Market, running_market

_COSTED, _WITH_READS = range(6), range(6, 9)
"""The sessions that are closed in turn."""


def close_cost(market: Market, work: str) -> None:
    """The mean CPU time of a close, and the median time that one takes."""
    spent, times, refits = np.zeros(len(PROCESSES)), [], market.refits()
    for session in _COSTED:
        with online.closing(market, session) as close:
            spent -= market.cpu_seconds()
            times.append(table.seconds(close))
        spent += market.cpu_seconds()
    closes = len(_COSTED) * len(market.symbols)
    garch.compare(f"{work}, CPU a symbol", spent.sum() / closes, garch.close_on_every_core(), 1, 30)
    alone = statistics.fmean(garch.close().refitted_daily for _ in range(3))
    table.faster("The same, with arch alone on one core", spent.sum() / closes, alone, 30)
    parts = (
        f"{name} {table.duration(each / closes)}"
        for name, each in zip(PROCESSES, spent, strict=True)
    )
    table.figure("Of which", ", ".join(parts))
    table.figure("Symbols refitted after a close", f"{(market.refits() - refits) / closes:.1%}")
    table.figure(f"{work}, start to finish", table.duration(statistics.median(times)))


def reads_during_closes(market: Market, echo: str) -> None:
    results = []
    for session in _WITH_READS:
        with online.closing(market, session) as close:
            results.append(online.read_p99s(market, close, echo))
    ours, echoes = np.median(results, axis=0)
    idle = online.read_p99(market, lambda: time.sleep(5))
    table.within("Read latency, p99, during a close, against idle", ours, idle, 3)
    table.within("The same, against the echo's during that close", ours, echoes, 3)


def measure_service(size: int) -> None:
    with running_market(size, with_inputs=False) as market:
        close_cost(market, f"Close of {size:,} symbols without inputs")
    with running_market(size) as market, online.echo_server(market) as echo:
        online.backfill(market, echo, "before any live session")
        online.live_ingest(market, 0)
        close_cost(market, f"Close of {size:,} symbols with inputs")
        reads_during_closes(market, echo)
        online.reads(market, echo)
        online.backfill(market, echo, f"after {_WITH_READS.stop} live sessions")
        online.fan_out(market, echo, _WITH_READS.stop)
        online.command_start(market)
        table.under(
            "Serving process, peak", online.peak_megabytes(market.replica.process.pid), 500, "MB"
        )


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
        offline.first_forecast()
        memory.measure()


if __name__ == "__main__":
    main()

"""Takes a large market through a session and a close, checks every forecast, and prints the costs.

It runs at a fifth of the size and then at all of it, for the slopes. It needs Linux, redis-server
and a C compiler.
"""

import argparse
import os
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks.scale.deployment import available_bytes, deployed
from benchmarks.scale.market import CONTINUATIONS, DATES, Market
from benchmarks.scale.report import print_table
from benchmarks.scale.session import run_session
from tests.market.builders import day
from volcast.settings import SHARD_COUNTS

_SHARE_OF_MEMORY = 0.8
_OTHER_BYTES_A_REPLICA = 25_000
"""For each symbol: in a serving process, and in its subscriber here."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=50_000)
    parser.add_argument("--shards", type=int, default=64, choices=SHARD_COUNTS)
    parser.add_argument("--replicas", type=int, default=2, help="each has one worker")
    parser.add_argument("--sessions", type=int, default=300, help="of history a symbol")
    options, began = parser.parse_args(), time.monotonic()
    if options.symbols < (least := 5 * CONTINUATIONS * options.shards):
        parser.error(f"{options.shards} shards need at least {least:,} symbols")
    if options.replicas < 1 or options.sessions < 30:
        parser.error("it needs a replica, and 30 sessions of history")

    def say(text: str) -> None:
        print(f"{time.monotonic() - began:4.0f} s  {text}", file=sys.stderr, flush=True)

    midnight = 86_400 * day(DATES[0])
    with deployed(options.shards, options.replicas, options.symbols, midnight) as deployment:
        market = Market(deployment, options.sessions)
        expected = market.offline_forecasts()
        say(f"{len(market.kinds)} symbols are loaded")
        first = run_session(deployment, market, 0, expected)  # also loads the kernels
        each = (market.bytes_of_a_copy + first.added_bytes / first.symbols) * 1.1
        each += options.replicas * _OTHER_BYTES_A_REPLICA
        if options.symbols > (most := int(_SHARE_OF_MEMORY * available_bytes() / each)):
            sys.exit(
                f"at {each / 1e3:.0f} kB a symbol, the free memory allows {most:,} symbols; ask "
                "for fewer, or for fewer --sessions"
            )
        costs = []
        for number, size in enumerate((options.symbols // 5, options.symbols), 1):
            market.grow_to(size)
            say(f"there are {size:,} symbols")
            costs.append(run_session(deployment, market, number, expected))
            say("each subscriber got every forecast once, equal to the offline engine's")
        shares = [held / sum(deployment.redis_bytes()) for held in deployment.redis_bytes()]
        for replica in deployment.replicas:
            assert '"error"' not in replica.log(), replica.log()
    print_table(*costs, options.replicas)
    print(
        f"\n{options.shards} shards, {options.replicas} replicas and {options.sessions} sessions "
        f"of history, on {os.cpu_count()} cores. The primaries hold "
        f"{', '.join(f'{share:.0%}' for share in shares)} of the data."
    )


if __name__ == "__main__":
    main()

"""A feed handler: pass each bar on as it ends. The service does the rest.

    my-feed | python examples/feed_handler.py

The feed writes lines such as SPY,2024-11-05T14:30:00Z,570.7,571.9,570.5,571.6,812000: the symbol,
the bar's start with its zone, and then open, high, low, close and volume.
"""

import csv
import os
import sys
from datetime import datetime

from volcast_client import Client


def main() -> None:
    registered = set()
    server = os.environ.get("VOLCAST_SERVER", "127.0.0.1:50051")
    # Sending a bar twice changes nothing, so it is safe to retry through a long outage.
    with Client(server, token=os.environ.get("VOLCAST_TOKEN"), retry_seconds=300) as client:
        for symbol, start, *values in csv.reader(sys.stdin):
            if symbol not in registered:
                client.register_symbol(symbol)
                registered.add(symbol)
            # With many symbols, send all the bars of one interval in one call.
            open_, high, low, close, volume = ([float(value)] for value in values)
            receipt = client.ingest_bars(
                symbol,
                [datetime.fromisoformat(start)],
                open=open_,
                high=high,
                low=low,
                close=close,
                volume=volume,
            )
            for refusal in receipt.refusals:
                print(f"refused {symbol} {start}: {refusal.message}", file=sys.stderr)


if __name__ == "__main__":
    main()

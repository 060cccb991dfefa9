"""What HTTP's answers cost the serving process at 8,000 symbols, beside gRPC's.

python -m benchmarks.web
"""

import os
import statistics
import threading
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.scale.deployment import deployed
from benchmarks.scale.market import LAST_LOADED, Market
from tests.books import daily_rows
from tests.harness import Replica, until
from tests.market.builders import day
from tests.web import Web
from volcast.market.calendars import get_calendar
from volcast_client import Client

SYMBOLS = 8000


def measure(replica: Replica, client: Client, work: Callable[[], object]) -> tuple[float, float]:
    """The server's CPU seconds, and then the longest wait of a gRPC read beside the same work."""

    def cpu() -> float:
        threads = Path(f"/proc/{replica.process.pid}/task").glob("*/schedstat")
        return sum(int(each.read_text().split()[0]) for each in threads) / 1e9

    before = cpu()
    work()
    used, waits = cpu() - before, []
    (thread := threading.Thread(target=work)).start()
    while thread.is_alive() or not waits:
        began = time.perf_counter()
        client.get_forecast("LONG")
        waits.append(time.perf_counter() - began)
        time.sleep(0.005)
    return used, max(waits)


def main() -> None:
    os.environ["VOLCAST_HTTP_LISTEN"] = "127.0.0.1:0"
    now = 60 * get_calendar("XNYS").session(day(LAST_LOADED)).close + 600
    with deployed(16, 1, SYMBOLS, now) as deployment:
        [replica] = deployment.replicas
        client, web = Client(replica.address), Web(replica.events("ready")[0]["http_listen"])
        (market := Market(deployment, sessions=60)).grow_to(SYMBOLS - 1)
        [frame] = daily_rows(["LONG"], "2014-11-11", LAST_LOADED).values()
        client.register_symbol("LONG")
        client.import_days("LONG", frame.index, **{name: frame[name] for name in frame})
        client.flush("LONG")
        symbols = ["LONG", *market.kinds]
        until(lambda: web.get("/v1/status").json()["forecast_count"] == SYMBOLS)

        def get(path: str, times: int = 1) -> Callable[[], None]:
            def work() -> None:
                for _ in range(times):
                    assert web.get(path).status == 200

            return work

        works = [
            ("gRPC, 100 forecasts", 3, lambda: [client.get_forecast("LONG") for _ in range(100)]),
            ("HTTP, 100 forecasts", 3, get("/v1/forecasts/LONG", 100)),
            ("gRPC, all forecasts", 3, lambda: client.get_forecasts(symbols)),
            ("the market, after a close", 1, get("/v1/market")),
            ("the market, again", 3, get("/v1/market")),
            ("all forecasts as CSV", 3, get("/v1/forecasts?format=csv")),
            ("all forecasts as JSON", 1, get("/v1/forecasts")),
            ("outcomes, first of all", 1, get("/v1/outcomes/LONG")),
            ("outcomes of ten years", 3, get("/v1/outcomes/LONG")),
            ("history of ten years", 3, get("/v1/history/LONG")),
        ]
        print("| work | server's CPU | longest gRPC read meanwhile |\n|---|---|---|")
        for name, repeats, work in works:
            runs = [measure(replica, client, work) for _ in range(repeats)]
            used, wait = (1e3 * statistics.median(column) for column in zip(*runs, strict=True))
            print(f"| {name} | {used:,.0f} ms | {wait:,.0f} ms |", flush=True)


if __name__ == "__main__":
    main()

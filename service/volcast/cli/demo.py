"""volcast demo."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volcast.cli.file_options import progress
from volcast.cli.forecasts import describe, summary
from volcast.cli.output import note, show
from volcast.errors import InputError

if TYPE_CHECKING:
    from volcast_client import Client, Forecast

_SIMULATED, _REAL = "SIMULATED", "SP500"
_BACKFILLED_SESSIONS, _LIVE_SESSIONS = 400, 5
_START_SECONDS, _STOP_SECONDS = 120, 20


def demo() -> None:
    """Start a throwaway service, feed it, and watch forecasts arrive."""
    from volcast_client import Client, VolcastError

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    with tempfile.TemporaryDirectory(prefix="volcast-") as folder:
        note("Starting the service in a temporary folder. The first run also compiles the models.")
        log = Path(folder) / "log"
        with _service(Path(folder) / "data", log) as process:
            with progress("Starting"):
                sessions, history = _simulate(), _real_history()
                address = _address(process, log)
            try:
                with Client(address) as client:
                    _tour(client, address, sessions, history)
            except VolcastError as error:
                raise InputError(f"the demo failed: {error}") from error
    show(
        "",
        "The service has stopped and its folder is gone. With your own data:",
        "  volcast serve",
        "  volcast ingest bars.csv --symbol SPY --calendar XNYS",
        "  volcast forecast SPY",
    )


def _tour(client: "Client", address: str, sessions: list[dict[str, Any]], history: Any) -> None:
    import numpy as np

    past, live = sessions[:-_LIVE_SESSIONS], sessions[-_LIVE_SESSIONS:]
    show(f"The service listens on {address}, and a subscription to all symbols is open.")
    with client.subscribe(outage_seconds=10) as subscription:
        events = subscription.events()
        next(events)  # The heartbeat that says that it is up to date.

        def receive(symbol: str) -> "Forecast":
            forecast = next(each.forecast for each in events if each.forecast.symbol == symbol)
            show(f"  <- {summary(forecast)}")
            return forecast

        show(
            "",
            f"1. Backfilling {len(past)} sessions of simulated bars (not real prices)",
        )
        client.register_symbol(_SIMULATED, "XNYS")
        with progress("Computing"):
            columns: dict[str, Any] = {
                name: np.concatenate([each[name] for each in past]) for name in past[0]
            }
            client.ingest_bars(_SIMULATED, **columns, more_follows=True)
            client.flush(_SIMULATED)
        receive(_SIMULATED)

        show(
            "",
            f"2. Streaming {len(live)} more simulated sessions, a five-minute bar at a time",
        )
        for session in live:
            for bar in range(len(session["close"])):
                columns = {name: values[bar : bar + 1] for name, values in session.items()}
                client.ingest_bars(_SIMULATED, **columns)
            receive(_SIMULATED)

        show(
            "",
            f"3. Loading real history: {len(history):,} days of the S&P 500, from arch",
        )
        with progress("Computing"):
            client.ingest_frame(history, symbol=_REAL, calendar="XNYS")
        show("", *describe(receive(_REAL)))
        show("", "A forecast is marked STALE once its session is over, as those of the past are.")


def _simulate() -> list[dict[str, Any]]:
    """The latest whole New York sessions. Log volatility is AR(1), and rises after falls."""
    import numpy as np

    from volcast.market.calendars import get_calendar

    table = get_calendar("XNYS").table
    ended = table[table["close"] < time.time() / 60][-_BACKFILLED_SESSIONS - _LIVE_SESSIONS :]
    random = np.random.default_rng(7)
    price, level, sessions = 100.0, 0.0, []
    for session in ended:
        starts = np.arange(session["open"], session["close"], 5, dtype=np.int64) * 60
        volatility = 0.008 * np.exp(level)
        ticks = random.normal(0, volatility / np.sqrt(78 * 10), (len(starts), 10))
        path = price * np.exp(ticks.cumsum()).reshape(ticks.shape)
        opens = np.append(price, path[:-1, -1])
        sessions.append(
            {
                "start_unix_seconds": starts,
                "open": opens,
                "high": np.maximum(opens, path.max(axis=1)),
                "low": np.minimum(opens, path.min(axis=1)),
                "close": path[:, -1],
            }
        )
        level = 0.95 * level - 0.07 * ticks.sum() / volatility + random.normal(0, 0.1)
        price = path[-1, -1] * np.exp(random.normal(0, volatility / 2))
    return sessions


def _real_history() -> Any:
    from arch.data import sp500

    return sp500.load()[["Open", "High", "Low", "Close"]]


@contextlib.contextmanager
def _service(data_dir: Path, log: Path) -> Iterator["subprocess.Popen[bytes]"]:
    # The user's settings could point it at their real Redis.
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("VOLCAST_")}
    command = [sys.executable, "-P", "-m", "volcast.cli", "serve", "--data-dir", str(data_dir)]
    command += ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0", "--workers", "1"]
    with log.open("wb") as file:
        process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _address(process: "subprocess.Popen[bytes]", log: Path) -> str:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        for line in log.read_text().splitlines():
            with contextlib.suppress(ValueError):
                if line.startswith("{") and (entry := json.loads(line)).get("event") == "ready":
                    return entry["listen"]
        time.sleep(0.05)
    last = " ".join(log.read_text().splitlines()[-3:])
    raise InputError(f"the service did not start: {last}")

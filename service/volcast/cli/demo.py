"""volcast demo."""

import contextlib
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Annotated

import typer

from volcast.cli.connection import flag
from volcast.cli.file_options import progress
from volcast.cli.output import note, show
from volcast.errors import InputError, ServiceError

if TYPE_CHECKING:
    from volcast.server.replica import Replica
    from volcast.settings import Settings

_FREE_PORT = "127.0.0.1:0"
_SESSION_SECONDS, _UNWATCHED_SESSIONS = 40, 3


def demo(
    http_listen: Annotated[
        str | None, flag("HOST:PORT", "For the page; else a free port on 127.0.0.1.")
    ] = None,
    sessions: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Stop after N; else at Ctrl-C, or 3 if no terminal."),
    ] = None,
    session_seconds: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="A session's length; else 40, or 0 if no terminal."),
    ] = None,
) -> None:
    """Run a throwaway service on a simulated market, with a page to watch it on."""
    from volcast.cli.demo_market import DemoMarket
    from volcast.engine.settings import ModelSettings
    from volcast.server.warm_up import compile_nowcast
    from volcast.settings import load_settings
    from volcast.worker.warm_up import warm_up
    from volcast_client import Client, VolcastError

    watched = sys.stdout.isatty() and os.isatty(0)
    if session_seconds is None:
        session_seconds = _SESSION_SECONDS if watched else 0
    # The user's settings could point it at their real Redis.
    for name in [name for name in os.environ if name.upper().startswith("VOLCAST_")]:
        del os.environ[name]
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))

    with tempfile.TemporaryDirectory(prefix="volcast-") as folder:
        settings = load_settings(
            data_dir=folder,
            listen=_FREE_PORT,
            metrics_listen=_FREE_PORT,
            http_listen=http_listen or _FREE_PORT,
            allow_unauthenticated=True,  # HTTP only reads, and nothing here is real
            drain_seconds=2,
        )
        note("Starting the service in a temporary folder. The first run also compiles the models.")
        with progress("Starting"):
            warm_up(ModelSettings())  # here, where Ctrl-C can interrupt it
            compile_nowcast()
        market = DemoMarket()
        try:
            with _running(settings, market.clock) as replica, Client(replica.address) as client:
                with progress("Loading a year of history"):
                    market.load_history(client)
                show(
                    "",
                    f"  The page:  http://{replica.http_address}/",
                    f"  Commands:  volcast forecast --server {replica.address}",
                    "",
                    "The prices and the clock are simulated." + " Ctrl-C stops." * watched,
                )
                count = sessions or (None if watched else _UNWATCHED_SESSIONS)
                market.trade(client, count, session_seconds)
        except (VolcastError, ServiceError) as error:
            raise InputError(f"the demo failed: {error}") from error
        except KeyboardInterrupt:
            _farewell()
            raise
    _farewell()


def _farewell() -> None:
    show(
        "",
        "The service has stopped, and nothing is kept. With your own data:",
        "  volcast serve --http-listen 127.0.0.1:8080",
        "  volcast ingest bars.csv --symbol SPY --calendar XNYS",
        "  volcast forecast SPY",
    )


@contextlib.contextmanager
def _running(settings: "Settings", clock: Callable[[], float]) -> Iterator["Replica"]:
    """A replica on a thread: in another process it could not read the simulated clock."""
    import uvloop

    from volcast.server.replica import Replica

    replica = Replica(settings, clock)
    with contextlib.closing(uvloop.new_event_loop()) as loop, ThreadPoolExecutor(1) as thread:
        running = thread.submit(loop.run_until_complete, replica.run())
        try:
            while not replica.started.is_set():
                with contextlib.suppress(TimeoutError):
                    running.result(0.02)
            yield replica
        finally:
            loop.call_soon_threadsafe(replica.stopping.set)
            running.result()

"""The volcast command. Commands import what is heavy only when they run."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import Annotated, Any

import typer

from volcast.cli import archive, calendar, events, forecasts, history, revisions, shock, symbols
from volcast.cli.amend import amend
from volcast.cli.backtest import backtest
from volcast.cli.demo import demo
from volcast.cli.ingest import ingest
from volcast.cli.inputs import inputs
from volcast.cli.measures import measures
from volcast.cli.nowcasts import nowcast
from volcast.cli.output import note
from volcast.cli.portfolios import covariance, portfolio, stress
from volcast.cli.sample import sample
from volcast.cli.serve import serve
from volcast.cli.stored_portfolios import portfolios
from volcast.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_PANELS: dict[str, list[Any]] = {
    "Run": [demo, serve],
    "Send data": [ingest, amend, symbols.close, events.events, shock.shock],
    "Read": [
        forecasts.forecast,
        nowcast,
        forecasts.watch,
        history.history,
        history.session,
        history.record,
        revisions.revisions,
        symbols.symbols,
    ],
    "Portfolios": [portfolio, portfolios, covariance, stress],
    "Manage": [
        symbols.register,
        symbols.configure,
        inputs,
        revisions.erase,
        revisions.rename,
        symbols.delete,
        calendar.calendar,
        archive.export,
        archive.restore,
    ],
    "Without a server": [sample, measures, backtest],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"volcast {version('volcast')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Streaming volatility forecasts from five-minute bars."""


def main() -> None:
    # gRPC's core would repeat on standard error, in its own format, what the errors already say.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # As in the service's workers: threads change the rounding, and with it where a fit ends.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Results are UTF-8 like the files that are written, since a locale may lack a symbol's letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    if sys.argv[1:2] != ["serve"]:
        # Searching imported modules for garbage would take a fifth of a short command's time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        try:
            app(prog_name="volcast")
        finally:
            sys.stdout.flush()
    except InputError as error:
        note(f"error: {error}")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)

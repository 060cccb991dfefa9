"""The volcast command. Commands import what is heavy only when they run."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
from typing import Annotated

import typer

from volcast.cli.output import note
from volcast.errors import InputError

# Each command is the function of its name, in the module before the dot or else of the same name.
_PANELS = {
    "Run": "demo serve",
    "Send data": "ingest amend symbols.close events shock",
    "Read": "forecasts.forecast nowcasts.nowcast forecasts.watch history history.session "
    "history.record revisions symbols",
    "Portfolios": "portfolios.portfolio stored_portfolios.portfolios portfolios.covariance "
    "portfolios.stress",
    "Manage": "symbols.register symbols.configure inputs revisions.erase revisions.rename "
    "symbols.delete calendar archive.export archive.restore",
    "Without a server": "sample measures backtest",
}


def application(wanted: str = "") -> typer.Typer:
    """With only the command `wanted`, if there is one, since loading them all takes a while."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    commands = {
        place.split(".")[-1]: (place.split(".")[0], panel)
        for panel, places in _PANELS.items()
        for place in places.split()
    }
    for name in [wanted] if wanted in commands else commands:
        module, panel = commands[name]
        function = getattr(importlib.import_module(f"volcast.cli.{module}"), name)
        app.command(rich_help_panel=panel)(function)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"volcast {version('volcast')}")
        raise typer.Exit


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
        # typer checks flags with pydantic, which would search every installed package for plugins.
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    try:
        try:
            application(*sys.argv[1:2])(prog_name="volcast")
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

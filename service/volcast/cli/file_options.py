"""The file arguments that ingest, measures and backtest share.

@with_file_options
def command(files: Files, options: FileOptions, output: Path | None = None) -> None:
    for series in read_files(files, options): ...
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volcast.files import FileOptions

if TYPE_CHECKING:
    from volcast.files import Reading, Series

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="Bars or daily rows, as CSV or Parquet, plain or compressed; - for standard input.",
        show_default=False,
    ),
]

_OPTIONS: dict[str, tuple[type, str, str]] = {
    "symbol": (str, "S", "Name the file's symbol, or pick one of several."),
    "calendar": (str, "NAME", "An exchange's code such as XLON, FX or 24/7. Bars assume XNYS."),
    "timezone": (str, "ZONE", "The zone of times that give none, such as UTC or Europe/Paris."),
    "stamp": (str, "start|end", "Which end of its bar a time marks."),
    "bar_minutes": (int, "1|5", "The length of bars that are too sparse to tell."),
    "columns": (str, "NAMES", "In order (date,time,-,close) or by header (close=Last)."),
    "date_order": (str, "dmy|mdy|ymd", "How to read a date such as 01/02/2024."),
    "decimal": (str, "point|comma", "The decimal mark."),
    "encoding": (str, "NAME", "The encoding of text that is not Unicode, such as cp1252."),
    "units": (str, "decimal|percent", "The units of daily returns and variances."),
}
_MOST_QUOTED_ROWS, _MOST_RANGES = 20, 100


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's `options: FileOptions` parameter to typer as one flag a field."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        options = FileOptions(**{name: arguments.pop(name, None) for name in _OPTIONS})
        command(options=options, **arguments)

    signature = inspect.signature(command, eval_str=True)
    parameters = [each for each in signature.parameters.values() if each.name != "options"]
    for name, (kind, metavar, text) in _OPTIONS.items():
        option = typer.Option(metavar=metavar, help=text, rich_help_panel="File options")
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def read_files(paths: Sequence[str], options: FileOptions) -> list["Series"]:
    """One series a symbol. How each file was read is told on standard error."""
    series: list[Series] = []
    for number, path in enumerate(paths, 1):
        name = "standard input" if path == "-" else str(path)
        with progress(f"Reading {name}" + (f" ({number} of {len(paths)})" * (len(paths) > 1))):
            from volcast.files import read_file

            reading = read_file(path, options)
        for line in report_lines(reading):
            typer.echo(f"{name}: {line}", err=True)
        series += reading.series
    from volcast.files import merge

    return merge(series)


@contextlib.contextmanager
def progress(task: str) -> Iterator[None]:
    """A spinner with the time taken, on a terminal only."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as shown:
        shown.add_task(task, total=None)
        yield


def report_lines(reading: "Reading") -> Iterator[str]:
    count = len(reading.refused)
    yield reading.understanding + (f"; {count:,} refused" if count else "")
    for warning in reading.warnings:
        yield f"warning: {warning}"
    refused = list(reading.refused.items())
    for line, reason in refused[:_MOST_QUOTED_ROWS]:
        yield f"line {line} refused: {reason}"
    by_reason: dict[str, list[int]] = {}
    for line, reason in refused[_MOST_QUOTED_ROWS:]:
        by_reason.setdefault(reason.partition(": ")[0], []).append(line)
    for reason, lines in list(by_reason.items())[:_MOST_RANGES]:
        yield f"also refused, as {reason}: lines {_ranges(lines)}"


def _ranges(lines: list[int]) -> str:
    runs: list[list[int]] = []
    for place, line in enumerate(lines):
        if runs and line == runs[-1][1] + 1:
            runs[-1][1] = line
        elif len(runs) < _MOST_RANGES:
            runs.append([line, line])
        else:
            return f"{_ranges(lines[:place])} and {len(lines) - place:,} more"
    return ", ".join(f"{first}-{last}" if last > first else str(first) for first, last in runs)

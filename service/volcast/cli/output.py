"""Plain text and JSON for the commands. Nothing here reads markup, so a user's text stays text."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from volcast.views import plain as plain

Json = Annotated[bool, typer.Option("--json", help="Write one JSON object a line.")]


def note(text: str) -> None:
    """Progress, a warning or an error, on standard error."""
    print(_printable(text), file=sys.stderr, flush=True)


def show(*lines: str) -> None:
    print("\n".join(map(_printable, lines)), flush=True)


def show_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def table(rows: Iterable[Sequence[object]], indent: str = "") -> list[str]:
    """Rows as lines, in aligned columns."""
    cells = [["-" if cell in (None, "") else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def number(value: float | None, style: str = ".4e") -> str:
    return "-" if value is None else format(value, style)


def _printable(text: str) -> str:
    """A control character from a file or a server could drive the terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)

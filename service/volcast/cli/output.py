"""Plain text and JSON for the commands. Nothing here reads markup, so a user's text stays text."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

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


def plain(message: Any) -> dict[str, Any]:
    """A message with all its fields: enums as short words, times in ISO, and None where unset."""
    result: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.is_repeated:
            result[field.name] = [_plain_value(field, each) for each in value]
        elif field.has_presence and not message.HasField(field.name):
            result[field.name] = None
        else:
            result[field.name] = _plain_value(field, value)
    return result


def _plain_value(field: Any, value: Any) -> Any:
    if field.message_type:
        return value.ToJsonString() if field.message_type.name == "Timestamp" else plain(value)
    if field.enum_type:
        known = field.enum_type.values_by_number
        prefix = known[0].name.removesuffix("UNSPECIFIED")
        return known[value].name.removeprefix(prefix).lower() if value in known else str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _printable(text: str) -> str:
    """A control character from a file or a server could drive the terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)

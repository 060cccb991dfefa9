"""CSV output in which a user's text stays text."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from volcast.errors import InputError

Columns = Mapping[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(columns: Columns, path: str | os.PathLike[str] | None = None) -> None:
    """Write a DataFrame, or a mapping of names to columns, to a file or standard output.

    Numbers keep every digit, and None and NaN are empty. Text that a spreadsheet would run as a
    formula gets an apostrophe in front.
    """
    write_csv_parts([columns], path)


def write_csv_parts(parts: Iterable[Columns], path: str | os.PathLike[str] | None = None) -> None:
    """As `write_csv`, of tables with the same columns, one after another."""
    with contextlib.ExitStack() as stack:
        stream = sys.stdout
        if path is not None and str(path) != "-":
            try:
                stream = stack.enter_context(Path(path).open("w", encoding="utf-8", newline=""))
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from error
        for number, columns in enumerate(parts):
            stream.writelines(csv_lines(columns, header=not number))


def csv_lines(columns: Columns, header: bool) -> Iterator[str]:
    if header:
        yield ",".join(_texts(list(columns.keys()))) + "\n"
    # Twice as fast as the csv module, which looks at every digit.
    for row in zip(*(_texts(column) for _, column in columns.items()), strict=True):
        yield (",".join(row) or '""') + "\n"


def _texts(column: Any) -> list[str]:
    values = column.tolist() if hasattr(column, "tolist") else column
    if getattr(column, "dtype", None) == "float64":
        return [repr(value) if value == value else "" for value in values]
    return [_users_text(value) if isinstance(value, str) else _text(value) for value in values]


def _text(value: object) -> str:
    if value is None or value != value:
        return ""
    return _quote(str(value).removesuffix(" 00:00:00") if hasattr(value, "hour") else str(value))


@functools.lru_cache(4096)
def _users_text(text: str) -> str:
    return _quote(as_text(text))


def _quote(text: str) -> str:
    return (
        '"' + text.replace('"', '""') + '"' if "," in text or '"' in text or "\n" in text else text
    )


def as_text(text: str) -> str:
    """What a spreadsheet will not run, with only one kind of line end."""
    shown = text.replace("\r", "\n")
    return "'" + shown if text.lstrip(" ").startswith(_FORMULA_STARTS) else shown

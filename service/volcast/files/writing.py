"""CSV output in which a user's text stays text."""

import contextlib
import csv
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from volcast.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(columns: Mapping[str, Any], path: str | os.PathLike[str] | None = None) -> None:
    """Write a DataFrame, or a mapping of names to columns, to a file or standard output.

    Numbers keep every digit, and None and NaN are empty. Text that a spreadsheet would run as a
    formula gets an apostrophe in front.
    """
    names = _cells(list(columns.keys()))
    rows = zip(*(_cells(column) for _, column in columns.items()), strict=True)
    with contextlib.ExitStack() as stack:
        stream = sys.stdout
        if path is not None and str(path) != "-":
            try:
                stream = stack.enter_context(Path(path).open("w", encoding="utf-8", newline=""))
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from error
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(rows)


def _cells(column: Any) -> Iterable[object]:
    return map(_cell, column.tolist() if hasattr(column, "tolist") else column)


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = value.replace("\r", "\n")  # csv quotes only the line end that it writes
        return "'" + text if value.lstrip(" ").startswith(_FORMULA_STARTS) else text
    if value != value:
        return None
    return str(value).removesuffix(" 00:00:00") if hasattr(value, "hour") else value

"""Small tables with a header, such as event calendars and donors."""

import datetime
import math
import os
import re
from collections.abc import Iterable
from typing import Any

from volcast.errors import InputError

Row = dict[str, str]


def read_sheet(source: Any, required: Iterable[str]) -> dict[str, Row]:
    """A file's or a DataFrame's rows by place, such as "a.csv, line 2". Names are lower case.
    Bytes are pasted text, whose header may be left out if it has the required columns alone.

    Numbers and dates come as `parse_number` and `parse_date` take them, however they were saved.
    """
    name, lines, columns = read_sheet_columns(source, required)
    rows = zip(lines, zip(*columns.values(), strict=True), strict=True)
    return {f"{name}, line {line}": dict(zip(columns, row, strict=True)) for line, row in rows}


def read_sheet_columns(
    source: Any, required: Iterable[str]
) -> tuple[str, list[int], dict[str, list[str]]]:
    """As `read_sheet`, in far less memory: the sheet's name, each row's line, and the columns."""
    from volcast.files.sheet_cells import read_columns

    name = "the text" if isinstance(source, bytes) else "the DataFrame"
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else name
    try:
        return name, *read_columns(source, list(required))
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def parse_date(text: str, where: str) -> str:
    """An ISO date, without any time of day that follows it."""
    try:
        return datetime.date.fromisoformat(re.split("[ T]", text)[0]).isoformat()
    except ValueError:
        raise InputError(f"{where}: {text[:40]!r} is not a date such as 2024-11-05") from None


def parse_number(text: str, where: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{where}: {text[:40]!r} is not a number")


def parse_pairs(texts: Iterable[str], where: str) -> Row:
    """NAME=VALUE options, with the names in lower case like a sheet's."""
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"{where}: {text!r} is not NAME=VALUE")
        pairs[name.strip().lower()] = value.strip()
    return pairs

"""The columns of a small sheet, with its numbers and dates written plainly."""

import math
import os
import re
from typing import Any

import numpy as np
import pandas as pd

from volcast.errors import InputError
from volcast.files import limits, sources
from volcast.files.dates import DATED
from volcast.files.delimited import SEPARATORS, cut_text, split_line
from volcast.files.encodings import to_utf8
from volcast.files.formats import is_workbook
from volcast.files.names import role_name
from volcast.files.notes import Notes, counted
from volcast.files.numbers import NUMBER, decimal_marks, plain_numbers, read_numbers
from volcast.files.stamps import DAY, read_stamps
from volcast.files.tables import Cells, Table, distinct, share
from volcast.files.workbooks import read_sheets

_HEADER_LINES, _HEADER_BYTES = 20, 2**16
_TEXT_COLUMNS = ("symbol", "name", "kind")


def read_columns(source: Any, required: list[str]) -> tuple[list[int], dict[str, list[str]]]:
    """Each row's line, and the columns by name."""
    if isinstance(source, pd.DataFrame):
        limits.check(len(source), limits.MAX_SHEET_ROWS, "rows in a sheet")
        text = source.to_csv(index=any(source.index.names)).encode()
        table = _from_text(text, False, required)
    elif isinstance(source, bytes):
        table = _from_pasted(source, required)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(os.fspath(source), required)
    else:
        raise InputError(f"give a file or a pandas DataFrame, not {type(source).__name__}")
    names = _names(table.headers[0])
    if not names[0] and "date" not in names and any(map(DATED.fullmatch, _texts(table.sample(0)))):
        names[0] = "date"  # the index that pandas wrote
    columns = {name: table.column(i) for i, name in enumerate(names) if name}
    if table.guessed_encoding and not all(map(str.isascii, _texts(columns.get("symbol")))):
        raise InputError("its symbols are not UTF-8 text; save it as CSV UTF-8")
    dated = [name for name in columns if "date" in name.split("_")]
    numeric = [
        names.index(name)
        for name, cells in columns.items()
        if name not in (*dated, *_TEXT_COLUMNS) and _holds_numbers(cells)
    ]
    try:
        marks = decimal_marks(table, numeric, [], None, Notes())
    except InputError as error:
        raise InputError(f"{str(error).partition(';')[0]}; write it without a comma") from error
    found = {}
    for name, cells in columns.items():
        texts, places = distinct(cells)
        if name in dated and texts:
            texts = _plain_dates(cells.unique(), texts)
        elif mark := marks.get(names.index(name)):
            texts = _plain_numbers(cells.unique(), texts, mark)
        found[name] = np.array(texts, object)[places].tolist()
    return table.lines.tolist(), found


def _from_file(path: str, required: list[str]) -> Table:
    data = sources.unpack(
        sources.load(path, limits.MAX_SHEET_BYTES), Notes(), limits.MAX_SHEET_BYTES
    )
    if not is_workbook(data):
        return _from_text(*to_utf8(data, None, Notes()), required)
    sheets = list(read_sheets(data).values()) or [b""]
    return _from_text(next((s for s in sheets if _header(s, required)), sheets[0]), False, required)


def _from_pasted(data: bytes, required: list[str]) -> Table:
    text, guessed_encoding = to_utf8(data, None, Notes())
    first = text.lstrip().partition(b"\n")[0]
    # The comma comes last: it may be within a number.
    separator = next((each for each in "\t;|," if each.encode() in first), None)
    if _header(text, required) or (separator and not re.search(rb"\d", first)):
        return _from_text(text, guessed_encoding, required)
    if not separator:
        raise InputError(f"give {' and '.join(required)} on each line, with a comma or tab between")
    return _below_header(text, guessed_encoding, 0, separator, required)


def _from_text(data: bytes, guessed_encoding: bool, required: list[str]) -> Table:
    limits.check(data.count(b"\n") - 1, limits.MAX_SHEET_ROWS, "rows in a sheet")
    if not (found := _header(data, required)):
        if not required:
            raise InputError("it is empty")
        absent = next(
            name for name in required if not _header(data, [name]) or name == required[-1]
        )
        raise InputError(f"its header has no column named {absent}")
    return _below_header(data, guessed_encoding, *found)


def _below_header(
    data: bytes, guessed_encoding: bool, line: int, separator: str, header: list[str]
) -> Table:
    limits.check(data.count(separator.encode()), limits.MAX_SHEET_CELLS, "cells in a sheet")
    text = cut_text(data, separator, len(header))
    text.keep((text.lines > line) & (text.used > 0))
    width = max(i for i, name in enumerate(header, 1) if name)
    for row in np.flatnonzero((text.counts < width) | (text.used > len(header)))[:1]:
        cells = counted(text.counts[row], "cell")
        raise InputError(f"line {text.lines[row]} has {cells}, not {len(header)}")
    return Table([header], len(header), text.lines, text.cells, separator, guessed_encoding)


def _header(data: bytes, required: list[str]) -> tuple[int, str, list[str]] | None:
    """The first line that has the required names, its separator and its cells."""
    lines = data[:_HEADER_BYTES].decode(errors="ignore").split("\n")[:_HEADER_LINES]
    for number, line in enumerate(lines, 1):
        # Alone in its line, a name still leaves room for a comma in the cells below.
        separator = max((each for each in SEPARATORS if each != " "), key=line.count)
        cells = split_line(line, separator)
        if any(cells) and set(required) <= set(_names(cells)):
            return number, separator, cells
    return None


def _names(header: list[str]) -> list[str]:
    """Where `date` or `symbol` is absent, another name for it stands in."""
    names = [name.lower() for name in header]
    if "shock_date" in names:  # donors, whose other columns may be covariates of any name
        return names
    for wanted in ("date", "symbol"):
        others = [n for n in names if n != "name" and role_name(n) == wanted]
        if wanted not in names and len(others) == 1 and others[0] not in ("day", "session"):
            names[names.index(others[0])] = wanted
    return names


def _texts(cells: Cells | None) -> list[str]:
    return [] if cells is None else cells.unique().to_pylist()


def _holds_numbers(cells: Cells) -> bool:
    texts = [text for text in cells[:: 1 + len(cells) // 100].to_pylist() if text]
    texts = [text for text in texts if any(map(str.isdigit, text))]  # not the words for blank
    return (
        share(np.array([bool(NUMBER.fullmatch(t)) and not DATED.fullmatch(t) for t in texts])) > 0.5
    )


def _plain_numbers(cells: Cells, texts: list[str], mark: str) -> list[str]:
    """One that is no number is left to its reader, but never so as to pass for one."""
    values, unreadable = read_numbers(cells, mark)
    found = zip(texts, values.tolist(), plain_numbers(cells).tolist(), unreadable, strict=True)
    plain = []
    for text, value, as_written, is_unreadable in found:
        if is_unreadable:
            plain.append(text if math.isnan(as_written) else f"{text} (among decimal commas)")
        else:
            plain.append(text if value == as_written else "" if math.isnan(value) else repr(value))
    return plain


def _plain_dates(cells: Cells, texts: list[str]) -> list[str]:
    notes = Notes()
    try:
        clock = read_stamps(cells, None, None, notes).clock
    except InputError as error:
        raise InputError(f"{re.split('[;,] ', str(error))[0]}; write them as 2024-11-05") from error
    if notes.warnings:  # a guess
        return texts
    days = np.nan_to_num(clock // DAY).astype("M8[D]").astype(str).tolist()
    return [text if np.isnan(c) else day for text, c, day in zip(texts, clock, days, strict=True)]

"""From delimited text to a Table.

Cells are cut here, and not by a CSV library, so that every row keeps its line number and a stray
quote spoils one line instead of the rest of the file.
"""

import collections
import csv
import itertools
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from volcast.errors import InputError
from volcast.files import limits
from volcast.files.dates import DATED
from volcast.files.notes import Notes, counted, quoted
from volcast.files.tables import Cells, Table, check_shape
from volcast.numeric import Ints

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_PROBE_BYTES, _PROBE_LINES = 2**21, 300
_MOST_LINES_IN_A_CELL = 20
_NUMERIC = re.compile(r"[-+$€£¥₹]?[.,]?\d[\d.,'\u00a0\u202f ]*([eE][-+]?\d+)?%?")
_NEWLINE, _QUOTE, _SPACE = b'\n" '
_PADDING = ' \t"\x00\x1a\u00a0\ufeff'

_Bytes = NDArray[np.uint8]


class _Dialect(NamedTuple):
    separator: str
    rows: list[list[str]]
    width: int
    data_rows: list[int]


def from_text(data: bytes, guessed_encoding: bool, notes: Notes) -> Table:
    """Find the separator, the header rows and the data in UTF-8 text."""
    limits.check(data.count(b"\n") - 1, limits.MAX_ROWS, "rows")
    body = data.lstrip()
    skipped = data.count(b"\n", 0, len(data) - len(body))
    data = data[data.rfind(b"\n", 0, len(data) - len(body)) + 1 :]
    separator, rows, width, data_rows = _dialect(data)
    notes.say(f"separated by {_SEPARATORS[separator]}")
    if separator == " ":
        data = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", data))
    limits.check(data.count(separator.encode()), limits.MAX_CELLS, "cells")

    # A damaged row above the first good one is data too: it must be refused, not overlooked.
    first = data_rows[0]
    while first and _is_damaged_data(rows[first - 1], width):
        first -= 1
    ends_blank = not any(rows[i][-1] for i in data_rows)
    headers = _headers(rows[:first], width, ends_blank)

    text = np.frombuffer(bytearray(data + b"\n"), np.uint8)
    cells, starts, counts, lines = _cut(text, ord(separator), width)
    filled = _filled(cells, starts, counts) & (np.append(lines[1:] - 1, lines[-1]) > first)
    repeated = _repeats(cells, starts, counts, rows[:first], width)
    regular = _is_regular(cells, starts, counts, width, ends_blank)
    lines += skipped
    ragged = filled & ~regular & ~repeated
    for count in np.unique(counts[ragged]):
        notes.refuse(
            lines[ragged & (counts == count)], f"it has {counted(count, 'cell')}, not {width}"
        )
    kept = filled & regular & ~repeated
    starts, counts = starts[kept], counts[kept]
    check_shape(len(starts), width)
    if not len(starts):
        raise InputError("it has no rows of data; check its quotation marks")

    def column(index: int, wanted: Ints | slice) -> Cells:
        places = np.where(index < counts[wanted], starts[wanted] + index, len(cells) - 1)
        return pc.utf8_trim(cells.take(places), _PADDING)

    return Table(headers, width, lines[kept], column, separator, guessed_encoding)


def _dialect(data: bytes) -> _Dialect:
    """The separator that makes the most lines look like data, with the commonest width."""
    lines = data[:_PROBE_BYTES].decode(errors="ignore").split("\n", _PROBE_LINES)[:_PROBE_LINES]
    found = []
    for separator in _SEPARATORS:
        if not any(separator in line for line in lines):
            continue
        if separator == " " and any(all(s in line for line in lines if line) for s in ",;|"):
            continue
        rows = [_split(line, separator) for line in lines]
        likely = [i for i, row in enumerate(rows) if _is_data(row)]
        if likely:
            [(width, _)] = collections.Counter(len(rows[i]) for i in likely).most_common(1)
            found.append(
                _Dialect(separator, rows, width, [i for i in likely if len(rows[i]) == width])
            )
    if found:
        # Spaces also occur inside the cells of files with any other separator.
        return max(
            found, key=lambda each: len(each.data_rows) / (4 if each.separator == " " else 1)
        )
    if not data.strip():
        raise InputError("it is empty")
    if b"\x00" in data[:1000]:
        raise InputError("it is not text; give CSV or Parquet, plain or compressed")
    raise InputError(
        "it has no rows of data, each with a date and a number between commas, semicolons, tabs "
        f"or spaces; it begins {quoted(lines[0])}"
    )


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    limits.check(line.count(separator), limits.MAX_COLUMNS, "columns")
    try:
        [row] = csv.reader([line], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return []
    return [cell.strip(_PADDING) for cell in row]


def _is_data(row: list[str]) -> bool:
    values = (cell for cell in row if _NUMERIC.fullmatch(cell) or DATED.fullmatch(cell))
    return next(values, None) is not None and next(values, None) is not None


def _is_damaged_data(row: list[str], width: int) -> bool:
    """Or blank. A header can hold digits too, but few, and no date."""
    if any(map(DATED.fullmatch, row)):
        return len(row) == width > 2 or _is_data(row) or bool(DATED.fullmatch(row[0]))
    text = "\t".join(row)
    mostly_digits = sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))
    return not any(row) or (mostly_digits and bool(re.search(r"\d[-.,:/]\d", text)))


def _headers(rows: list[list[str]], width: int, ends_blank: bool) -> list[list[str]]:
    headers = []
    for row in rows:
        if len(row) == width - 1 and not ends_blank:
            row = ["", *row]  # R and pandas can leave out the name of the index
        if any(row[width:]) or len(row) < width - 1:
            if sum(cell.lower() in ("open", "high", "low", "close") for cell in row) > 1:
                raise InputError(
                    f"the header has {len(row)} names but the rows have {width} cells; a number "
                    "with a comma in it needs quotes, or semicolons between the cells"
                )
        elif any(row):
            headers.append([*row, ""][:width])
    return headers


def _cut(text: _Bytes, separator: int, width: int) -> tuple[Cells, Ints, Ints, Ints]:
    """Every cell of the text, and each row's first cell, count of cells and line."""
    ends = np.flatnonzero(text == _NEWLINE)
    lines = np.arange(1, len(ends) + 1)
    breaks = np.flatnonzero((text == separator) | (text == _NEWLINE))
    quotes = np.flatnonzero(text == _QUOTE)
    if len(quotes):
        continued = _continued_lines(text, ends, quotes, chr(separator), width)
        text[ends[continued]] = _SPACE
        ends, lines = np.delete(ends, continued), np.delete(lines, continued + 1)
        breaks = breaks[text[breaks] != _SPACE] if separator != _SPACE else breaks
        before_line = np.append(0, quotes.searchsorted(ends))[ends.searchsorted(breaks)]
        outside = (quotes.searchsorted(breaks) - before_line) % 2 == 0
        breaks = breaks[outside | (text[breaks] == _NEWLINE)]
    edges = np.append(0, breaks.searchsorted(ends) + 1)
    text[breaks] = _SPACE
    # One more cell, always empty, stands in for those that a short row lacks.
    offsets = np.concatenate([[-1], breaks, breaks[-1:]])
    offsets += 1
    cells = pa.LargeStringArray.from_buffers(
        len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(text)
    )
    return cells, edges[:-1], np.diff(edges), lines


def _continued_lines(text: _Bytes, ends: Ints, quotes: Ints, separator: str, width: int) -> Ints:
    """The lines that end inside a quoted cell which a line soon after completes."""
    unbalanced = np.flatnonzero(np.diff(quotes.searchsorted(ends), prepend=0) % 2).tolist()
    continued: list[int] = []
    done = -1
    for first, last in itertools.pairwise(unbalanced):
        if first > done and last - first < _MOST_LINES_IN_A_CELL:
            joined = text[ends[first - 1] + 1 if first else 0 : ends[last]].tobytes().decode()
            later = (_split(line.replace('"', ""), separator) for line in joined.split("\n")[1:])
            whole = len(_split(joined.replace("\n", " "), separator)) == width
            if whole and not any(len(row) == width and _is_data(row[:-1]) for row in later):
                continued += range(first, last)
                done = last
    return np.array(continued, np.int64)


def _is_blank(cells: Cells, places: Ints) -> NDArray[np.bool_]:
    return pc.binary_length(pc.utf8_trim(cells.take(places), _PADDING)).to_numpy() == 0


def _blank_from(cells: Cells, starts: Ints, counts: Ints, column: int) -> NDArray[np.bool_]:
    """Whether each row's cells are all blank from a column on."""
    sizes = np.maximum(counts - column, 0)
    rows = np.repeat(np.arange(len(starts)), sizes)
    places = np.repeat(starts + column - (np.cumsum(sizes) - sizes), sizes) + np.arange(len(rows))
    return np.bincount(rows[~_is_blank(cells, places)], minlength=len(starts)) == 0


def _filled(cells: Cells, starts: Ints, counts: Ints) -> NDArray[np.bool_]:
    filled = ~_is_blank(cells, starts)
    filled[~filled] = ~_blank_from(cells, starts[~filled], counts[~filled], 1)
    return filled


def _is_regular(
    cells: Cells, starts: Ints, counts: Ints, width: int, ends_blank: bool
) -> NDArray[np.bool_]:
    """Whether each row has the table's width, give or take separators at its end."""
    regular = (counts >= width - ends_blank) & (counts <= width)
    long = counts > width
    regular[long] = _blank_from(cells, starts[long], counts[long], width)
    return regular


def _repeats(
    cells: Cells, starts: Ints, counts: Ints, headers: list[list[str]], width: int
) -> NDArray[np.bool_]:
    """The rows that repeat a header, as in files that were joined end to end."""
    repeated = np.zeros(len(starts), bool)
    for header in (row for row in headers[-3:] if len(row) == width):
        rows = np.flatnonzero(counts == width)
        for index, name in enumerate(header):
            same = pc.equal(pc.utf8_trim(cells.take(starts[rows] + index), _PADDING), name)
            rows = rows[same.to_numpy(zero_copy_only=False)]
        repeated[rows] = True
    return repeated

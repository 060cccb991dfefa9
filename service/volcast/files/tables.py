"""A table of cells that have no meaning yet, and how a DataFrame or Parquet becomes one."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from volcast.errors import InputError
from volcast.files import limits
from volcast.numeric import Ints

Cells = Any
"""A pyarrow array: trimmed text with no nulls, numbers, or timestamps."""

_SAMPLE_ROWS = 200


class Table(NamedTuple):
    """Columns are made on demand, so that those which are not wanted cost nothing."""

    headers: list[list[str]]
    """The rows above the data, each as wide as the table."""
    width: int
    lines: Ints
    """Each row's line in its file, or its position from 1 in a DataFrame."""
    cells: Callable[[int, Ints | slice], Cells]
    """The cells of one column in some rows."""
    separator: str = ""
    guessed_encoding: bool = False

    def column(self, index: int) -> Cells:
        return self.cells(index, slice(None))

    def sample(self, index: int) -> Cells:
        """Cells from all over a column."""
        return self.cells(index, slice(None, None, 1 + len(self.lines) // _SAMPLE_ROWS))


def is_text(cells: Cells) -> bool:
    return pa.types.is_large_string(cells.type)


def distinct(cells: Cells) -> tuple[list[Any], Ints]:
    """A column's distinct values, and for each row the place of its value among them."""
    encoded = cells.dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def check_shape(rows: int, columns: int) -> None:
    limits.check(rows, limits.MAX_ROWS, "rows")
    limits.check(columns, limits.MAX_COLUMNS, "columns")
    limits.check(rows * columns, limits.MAX_CELLS, "cells")


def from_parquet(data: bytes) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        shape = file.metadata
        check_shape(shape.num_rows, shape.num_columns)
        size = sum(shape.row_group(i).total_byte_size for i in range(shape.num_row_groups))
        limits.check(size, limits.MAX_BYTES, "bytes, unpacked")
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the Parquet data is damaged or cut off: {error}") from error
    return from_frame(frame)


def from_frame(frame: pd.DataFrame) -> Table:
    """The index counts as columns, unless it only numbers the rows."""
    check_shape(*frame.shape)
    if frame.empty:
        raise InputError("it has no rows of data")
    index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    if len(index) == 1 and index[0].name is None and index[0].dtype.kind in "iu":
        index = index if index[0].min() > limits.MAX_ROWS else []
    columns = [*index, *(frame.iloc[:, i] for i in range(frame.shape[1]))]
    headers = [
        [str(level.name or "") for level in index]
        + list(map(str, frame.columns.get_level_values(i)))
        for i in range(frame.columns.nlevels)
    ]
    if len(headers) > 1 and index:
        # As in the CSV that pandas writes: a row's first cell names its level.
        for header, name in zip(headers, frame.columns.names, strict=True):
            header[0] = str(name or "")

    def cells(column: int, rows: Ints | slice) -> Cells:
        return _to_cells(pd.Series(columns[column].array[rows]))

    return Table(headers, len(columns), np.arange(1, len(frame) + 1), cells)


def _to_cells(values: pd.Series) -> Cells:
    if values.dtype.kind not in "iufM":
        values = values.astype("string").fillna("").str.strip()
    try:
        cells = pa.array(values, from_pandas=True)
    except (pa.ArrowException, UnicodeError, TypeError) as error:
        raise InputError(f"a column of type {values.dtype} cannot be read: {error}") from error
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    plain = values.dtype.kind in "iuf" or pa.types.is_timestamp(cells.type)
    return cells if plain else cells.cast(pa.large_string()).fill_null("")

"""Columns of numbers, put into messages as wire bytes: one copy, not a call for each value."""

import array
import datetime
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from volcast_client._errors import InvalidArgumentError

Column = Iterable[Any]
"""A list, a NumPy array, a pandas Series or anything like them."""

_WIDTH = 8
_LENGTH_DELIMITED = 2


def doubles(name: str, values: Column) -> memoryview:
    """The bytes of packed doubles. None stands for NaN."""
    try:
        if (packed := _from_numpy(values, "fiu", "<f8")) is not None:
            return packed
        return _from_list("d", [math.nan if each is None else each for each in values])
    except (TypeError, OverflowError) as error:
        raise InvalidArgumentError(f"{name} must be a column of numbers: {error}") from error


def unix_seconds(name: str, values: Column) -> memoryview:
    """The bytes of packed sfixed64s, from whole seconds or from datetimes with a zone."""
    try:
        if (packed := _from_numpy(values, "iu", "<i8")) is not None:
            return packed
        return _from_list("q", [_whole_seconds(each) for each in values])
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidArgumentError(
            f"{name} must hold whole seconds since 1970 UTC, or datetimes with a zone: {error}"
        ) from error


def count_rows(columns: Mapping[str, memoryview], **others: int) -> int:
    """The length that all the columns share."""
    lengths = others | {name: len(packed) // _WIDTH for name, packed in columns.items()}
    if len(set(lengths.values())) > 1:
        described = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InvalidArgumentError(f"the columns differ in length: {described}")
    return next(iter(lengths.values()))


def fill(message: Any, columns: Mapping[str, memoryview], rows: slice) -> None:
    """Append some rows of each column to the message's field of the same name."""
    parts: list[bytes | memoryview] = []
    for name, packed in columns.items():
        number = message.DESCRIPTOR.fields_by_name[name].number
        values = packed[rows.start * _WIDTH : rows.stop * _WIDTH]
        parts += [_varint(number << 3 | _LENGTH_DELIMITED), _varint(len(values)), values]
    message.MergeFromString(b"".join(parts))


def _from_numpy(values: Any, kinds: str, dtype: str) -> memoryview | None:
    """Works through the array's own methods, since NumPy need not be installed."""
    if not hasattr(values, "__array__") or hasattr(values, "filled"):  # a mask would be lost
        return None
    numbers = values.__array__()
    if numbers.ndim != 1:
        raise TypeError(f"it has {numbers.ndim} dimensions")
    if numbers.dtype.kind in "mM":
        raise TypeError(f"{numbers.dtype} has no zone")
    if numbers.dtype.kind not in kinds:
        return None
    return memoryview(numbers.astype(dtype, order="C", copy=False)).cast("B")


def _from_list(code: str, values: list[Any]) -> memoryview:
    numbers = array.array(code, values)
    if sys.byteorder == "big":
        numbers.byteswap()
    return memoryview(numbers).cast("B")


def _whole_seconds(value: Any) -> int:
    if isinstance(value, datetime.datetime):
        if value.utcoffset() is None:
            raise ValueError(f"{value} has no zone")
        value = value.timestamp()
    if value != int(value):
        raise ValueError(f"found {value!r}")
    return int(value)


def _varint(value: int) -> bytes:
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])

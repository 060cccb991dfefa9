"""A symbol's sessions in Redis, in chunks of a few kilobytes, of which a close rewrites the last.

A chunk of `days` has the fields that MEASURES and SUMMARY had in the first release, which can
therefore still read it. The fields added since are in the same chunk of `details`, with checksums
that show whether an older release has rewritten the days without them. That release had one close,
in the place of `closing_price`.
"""

import bisect
import itertools
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volcast.engine.summaries import SUMMARY, History
from volcast.errors import NewerFormatError
from volcast.market.panels import edges_of
from volcast.market.records import MEASURES, blank_measures
from volcast.numeric import Rows

FORMAT = 1
STORE_FORMAT = 2
"""A shard is in format 1 for as long as the first release can share it, and then in this one."""
ARCHIVE_FORMAT = 2
"""Format 2 has collections, and records of deleted symbols, that the first release would refuse."""
CHUNK_DAYS = 32
"""A chunk holds the sessions whose date // CHUNK_DAYS is its field."""

_ROW_BYTES, _SUMMARY_BYTES = 170, 38
"""Of a session in `days`."""
_DETAILS_HEADER = struct.Struct("<IIHH")
"""The checksums of the days' rows and summaries, then a session's bytes of details for each."""
_WINDOW_BITS, _MOST_DETAILS_BYTES = 12, 1 << 16
"""A chunk of details is compressed, since most of its fields are blank on most days."""
_UNCOMPRESSED = b"\0"
"""Starts the last, which every close rewrites. No zlib stream starts so."""
_BLANK_DETAILS = blank_measures(1).tobytes()[_ROW_BYTES:]
_BLANK_SUMMARY_DETAILS = bytes(SUMMARY.itemsize - _SUMMARY_BYTES)

Fields = Mapping[bytes, bytes]


def _only(dtype: np.dtype[np.void], size: int, *names: str) -> np.dtype[np.void]:
    assert dtype.fields
    formats, offsets = zip(*(dtype.fields[name] for name in names), strict=True)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


_RETURNS = _only(MEASURES, _ROW_BYTES, "date", "close_return")
_VARIANCES = _only(SUMMARY, _SUMMARY_BYTES, "close_to_close_variance")


class Chunk(NamedTuple):
    days: bytes | None
    details: bytes | None


def check_format(stored: bytes | int | None, newest: int = FORMAT) -> None:
    if stored is not None and int(stored) > newest:
        raise NewerFormatError(
            f"this data is in format {int(stored)}, and this release reads up to {newest}; "
            "upgrade volcast"
        )


def check_store_format(stored: bytes | None) -> None:
    check_format(stored, STORE_FORMAT)


def encode_history(history: History, numbers: Iterable[int]) -> dict[bytes, Chunk]:
    """The chunks of these numbers. One that holds no session has neither part."""
    dates, chunks = history.rows["date"].tolist(), {}
    rows, summaries = map(_as_bytes, history)
    for number in numbers:
        first = bisect.bisect_left(dates, number * CHUNK_DAYS)
        span = slice(first, end := bisect.bisect_left(dates, (number + 1) * CHUNK_DAYS))
        main = rows[span, :_ROW_BYTES].tobytes(), summaries[span, :_SUMMARY_BYTES].tobytes()
        added = rows[span, _ROW_BYTES:].tobytes(), summaries[span, _SUMMARY_BYTES:].tobytes()
        sizes = len(_BLANK_DETAILS), len(_BLANK_SUMMARY_DETAILS)
        details = b"".join([_DETAILS_HEADER.pack(*map(zlib.crc32, main), *sizes), *added])
        is_last = end == len(dates)
        details = _UNCOMPRESSED + details if is_last else zlib.compress(details, 1, _WINDOW_BITS)
        days = b"".join([bytes([FORMAT]), *main])
        chunks[b"%d" % number] = Chunk(days, details) if end > first else Chunk(None, None)
    return chunks


def decode_history(chunks: Iterable[Chunk]) -> tuple[History, list[int]]:
    """From chunks in date order. Also gives the dates that an older release measured."""
    return decode_histories([chunks])[0]


def decode_histories(symbols: Iterable[Iterable[Chunk]]) -> list[tuple[History, list[int]]]:
    held = [[_parts(days, details) for days, details in chunks if days] for chunks in symbols]
    chunks = [chunk for some in held for chunk in some]
    ends = list(itertools.accumulate((chunk.sessions for chunk in chunks), initial=0))
    rows, summaries = np.empty(ends[-1], MEASURES), np.empty(ends[-1], SUMMARY)
    row_bytes, summary_bytes = _as_bytes(rows), _as_bytes(summaries)
    tables = (
        *(row_bytes[:, :_ROW_BYTES], row_bytes[:, _ROW_BYTES:]),
        *(summary_bytes[:, :_SUMMARY_BYTES], summary_bytes[:, _SUMMARY_BYTES:]),
    )
    for i, table in enumerate(tables):
        packed = b"".join([chunk.packed[i] for chunk in chunks])
        table[:] = np.frombuffer(packed, np.uint8).reshape(table.shape)
    histories = []
    for first, end in itertools.pairwise(edges_of(held)):
        span, outdated = slice(ends[first], ends[end]), []
        for at in range(first, end):
            if chunks[at].outdated:
                old = rows[ends[at] : ends[at + 1]]
                old["close"] = old["closing_price"]
                outdated += old["date"].tolist()
        histories.append((History(rows[span], summaries[span]), outdated))
    return histories


class _Parts(NamedTuple):
    sessions: int
    packed: tuple[bytes, bytes, bytes, bytes]
    """The rows, their details, the summaries and theirs, all of today's widths."""
    outdated: bool


def _parts(days: bytes, details: bytes | None) -> _Parts:
    check_format(days[0])
    count = len(days) // (_ROW_BYTES + _SUMMARY_BYTES)
    rows, summaries = days[1 : 1 + count * _ROW_BYTES], days[1 + count * _ROW_BYTES :]
    details = _unpacked(details or b"").ljust(_DETAILS_HEADER.size, b"\0")
    row_sum, summary_sum, row_bytes, _ = _DETAILS_HEADER.unpack_from(details)
    middle = _DETAILS_HEADER.size + count * row_bytes
    of_rows = details[_DETAILS_HEADER.size : middle] if zlib.crc32(rows) == row_sum else b""
    of_summaries = details[middle:] if zlib.crc32(summaries) == summary_sum else b""
    packed = (
        rows,
        _resized(of_rows, count, _BLANK_DETAILS),
        summaries,
        _resized(of_summaries, count, _BLANK_SUMMARY_DETAILS),
    )
    return _Parts(count, packed, len(of_rows) < len(packed[1]) or len(of_rows) % count > 0)


def decode_returns(chunks: Sequence[bytes]) -> History:
    """Only the dates, returns and their forecast variances in chunks of `days`, which is quick."""
    rows, summaries = [], []
    for days in chunks:
        check_format(days[0])
        split = 1 + len(days) // (_ROW_BYTES + _SUMMARY_BYTES) * _ROW_BYTES
        rows.append(memoryview(days)[1:split])
        summaries.append(memoryview(days)[split:])
    return History(
        np.frombuffer(b"".join(rows), _RETURNS), np.frombuffer(b"".join(summaries), _VARIANCES)
    )


def same_measures(first: Rows, second: Rows) -> bool:
    """Whether MEASURES rows differ in their details at most."""
    return np.array_equal(_as_bytes(first)[:, :_ROW_BYTES], _as_bytes(second)[:, :_ROW_BYTES])


def encode_imported(row: np.void) -> tuple[bytes, bytes]:
    """An imported day's first-release fields, and its details unless it has none."""
    row = row.copy()
    row["closing_price"], row["close"] = row["close"], np.nan
    packed = row.tobytes()
    return packed[:_ROW_BYTES], b"" if packed.endswith(_BLANK_DETAILS) else packed[_ROW_BYTES:]


def decode_imported(days: Iterable[tuple[bytes, bytes | None]]) -> Rows:
    size = MEASURES.itemsize
    whole = (main + (details or b"") for main, details in days)
    padded = [each[:size] + _BLANK_DETAILS[len(each) - _ROW_BYTES :] for each in whole]
    rows = np.frombuffer(bytearray().join(padded), MEASURES)
    rows["close"] = rows["closing_price"]
    return rows


def decode_dates(bitmap: bytes) -> list[int]:
    return np.flatnonzero(np.unpackbits(np.frombuffer(bitmap, np.uint8))).tolist()


def _unpacked(details: bytes) -> bytes:
    if details.startswith(_UNCOMPRESSED):
        return details[1:]
    try:
        return zlib.decompressobj(_WINDOW_BITS).decompress(details, _MOST_DETAILS_BYTES)
    except zlib.error:
        return b""


def _as_bytes(rows: Rows) -> np.ndarray:
    return rows.view(np.uint8).reshape(len(rows), rows.itemsize)


def _resized(packed: bytes, count: int, blank: bytes) -> bytes:
    """Fields that an earlier release lacked are blank, and those of a later one are left out."""
    width, damaged = divmod(len(packed), count)
    if damaged or not width:
        return blank * count
    if width == len(blank):
        return packed
    starts = range(0, len(packed), width)
    return b"".join([packed[at : at + width][: len(blank)] + blank[width:] for at in starts])

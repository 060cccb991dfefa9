"""Which of a symbol's files count. Redis alone decides that, in the hash `cold:SYMBOL`:

    bars/YEAR, revisions/YEAR, days, track_record    a File
    held:N      a bit for each of 256 dates: whether that session's bars are to be read from a file
    changes     raised with each change

A file is never edited. Its successor has another name, and counts from when a script lists it here.
A session's bars are in one tier or the other. A chunk of days in Redis hides the same in a file.
"""

import hashlib
import re
import struct
from collections.abc import Collection, Iterator
from typing import NamedTuple, Self

import numpy as np

from volcast.store.formats import Fields, decode_dates

BARS, REVISIONS, DAYS, TRACK_RECORD = TABLES = ("bars", "revisions", "days", "track_record")

_FILE = struct.Struct("<6s8siii")
_HELD, _HELD_DATES = b"held:", 256
_PLAIN_NAME = re.compile(r"[A-Z0-9]([A-Z0-9._-]*[A-Z0-9])?")


class File(NamedTuple):
    symbol: str
    part: str
    """Its field."""
    token: bytes
    digest: bytes
    first: int
    last: int
    """The range of its dates; for revisions, of their origins."""
    size: int
    """In sessions or revisions."""

    @property
    def path(self) -> str:
        table, _, year = self.part.partition("/")
        return f"{table}/{folder_of(self.symbol)}/{year or 'all'}-{self.token.hex()}.parquet"

    def encode(self) -> bytes:
        return _FILE.pack(*self[2:])


class Manifest(NamedTuple):
    symbol: str
    fields: Fields

    @classmethod
    def of(cls, name: str, pairs: list[bytes]) -> Self:
        """A symbol that is parked for a rename has the files of its old name."""
        return cls(name.removeprefix("-"), dict(zip(pairs[::2], pairs[1::2], strict=True)))

    def file(self, part: str) -> File | None:
        return decode_file(self.symbol, part, self.fields.get(part.encode()))

    def files(self, *tables: str) -> list[File]:
        """Of these tables, or all. Each table's are oldest first."""
        parts = sorted(field.decode() for field in self.fields)
        return [file for p in parts if p.startswith(tables or TABLES) and (file := self.file(p))]

    def sessions(self) -> set[int]:
        """Those whose bars are in a file."""
        held = {int(f[len(_HELD) :]): b for f, b in self.fields.items() if f.startswith(_HELD)}
        numbers = range(max(held, default=0) + 1)
        return set(decode_dates(b"".join(held.get(n, bytes(_HELD_DATES // 8)) for n in numbers)))

    def session_fields(self, dates: Collection[int]) -> dict[bytes, bytes]:
        """What to set so that `sessions` gives these. An empty value removes its field."""
        fields = {field: b"" for field in self.fields if field.startswith(_HELD)}
        held = np.zeros((max(dates, default=0) // _HELD_DATES + 1, _HELD_DATES), bool)
        held.flat[list(dates)] = True
        for number in np.flatnonzero(held.any(axis=1)):
            fields[_HELD + b"%d" % number] = np.packbits(held[number]).tobytes()
        return fields


def decode_file(symbol: str, part: str, stored: bytes | None) -> File | None:
    return File(symbol, part, *_FILE.unpack(stored)) if stored else None


def digest_of(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:8]


def folder_of(symbol: str) -> str:
    """Any file system, even one that ignores case, keeps these apart, and no reader skips one."""
    if _PLAIN_NAME.fullmatch(symbol):
        return symbol
    readable = re.sub(r"[^A-Za-z0-9]+", "_", symbol).strip("_") or "symbol"
    return f"{readable}~{digest_of(symbol.encode()).hex()}"


def by_year(table: str, dates: Collection[int]) -> Iterator[tuple[str, list[int]]]:
    """Each part of a table, with those of the dates that belong in it, in order."""
    days = np.sort(np.fromiter(dates, np.int64))
    years = days.astype("datetime64[D]").astype("datetime64[Y]")
    for year in np.unique(years):
        yield f"{table}/{year}", days[years == year].tolist()

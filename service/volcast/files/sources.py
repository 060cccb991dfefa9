"""From a path to its bytes, whatever it is packed in, and from bytes to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from volcast.errors import InputError
from volcast.files import limits
from volcast.files.notes import Notes, quoted

_CHUNK_BYTES = 2**22
_MOST_LAYERS = 3
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAVE_AS_CSV = "save it as CSV or Parquet"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": f"it is an Excel workbook; {_SAVE_AS_CSV}",
    rb"%PDF": f"it is a PDF; {_SAVE_AS_CSV}",
    rb"(?s).{257}ustar|7z\xbc\xaf|Rar!": "it is an archive; unpack it and name the files in it",
    rb'\s*(\{\s*"|\[\s*[\[{])': f"it is JSON; {_SAVE_AS_CSV}",
    rb"(?i)\s*<(!doctype|html|\?xml)": "it is a web page or XML, perhaps from a failed download",
}


def load(path: str) -> bytes:
    """The bytes of a file, or of standard input for "-"."""
    try:
        if path == "-":
            return _drain(sys.stdin.buffer)
        _check_size(Path(path).stat().st_size)
        with Path(path).open("rb") as stream:
            return _drain(stream)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error


def unpack(data: bytes, notes: Notes) -> bytes:
    for _ in range(_MOST_LAYERS):
        packing = next((each for each in _PACKINGS if data.startswith(each[0])), None)
        if packing is None:
            return data
        _, name, opener = packing
        notes.say(name)
        try:
            with opener(io.BytesIO(data)) as stream:
                data = _drain(stream)
        except InputError:
            raise
        except _UNPACKING_ERRORS as error:
            raise InputError(f"the {name} data is damaged, cut off or locked: {error}") from error
    raise InputError("it is compressed many times over; unpack it first")


def to_utf8(data: bytes, encoding: str | None, notes: Notes) -> tuple[bytes, bool]:
    """The text in UTF-8 with Unix line ends, and whether its encoding had to be guessed."""
    for pattern, problem in _OTHER_FORMATS.items():
        if re.match(pattern, data[:512]):
            raise InputError(problem)
    guessed = False
    if encoding := encoding or _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except LookupError as error:
            raise InputError(f"unknown --encoding {quoted(encoding)}; try cp1252 or gbk") from error
        except ValueError as error:
            raise InputError(f"it is not valid {encoding} text; check --encoding") from error
        notes.say(encoding)
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            # Digits and separators are the same in every code page, so only names are in doubt.
            data = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace").encode()
            guessed = True
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8), guessed


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        high_bytes = data[first:400:2]
        if high_bytes.count(0) > 0.8 * len(high_bytes) > 0:
            return encoding
    return None


def _check_size(size: int) -> None:
    limits.check(size, limits.MAX_BYTES, "bytes, unpacked")


def _drain(stream: Any) -> bytes:
    held = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        _check_size(held.tell() + len(chunk))
        held.write(chunk)
    return held.getvalue()


def _open_zip(packed: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(packed)
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise InputError(f"it is a spreadsheet workbook; {_SAVE_AS_CSV}")
    members = [
        member
        for member in archive.infolist()
        if member.file_size and not PurePosixPath(member.filename).name.startswith(".")
    ]
    # Vendors pack a read-me or a status report beside the data.
    for pattern in (r"\.(csv|tsv|parquet)(\.gz)?$", r"^(?!.*(readme|licen[cs]e))"):
        members = [m for m in members if re.search(pattern, m.filename.lower())] or members
    if len(members) != 1:
        raise InputError(f"the zip holds {len(members)} data files; unpack it and name them")
    _check_size(members[0].file_size)
    return archive.open(members[0])


_PACKINGS: list[tuple[bytes, str, Callable[[io.BytesIO], Any]]] = [
    (b"\x1f\x8b", "gzip", gzip.open),
    (b"PK\x03\x04", "zip", _open_zip),
    (b"BZh", "bzip2", bz2.open),
    (b"\xfd7zXZ\x00", "xz", lzma.open),
    (b"\x28\xb5\x2f\xfd", "zstd", lambda packed: pa.CompressedInputStream(packed, "zstd")),
]
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)

"""An archive file: gzip of a header and the pieces, each after its length in 4 big-endian bytes."""

import gzip
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from volcast_client._errors import InvalidArgumentError

_HEADER = b"volcast archive\n"
_LENGTH_BYTES = 4
_MAX_PIECE_BYTES = 256 * 2**20


def write_archive(path: Path, pieces: Iterable[bytes]) -> None:
    """The file is replaced whole or not at all, and only its owner can read it."""
    try:
        if path.exists() and not path.is_file():
            raise InvalidArgumentError(f"cannot write {path}: it is not a regular file")
        descriptor, partial = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
        try:
            with os.fdopen(descriptor, "wb") as file:
                with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file) as packed:
                    packed.write(_HEADER)
                    for piece in pieces:
                        packed.write(len(piece).to_bytes(_LENGTH_BYTES) + piece)
                file.flush()
                os.fsync(descriptor)
            Path(partial).replace(path)
        finally:
            Path(partial).unlink(missing_ok=True)
    except OSError as error:
        raise InvalidArgumentError(f"cannot write {path}: {error.strerror}") from error


def read_archive(path: Path) -> Iterator[bytes]:
    """The pieces. Damage may show only after the last, in gzip's checksum."""
    try:
        with gzip.open(path) as packed:
            if packed.read(len(_HEADER)) != _HEADER:
                raise gzip.BadGzipFile("no header")
            while prefix := packed.read(_LENGTH_BYTES):
                length = int.from_bytes(prefix)
                piece = packed.read(min(length, _MAX_PIECE_BYTES))
                if len(prefix) + len(piece) < _LENGTH_BYTES + length:
                    raise EOFError("a piece is incomplete")
                yield piece
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InvalidArgumentError(
            f"{path} is damaged, cut off, or not from `volcast export` ({error})"
        ) from error
    except OSError as error:
        raise InvalidArgumentError(f"cannot read {path}: {error.strerror}") from error

"""The folder or bucket. Every method blocks, and raises a ColdTierError if it cannot be reached.

    TABLE/SYMBOL/*.parquet   what the manifests list, and nothing else
    _unlisted/               files that are about to be listed, or were until lately
    _store-ID                says whose files these are

A file is complete before it is listed, and is shown only after the one that it replaces has been
hidden. pandas and DuckDB therefore never see half a file or a row twice.
"""

import contextlib
import functools
import os
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pyarrow import fs

from volcast.errors import ColdFileError, ColdUnavailableError
from volcast.store.cold.manifest import TABLES, File, digest_of, folder_of

_UNLISTED, MARKER_PREFIX = "_unlisted", "_store-"
_S3_SCHEME = "s3://"


class ColdOptions(NamedTuple):
    url: str
    """A folder, or s3://BUCKET/PREFIX."""
    endpoint: str | None = None
    region: str | None = None
    access_key: str | None = None
    secret_key: str | None = None


class Files:
    def __init__(self, options: ColdOptions) -> None:
        self._options, self.url = options, options.url
        self._is_local = not options.url.startswith(_S3_SCHEME)
        place = options.url.removeprefix(_S3_SCHEME).rstrip("/")
        self._root = str(Path(place).absolute()) if self._is_local else place

    def markers(self) -> set[str]:
        with self._reaching():
            names = (each.base_name for each in self._list(""))
            return {name for name in names if name.startswith(MARKER_PREFIX)}

    def mark(self, marker: str) -> None:
        self._write(marker, b"")

    def write(self, file: File, content: bytes) -> None:
        """Durably, and out of sight. It is read back, since it is to be the only copy."""
        self._write(_hidden(file.path), content)
        self._read(file, _hidden(file.path))

    def read(self, file: File) -> bytes:
        """It may be moving from either place to the other."""
        return self._read(file, file.path, _hidden(file.path), file.path)

    def shown(self, symbol: str) -> set[str]:
        with self._reaching():
            folders = (f"{table}/{folder_of(symbol)}" for table in TABLES)
            found = ((folder, each.base_name) for folder in folders for each in self._list(folder))
            return {f"{folder}/{name}" for folder, name in found if name.endswith(".parquet")}

    def show_only(self, listed: Collection[File], shown: set[str]) -> None:
        """`shown` must have been read before `listed`. If one that is listed is lost, nothing is
        hidden: Redis may have been put back to a time before the others."""
        coming = [file for file in listed if file.path not in shown]
        with self._reaching():
            for file in coming:
                if not (self._exists(_hidden(file.path)) or self._exists(file.path)):
                    raise self._lost(file.path, file.symbol, "is missing")
            for path in shown - {file.path for file in listed}:
                self._move(path, _hidden(path))
            for file in coming:
                self._move(_hidden(file.path), file.path)

    def hidden_for(self, seconds: float) -> list[str]:
        """The paths that files would have, of those that have been hidden for that long."""
        with self._reaching():
            old = (e for e in self._list(_UNLISTED) if e.mtime_ns / 1e9 <= time.time() - seconds)
            return [each.base_name.replace("+", "/") for each in old if each.is_file]

    def delete_hidden(self, path: str) -> None:
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            self._system.delete_file(f"{self._root}/{_hidden(path)}")

    @functools.cached_property
    def _system(self) -> Any:
        if self._is_local:
            return fs.LocalFileSystem()
        _, endpoint, region, access_key, secret_key = self._options
        if access_key:  # the SDK would still ask the cloud's metadata service about this machine
            os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        if endpoint:  # some other stores refuse the streamed checksums that Amazon's takes
            os.environ.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
        return fs.S3FileSystem(
            endpoint_override=endpoint and endpoint.rstrip("/"),
            region=region,
            access_key=access_key,
            secret_key=secret_key,
            connect_timeout=5,
            request_timeout=15,
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=2),
        )

    def _list(self, folder: str) -> list[Any]:
        base = f"{self._root}/{folder}".rstrip("/")
        return self._system.get_file_info(fs.FileSelector(base, allow_not_found=True))

    def _exists(self, path: str) -> bool:
        return self._system.get_file_info(f"{self._root}/{path}").is_file

    def _read(self, file: File, *paths: str) -> bytes:
        for path in paths:
            with self._reaching(), contextlib.suppress(FileNotFoundError):
                with self._system.open_input_file(f"{self._root}/{path}") as stream:
                    content = stream.read()
                if digest_of(content) != file.digest:
                    raise self._lost(path, file.symbol, "is damaged")
                return content
        raise self._lost(file.path, file.symbol, "is missing")

    def _write(self, path: str, content: bytes) -> None:
        with self._reaching():
            if self._is_local:
                return _write_durably(Path(self._root, path), content)
            with self._system.open_output_stream(f"{self._root}/{path}", None) as stream:
                stream.write(content)
        return None

    def _move(self, source: str, target: str) -> None:
        """Another replica may be making the same move."""
        try:
            if self._is_local:
                Path(self._root, target).parent.mkdir(parents=True, exist_ok=True)
                os.utime(Path(self._root, source))  # `hidden_for` counts from now, as on S3
                Path(self._root, source).rename(Path(self._root, target))
            else:
                self._system.move(f"{self._root}/{source}", f"{self._root}/{target}")
        except OSError:
            if self._exists(source):
                raise

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ColdUnavailableError(
                f"the cold tier at {self.url} cannot be used ({error}); check it, then retry"
            ) from None

    def _lost(self, path: str, symbol: str, how: str) -> ColdFileError:
        return ColdFileError(
            f"{self.url}/{path}, which holds part of the record of {symbol}, {how}; put it back "
            "from a backup"
        )


def _hidden(path: str) -> str:
    return f"{_UNLISTED}/{path.replace('/', '+')}"


def _write_durably(path: Path, content: bytes) -> None:
    new_folders = [folder for folder in path.parents if not folder.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    for each in (path, *path.parents[: len(new_folders) + 1]):
        descriptor = os.open(each, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

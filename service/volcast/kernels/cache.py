"""Stands in for Numba's own cache, which misses a change in another file and fails on a torn one.

An entry is one file, `MODULE.KERNEL-CODE-CALL.nbc`: a checksum, then the compiled function. CODE is
the kernel's fingerprint, and CALL that of its argument types, the compiler and the processor. There
is no index to race for, and a file that is missing or damaged costs one compilation.

A wheel or an image may bring entries with it, in `PREBUILT`. They have the same keys, so one made
for another version of anything is passed over. Their processor is one that this one can stand for.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import pickle
import secrets
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from volcast.kernels.fingerprint import UnknownValueError, fingerprint

PREBUILT = Path(__file__).with_name("prebuilt")
_X86_64_V3 = "+avx,+avx2,+bmi,+bmi2,+fma,+lzcnt,+movbe,+popcnt,+sse3,+sse4.1,+sse4.2,+ssse3"
_CHECKSUM_BYTES = 32
_VERSIONS_KEPT = 2
"""Of each kernel, so that two releases can share a folder during an upgrade."""
_UNUSED_SECONDS = 30 * 86_400
_LONGEST_WAIT_SECONDS = 60
"""For another process to compile a kernel: it may have been suspended."""


class KernelCache(NullCache):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__qualname__}"

    @contextlib.contextmanager
    def exclusive(self, sig: Any) -> Iterator[None]:
        """If another process is compiling the same entry, wait for it and leave it the core."""
        paths = self._paths(sig)
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):  # then both compile
                if paths and not any(map(Path.exists, paths)):
                    paths[0].parent.mkdir(parents=True, exist_ok=True)
                    lock = stack.enter_context(paths[0].with_suffix(".lock").open("w"))
                    stack.callback(Path(lock.name).unlink, missing_ok=True)
                    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
                    while not _take(lock.fileno()) and time.monotonic() < deadline:
                        time.sleep(0.02)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        for body in filter(None, map(_read, self._paths(sig))):
            with contextlib.suppress(
                ImportError, AttributeError
            ):  # it names a class that has moved
                return CompileResult._rebuild(target_context, *pickle.loads(body))
        return None

    def save_overload(self, sig: Any, result: Any) -> None:
        # Dynamic globals are addresses in this process.
        if result.library.has_dynamic_globals or not (paths := self._paths(sig)):
            return
        path, body = paths[0], serialize.dumps(result._reduce())
        partial = path.with_name(f"{secrets.token_hex(8)}.nbc")
        with contextlib.suppress(OSError):  # a full or read-only disk costs only time
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_checksum(path, body) + body)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            self._prune(path.parent)

    def _paths(self, sig: Any) -> list[Path]:
        """Where the entry is written, then where else it may be found."""
        python = (sys.implementation.cache_tag, sys.abiflags)
        compiler = (python, numba.__version__, llvmlite.__version__, np.__version__)
        options = (config.BOUNDSCHECK, int(config.OPT))
        triple, model, features = self._dispatcher.targetctx.codegen().magic_tuple()
        processors = {_folder(): (triple, model, features)}
        if config.CPU_NAME is None:
            processors[PREBUILT] = (triple, "generic", portable_features(features))
        try:
            code = fingerprint(self._dispatcher)
            call = fingerprint((sig, compiler, options))
        except UnknownValueError as error:
            warnings.warn(f"{self._name} is compiled on every run: {error}", stacklevel=1)
            return []
        return [
            folder / f"{self._name}-{code}-{fingerprint((call, processor))}.nbc"
            for folder, processor in processors.items()
        ]

    def _prune(self, folder: Path) -> None:
        used = {path: path.stat().st_mtime for path in folder.glob("*.nbc")}
        own = [path for path in used if path.name.startswith(f"{self._name}-")]
        versions = {path: path.name.split("-")[1] for path in sorted(own, key=lambda p: -used[p])}
        kept = list(dict.fromkeys(versions.values()))[:_VERSIONS_KEPT]
        for path, seconds in used.items():
            replaced = path in versions and versions[path] not in kept
            if replaced or seconds < time.time() - _UNUSED_SECONDS:
                path.unlink(missing_ok=True)


def portable_features(features: str) -> str:
    """What prebuilt code may use of a processor's: those of most x86 since 2015, or else none."""
    return _X86_64_V3 if {*_X86_64_V3.split(",")} <= {*features.split(",")} else ""


def _take(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    body = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(path, body):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return body


def _checksum(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


@functools.cache
def _folder() -> Path:
    """Under NUMBA_CACHE_DIR, else in the package if that can be written, else the user's cache."""
    if config.CACHE_DIR:
        return Path(config.CACHE_DIR, "volcast")
    inside = Path(__file__).with_name("__pycache__")
    if os.access(inside if inside.exists() else inside.parent, os.W_OK):
        return inside
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(users, "volcast")

"""The Lua scripts in lua/, each joined to the prelude that they share."""

import functools
import hashlib
from importlib import resources
from typing import NamedTuple

from volcast.store.keys import shard_key

Argument = bytes | str | int | float | memoryview


class Call(NamedTuple):
    """One command, and the shard whose primary must run it."""

    shard: int
    command: tuple[Argument, ...]
    before: tuple[Argument, ...] = ()
    """Another, which runs first in the same transaction."""


@functools.cache
def sources() -> dict[str, str]:
    """By name. A script's first line is its shebang, which must stay first."""
    folder = resources.files(__package__) / "lua"
    texts = {file.name.removesuffix(".lua"): file.read_text() for file in folder.iterdir()}
    prelude = texts.pop("prelude")
    return {name: text.replace("\n", "\n" + prelude, 1) for name, text in texts.items()}


@functools.cache
def _digest(name: str) -> str:
    return hashlib.sha1(sources()[name].encode(), usedforsecurity=False).hexdigest()


def script(name: str, shard: int, *arguments: Argument) -> Call:
    """The one key declared is the shard's prefix, which never exists. A Cluster therefore refuses
    the script while the slot is being moved, rather than run it on half of the keys."""
    return Call(shard, ("EVALSHA", _digest(name), 1, shard_key(shard), *arguments))

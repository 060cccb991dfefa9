"""Where things are kept. docs/architecture.md lists the keys, and lua/ builds the same names.

A shard's keys share a hash tag, and so a Cluster slot. The tags are part of the stored format.
"""

import functools
import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

FIRST_SHARDS = 16
"""Every store has these, and a store of the first release no others."""

# A symbol's hashes whose stored names say less than these do.
AMENDMENTS, OPERATOR_INPUTS, FORECASTS_AT_OPEN = "facts", "notices", "standing"


class Shards:
    """A store's shards, numbered from 0, and which of them holds a symbol."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._count))

    def of(self, symbol: str) -> int:
        return zlib.crc32(symbol.encode()) % self._count

    def group(self, symbols: Iterable[str]) -> dict[int, list[str]]:
        groups = defaultdict[int, list[str]](list)
        for symbol in symbols:
            groups[self.of(symbol)].append(symbol)
        return groups

    def key(self, symbol: str, collection: str) -> str:
        return f"{_prefix(self.of(symbol))}{collection}:{symbol}"

    def bars_key(self, symbol: str, date: int) -> str:
        return self.key(symbol, f"bars:{date}")


def shard_key(shard: int, name: str = "") -> str:
    return _prefix(shard) + name


@functools.cache
def slot_of(shard: int) -> int:
    return key_slot(_prefix(shard).encode())


@functools.cache
def _prefix(shard: int) -> str:
    """Each shard after the first ones lies where the slots hold the fewest of those before it."""
    if shard < FIRST_SHARDS:
        return f"volcast:{{{shard}}}:"
    slots, taken = range(REDIS_CLUSTER_HASH_SLOTS), [slot_of(each) for each in range(shard)]
    while taken:
        halves = slots[: len(slots) // 2], slots[len(slots) // 2 :]
        slots = min(halves, key=lambda half: sum(slot in half for slot in taken))
        taken = [slot for slot in taken if slot in slots]
    prefixes = (f"volcast:{{{shard}.{salt}}}:" for salt in itertools.count())
    return next(prefix for prefix in prefixes if key_slot(prefix.encode()) in slots)

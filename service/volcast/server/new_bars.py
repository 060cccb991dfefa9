"""Hands the bars that this replica stores to its nowcasts, which then need not read them back."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from volcast.numeric import Rows
from volcast.store.bars import Batch
from volcast.wakeup import Wakeup

_MOST_BATCHES, _MOST_BARS = 256, 20_000
"""What is not kept is read from Redis, as another replica's bars are."""


class Write(NamedTuple):
    """One script's new BAR rows in one shard, and each one's symbol."""

    symbols: list[str]
    bars: Rows


class NewBars:
    def __init__(self) -> None:
        self.wakeup = Wakeup()
        self.wanted = False
        self._kept: list[tuple[Batch, list[int]]] = []
        self._bars = self._writing = 0

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        self._writing += 1
        try:
            yield
        finally:
            self._writing -= 1
            self.wakeup.set()

    def add(self, batch: Batch, shards: list[int]) -> None:
        """In those shards, every bar of the batch was new."""
        bars = self._bars + len(batch.bars)
        if self.wanted and len(self._kept) < _MOST_BATCHES and bars <= _MOST_BARS:
            self._kept.append((batch, shards))
            self._bars = bars

    async def take(self, seconds: float) -> dict[int, list[Write]]:
        """By shard, since it was last called. It waits this long for a write that is under way."""
        if self._writing and not self._kept:
            await self.wakeup.wait(seconds)
        kept, self._kept, self._bars = self._kept, [], 0
        writes = defaultdict[int, list[Write]](list)
        for batch, shards in kept:
            symbols = list(map(batch.symbols.__getitem__, batch.owners.tolist()))
            spans = batch.shards[batch.owners].searchsorted(np.add.outer(shards, (0, 1)))
            for shard, (first, end) in zip(shards, spans.tolist(), strict=True):
                writes[shard].append(Write(symbols[first:end], batch.bars[first:end]))
        return writes

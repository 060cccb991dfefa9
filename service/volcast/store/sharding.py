"""A store's number of shards. The first replica to reach a new store records it, for good."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from volcast.store.keys import FIRST_SHARDS, shard_key
from volcast.store.scripts import Call, script

Run = Callable[[Sequence[Call]], Awaitable[list[Any]]]


async def stored_shard_count(run: Run, wanted: int, confirmed: bool) -> int:
    """Records `wanted` if the store is new. `confirmed`: the store has had that many before."""
    [stored] = await run([Call(0, ("GET", shard_key(0, "shards")))])
    if stored is None:
        if wanted != FIRST_SHARDS and not confirmed:
            reads = [Call(s, ("GET", shard_key(s, "format"))) for s in range(FIRST_SHARDS)]
            if any(await run(reads)):  # written before stores recorded their count
                wanted = FIRST_SHARDS
        [stored] = await run([script("shards", 0, wanted)])
        confirmed = False
    if int(stored) != FIRST_SHARDS and not confirmed:
        await run([script("shards", shard, stored) for shard in range(FIRST_SHARDS)])
    return int(stored)

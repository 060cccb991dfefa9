"""Moves old records to the cold tier, while no market is closing."""

import asyncio
from collections.abc import Callable

from volcast import logs
from volcast.errors import ServiceError
from volcast.store.client import Store

POLL_SECONDS = 5.0
_SYMBOLS_A_CLAIM = 8
_CLEANING_SECONDS = 3600


class Mover:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store, self._queue, self._clock = store, store.move_queue, clock

    async def run(self) -> None:
        """Until cancelled, which is safe at any point."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                if self._store.cold.is_configured:
                    await self.sweep()
            except ServiceError:  # the monitor reports that Redis or the cold tier is away
                pass
            except Exception:
                logs.exception("cold_move_failed")

    async def sweep(self) -> None:
        if not (shards := await self._queue.scan(self._clock())):
            return
        if await self._store.cold.check() and await self._queue.take_turn(_CLEANING_SECONDS):
            await self._store.moves.delete_unlisted()
        while shards and not (await self._store.jobs.backlog("fast"))[0]:
            shard = shards.pop(0)
            if symbols := await self._queue.claim(shard, _SYMBOLS_A_CLAIM, self._clock()):
                versions = await asyncio.gather(*map(self._move, symbols))
                await self._queue.finish(shard, dict(zip(symbols, versions, strict=True)))
                shards.append(shard)

    async def _move(self, symbol: str) -> bytes | None:
        try:
            return await self._store.moves.move(symbol)
        except ServiceError as error:
            logs.warning("cold_move_failed", symbol=symbol, cause=str(error))
        except Exception:  # one symbol's failure must not touch the others
            logs.exception("cold_move_failed", symbol=symbol)
        return None

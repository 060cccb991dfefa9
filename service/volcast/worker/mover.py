"""Moves old records to the cold tier, while no market is closing."""

import asyncio
import time
from collections.abc import Callable

from volcast import logs
from volcast.errors import ServiceError
from volcast.store.client import Store

POLL_SECONDS, _PAUSE_SECONDS = 5.0, 0.25
_SYMBOLS_A_CLAIM = 8
_CLEANING_SECONDS = 3600
_STUCK_SECONDS = 300
"""Closes that have waited this long may be waiting for memory, which a move would free."""


class Mover:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store, self._queue, self._clock = store, store.move_queue, clock
        self._next_cleaning = 0.0

    async def run(self) -> None:
        """Until cancelled, which is safe at any point."""
        is_done = True
        while self._store.cold.is_configured:
            await asyncio.sleep(POLL_SECONDS if is_done else _PAUSE_SECONDS)
            is_done = True
            try:
                is_done = await self.sweep()
                await self._clean()
            except ServiceError:  # the monitor reports that Redis or the cold tier is away
                pass
            except Exception:
                logs.exception("cold_move_failed")

    async def sweep(self) -> bool:
        """Returns False if it gave way to a close."""
        if shards := await self._queue.scan(self._clock()):
            await self._store.cold.check()  # one with the wrong place leaves the work to others
        look_again_at = 0.0
        while shards:
            if time.monotonic() >= look_again_at:
                closes, waited = await self._store.jobs.backlog("fast")
                if closes and waited < _STUCK_SECONDS:
                    return False
                look_again_at = time.monotonic() + _PAUSE_SECONDS
            shard = shards.pop(0)
            if symbols := await self._queue.claim(shard, _SYMBOLS_A_CLAIM, self._clock()):
                versions = await asyncio.gather(*map(self._move, symbols))
                await self._queue.finish(shard, dict(zip(symbols, versions, strict=True)))
                shards += [shard] * (len(symbols) == _SYMBOLS_A_CLAIM)
        return True

    async def _clean(self) -> None:
        if self._clock() >= self._next_cleaning:
            self._next_cleaning = self._clock() + _CLEANING_SECONDS
            if await self._store.cold.check() and await self._queue.take_turn(_CLEANING_SECONDS):
                await self._store.moves.delete_unlisted()

    async def _move(self, symbol: str) -> bytes | None:
        try:
            return await self._store.moves.move(symbol)
        except ServiceError as error:
            logs.warning("cold_move_failed", symbol=symbol, cause=str(error))
        except Exception:  # one symbol's failure must not touch the others
            logs.exception("cold_move_failed", symbol=symbol)
        return None

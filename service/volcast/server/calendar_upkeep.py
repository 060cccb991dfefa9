"""Keeps the stored calendars as new as this replica's library, and finds the bars that wait.

A worker of the first release ends a job even if its own library lacks the session, and knows
nothing of changed hours. Such symbols are queued again until a newer worker takes them.
"""

import asyncio
import itertools
from collections import Counter

from volcast import logs
from volcast.errors import InputError, ServiceError
from volcast.server.handlers.parts import Parts
from volcast.store.calendars import ShardCalendars
from volcast.store.catalog import Status

_SECONDS_A_SHARD, _SECONDS_A_SYMBOL = 0.2, 0.004


class CalendarUpkeep:
    def __init__(self, parts: Parts) -> None:
        self._store, self._jobs = parts.store, parts.jobs_wakeup
        self._waiting = {shard: Counter[str]() for shard in self._store.database.shards}
        self._last_seen = ShardCalendars()

    def waiting(self, calendar: str) -> int:
        """How many of a calendar's symbols have bars that wait."""
        return sum(counts[calendar] for counts in self._waiting.values())

    async def run(self) -> None:
        """A shard at a time, until cancelled."""
        for shard in itertools.cycle(self._store.database.shards):
            symbols = 0
            try:
                symbols = await self._look_at(shard)
            except ServiceError:
                pass  # the cache reports the outage
            except Exception:
                logs.exception("calendar_upkeep_error")
            await asyncio.sleep(_SECONDS_A_SHARD + symbols * _SECONDS_A_SYMBOL)

    async def _look_at(self, shard: int) -> int:
        catalog, calendars = self._store.catalog, self._store.calendars
        statuses = await catalog.statuses(await catalog.names([shard]))
        groups: dict[str, dict[str, Status]] = {}
        for symbol, status in statuses.items():
            groups.setdefault(status.registration.calendar, {})[symbol] = status
        held, waiting = await calendars.held(shard), Counter[str]()
        # A change that was cut short has reached only some shards.
        differing = held.stamps.items() ^ self._last_seen.stamps.items()
        self._last_seen = held
        for name in groups.keys() | {name for name, _ in differing}:
            try:
                await calendars.refresh(name, held)
            except InputError:
                continue  # only a newer library has it, and its symbols' closes say so
            if name in groups:
                waiting[name] = await self._remind(name, held, groups[name])
        self._waiting[shard] = waiting
        return len(statuses)

    async def _remind(self, name: str, held: ShardCalendars, statuses: dict[str, Status]) -> int:
        stored = await self._store.calendars.stored(name, held)
        wanted: dict[str, int | None] = {}
        for symbol, status in statuses.items():
            if stored and status.progress.calendar_revision != stored.edition.revision:
                wanted[symbol] = None
            elif status.open_date:
                wanted[symbol] = status.open_date
        forgotten = await self._store.calendars.remind(held.shard, wanted) if wanted else 0
        if forgotten:
            self._jobs.set()
        return forgotten + sum(bool(each.progress.waiting_dates) for each in statuses.values())

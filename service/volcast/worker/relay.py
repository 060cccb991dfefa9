"""Carries each change in an input series to the symbols that read it."""

import asyncio
from collections.abc import Callable, Container, Mapping

import numpy as np

from volcast import logs
from volcast.errors import ColdTierError, ServiceError
from volcast.market.calendars import Calendar
from volcast.market.inputs import GROUP_PREFIX
from volcast.market.observations import OBSERVATION, cross_section, observations
from volcast.market.records import NO_DATE, joined
from volcast.numeric import Rows
from volcast.settings import Settings
from volcast.store.catalog import Status
from volcast.store.client import Store
from volcast.store.series import Note, StoredSeries, sources_of

_AT_ONCE = 16
_LAPSED_DAYS = 7
"""A member this far behind its group is not waited for."""
_NEVER = 2**31 - 1


class Relay:
    def __init__(self, store: Store, settings: Settings, clock: Callable[[], float]) -> None:
        self._store, self._clock = store, clock
        self._wait, self._lease = settings.input_wait_seconds, settings.reclaim_seconds

    async def sweep(self, only: Container[str] | None = None) -> bool:
        """Returns whether any series had changed."""
        notes = await self._store.series.notes()
        changed = [each for each in notes.items() if only is None or each[0] in only]
        for at in range(0, len(changed), _AT_ONCE):
            await asyncio.gather(*(self._refresh(*each) for each in changed[at : at + _AT_ONCE]))
        return bool(changed)

    async def _refresh(self, source: str, notes: list[Note]) -> None:
        store = self._store.series
        if not (build := await store.begin(source, self._lease)):
            return
        listed = await store.readers(source)
        settings = await store.settings(listed)
        readers = {name for name, each in settings.items() if source in sources_of(each)}
        series, is_group = build.series, source.startswith(GROUP_PREFIX)
        try:
            members = await self._store.catalog.statuses(readers if is_group else [source])
            first = min(note.first_date for note in notes)
            series = await self._updated(series, members, first, is_group)
        except ColdTierError as error:  # its notes stay, and it is tried again after the lease
            logs.warning("input_failed", source=source, cause=str(error))
            return
        except ServiceError:
            raise
        except Exception:  # its readers go on with what there is, and say that it is late
            logs.exception("input_failed", source=source)
        await store.finish(build, series, readers, set(listed) - readers, notes)

    async def _updated(
        self, old: StoredSeries, members: Mapping[str, Status], first: int, is_group: bool
    ) -> StoredSeries:
        """From `first` on. A cross-section is thus computed once, when its session is complete."""
        by_name = {each.registration.calendar: each for each in members.values()}
        calendars = {name: await status.calendar() for name, status in by_name.items()}
        dates = old.observations["date"]
        last = int(dates[-1]) if len(dates) else NO_DATE
        first, through = min(first, last + 1), _NEVER - 1
        if is_group:
            through = max(last, self._complete_through(members, calendars))

        async def read(symbol: str) -> Rows:
            rows, _ = await self._store.record.history(symbol, first, through)
            return observations(rows, calendars[members[symbol].registration.calendar])

        parts, names = list[Rows](), list(members) if first <= through else []
        for at in range(0, len(names), _AT_ONCE):
            parts += await asyncio.gather(*map(read, names[at : at + _AT_ONCE]))
        parts = [await asyncio.to_thread(cross_section, parts)] if is_group else parts
        rows = joined([old.observations[dates < first], *parts], OBSERVATION)
        if not (len(rows) and calendars):
            return StoredSeries(rows)
        coming = (each.following(int(rows["date"][-1]))[:1] for each in calendars.values())
        return StoredSeries(rows, max(int(s["close"][0]) if len(s) else _NEVER for s in coming))

    def _complete_through(
        self, members: Mapping[str, Status], calendars: Mapping[str, Calendar]
    ) -> int:
        """The last session that all have closed or, once the wait is over, that half have."""
        closed = np.sort([NO_DATE, *(status.closed for status in members.values())])
        newest = int(closed[-1])
        closed = closed[closed >= newest - _LAPSED_DAYS]
        ends = [session.close for each in calendars.values() if (session := each.session(newest))]
        waiting = self._clock() < 60 * max(ends, default=0) + self._wait
        return int(closed[0 if waiting else len(closed) // 2])

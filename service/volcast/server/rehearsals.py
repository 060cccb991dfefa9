"""Rehearses sessions' closes from what is stored, once each and only when they are asked for."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from volcast import logs
from volcast.engine.close import Deferred
from volcast.engine.core import Engine
from volcast.engine.rehearsal import Rehearsal, Unfinished, rehearse
from volcast.errors import ColdTierError
from volcast.intraday.morning import MORNING
from volcast.intraday.tomorrow import anchored
from volcast.market.calendars import Calendar
from volcast.market.panels import in_groups, isolated
from volcast.market.records import BAR
from volcast.numeric import Bools, Ints, Rows
from volcast.server.session_table import SessionTable
from volcast.store.catalog import decode_registration
from volcast.store.client import Store
from volcast.store.closes import Snapshot
from volcast.store.editions import StoredCalendar
from volcast.store.sessions import Running
from volcast.worker.input_sources import InputSources
from volcast.worker.stored_symbol import StoredSymbol, decode_symbols

_SYMBOLS_A_TURN = 32
"""Callers take turns, so one symbol never waits long behind thousands."""


class _Job(NamedTuple):
    snapshot: Snapshot
    calendar: StoredCalendar
    session: Running


class _Made(NamedTuple):
    key: int
    version: bytes | None
    """The symbol's, if the result may change though the morning's state and the bars do not."""
    rehearsal: Rehearsal


class Rehearsals:
    """Keeps each symbol's last two: the one that serves, and the next."""

    def __init__(self, store: Store) -> None:
        self._store, self._sources = store, InputSources(store.series)
        self._made: dict[str, tuple[_Made, ...]] = {}
        self._turn = asyncio.Lock()

    async def anchor(self, table: SessionTable, places: Ints, rows: Rows, make: bool) -> Bools:
        """Give NOWCAST rows their rehearsals, in place. Returns which still lack theirs."""
        lacking, counts = np.zeros(len(rows), bool), rows["rehearsed_bars"]
        if not len(late := np.flatnonzero(counts)):
            return lacking
        at = late[table.rehearsed_bars[places[late]] != counts[late]]
        parts = map(table.session, places[at].tolist(), counts[at].tolist())
        sessions = dict(zip(table.symbols[places[at]], parts, strict=True))
        made = await self.make(sessions) if make else {}
        found = [made.get(symbol) or self._known(symbol, each) for symbol, each in sessions.items()]
        lacking[at] = [each is None for each in found]
        table.rehearsals[places[at]] = np.reshape([each or Rehearsal() for each in found], (-1, 2))
        table.rehearsed_bars[places[at]] = np.where(lacking[at], 0, counts[at])
        tomorrow = rows["tomorrow_variance"]
        tomorrow[late] = anchored(tomorrow[late], table.rehearsals[places[late]])
        return lacking

    async def make(self, sessions: dict[str, Running]) -> dict[str, Rehearsal]:
        """Those that are not known yet, each on the bars given."""
        made = dict[str, Rehearsal]()
        unknown = [symbol for symbol, each in sessions.items() if not self._known(symbol, each)]
        for shard, symbols in self._store.database.shards.group(unknown).items():
            for at in range(0, len(symbols), _SYMBOLS_A_TURN):
                async with self._turn:
                    some = {s: sessions[s] for s in symbols[at : at + _SYMBOLS_A_TURN]}
                    if some := {s: each for s, each in some.items() if not self._known(s, each)}:
                        made |= await self._make(shard, some)
        return made

    def forget(self, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            self._made.pop(symbol, None)

    def _known(self, symbol: str, session: Running) -> Rehearsal | None:
        key = hash(session[:2])
        for made in self._made.get(symbol, ()):
            if made.key == key and made.version in (None, session.version):
                return made.rehearsal
        return None

    async def _make(self, shard: int, sessions: dict[str, Running]) -> dict[str, Rehearsal]:
        closes, calendars = self._store.closes, self._store.calendars
        snapshots = [each for each in await closes.read(shard, list(sessions)) if each]
        await self._sources.read_for(snapshots)
        jobs = []
        for snapshot in snapshots:
            name = decode_registration(snapshot.registration).calendar
            if stored := await calendars.stored(name, snapshot.calendars):
                jobs.append(_Job(snapshot, stored, sessions[snapshot.symbol]))
        results = await asyncio.to_thread(_rehearse, jobs) if jobs else []
        made = dict.fromkeys(sessions, Rehearsal())
        for job, result in zip(jobs, results, strict=True):
            snapshot, _, session = job
            if isinstance(result, Deferred):
                try:
                    await closes.read_history(shard, snapshot)
                    [result] = await asyncio.to_thread(_rehearse, [job])
                except ColdTierError:  # which the monitor reports; the imitation stands
                    result = Rehearsal()
            assert isinstance(result, Rehearsal)
            # An input can come late, and an official close after the last bar.
            changeable = snapshot.series or not result.published > 0 or _is_whole(session)
            entry = _Made(hash(session[:2]), session.version if changeable else None, result)
            self._made[snapshot.symbol] = entry, *self._made.get(snapshot.symbol, ())[:1]
            made[snapshot.symbol] = result
        return made


def _is_whole(session: Running) -> bool:
    last = np.frombuffer(session.bars, BAR)[-1]
    return bool(last["start"] + last["minutes"] >= np.frombuffer(session.morning, MORNING)["close"])


def _rehearse(jobs: list[_Job]) -> list[Rehearsal | Deferred]:
    """If it fails for a symbol, the imitation stands there, and the others are untouched."""
    results = isolated(_decode_and_rehearse, jobs)
    for job, result in zip(jobs, results, strict=True):
        if isinstance(result, Exception):
            logs.exception("nowcast_error", result, symbol=job.snapshot.symbol)
    return [Rehearsal() if isinstance(each, Exception) else each for each in results]


def _decode_and_rehearse(jobs: Sequence[_Job]) -> list[Rehearsal | Deferred]:
    symbols = decode_symbols([(job.snapshot, job.calendar) for job in jobs])
    pairs = [(symbol, job.session) for symbol, job in zip(symbols, jobs, strict=True)]
    return in_groups(_together, [(each.engine, each.calendar) for each in symbols], pairs)


def _together(
    shared: tuple[Engine, Calendar], pairs: list[tuple[StoredSymbol, Running]]
) -> list[Rehearsal | Deferred]:
    sessions = [
        Unfinished(
            symbol.request(now=0, grace=0),
            np.frombuffer(session.morning, MORNING),
            np.frombuffer(session.bars, BAR),
        )
        for symbol, session in pairs
    ]
    return [
        Rehearsal() if symbol.awaits_series else result
        for (symbol, _), result in zip(pairs, rehearse(*shared, sessions), strict=True)
    ]

"""Follows the running sessions, for the subscribers to nowcasts and for the count of alarms.

It holds one nowcast for each symbol, and the last of its closed session, each with the step that
last changed it. A subscriber holds only the step that it has been sent, so a slow one skips to the
latest and costs no memory.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncGenerator, Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volcast import logs
from volcast.errors import ServiceError, UnavailableError
from volcast.intraday.alarms import thresholds
from volcast.intraday.tomorrow import REHEARSAL_MINUTES
from volcast.numeric import Bools, Ints, Rows
from volcast.server.metrics import Metrics
from volcast.server.new_bars import NewBars
from volcast.server.nowcast_messages import ALARM_KINDS, SYMBOLS_A_STEP, serialize
from volcast.server.rehearsals import Rehearsals
from volcast.server.session_cache import Ended, SessionCache
from volcast.server.session_table import SessionTable
from volcast.settings import Settings
from volcast.store.client import Store
from volcast.store.sessions import Mark, Running
from volcast.wakeup import Wakeup
from volcast_client.v1.nowcasts_pb2 import SubscribeNowcastsResponse

_POLL_SECONDS, _SHARDS_A_PART = 0.05, 4
_SWEEP_SECONDS = 2.0
"""Every shard is looked at this often, for the changes that leave no mark, as older replicas'."""
_ALARM_SECONDS = 1800
"""For how long an alarm is counted."""
_CLOSE_SECONDS = 10.0
"""A session's last nowcast waits this long for the close, rather than do the same work again."""
_SILENCE = list(ALARM_KINDS).index("silence")


@dataclass(eq=False)
class Reader:
    symbols: frozenset[str]
    """Empty for all."""
    wakeup: Wakeup
    """Set when one of their nowcasts changes."""
    rehearsed: bool = False
    """Whether it needs `tomorrow_variance`."""
    ready: bool = False
    """Whether the board has caught up since it joined."""


class NowcastBoard:
    def __init__(
        self,
        store: Store,
        settings: Settings,
        metrics: Metrics,
        clock: Callable[[], float],
        bars: NewBars,
    ) -> None:
        self._sessions, self._settings, self._clock = store.sessions, settings, clock
        self._gauge, self._bars = metrics.alarms, bars
        self._limits = thresholds(settings.false_alarm_rate, settings.silence_minutes)
        self._rehearsals = Rehearsals(store)
        self._to_rehearse: dict[str, Running] = {}
        self._step = 0
        self._readers: set[Reader] = set()
        self._joined = Wakeup()
        self._failed = self._closed = False
        self._clear()

    def _clear(self) -> None:
        shards = list(self._sessions.shards)
        # In parts, so that Redis reads one while another is computed.
        self._caches = [
            SessionCache(self._sessions, shards[at : at + _SHARDS_A_PART])
            for at in range(0, len(shards), _SHARDS_A_PART)
        ]
        self._marks = [Mark(-1, None)] * len(shards)
        self._fields: dict[str, bytes] = {}
        self._steps: dict[str, int] = {}
        """Also of the symbols that have lost their nowcast."""
        self._finals: dict[str, tuple[int, bytes]] = {}
        self._closed_alarms = np.zeros((0, len(ALARM_KINDS)), np.int64)
        self._count_alarms()

    async def compute(self, sessions: dict[str, Running], rehearsed: bool) -> list[bytes]:
        """Each one's Nowcast as field 1."""
        table, places = SessionTable(sessions), np.arange(len(sessions))
        rows = await asyncio.to_thread(table.nowcasts, places, self._limits)
        if rehearsed:
            await self._rehearsals.anchor(table, places, rows, make=True)
        grace = self._settings.grace_seconds
        return serialize(list(sessions), table.mornings, rows, self._clock(), grace).fields

    def close(self) -> None:
        """Send every subscriber to another replica."""
        self._closed = True
        for reader in self._readers:
            reader.wakeup.set()

    def check(self) -> None:
        """Raise if subscribers must go elsewhere."""
        if self._closed or self._failed:
            why = "is stopping" if self._closed else "cannot read the sessions"
            raise UnavailableError(f"this replica {why}; subscribe again")

    @contextlib.contextmanager
    def following(self, reader: Reader) -> Iterator[Reader]:
        self._readers.add(reader)
        self._joined.set()
        self._bars.wakeup.set()
        try:
            yield reader
        finally:
            self._readers.discard(reader)

    async def stream(self, symbols: frozenset[str]) -> AsyncGenerator[bytes]:
        """SubscribeNowcastsResponse messages."""
        with self.following(Reader(symbols, Wakeup(), rehearsed=True)) as reader:
            sent = -1
            while True:
                await reader.wakeup.wait(self._settings.heartbeat_seconds)
                self.check()
                if not reader.ready:
                    continue
                since, sent, steps = sent, self._step, self._steps
                if symbols:
                    names = [symbol for symbol in symbols if steps.get(symbol, 0) > since]
                elif since < 0:
                    names = list(self._fields)
                else:
                    names = [symbol for symbol, step in steps.items() if step > since]
                for at in range(0, len(names), SYMBOLS_A_STEP):
                    yield self._response(names[at : at + SYMBOLS_A_STEP], since)
                if since < 0 or not names:
                    yield b""

    def _response(self, symbols: list[str], since: int) -> bytes:
        fields, finals = list(map(self._fields.get, symbols)), []
        for symbol in self._finals.keys() & symbols if since >= 0 else ():
            step, final = self._finals[symbol]
            finals += [final] if step > since and final is not self._fields.get(symbol) else []
        gone = [] if all(fields) else [symbol for symbol in symbols if symbol not in self._fields]
        withdrawn = SubscribeNowcastsResponse(withdrawn=gone).SerializeToString()
        return b"".join([*finals, *filter(None, fields), withdrawn])

    async def follow(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_sessions())
            tasks.create_task(self._rehearse_ahead())

    async def _follow_sessions(self) -> None:
        """With no subscriber it looks only as often as alarms are checked."""
        interval, swept = self._settings.alarm_check_seconds, 0.0
        while True:
            self._bars.wanted = bool(self._readers)
            if self._readers:
                await self._bars.wakeup.wait(_POLL_SECONDS)
            else:
                if not interval:
                    self._clear()
                await self._joined.wait(interval)
            began, joining = time.monotonic(), [r for r in self._readers if not r.ready]
            sweep = bool(joining) or not self._readers or began - swept > _SWEEP_SECONDS
            try:
                await self._look(sweep, bool(joining))
            except Exception as error:
                if not isinstance(error, ServiceError):  # the forecast cache reports an outage
                    logs.exception("nowcast_error")
                self._failed, joining = True, list(self._readers)
            else:
                self._failed, swept = False, began if sweep else swept
            for reader in joining:
                reader.ready = not self._failed
                reader.wakeup.set()
            # A feed that never pauses must keep most of the event loop.
            pause = _SWEEP_SECONDS if self._failed else time.monotonic() - began
            await asyncio.sleep(min(pause, _SWEEP_SECONDS))

    async def _rehearse_ahead(self) -> None:
        """Between rounds of bars, so that no nowcast waits for its rehearsal."""
        while True:
            await asyncio.sleep(_SWEEP_SECONDS / 2)
            sessions, self._to_rehearse = self._to_rehearse, {}
            with contextlib.suppress(Exception):  # it is met again, and told, when one is needed
                await self._rehearsals.make(sessions)

    async def _look(self, sweep: bool, joining: bool) -> None:
        marks, old, looks = await self._sessions.marks(), self._marks, []
        # A write that the marks lack may hide another replica's, but only until the next look.
        writes = await self._bars.take(_POLL_SECONDS) if marks != old else {}
        for cache in self._caches:
            if shards := [s for s in cache.shards if sweep or marks[s] != old[s]]:
                own = [
                    s for s in shards if s in writes and marks[s] == old[s].after(len(writes[s]))
                ]
                if own and not sweep and cache.append([w for s in own for w in writes[s]]):
                    shards = [shard for shard in shards if shard not in own]
                looks.append(self._catch_up(cache, shards, joining))
        for error in await asyncio.gather(*looks, return_exceptions=True):
            if error:
                raise error
        self._marks = marks
        if sweep:
            gone = set(self._fields).difference(*(cache.table.places for cache in self._caches))
            for symbol in gone:
                del self._fields[symbol]
                self._finals.pop(symbol, None)
            self._rehearsals.forget(gone)
            self._announce(gone)
            self._count_alarms()

    async def _catch_up(self, cache: SessionCache, shards: list[int], joining: bool) -> None:
        if shards and (ended := await cache.refresh(shards)):
            await self._conclude(ended)
        now, mornings = self._clock(), cache.table.mornings
        due = (cache.expiries <= now) | (cache.unrehearsed & joining)
        if not self._readers:
            due &= (mornings["open"] <= now / 60) & (
                now < 60.0 * mornings["close"] + _ALARM_SECONDS
            )
        later = [await self._update(cache, some, joining) for some in _steps_of(due)]
        for places in later:
            if len(places):
                await self._update(cache, places, joining, rehearse=True)

    async def _update(
        self, cache: SessionCache, places: Ints, joining: bool, rehearse: bool = False
    ) -> Ints:
        """Returns the places whose nowcasts are kept back until their rehearsals are made."""
        table, now = cache.table, self._clock()
        rows = await asyncio.to_thread(table.nowcasts, places, self._limits)
        lacking = await self._rehearsals.anchor(table, places, rows, make=rehearse)
        symbols, mornings = table.symbols[places], table.mornings[["date", "close"]][places]
        messages = serialize(symbols.tolist(), mornings, rows, now, self._settings.grace_seconds)
        left = mornings["close"] - rows["time"]
        for place in places[self._wanted(symbols, np.isin(left, REHEARSAL_MINUTES))].tolist():
            self._to_rehearse[table.symbols[place]] = table.session(place)
        kept_back = self._wanted(symbols, lacking)
        awaits_close = kept_back & (left <= 0) & ~cache.unrehearsed[places] & (not joining)
        cache.alarms[places], cache.unrehearsed[places] = messages.alarms, lacking
        expiries = np.where(kept_back, 0.0, messages.expiries)
        cache.expiries[places] = np.where(awaits_close, now + _CLOSE_SECONDS, expiries)
        fields = dict(zip(symbols.tolist(), messages.fields, strict=True))
        for symbol in symbols[kept_back]:
            del fields[symbol]
        self._publish(fields)
        return places[kept_back & ~awaits_close]

    def _wanted(self, symbols: np.ndarray, chosen: Bools) -> Bools:
        """Which of the chosen symbols a subscriber needs rehearsed."""
        if not chosen.any():
            return chosen
        named = {reader.symbols for reader in self._readers if reader.rehearsed}
        if frozenset() in named:
            return chosen
        wanted = frozenset().union(*named)
        return chosen & np.array([symbol in wanted for symbol in symbols])

    async def _conclude(self, ended: dict[str, Ended]) -> None:
        """Closed sessions' last nowcasts, which have the alarms of their last bars."""
        table = SessionTable({symbol: each.session for symbol, each in ended.items()})
        rows: Rows = await asyncio.to_thread(table.nowcasts, np.arange(len(table)), self._limits)
        whole = rows["time"] >= table.mornings["close"]
        rows["tomorrow_variance"] = [each.published for each in ended.values()]
        messages = serialize(list(ended), table.mornings, rows, self._clock(), math.inf)
        messages.alarms[:, _SILENCE] = 0
        self._closed_alarms = np.vstack([self._closed_alarms, messages.alarms])
        fields = {table.symbols[at]: messages.fields[at] for at in np.flatnonzero(whole)}
        for symbol in self._publish(fields):
            self._finals[symbol] = self._step, fields[symbol]

    def _publish(self, fields: dict[str, bytes]) -> Collection[str]:
        """Returns the symbols whose nowcasts are new."""
        held = self._fields
        changed = {symbol: field for symbol, field in fields.items() if held.get(symbol) != field}
        held |= changed
        self._announce(changed)
        return changed

    def _announce(self, symbols: Collection[str]) -> None:
        if symbols:
            self._step += 1
            self._steps.update(changed := dict.fromkeys(symbols, self._step))
            for reader in self._readers:
                if not (reader.symbols and changed.keys().isdisjoint(reader.symbols)):
                    reader.wakeup.set()

    def _count_alarms(self) -> None:
        now = self._clock()
        since = max(now - _ALARM_SECONDS, 0) / 60
        self._closed_alarms = self._closed_alarms[(self._closed_alarms > since).any(axis=1)]
        counts = (self._closed_alarms > since).sum(axis=0)
        for cache in self._caches:
            counted, running = cache.alarms > since, now / 60 < cache.table.mornings["close"]
            counted[:, _SILENCE] = running & (cache.alarms[:, _SILENCE] > 0)
            counts += counted.sum(axis=0)
        for kind, count in zip(ALARM_KINDS, counts.tolist(), strict=True):
            self._gauge.labels(kind).set(count)


def _steps_of(chosen: Bools) -> Sequence[Ints]:
    """Their places, in even steps."""
    places = np.flatnonzero(chosen)
    return np.array_split(places, max(len(places) // SYMBOLS_A_STEP, 1)) if len(places) else []

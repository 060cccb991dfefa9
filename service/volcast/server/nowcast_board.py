"""Follows the running sessions, for the subscribers to nowcasts and for the count of alarms.

It holds one nowcast for each symbol, with the step that last changed it. A subscriber holds only
the step that it has been sent, so a slow one skips to the latest and costs no memory.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncGenerator, Callable, Collection, Sequence
from dataclasses import dataclass, field

from volcast import logs
from volcast.errors import ServiceError, UnavailableError
from volcast.intraday.alarms import thresholds
from volcast.server.metrics import Metrics
from volcast.server.nowcast_messages import SYMBOLS_A_STEP, Computed, compute
from volcast.server.session_cache import Held, SessionCache
from volcast.settings import Settings
from volcast.store.sessions import Running, Sessions
from volcast.wakeup import Wakeup
from volcast_client.v1.nowcasts_pb2 import Alarm, SubscribeNowcastsResponse

_POLL_SECONDS, _SHARDS_A_PART = 0.05, 3
_SWEEP_SECONDS = 2.0
"""Every shard is looked at this often, for the changes that leave no mark, as older replicas'."""
_ALARM_SECONDS = 1800
"""For how long an alarm is counted."""
_KINDS = {name.removeprefix("KIND_").lower(): kind for name, kind in Alarm.Kind.items() if kind}


@dataclass(eq=False)
class _Reader:
    symbols: frozenset[str]
    """Empty for all."""
    wakeup: Wakeup = field(default_factory=Wakeup)
    ready: bool = False
    """Whether the board has caught up since it joined."""


class NowcastBoard:
    def __init__(
        self,
        sessions: Sessions,
        settings: Settings,
        metrics: Metrics,
        clock: Callable[[], float],
        bars: Wakeup,
    ) -> None:
        """`bars` is set when this replica has stored some."""
        self._sessions, self._settings, self._clock = sessions, settings, clock
        self._gauge, self._bars = metrics.alarms, bars
        self._limits = thresholds(settings.false_alarm_rate, settings.silence_minutes)
        self._cache = SessionCache(sessions)
        self._marks: list[object] = [None] * len(sessions.shards)
        self._fields: dict[str, bytes] = {}
        self._steps: dict[str, int] = {}
        """Also of the symbols that have lost their nowcast."""
        self._step = 0
        self._readers: set[_Reader] = set()
        self._joined = Wakeup()
        self._failed = self._closed = False
        for kind in _KINDS:
            self._gauge.labels(kind)

    async def compute(self, symbols: list[str], sessions: Sequence[Running]) -> Computed:
        now, grace = self._clock(), self._settings.grace_seconds
        return await asyncio.to_thread(compute, symbols, sessions, self._limits, now, grace)

    def close(self) -> None:
        """Send every subscriber to another replica."""
        self._closed = True
        for reader in self._readers:
            reader.wakeup.set()

    async def stream(self, symbols: frozenset[str]) -> AsyncGenerator[bytes]:
        """SubscribeNowcastsResponse messages."""
        reader, sent = _Reader(symbols), -1
        self._readers.add(reader)
        self._joined.set()
        self._bars.set()
        try:
            while True:
                await reader.wakeup.wait(self._settings.heartbeat_seconds)
                if self._closed or self._failed:
                    why = "is stopping" if self._closed else "cannot read the sessions"
                    raise UnavailableError(f"this replica {why}; subscribe again")
                if not reader.ready:
                    continue
                since, sent = sent, self._step
                names = [s for s in symbols or self._steps if self._steps.get(s, 0) > since]
                for at in range(0, len(names), SYMBOLS_A_STEP):
                    yield self._response(names[at : at + SYMBOLS_A_STEP])
                if since < 0 or not names:
                    yield b""
        finally:
            self._readers.discard(reader)

    def _response(self, symbols: list[str]) -> bytes:
        fields = [self._fields.get(symbol, b"") for symbol in symbols]
        gone = [symbol for symbol, each in zip(symbols, fields, strict=True) if not each]
        return b"".join([*fields, SubscribeNowcastsResponse(withdrawn=gone).SerializeToString()])

    async def follow(self) -> None:
        """Until cancelled. With no subscriber it looks only as often as alarms are checked."""
        interval, swept = self._settings.alarm_check_seconds, 0.0
        while True:
            if self._readers:
                await self._bars.wait(_POLL_SECONDS)
            else:
                if not interval:
                    self._cache, self._fields = SessionCache(self._sessions), {}
                    self._steps = {}
                    self._count_alarms()
                await self._joined.wait(interval)
            began, joining = time.monotonic(), [r for r in self._readers if not r.ready]
            sweep = bool(joining) or not self._readers or began - swept > _SWEEP_SECONDS
            try:
                await self._look(sweep)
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
            await asyncio.sleep(_SWEEP_SECONDS if self._failed else (time.monotonic() - began) / 2)

    async def _look(self, sweep: bool) -> None:
        marks = await self._sessions.marks()
        shards = [s for s in self._sessions.shards if sweep or marks[s] != self._marks[s]]
        if not shards:
            return
        # In parts, so that Redis reads one while another is computed.
        parts = [shards[at : at + _SHARDS_A_PART] for at in range(0, len(shards), _SHARDS_A_PART)]
        for error in await asyncio.gather(*map(self._catch_up, parts), return_exceptions=True):
            if error:
                raise error
        self._marks = marks
        if sweep:
            gone = set(self._fields).difference(*self._cache.shards)
            for symbol in gone:
                del self._fields[symbol]
            self._announce(gone)
            self._count_alarms()

    async def _catch_up(self, shards: list[int]) -> None:
        await self._cache.refresh(shards)
        now = self._clock()
        due = [
            held
            for shard in shards
            for held in self._cache.shards[shard].values()
            if held.expiry <= now
            and (self._readers or 60 * held.open <= now < 60 * held.close + _ALARM_SECONDS)
        ]
        for at in range(0, len(due), SYMBOLS_A_STEP):
            await self._update(due[at : at + SYMBOLS_A_STEP])

    async def _update(self, due: list[Held]) -> None:
        symbols, changed = [held.symbol for held in due], []
        computed = await self.compute(symbols, due)
        for symbol, held, message, alarms, expiry in zip(symbols, due, *computed, strict=True):
            held.alarms, held.expiry = alarms, expiry
            if self._fields.get(symbol) != message:
                self._fields[symbol] = message
                changed.append(symbol)
        self._announce(changed)

    def _announce(self, symbols: Collection[str]) -> None:
        if symbols:
            self._step += 1
            self._steps.update(changed := dict.fromkeys(symbols, self._step))
            for reader in self._readers:
                if not (reader.symbols and changed.keys().isdisjoint(reader.symbols)):
                    reader.wakeup.set()

    def _count_alarms(self) -> None:
        now = self._clock()
        counts = Counter(
            kind
            for shard in self._cache.shards
            for held in shard.values()
            for kind, minute in held.alarms
            if now - 60 * minute < _ALARM_SECONDS
            or (kind == Alarm.KIND_SILENCE and now < 60 * held.close)
        )
        for label, kind in _KINDS.items():
            self._gauge.labels(label).set(counts[kind])

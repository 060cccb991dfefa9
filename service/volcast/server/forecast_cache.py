"""Follows the event streams, to hold every latest forecast in memory and feed the subscribers."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Collection

from volcast import logs
from volcast.errors import ServiceError, UnavailableError
from volcast.server.serialized import Cursor, MovingCursor, Published, withdrawal_field
from volcast.store.events import Event, Events
from volcast.wakeup import Wakeup

MAX_QUEUED = 10_000
"""Events held for one subscriber. One that falls further behind catches up from Redis."""

_EVENTS_A_TURN = 16
"""A read takes several turns of the event loop, and waits for this many events in each."""
_POLL_SECONDS = 0.05
_OUTAGE_POLL_SECONDS = 0.2


class Subscriber:
    def __init__(self, symbols: Collection[str]) -> None:
        self.symbols = symbols
        """Empty for all."""
        self.queue: deque[bytes] = deque()
        self.wakeup = Wakeup()
        self.left_at: Cursor | None = None
        """Set once the cache has stopped queueing for it: where its queue ends."""


class ForecastCache:
    def __init__(self, events: Events, clock: Callable[[], float]) -> None:
        self.forecasts: dict[str, Published] = {}
        self.changes = 0
        """To the forecasts, so far."""
        self.outage: ServiceError | None = UnavailableError("the replica is starting; retry")
        """Why the forecasts held cannot be trusted to be the latest, if they cannot."""
        self.wakeup = Wakeup()
        """Set when this replica has published."""
        self._events, self._clock = events, clock
        self.read_to = MovingCursor([(0, 0)] * len(events.shards))
        self._positions = self.read_to.positions
        self._loaded: set[int] = set()
        self._forked: set[int] = set()
        """Shards whose stream has lost events that were read, and has gone on with others."""
        self._lock = asyncio.Lock()
        self._syncs_begun = self._syncs_done = 0
        self._subscribers: set[Subscriber] = set()
        self._of_symbol = defaultdict[str, set[Subscriber]](set)
        self._of_all: set[Subscriber] = set()
        self._unwoken: set[Subscriber] = set()

    def cursor(self) -> Cursor:
        return Cursor(self._positions.copy())

    def attach(self, symbols: Collection[str]) -> Subscriber:
        """Queue every event after the present cursor."""
        subscriber = Subscriber(symbols)
        self._subscribers.add(subscriber)
        for group in [self._of_symbol[symbol] for symbol in symbols] or [self._of_all]:
            group.add(subscriber)
        return subscriber

    def detach(self, subscriber: Subscriber) -> None:
        self._subscribers.discard(subscriber)
        self._of_all.discard(subscriber)
        for symbol in subscriber.symbols:
            self._of_symbol[symbol].discard(subscriber)
            if not self._of_symbol[symbol]:
                del self._of_symbol[symbol]

    def release_all(self) -> None:
        for subscriber in self._subscribers:
            self._release(subscriber)

    async def follow(self) -> None:
        """Until cancelled."""
        while True:
            try:
                await self.sync()
            except ServiceError:
                await asyncio.sleep(_OUTAGE_POLL_SECONDS)
            await self.wakeup.wait(_POLL_SECONDS)

    async def sync(self) -> None:
        """Take in everything published before this call. Waiting callers share one read."""
        needed = self._syncs_begun + 1
        async with self._lock:
            if self._syncs_done < needed:
                self._syncs_begun += 1
                try:
                    await self._catch_up()
                except ServiceError as error:
                    self._set_outage(error)
                except Exception as error:
                    self._set_outage(UnavailableError(f"Redis refused a read ({error})"))
                else:
                    self._set_outage(None)
                self._syncs_done = self._syncs_begun
                self._wake()
        self.check()

    def check(self) -> None:
        if self.outage:
            raise type(self.outage)(*self.outage.args)

    def _set_outage(self, outage: ServiceError | None) -> None:
        if outage and (self.outage is None or not self._syncs_done):
            logs.warning("redis_down", cause=str(outage))
        elif self.outage and not outage and self._syncs_done:
            logs.info("redis_up")
        self.outage = outage

    async def _catch_up(self) -> None:
        last = await self._events.last_ids()
        for shard in self._events.shards:
            if shard not in self._loaded or last[shard] < self._positions[shard]:
                await self._reload(shard)
        while behind := {s: at for s, at in enumerate(self._positions) if at < last[s]}:
            async for shard, events in self._events.after(behind):
                if events and events[0].previous <= self._positions[shard]:
                    if events[0].previous < self._positions[shard]:
                        self._forked.add(shard)
                    for number, event in enumerate(events):
                        self._apply(shard, event)
                        if number % _EVENTS_A_TURN == 0:
                            await asyncio.sleep(0)
                    self._wake()
                    continue
                if events:
                    self.release_all()  # events were trimmed unread, and subscribers must be told
                await self._reload(shard)
                last[shard] = self._positions[shard]
        for shard in list(self._forked):
            await self._reload(shard)

    async def _reload(self, shard: int) -> None:
        """At the start, and whenever the stream does not continue from where it was read to, as
        after a failover that lost writes. Subscribers get whatever has changed."""
        last, latest = await self._events.latest(shard)
        if shard in self._loaded:
            shard_of = self._events.shards.of
            latest |= {s: b"" for s in self.forecasts if s not in latest and shard_of(s) == shard}
        for symbol, stored in latest.items():
            if symbol not in self.forecasts or self.forecasts[symbol].stored != stored:
                at = min(last, self._positions[shard])
                self._apply(shard, Event(at, at, symbol, stored))
        self.read_to.move(shard, last)
        self._loaded.add(shard)
        self._forked.discard(shard)

    def _apply(self, shard: int, event: Event) -> None:
        self.changes += 1
        if published := Published(event.forecast) if event.forecast else None:
            self.forecasts[event.symbol] = published
        else:
            self.forecasts.pop(event.symbol, None)
        subscribers = [*self._of_all, *self._of_symbol.get(event.symbol, ())]
        for subscriber in subscribers:
            if len(subscriber.queue) >= MAX_QUEUED:
                self._release(subscriber)
        self.read_to.move(shard, event.id)
        if subscribers:
            message = published.field(self._clock()) if published else withdrawal_field(event)
            message += self.read_to.field()
            for subscriber in subscribers:
                if subscriber.left_at is None:
                    subscriber.queue.append(message)
                    self._unwoken.add(subscriber)

    def _wake(self) -> None:
        """After a read and not after each event, so that they are sent together."""
        while self._unwoken:
            self._unwoken.pop().wakeup.set()

    def _release(self, subscriber: Subscriber) -> None:
        subscriber.left_at = subscriber.left_at or self.cursor()
        subscriber.wakeup.set()

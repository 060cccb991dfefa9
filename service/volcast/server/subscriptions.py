"""A subscription: what was missed, then the current forecasts if it is new, then live events."""

import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Collection, Iterator

from volcast.errors import CursorTooOldError, LimitError, UnavailableError
from volcast.server.forecast_cache import ForecastCache, Subscriber
from volcast.server.metrics import Metrics
from volcast.server.serialized import HEARTBEAT, Cursor, MovingCursor, Published, withdrawal_field
from volcast.settings import Settings
from volcast.store.events import Events

_MOST_IN_A_GROUP = 128


class Subscriptions:
    def __init__(
        self,
        cache: ForecastCache,
        events: Events,
        settings: Settings,
        metrics: Metrics,
        clock: Callable[[], float],
    ) -> None:
        self._cache, self._events, self._settings, self._clock = cache, events, settings, clock
        self._gauge = metrics.subscribers
        self._count = 0
        self._closed = False

    def close(self) -> None:
        """Send every subscriber to another replica."""
        self._closed = True
        self._cache.release_all()

    @contextlib.contextmanager
    def counted(self) -> Iterator[None]:
        """Holds one of the replica's places for a subscriber of any kind."""
        if self._count >= self._settings.max_subscribers:
            raise LimitError(
                f"this replica has its limit of {self._count} subscribers; add a replica or raise "
                "VOLCAST_MAX_SUBSCRIBERS"
            )
        self._count += 1
        self._gauge.set(self._count)
        try:
            yield
        finally:
            self._count -= 1
            self._gauge.set(self._count)

    async def stream(
        self, symbols: Collection[str], cursor: Cursor | None
    ) -> AsyncGenerator[list[bytes]]:
        """SubscribeResponse messages, in groups of those that are ready together."""
        if cursor and len(cursor.positions) != len(self._events.shards):
            raise CursorTooOldError(
                "the cursor is from another store; subscribe without it to start from the current "
                "forecasts"
            )
        with self.counted():
            while True:
                # The cursor may come from a replica that is ahead of this one.
                await self._cache.sync()
                if self._closed:
                    raise UnavailableError("this replica is stopping; resume by cursor on another")
                subscriber, now = self._cache.attach(symbols), self._cache.cursor()
                try:
                    cursor = cursor or now._replace(sent_through="")
                    current = self._current(symbols, cursor.sent_through)
                    async for group in self._missed(symbols, cursor, now):
                        yield group
                    place = MovingCursor(now.positions)
                    for at in range(0, len(current), _MOST_IN_A_GROUP):
                        some, time = current[at : at + _MOST_IN_A_GROUP], self._clock()
                        yield [each.field(time) + place.field(symbol) for symbol, each in some]
                    del current
                    yield [HEARTBEAT + place.field()]
                    del place
                    while (queue := subscriber.queue) or subscriber.left_at is None:
                        if queue:
                            yield [
                                queue.popleft() for _ in range(min(len(queue), _MOST_IN_A_GROUP))
                            ]
                        elif not await self._woken(subscriber):
                            self._cache.check()
                            yield [HEARTBEAT + self._cache.read_to.field()]
                    cursor = subscriber.left_at
                finally:
                    self._cache.detach(subscriber)

    def _current(self, symbols: Collection[str], after: str | None) -> list[tuple[str, Published]]:
        if after is None:
            return []
        held = self._cache.forecasts
        return [(s, held[s]) for s in sorted(symbols or held) if s > after and s in held]

    async def _missed(
        self, symbols: Collection[str], start: Cursor, end: Cursor
    ) -> AsyncIterator[list[bytes]]:
        place, sent = MovingCursor(start.positions), start.sent_through
        while behind := {s: at for s, at in enumerate(place.positions) if at < end.positions[s]}:
            async for shard, events in self._events.after(behind):
                if not events or events[0].previous > place.positions[shard]:
                    raise CursorTooOldError(
                        "the cursor is too old: some events after it are no longer kept; subscribe "
                        "without it to start from the current forecasts"
                    )
                group, time = [], self._clock()
                for event in events:
                    id, _, symbol, forecast, _ = event
                    place.move(shard, min(id, end.positions[shard]))
                    if id > end.positions[shard]:
                        break
                    if (not symbols or symbol in symbols) and (sent is None or symbol <= sent):
                        news = (
                            Published(forecast).field(time) if forecast else withdrawal_field(event)
                        )
                        group.append(news + place.field(sent))
                yield group

    async def _woken(self, subscriber: Subscriber) -> bool:
        subscriber.wakeup.clear()  # its queue is empty, so earlier wakeups have been answered
        await subscriber.wakeup.wait(self._settings.heartbeat_seconds)
        return bool(subscriber.queue or subscriber.left_at)

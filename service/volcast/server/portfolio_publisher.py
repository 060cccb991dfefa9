"""Republishes each stored portfolio when its symbols are, and tells its subscribers and metrics.

Every serving replica does this. The first to store a revision wins, and the others find it there.
"""

import asyncio
import contextlib
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from volcast import logs
from volcast.errors import ColdTierError, NotFoundError, ServiceError
from volcast.evaluate.breaches import BASEL_DAYS
from volcast.server.book_messages import risk_message
from volcast.server.books import Book, Books
from volcast.server.forecast_cache import ForecastCache
from volcast.server.metrics import Metrics
from volcast.server.portfolio_record import record_message, session_to_come
from volcast.store.portfolios import Head, Portfolios
from volcast.wakeup import Wakeup
from volcast_client.v1.forecasts_pb2 import Quality
from volcast_client.v1.portfolios_pb2 import GetPortfolioRecordResponse, PortfolioRisk

MOST_IN_METRICS = 50

_RETRY_SECONDS = 60
_TICK_SECONDS = 0.5
_MOST_TICKS_WAITED = 20
"""A close comes symbol by symbol, so a portfolio waits this long at most for a quiet tick."""
_UNSCORED_SESSIONS = 5


@dataclass
class _Watched:
    stamp: bytes = b""
    symbols: list[str] = field(default_factory=list)
    forecasts: list[object] = field(default_factory=list)
    """Its symbols', as last seen in the cache."""
    ticks_waited: int = 0
    next_stale_at: float = math.inf
    quality: int = 0
    relative_var_99: float = math.nan
    record: GetPortfolioRecordResponse = field(default_factory=GetPortfolioRecordResponse)


class PortfolioPublisher:
    def __init__(
        self,
        store: Portfolios,
        books: Books,
        cache: ForecastCache,
        metrics: Metrics,
        clock: Callable[[], float],
    ) -> None:
        self._store, self._books, self._cache = store, books, cache
        self._metrics, self._clock = metrics, clock
        self._watched: dict[str, _Watched] = {}
        self._listeners = defaultdict[str, set[Wakeup]](set)
        self.closed = False

    async def refresh(self, name: str) -> tuple[Head, Book]:
        """Publish a revision if one is due. Returns the portfolio as it then stands."""
        while True:
            head = await self._store.head(name)
            book = await self._books.load(head.positions)
            if (inputs := await self._books.compute(_digest, book)) == head.inputs:
                return head, book
            risk, now = await self._books.compute(risk_message, book), self._clock()
            risk.name, risk.revision, risk.cause = (
                name,
                head.latest.revision + 1,
                _cause(head, risk),
            )
            risk.publish_time.FromMilliseconds(int(1000 * now))
            if await self._store.publish(name, head, inputs, risk, session_to_come(book, now)):
                self._wake(name)

    async def record(self, name: str, sessions: int = BASEL_DAYS) -> GetPortfolioRecordResponse:
        forecasts = await self._store.forecasts_at_open(name, sessions + _UNSCORED_SESSIONS)
        books = {id(each.positions): each.positions for each in forecasts}.values()
        held = await self._books.load({symbol: 0.0 for book in books for symbol in book})
        return await self._books.compute(record_message, forecasts, held.assets, sessions)

    @contextlib.contextmanager
    def listening(self, name: str) -> Iterator[Wakeup]:
        """Set whenever the portfolio may have changed."""
        self._listeners[name].add(wakeup := Wakeup())
        try:
            yield wakeup
        finally:
            self._listeners[name].discard(wakeup)
            if not self._listeners[name]:
                del self._listeners[name]

    def close(self) -> None:
        self.closed = True
        for name in self._listeners:
            self._wake(name)

    async def run(self) -> None:
        """Until cancelled."""
        seen = None
        while True:
            try:
                cursor = self._cache.cursor()
                await self._tick(symbols_published=cursor != seen)
                seen = cursor
            except ServiceError:
                pass  # Redis is away or full, which is reported elsewhere
            except Exception:
                logs.exception("portfolio_failed")
            await asyncio.sleep(_TICK_SECONDS)

    async def _tick(self, symbols_published: bool) -> None:
        self._cache.check()
        stamps, served = await self._store.stamps(), self._cache.forecasts
        for name in (self._watched.keys() | self._listeners.keys()) - stamps.keys():
            self._watched.pop(name, None)
            self._wake(name)
        for name, stamp in stamps.items():
            watched, moving = self._watched.setdefault(name, _Watched()), False
            if symbols_published:
                forecasts: list[object] = list(map(served.get, watched.symbols))
                moving, watched.forecasts = forecasts != watched.forecasts, forecasts
                await asyncio.sleep(0)
            if stamp != watched.stamp:
                self._wake(name)
            due = stamp != watched.stamp or self._clock() >= watched.next_stale_at
            if moving and watched.ticks_waited < _MOST_TICKS_WAITED:
                watched.ticks_waited += 1
            elif due or watched.ticks_waited:
                try:
                    await self._look_at(name, watched)
                except NotFoundError:
                    pass
                except ColdTierError as error:
                    logs.warning("portfolio_failed", portfolio=name, cause=str(error))
                    watched.stamp, watched.quality = stamp, Quality.QUALITY_BAD
                    watched.ticks_waited, watched.next_stale_at = 0, self._clock() + _RETRY_SECONDS
                except ServiceError:
                    raise
                except Exception:
                    logs.exception("portfolio_failed", portfolio=name)
                    watched.stamp, watched.quality = stamp, Quality.QUALITY_BAD
                    watched.ticks_waited, watched.next_stale_at = 0, math.inf
        self._set_metrics()

    async def _look_at(self, name: str, watched: _Watched) -> None:
        # As they were before it was read, so that a forecast published meanwhile is not missed.
        before, now = self._cache.forecasts.copy(), self._clock()
        head, book = await self.refresh(name)
        watched.record = await self.record(name)
        watched.stamp, watched.symbols = head.stamp, list(head.positions)
        watched.forecasts, watched.ticks_waited = list(map(before.get, head.positions)), 0
        times = (each.stale_at for each in book.assets.values())
        watched.next_stale_at = min((each for each in times if each > now), default=math.inf)
        watched.quality, gross = head.latest.quality, head.latest.gross_value
        watched.relative_var_99 = head.latest.var_99 / gross if gross else math.nan
        self._wake(name)

    def _wake(self, name: str) -> None:
        for wakeup in self._listeners.get(name, ()):
            wakeup.set()

    def _set_metrics(self) -> None:
        metrics, every = self._metrics, self._watched.values()
        metrics.set_by_quality(metrics.portfolios, [each.quality for each in every])
        metrics.red_portfolios.set(sum(each.record.traffic_light == "red" for each in every))
        shown = dict(sorted(self._watched.items())[:MOST_IN_METRICS])
        metrics.set_all(metrics.portfolio_var, {n: w.relative_var_99 for n, w in shown.items()})
        breaches = {name: float(each.record.breach_count) for name, each in shown.items()}
        metrics.set_all(metrics.portfolio_breaches, breaches)


def _digest(book: Book) -> bytes:
    digest = hashlib.sha256(repr(dict(book.positions)).encode())
    for asset in book.assets.values():
        digest.update(asset.forecast)
        digest.update(asset.history.standardized.tobytes())
    digest.update(repr([(each.symbol, each.kind) for each in book.problems]).encode())
    return digest.hexdigest()[:24].encode()


def _cause(head: Head, risk: PortfolioRisk) -> PortfolioRisk.Cause.ValueType:
    before = head.latest
    if {each.symbol: each.value for each in before.positions} != head.positions:
        return PortfolioRisk.CAUSE_POSITIONS
    if risk.origin_date > before.origin_date or risk.target_date > before.target_date:
        return PortfolioRisk.CAUSE_CLOSE
    if risk.stale and risk.tail_risks == before.tail_risks:
        return PortfolioRisk.CAUSE_STALE
    return PortfolioRisk.CAUSE_SYMBOL_REVISED

"""A short row for every symbol with a forecast, and a feed of the rows that change."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncGenerator
from typing import NamedTuple

from volcast import views
from volcast.market.schedules import day_number
from volcast.server.http.backend import Backend
from volcast.server.http.shapes import Json
from volcast.server.serialized import Published
from volcast.wakeup import Wakeup
from volcast_client.v1.forecasts_pb2 import Forecast
from volcast_client.v1.nowcasts_pb2 import Alarm, Nowcast, SubscribeNowcastsRequest

_SYMBOLS_A_READ = 250
_LOOK_SECONDS = 0.5
_NO_PACE: Json = {"pace": None, "bars_seen": 0, "alarms": []}


class Changes(NamedTuple):
    rows: list[Json]
    removed: list[str]


class _Daily(NamedTuple):
    """The part of a row that its forecast gives."""

    published: Published
    fields: Json


class Market:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._parts = backend, backend.parts
        self._daily: dict[str, _Daily] = {}
        """Shared by all readers. It is replaced when it changes, and never edited."""
        self._lock, self._looked = asyncio.Lock(), 0.0

    async def changes(self) -> AsyncGenerator[Changes]:
        """Every row, and from then on what has changed since, which may be nothing."""
        paces = _Paces(self._backend)
        following = asyncio.create_task(paces.follow())
        try:
            sent: dict[str, _Daily] = {}
            await paces.wakeup.wait()
            since = time.monotonic()
            while not following.done():
                self._parts.cache.check()
                daily = await self._refreshed(since)
                changed, paces.changed, removed = paces.changed & daily.keys(), set(), []
                if daily is not sent:
                    changed.update(s for s, each in daily.items() if sent.get(s) is not each)
                    removed, sent = sorted(sent.keys() - daily.keys()), daily
                rows = [daily[s].fields | paces.held.get(s, _NO_PACE) for s in sorted(changed)]
                yield Changes(rows, removed)
                since = time.monotonic()
                await asyncio.wait([following], timeout=_LOOK_SECONDS)
            following.result()
        finally:
            following.cancel()
            await asyncio.gather(following, return_exceptions=True)

    async def _refreshed(self, since: float) -> dict[str, _Daily]:
        """As of some moment after `since`, so that readers share the work."""
        async with self._lock:
            if self._looked < since:
                began = time.monotonic()
                await self._refresh()
                self._looked = began
            return self._daily

    async def _refresh(self) -> None:
        held, now = self._daily, self._parts.clock()
        latest = self._parts.cache.forecasts.copy()
        due = [
            symbol
            for symbol, published in latest.items()
            if not (old := held.get(symbol))
            or old.published is not published
            or old.fields["stale"] != (now >= published.stale_at)
        ]
        if not due and len(held) == len(latest):
            return
        daily = {symbol: each for symbol, each in held.items() if symbol in latest}
        for at in range(0, len(due), _SYMBOLS_A_READ):
            some = {s: Forecast.FromString(latest[s].stored) for s in due[at:][:_SYMBOLS_A_READ]}
            origins = {symbol: day_number(each.origin_date) for symbol, each in some.items()}
            earlier = await self._parts.store.record.variances_before(origins)
            for (symbol, forecast), variance in zip(some.items(), earlier, strict=True):
                daily[symbol] = _Daily(latest[symbol], _daily_fields(forecast, variance, now))
        self._daily = daily


class _Paces:
    """The part of each row that its nowcast gives. Following them counts as a subscription."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.held: dict[str, Json] = {}
        self.changed: set[str] = set()
        self.wakeup = Wakeup()
        """Set once it is up to date, or has ended."""

    async def follow(self) -> None:
        try:
            stream = self._backend.stream(SubscribeNowcastsRequest())
            async with contextlib.aclosing(stream) as responses:
                async for response in responses:
                    found = {each.symbol: _pace_fields(each) for each in response.nowcasts}
                    found |= dict.fromkeys(response.withdrawn, _NO_PACE)
                    self.held |= found
                    self.changed.update(found)
                    if not found:
                        self.wakeup.set()
                    await asyncio.sleep(0)
        finally:
            self.wakeup.set()


def _daily_fields(forecast: Forecast, variance_before: float, now: float) -> Json:
    change = math.sqrt(forecast.variance / variance_before) - 1 if variance_before > 0 else None
    return {
        "symbol": forecast.symbol,
        "target_date": forecast.target_date,
        "revision": forecast.revision,
        "annualized_volatility": forecast.annualized_volatility,
        "change": change,
        "var_99": views.value_at_risk(forecast),
        "quality": views.quality_of(forecast),
        "stale": now >= forecast.stale_time.seconds,
        "event": forecast.shock.name or None,
    }


def _pace_fields(nowcast: Nowcast) -> Json:
    known = nowcast.bars_seen and 0 <= nowcast.ratio < math.inf
    return {
        "pace": math.sqrt(nowcast.ratio) if known else None,
        "bars_seen": nowcast.bars_seen,
        "alarms": [views.enum_word(Alarm.Kind.DESCRIPTOR, each.kind) for each in nowcast.alarms],
    }

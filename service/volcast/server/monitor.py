"""Keeps the gauges that describe Redis and the stored data up to date."""

import asyncio
import math
from collections import Counter

from volcast import logs
from volcast.engine.quality import Concern
from volcast.errors import ColdTierError, ServiceError
from volcast.server.calendar_upkeep import CalendarUpkeep
from volcast.server.handlers.parts import Parts
from volcast.server.metrics import BAR_OUTCOMES
from volcast.store.health import HealthCheck
from volcast.store.jobs import LANES
from volcast_client.v1.forecasts_pb2 import Forecast

_INTERVAL_SECONDS, COLD_INTERVAL_SECONDS = 1.0, 20.0
_WEIGHT_SAMPLE = 100


class Monitor:
    def __init__(self, parts: Parts, upkeep: CalendarUpkeep) -> None:
        self._parts, self._metrics, self._upkeep = parts, parts.metrics, upkeep
        self._check = HealthCheck(parts.store.database)
        self._logged: set[str] = set()
        self._changes_seen, self._holds_between = -1, (0.0, 0.0)
        # A counter that first appears with a value hides that first rise from Prometheus.
        for model in ("served", "har"):
            self._metrics.live_loss.labels(model)
        for concern in Concern:
            self._metrics.concerns.labels(str(concern.name).lower())
        for lane in LANES:
            self._metrics.close_lag.labels(lane)

    async def run(self) -> None:
        """Until cancelled."""
        await asyncio.gather(self._watch_store(), self._watch_cold_tier())

    async def _watch_cold_tier(self) -> None:
        """Apart, since a bucket can be slow and charges for each request."""
        store, cause = self._parts.store, ""
        while True:
            try:
                due, failed = await store.move_queue.backlog(self._parts.clock())
                self._metrics.cold_due.set(due)
                self._metrics.cold_failing.set(failed)
                await store.cold.check()
                cause = ""
            except ColdTierError as error:
                if not cause:
                    logs.warning("cold_tier_down", cause=str(error))
                cause = str(error)
            except ServiceError:
                pass
            except Exception:
                logs.exception("monitor_error")
            self._metrics.cold_up.set(not cause)
            await asyncio.sleep(COLD_INTERVAL_SECONDS)

    async def _watch_store(self) -> None:
        while True:
            try:
                await self._look_at_redis()
                await self._look_at_calendars()
                self._look_at_forecasts()
            except ServiceError:
                pass  # the cache reports the outage
            except Exception:
                logs.exception("monitor_error")
            await asyncio.sleep(_INTERVAL_SECONDS)

    async def _look_at_redis(self) -> None:
        health = await self._check.run()
        for risk in set(health.risks) - self._logged:
            logs.warning("redis_may_lose_data", cause=risk)
        for unknown in set(health.unknowns) - self._logged:
            logs.warning("redis_durability_unknown", cause=unknown)
        self._logged = {*health.risks, *health.unknowns}
        self._metrics.redis_durable.set(0 if health.risks else math.nan if health.unknowns else 1)
        self._metrics.redis_memory.set(health.used_bytes)
        self._metrics.redis_fullness.set(health.fullness)
        for lane in LANES:
            depth, age = await self._parts.store.jobs.backlog(lane)
            self._metrics.queue_depth.labels(lane).set(depth)
            self._metrics.queue_age.labels(lane).set(age)

    async def _look_at_calendars(self) -> None:
        store = self._parts.store
        counts, held = await store.catalog.counts(), await store.calendars.held()
        trading, remaining = {}, {}
        for name in counts:
            if not (stored := await store.calendars.stored(name, held)):
                continue
            table, last, now = stored.calendar.table, stored.calendar.last_date, self._parts.clock()
            minute = int(now // 60)
            session = table[max(int(table["open"].searchsorted(minute, "right")) - 1, 0)]
            at_lunch = session["break_start"] <= minute < session["break_end"]
            trading[name] = float(session["open"] <= minute < session["close"] and not at_lunch)
            remaining[name] = 60 * int(table["close"][table["date"].searchsorted(last)]) - now
            for outcome in BAR_OUTCOMES:
                self._metrics.bars.labels(name, outcome)
        self._metrics.set_all(
            self._metrics.symbols, {name: float(count) for name, count in counts.items()}
        )
        self._metrics.set_all(self._metrics.market_open, trading)
        self._metrics.set_all(self._metrics.calendar_remaining, remaining)
        waiting = {name: float(self._upkeep.waiting(name)) for name in counts}
        self._metrics.set_all(self._metrics.waiting_symbols, waiting)

    def _look_at_forecasts(self) -> None:
        held, now = self._parts.cache.forecasts, self._parts.clock()
        changes, (since, until) = self._parts.cache.changes, self._holds_between
        if changes == self._changes_seen and since <= now < until:
            return
        every = list(held.values())
        fresh = [each.stale_at for each in every if now < each.stale_at]
        self._changes_seen, self._holds_between = changes, (now, min(fresh, default=math.inf))
        self._metrics.stale_symbols.set(len(every) - len(fresh))
        self._metrics.set_by_quality(self._metrics.forecasts, [each.quality for each in every])
        sample, weights = every[:: len(every) // _WEIGHT_SAMPLE + 1], Counter[str]()
        for published in sample:
            for member in Forecast.FromString(published.stored).members:
                weights[member.name] += member.weight  # type: ignore[assignment]
        self._metrics.set_all(
            self._metrics.member_weight, {n: w / len(sample) for n, w in weights.items()}
        )
        for name in weights:
            self._metrics.member_failures.labels(name)
        volatilities = {
            symbol: Forecast.FromString(held[symbol].stored).annualized_volatility
            for symbol in self._parts.settings.metric_symbols
            if symbol in held
        }
        self._metrics.set_all(self._metrics.symbol_volatility, volatilities)

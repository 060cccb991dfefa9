"""Every Prometheus metric. The values of each label are few, whatever the requests."""

import collections
from collections.abc import Sequence

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from volcast.engine.quality import Concern
from volcast.store.jobs import Lane
from volcast.worker.job import Outcome
from volcast_client.v1.forecasts_pb2 import Quality

BAR_OUTCOMES = ("new", "duplicate", "corrected", "outside_session", "refused")

disable_created_metrics()


class Metrics:
    """Counters cover this replica's own work: sum them. Gauges of stored data are the same on
    every replica that reports them: take their maximum."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self._labels: dict[Gauge, set[str]] = {}
        ProcessCollector(registry=self.registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, namespace="volcast", registry=self.registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="volcast", registry=self.registry)

        def histogram(name: str, text: str, label: str, *buckets: float) -> Histogram:
            return Histogram(
                name, text, [label], namespace="volcast", registry=self.registry, buckets=buckets
            )

        self.bars = counter("bars_total", "Bars received.", "calendar", "outcome")
        self.last_live_bar = gauge(
            "last_live_bar_timestamp_seconds",
            "When this replica last stored a new bar of a session still in progress.",
            "calendar",
        )
        self.rpcs = counter("rpcs_total", "Calls finished, by status code.", "method", "code")
        self.rpc_duration = histogram(
            "rpc_duration_seconds",
            "Time to answer a unary call.",
            "method",
            *(0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5, 30),
        )
        self.subscribers = gauge("subscribers", "Open subscriptions on this replica.")

        self.published = counter("forecasts_published_total", "Forecasts and revisions published.")
        self.late_inputs = counter(
            "late_inputs_total", "Forecasts that were published without an input that was due."
        )
        self.revisions = counter(
            "revisions_total", "Forecasts that closes published or withdrew, by cause.", "cause"
        )
        for cause in ("close", "correction", "event", "erase", "setting", "input"):
            self.revisions.labels(cause)  # or `increase` would miss the first
        self.erased_sessions = counter("erased_sessions_total", "Sessions erased on request.")
        self.close_lag = histogram(
            "close_lag_seconds",
            "From a close being queued to its forecast being stored. The fast lane has live "
            "closes; the slow one has backfills and rebuilds.",
            "lane",
            *(0.1, 0.25, 1, 2.5, 5, 10, 30, 60, 300, 900),
        )
        self.close_failures = counter("close_failures_total", "Closes that ended in an error.")
        self.member_failures = counter(
            "member_failures_total", "Published forecasts that lacked a failed member.", "member"
        )
        self.concerns = counter(
            "forecast_concerns_total", "Published forecasts that were not good, by why.", "concern"
        )
        self.queue_depth = gauge("queue_depth", "Jobs waiting or in progress.", "lane")
        self.queue_age = gauge("queue_age_seconds", "Age of the oldest such job.", "lane")
        self.workers = gauge("workers", "Worker processes running on this replica.")

        self.live_sessions = counter(
            "live_sessions_total", "Sessions scored against the forecast that stood at their open."
        )
        self.live_loss = counter(
            "live_loss_total", "QLIKE summed over those sessions: served or har.", "model"
        )
        self.var_sessions = counter("var_sessions_total", "Scored sessions with a 99% VaR.")
        self.var_breaches = counter("var_breaches_total", "Those whose loss exceeded it.")
        self.member_weight = gauge(
            "member_weight", "Mean weight over a sample of current forecasts.", "member"
        )
        self.symbol_volatility = gauge(
            "symbol_annualized_volatility", "Latest forecast of each chosen symbol.", "symbol"
        )

        self.portfolios = gauge("portfolios", "Stored portfolios by quality.", "quality")
        self.red_portfolios = gauge(
            "red_zone_portfolios", "Stored portfolios whose live record is in Basel's red zone."
        )
        self.portfolio_var = gauge(
            "portfolio_var_ratio", "One-day 99% VaR over gross value.", "portfolio"
        )
        self.portfolio_breaches = gauge(
            "portfolio_var_breaches", "Of the 99% VaR in the last 250 sessions.", "portfolio"
        )

        self.symbols = gauge("symbols", "Registered symbols.", "calendar")
        self.stale_symbols = gauge("stale_symbols", "Symbols whose latest forecast is stale.")
        self.forecasts = gauge(
            "forecasts", "Symbols by their latest forecast's quality.", "quality"
        )
        self.alarms = gauge(
            "alarms", "Symbols with an alarm in the last 30 minutes, or silent now.", "kind"
        )
        self.market_open = gauge("market_open", "1 during regular trading hours.", "calendar")
        self.calendar_remaining = gauge(
            "calendar_remaining_seconds", "Time until the last known session closes.", "calendar"
        )
        self.waiting_symbols = gauge(
            "waiting_symbols", "Symbols with bars that wait for their session.", "calendar"
        )

        self.redis_up = gauge("redis_up", "1 while every Redis primary answers.")
        self.redis_durable = gauge(
            "redis_durable",
            "1 if every primary has a working append-only file and keeps our keys; NaN if unknown.",
        )
        self.redis_memory = gauge("redis_memory_used_bytes", "Summed over the primaries.")
        self.redis_fullness = gauge(
            "redis_memory_used_ratio", "Of maxmemory, on the fullest primary. 0 with no limit."
        )

        self.cold_up = gauge(
            "cold_tier_up", "0 while this replica lacks the store's cold tier, or cannot reach it."
        )
        self.cold_due = gauge("cold_due_symbols", "Symbols that wait for a worker to move them.")
        self.cold_failing = gauge("cold_failing_symbols", "Symbols whose last move failed.")

    def set_all(self, gauge: Gauge, values: dict[str, float]) -> None:
        """By its one label, and drop the labels that are no longer among them."""
        for label in self._labels.get(gauge, set()) - values.keys():
            gauge.remove(label)
        for label, value in values.items():
            gauge.labels(label).set(value)
        self._labels[gauge] = set(values)

    def set_by_quality(self, gauge: Gauge, qualities: Sequence[int]) -> None:
        """To how many of some Quality values are each of the three."""
        for name in ("good", "doubtful", "bad"):
            gauge.labels(name).set(qualities.count(Quality.Value(f"QUALITY_{name.upper()}")))

    def count_closes(self, lane: Lane, outcomes: list[Outcome]) -> None:
        """Sums first: a counter's `inc` costs more than all else that is done for a forecast."""
        lag = self.close_lag.labels(lane)
        for seconds in (each.lag_seconds for each in outcomes if each.published):
            lag.observe(seconds)
        self.published.inc(sum(each.published for each in outcomes))
        self.late_inputs.inc(sum(each.late_input for each in outcomes))
        self.close_failures.inc(sum(each.failed for each in outcomes))
        for cause, count in collections.Counter(e.cause for e in outcomes if e.cause).items():
            self.revisions.labels(cause).inc(count)
        for concerns, count in collections.Counter(each.concerns for each in outcomes).items():
            for concern in Concern(concerns):
                self.concerns.labels(str(concern.name).lower()).inc(count)
        for member in (member for each in outcomes for member in each.failed_members):
            self.member_failures.labels(member).inc()
        scores = [each.score for each in outcomes if each.score]
        losses = [(a, b) for a, b, _, _ in scores if a is not None and b is not None]
        self.live_sessions.inc(len(losses))
        self.live_loss.labels("served").inc(sum(max(loss, 0) for loss, _ in losses))
        self.live_loss.labels("har").inc(sum(max(loss, 0) for _, loss in losses))
        breaches = [breached for *_, breached in scores if breached is not None]
        self.var_sessions.inc(len(breaches))
        self.var_breaches.inc(sum(breaches))

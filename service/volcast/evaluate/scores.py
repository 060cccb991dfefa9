"""One symbol's statistics, as table rows. Models are always compared on the same days."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from volcast.engine.core import BENCHMARK
from volcast.engine.direction import unanimity
from volcast.engine.stages import NEIGHBOURS
from volcast.errors import InputError
from volcast.evaluate import breaches, inference, losses
from volcast.evaluate.straddle import Straddle, Trades, performance, trades
from volcast.evaluate.symbol_backtest import SymbolBacktest
from volcast.numeric import Bools, Floats
from volcast.risk.base import CONFIDENCES, ONE_DAY_99, QUANTILES, RISK_HORIZONS

Row = dict[str, Any]
FEWEST_DAYS = 20
INTERVALS = {50: (0.25, 0.75), 90: (0.05, 0.95), 98: (0.01, 0.99)}


def common_days(series: Mapping[str, Floats], open_days: Bools) -> tuple[list[str], Bools]:
    """The models that can be compared, and the days on which all of them have a value.

    A model that would leave too few days is dropped, the sparsest first.
    """
    known = {name: np.isfinite(values) & open_days for name, values in series.items()}
    while known:
        days = np.logical_and.reduce(list(known.values()))
        if days.sum() >= FEWEST_DAYS:
            return list(known), days
        del known[min(known, key=lambda name: known[name].sum())]
    return [], np.zeros_like(open_days)


class ModelComparison:
    """Variance forecasts of one horizon, and their outcomes, on the days that are scored."""

    def __init__(
        self, backtest: SymbolBacktest, models: Sequence[str], horizon: int, period: Bools
    ) -> None:
        self._backtest, self._horizon = backtest, horizon
        self._outcomes = backtest.scored_outcomes(horizon)
        self._all = {name: backtest.run(name).forecasts.means(horizon) for name in models}
        self.models, self.days = common_days(self._all, period & np.isfinite(self._outcomes))
        self.realized = self._outcomes[self.days]
        self.forecasts = {name: self._all[name][self.days] for name in self.models}

    def qlike(self, model: str) -> Floats:
        return losses.qlike(self.realized, self.forecasts[model])

    def accuracy(self) -> Iterator[Row]:
        for model, forecast in self.forecasts.items():
            latest = self._backtest.run(model).forecasts.observed[self.days]
            seen = np.isfinite(latest)
            rises, falls = inference.hit_ratios(self.realized[seen], forecast[seen], latest[seen])
            line = inference.mincer_zarnowitz(self.realized, forecast, self._horizon)
            yield {
                "horizon": self._horizon,
                "model": model,
                "days": len(forecast),
                **losses.mean_losses(self.realized, forecast),
                "crps": self._crps(model),
                **{f"mz_{name}": value for name, value in line._asdict().items()},
                "hit_rises": rises,
                "hit_falls": falls,
                **self._against_benchmark(model),
            }

    def confidence_set(self) -> Iterator[Row]:
        if len(self.models) < 2:
            return
        table = np.column_stack([self.qlike(model) for model in self.models])
        p_values = inference.model_confidence_set(table, self._horizon)
        for model, loss, p_value in zip(self.models, table.mean(axis=0), p_values, strict=True):
            yield {"horizon": self._horizon, "model": model, "qlike": loss, "p_value": p_value}

    def _crps(self, model: str) -> float:
        spreads = {
            name: losses.past_spread(self._outcomes, self._all[name], self._horizon)
            for name in self.models
        }
        models, days = common_days(spreads, self.days)
        if model not in models:
            return np.nan
        scores = losses.lognormal_crps(self._outcomes, self._all[model], spreads[model])
        return float(scores[days].mean())

    def _against_benchmark(self, model: str) -> Row:
        ratio, test = np.nan, inference.UNDECIDED
        if BENCHMARK in self.models:
            own, rival = self.qlike(model), self.qlike(BENCHMARK)
            ratio = own.sum() / rival.sum() if rival.any() else np.nan
            test = inference.diebold_mariano(own, rival, self._horizon)
        return {"qlike_vs_har": ratio, "dm_statistic": test.statistic, "dm_p_value": test.p_value}


def value_at_risk(backtest: SymbolBacktest, models: Sequence[str], period: Bools) -> Iterator[Row]:
    limits = {name: backtest.run(name).forecasts.value_at_risk() for name in models}
    shortfalls = {name: backtest.run(name).forecasts.expected_shortfall() for name in models}
    return tail_tests(limits, shortfalls, backtest.scored_losses, period)


def tail_tests(
    limits: Mapping[str, Floats],
    shortfalls: Mapping[str, Floats],
    losses_over: Callable[[int], Floats],
    period: Bools,
) -> Iterator[Row]:
    """Each model's VaR and expected shortfall are laid out as `Forecasts.value_at_risk`."""
    for block, horizon in enumerate(RISK_HORIZONS):
        lost = losses_over(horizon)
        # The tests take breaches to be independent, so spans of several days must not overlap.
        apart = np.arange(len(lost)) % horizon == 0
        for column, confidence in enumerate(CONFIDENCES, block * len(CONFIDENCES)):
            limit = {name: limits[name][:, column] for name in limits}
            names, days = common_days(limit, period & apart & np.isfinite(lost))
            for name in names:
                hit = lost[days] > limit[name][days]
                ratio, p_value = breaches.shortfall_test(
                    lost[days][hit], shortfalls[name][days, column][hit]
                )
                yield {
                    "horizon": horizon,
                    "confidence": confidence,
                    "model": name,
                    **_breach_tests(hit, confidence),
                    "mean_var": limit[name][days].mean(),
                    "shortfall_ratio": ratio,
                    "shortfall_p_value": p_value,
                }


def event_days(backtest: SymbolBacktest, models: Sequence[str], period: Bools) -> Iterator[Row]:
    """Next-day accuracy and breaches on the two sessions of each event, and on the others."""
    at_event, lost = backtest.before_events(), backtest.scored_losses(1)
    outcomes, rival = backtest.scored_outcomes(1), backtest.run(BENCHMARK).forecasts.paths[:, 0]
    for sessions, chosen in (("event", at_event), ("other", ~at_event)) if at_event.any() else ():
        for name in models:
            forecasts = backtest.run(name).forecasts
            variances, limits = forecasts.paths[:, 0], forecasts.value_at_risk()[:, ONE_DAY_99]
            days = period & chosen & np.isfinite(outcomes + variances + rival)
            risked = period & chosen & np.isfinite(lost + limits)
            if days.any():
                own, har = (losses.qlike(outcomes[days], f[days]) for f in (variances, rival))
                yield {
                    "sessions": sessions,
                    "model": name,
                    "days": int(days.sum()),
                    "qlike": own.mean(),
                    "qlike_vs_har": own.sum() / har.sum() if har.any() else np.nan,
                    "breach_rate": (lost > limits)[risked].mean() if risked.any() else np.nan,
                }


def _breach_tests(hit: Bools, confidence: float) -> Row:
    recent = hit[-breaches.BASEL_DAYS :]
    return {
        "periods": len(hit),
        "breaches": int(hit.sum()),
        "breach_rate": hit.mean(),
        "kupiec_p_value": breaches.kupiec(hit, confidence).p_value,
        "independence_p_value": breaches.independence(hit).p_value,
        "christoffersen_p_value": breaches.conditional_coverage(hit, confidence).p_value,
        "recent_breaches": int(recent.sum()),
        "traffic_light": breaches.traffic_light(int(recent.sum()), len(recent), confidence),
    }


def interval(quantiles: Floats, percent: int) -> tuple[Floats, Floats]:
    lower, upper = INTERVALS[percent]
    return quantiles[:, QUANTILES.index(lower)], quantiles[:, QUANTILES.index(upper)]


def intervals(backtest: SymbolBacktest, models: Sequence[str], period: Bools) -> Iterator[Row]:
    outcomes = backtest.scored_outcomes(1)
    quantiles = {name: backtest.run(name).forecasts.quantiles() for name in models}
    lowest = {name: values[:, 0] for name, values in quantiles.items()}
    names, days = common_days(lowest, period & np.isfinite(outcomes))
    for name in names:
        row: Row = {"model": name, "days": int(days.sum())}
        for percent in INTERVALS:
            lower, upper = interval(quantiles[name][days], percent)
            below, above = np.mean(outcomes[days] < lower), np.mean(outcomes[days] > upper)
            row[f"inside_{percent}"] = 1 - below - above
            row[f"above_{percent}"] = above
        yield row


def straddle_signals(
    backtest: SymbolBacktest, model: str, partner: str, straddle: Straddle
) -> Floats:
    """Where two models agree on the change by the last day held; NaN without both forecasts."""
    forecasts = backtest.run(model).forecasts
    usable = np.isfinite(forecasts.observed)
    own, other = (
        backtest.run(name).forecasts.paths[:, straddle.holding_days - 1]
        for name in (model, partner)
    )
    signals = np.zeros(len(own))
    signals[usable] = unanimity(
        own[usable],
        other[usable],
        forecasts.observed[usable],
        backtest.plan.window,
        straddle.threshold,
    )
    return np.where(np.isnan(own + other), np.nan, signals)


def straddles(
    backtest: SymbolBacktest, models: Sequence[str], straddle: Straddle, period: Bools
) -> list[Row]:
    """Each model alone, and with `knn` by the unanimity rule."""
    signals = {name: straddle_signals(backtest, name, name, straddle) for name in models}
    for name in models:
        if name != NEIGHBOURS:
            signals[f"{name}+{NEIGHBOURS}"] = straddle_signals(backtest, name, NEIGHBOURS, straddle)
    return straddle_rows(backtest, signals, straddle, period)


def straddle_rows(
    backtest: SymbolBacktest, signals: Mapping[str, Floats], straddle: Straddle, period: Bools
) -> list[Row]:
    every = trades(straddle, backtest.dates)
    names, days = common_days(signals, period & np.isfinite(every.bought))
    if not names:
        raise InputError(
            f"the straddle's prices, implied volatility and rate share fewer than {FEWEST_DAYS} "
            f"days with the forecasts of {backtest.symbol}; check their dates"
        )
    market = Trades(*(column[days] for column in every))
    if np.ptp(market.underlying) == 0:
        raise InputError("the straddle's prices never move")
    return [
        {"model": name, "days": int(days.sum())}
        | performance(signals[name][days], market, straddle.holding_days)
        for name in names
    ]

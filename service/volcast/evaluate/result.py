"""A backtest's result: every forecast, and the tables that score them."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from volcast.combine.registry import COMBINATIONS
from volcast.engine.core import BENCHMARK
from volcast.engine.quality import quality_names
from volcast.errors import InputError
from volcast.evaluate import scores
from volcast.evaluate.inference import average_ranks
from volcast.evaluate.scores import ModelComparison, Row
from volcast.evaluate.straddle import Straddle
from volcast.evaluate.symbol_backtest import SymbolBacktest, ahead
from volcast.intraday.alarms import DEFAULT_RATE, thresholds
from volcast.models.inputs.regression import members_for
from volcast.numeric import Bools
from volcast.risk.base import ONE_DAY_99

GARCH = "garch_skewt"


class Results:
    """The forecasts of some symbols' backtests, and their statistics as tables."""

    def __init__(
        self,
        backtests: Sequence[SymbolBacktest],
        start: date | str | None = None,
        end: date | str | None = None,
    ) -> None:
        if not backtests:
            raise InputError("the data holds no session to forecast from")
        self._backtests, self._plan = backtests, backtests[0].plan
        self._start, self._end = scoring_period(start, end)
        self._problems = require_a_forecast(backtests)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each symbol, origin, horizon and model, from its first forecast on."""
        return pd.concat(map(self._forecasts_of, self._backtests), ignore_index=True)

    @property
    def problems(self) -> list[str]:
        """Why a model, or a member of a combination, gave no forecast on some days."""
        return list(self._problems)

    def nowcasts(self, false_alarm_rate: float = DEFAULT_RATE) -> pd.DataFrame:
        """A row for each symbol and bar, from the first model's first forecast on."""
        limits = thresholds(false_alarm_rate)
        frames = [backtest.nowcasts(limits).frame() for backtest in self._backtests]
        return pd.concat(frames, ignore_index=True)

    def weights(self) -> pd.DataFrame:
        """Each combination's weights at each origin, a column a member."""
        frames = [
            pd.DataFrame(forecasts.weights, columns=list(forecasts.members))
            .assign(symbol=backtest.symbol, origin_date=backtest.dates, model=model)
            .loc[np.isfinite(forecasts.paths[:, 0])]
            for backtest in self._backtests
            for model in self._plan.models
            if model in COMBINATIONS
            for forecasts in [backtest.run(model).forecasts]
        ]
        added = (name for each in self._backtests for name in members_for(each.inputs))
        columns = ["symbol", "origin_date", "model", *self._plan.members, *dict.fromkeys(added)]
        return pd.concat(frames or [pd.DataFrame()], ignore_index=True).reindex(columns=columns)

    def accuracy(self) -> pd.DataFrame:
        """Losses, Mincer-Zarnowitz, hit ratios, and Diebold-Mariano against `har`."""
        return self._comparisons(ModelComparison.accuracy)

    def ranks(self, loss: str = "qlike") -> pd.DataFrame:
        """Each model's rank by a loss of `accuracy`, averaged over the symbols (1 is best)."""
        table = self.accuracy()
        if table.empty:
            return table
        if loss not in table.loc[:, "qlike":"crps"]:
            raise InputError(f"unknown loss {loss!r}; name a column from qlike to crps")
        by_symbol = table.pivot(index=["horizon", "symbol"], columns="model", values=loss)
        return pd.DataFrame(
            {"horizon": horizon, "model": model, "average_rank": rank}
            for horizon, losses in by_symbol.groupby("horizon")
            for model, rank in average_ranks(losses).sort_values().items()
        )

    def confidence_set(self) -> pd.DataFrame:
        """The model confidence set on QLIKE: those with p_value >= 0.1 make up the 90% set."""
        return self._comparisons(ModelComparison.confidence_set)

    def value_at_risk(self, garch: bool = False) -> pd.DataFrame:
        """Tests of VaR and expected shortfall; with `garch`, beside those of `garch_skewt`."""
        models = self._models_and(GARCH) if garch else self._plan.models
        return self._table(lambda backtest, period: scores.value_at_risk(backtest, models, period))

    def event_days(self) -> pd.DataFrame:
        """Next-day QLIKE and 99% VaR breaches on the sessions of events, and on the others."""
        models = self._plan.models
        return self._table(lambda backtest, period: scores.event_days(backtest, models, period))

    def intervals(self, garch: bool = False) -> pd.DataFrame:
        """How often next-day variance fell inside, and above, its 50, 90 and 98% intervals."""
        models = self._models_and(GARCH) if garch else self._plan.models
        return self._table(lambda backtest, period: scores.intervals(backtest, models, period))

    def straddles(self, straddle: Straddle) -> pd.DataFrame:
        """What trading straddles on each model's forecasts would have earned."""
        require_one_symbol(len(self._backtests))
        models = self._plan.models
        return self._table(
            lambda backtest, period: scores.straddles(backtest, models, straddle, period)
        )

    def _periods(self) -> list[tuple[SymbolBacktest, Bools]]:
        """Each symbol, with the origins that its statistics use."""
        return [(backtest, self._period(backtest)) for backtest in self._backtests]

    def _models_and(self, benchmark: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self._plan.models, benchmark)))

    def _period(self, backtest: SymbolBacktest) -> Bools:
        return (backtest.target_dates >= self._start) & (backtest.target_dates <= self._end)

    def _table(self, rows: Callable[[SymbolBacktest, Bools], Iterable[Row]]) -> pd.DataFrame:
        return pd.DataFrame(
            {"symbol": backtest.symbol} | row
            for backtest in self._backtests
            for row in rows(backtest, self._period(backtest))
        )

    def _comparisons(self, rows: Callable[[ModelComparison], Iterable[Row]]) -> pd.DataFrame:
        return self._table(
            lambda backtest, period: (
                row
                for horizon in self._plan.horizons
                for row in rows(
                    ModelComparison(backtest, self._models_and(BENCHMARK), horizon, period)
                )
            )
        )

    def _forecasts_of(self, backtest: SymbolBacktest) -> pd.DataFrame:
        frames = []
        for horizon in self._plan.horizons:
            for model in self._plan.models:
                forecasts, summaries, _ = backtest.run(model)
                lower, upper = scores.interval(forecasts.quantiles(), 90)
                columns = {
                    "symbol": backtest.symbol,
                    "origin_date": backtest.dates,
                    "target_date": backtest.target_dates,
                    "horizon": horizon,
                    "model": model,
                    "forecast_variance": forecasts.means(horizon),
                    "realized_variance": backtest.outcomes(horizon),
                    "return": ahead(backtest.returns, 1),
                    "var_99": forecasts.value_at_risk()[:, ONE_DAY_99],
                    "expected_shortfall_99": forecasts.expected_shortfall()[:, ONE_DAY_99],
                    "lower_90": lower if horizon == 1 else np.nan,
                    "upper_90": upper if horizon == 1 else np.nan,
                    "trusted": np.isfinite(backtest.scored_outcomes(horizon)),
                    "measure": backtest.measure,
                    "quality": quality_names(summaries["concerns"]),
                    "unadjusted_variance": summaries["unadjusted_variance"]
                    if horizon == 1
                    else np.nan,
                }
                started = np.logical_or.accumulate(np.isfinite(forecasts.paths[:, 0]))
                frames.append(pd.DataFrame(columns)[started])
        return pd.concat(frames).sort_index(kind="stable")


def require_a_forecast(backtests: Sequence[SymbolBacktest]) -> list[str]:
    """Runs every model, and returns their problems. Fails if none gives any forecast."""
    runs = [(each.symbol, each.run(model)) for each in backtests for model in each.plan.models]
    problems = list(dict.fromkeys(f"{name}: {why}" for name, run in runs for why in run.problems))
    if all(np.isnan(run.forecasts.paths[:, 0]).all() for _, run in runs):
        raise InputError("; ".join(problems[:5]))
    return problems


def require_one_symbol(count: int) -> None:
    if count != 1:
        raise InputError(f"a straddle is on one symbol, and the data has {count}; choose a symbol")


def scoring_period(
    start: date | str | None, end: date | str | None
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last target dates that the statistics use."""
    first, last = _day(start, date.min), _day(end, date.max)
    if first > last:
        raise InputError(f"the start, {first:%Y-%m-%d}, is after the end, {last:%Y-%m-%d}")
    return first, last


def _day(value: date | str | None, default: date) -> pd.Timestamp:
    try:
        day = date.fromisoformat(value) if isinstance(value, str) else value or default
    except ValueError:
        raise InputError(f"{value!r} is not a date such as 2024-01-31") from None
    return pd.Timestamp(day.year, day.month, day.day)

"""Runs a symbol's history through the service's close, once for each model asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from volcast.combine.registry import COMBINATIONS
from volcast.engine.close import Request
from volcast.engine.core import BENCHMARK, Engine
from volcast.engine.forecasts import Forecasts, Status
from volcast.engine.news import News
from volcast.engine.offline import replay
from volcast.engine.settings import DEFAULT_MEMBERS, ModelSettings, best_measure
from volcast.errors import InputError
from volcast.evaluate import scoring
from volcast.evaluate.nowcasts import Closing, Replayed, replay_bars
from volcast.intraday.alarms import Thresholds
from volcast.market.calendars import Calendar
from volcast.market.inputs import Inputs
from volcast.market.settlement import Arrivals, settled_history
from volcast.models.base import DEFAULT_WINDOW, PATH_DAYS, Days, Model
from volcast.models.base import Run as ModelRun
from volcast.models.inputs.regression import members_for
from volcast.models.registry import MODELS
from volcast.numeric import Bools, Floats, Rows
from volcast.risk.portfolio.returns import ReturnHistory


@dataclass(frozen=True)
class Plan:
    """What to backtest. `models` names models and combinations; the latter blend `members`."""

    models: tuple[str, ...] = ("combined",)
    horizons: tuple[int, ...] = (1,)
    members: tuple[str, ...] = DEFAULT_MEMBERS
    window: int = DEFAULT_WINDOW
    measure: str | None = None

    def __post_init__(self) -> None:
        for kind, values in ("model", self.models), ("horizon", self.horizons):
            if not values or len(set(values)) < len(values):
                raise InputError(f"name at least one {kind}, and each only once")
        for name in self.models:
            if name not in MODELS and name not in COMBINATIONS:
                raise InputError(
                    f"unknown model {name!r}; the combinations are {', '.join(COMBINATIONS)}, "
                    f"and the models are {', '.join(MODELS)}"
                )
        for horizon in self.horizons:
            if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= PATH_DAYS:
                raise InputError(f"a horizon is 1 to {PATH_DAYS} sessions, not {horizon!r}")
        self.settings("combined", self.measure or "realized_variance")

    def settings(self, model: str, measure: str) -> ModelSettings:
        """A lone model is served as the only member of an equal-weight combination."""
        if model in COMBINATIONS:
            return ModelSettings(self.members, model, self.window, measure)
        return ModelSettings((model,), "equal", self.window, measure)


class Run(NamedTuple):
    """What one model or combination forecast at each session's close."""

    forecasts: Forecasts
    summaries: Rows
    problems: list[str]


class SymbolBacktest:
    """One symbol's sessions, and the forecasts made on them. Arrays have a row an origin."""

    def __init__(
        self,
        symbol: str,
        data: Arrivals,
        calendar: Calendar | None,
        plan: Plan,
        news: News = News(),
    ) -> None:
        rows = settled_history(calendar, data)
        if not len(rows):
            raise InputError(f"{symbol} has no session to forecast from")
        self.symbol, self.plan = symbol, plan
        self.measure = plan.measure or best_measure(rows)
        self.reported = scoring.reported(rows, self.measure)
        if not (self.reported > 0).any():
            raise InputError(f"{symbol}: the data gives no {self.measure}; choose another measure")
        self.returns = rows["close_return"]
        self.dates = _as_dates(rows["date"])
        self.target_dates = self.dates
        """Set by the first run, since the close decides which session comes next."""
        self.trusted = scoring.trusted(rows)
        self.rows, self._data, self.calendar, self._news = rows, data, calendar, news
        self.inputs: Inputs | None = None
        """Set before the first run. Combinations take them, and a lone model does not."""
        self._runs: dict[str, Run] = {}
        self._models: dict[str, Model] = {}

    def run(self, model: str) -> Run:
        if model not in self._runs:
            engine, news, inputs = self._setup(model)
            for index, name in enumerate(engine.names):
                shared = self._models.setdefault(name, _Remembered(engine.models[index]))
                engine.models[index] = shared
            forecasts, summaries, failures, mornings = replay(
                engine, self._data, self.calendar, news, inputs
            )
            self.target_dates = _as_dates(summaries["target_date"])
            problems = _problems(model, engine, forecasts, failures)
            self._runs[model] = Run(forecasts, summaries, problems)
            if model == self.plan.models[0]:
                self._mornings = mornings
        return self._runs[model]

    def _setup(self, model: str) -> tuple[Engine, News, Inputs | None]:
        # The benchmark is the plain model, here as in the live record.
        plain, settings = model == BENCHMARK, self.plan.settings(model, self.measure)
        inputs = self.inputs if model in COMBINATIONS else None
        engine = Engine(
            settings, companions=False, aftershocks=not plain, input_members=members_for(inputs)
        )
        return engine, News() if plain else self._news, inputs

    def before_events(self) -> Bools:
        """Whether each origin's next session is an event's first or second."""
        dates = [date for each in self._news.events.values() for date in each]
        firsts = self.rows["date"].searchsorted(dates)
        firsts = firsts[(firsts > 0) & (firsts < len(self.rows))]
        return np.isin(np.arange(len(self.rows)), [firsts - 1, firsts])

    def return_history(self, model: str) -> ReturnHistory:
        variances = self.run(model).summaries["close_to_close_variance"]
        return ReturnHistory.of(self.rows, variances, self.rows["part_returns"], self.calendar)

    def nowcasts(self, limits: Thresholds, rehearsed: bool = True) -> Replayed:
        """From the first model's forecasts. Only `tomorrow_variance` needs the rehearsals."""
        self.run(model := self.plan.models[0])
        (engine, news, inputs), given = self._setup(model), None
        if rehearsed and self.calendar:
            given = Closing(engine, self.calendar, Request(self._data, news, inputs=inputs))
        return replay_bars(self.symbol, self._mornings, self._data, self.rows, limits, given)

    def outcomes(self, horizon: int) -> Floats:
        """The reported measure's mean over the next sessions; NaN unless all are known."""
        return ahead(self.reported, horizon) / horizon

    def scored_outcomes(self, horizon: int) -> Floats:
        """The same, but NaN where a session is not to be trusted or the mean is zero."""
        means = ahead(scoring.outcomes(self.rows, self.measure), horizon) / horizon
        return np.where(means > 0, means, np.nan)

    def scored_losses(self, horizon: int) -> Floats:
        """Minus the log return over the next sessions; NaN where one is unknown."""
        return ahead(scoring.losses(self.rows), horizon)


def ahead(values: Floats, count: int) -> Floats:
    """Per origin, the sum of the next `count` values; NaN where they run past the end."""
    padded = np.append(values[1:], np.full(count, np.nan))
    return np.lib.stride_tricks.sliding_window_view(padded, count).sum(axis=1)


class _Remembered(Model):
    """Spares a model that serves several runs over one history from doing its work again."""

    def __init__(self, model: Model) -> None:
        self._model, self.min_days = model, model.min_days
        self._fits: dict[tuple[float, int], Floats] = {}
        self._paths: dict[tuple[tuple[float, int, int], ...], Floats] = {}

    def fit(self, days: Days) -> Floats:
        key = (days.date[0], len(days))
        if key not in self._fits:
            self._fits[key] = self._model.fit(days)
        return self._fits[key]

    def forecast(self, parameters: Floats, days: Days, first: int) -> Floats:
        return self.forecast_all([ModelRun(parameters, days, first)])

    def forecast_all(self, runs: Sequence[ModelRun]) -> Floats:
        key = tuple((days.date[0], len(days), first) for _, days, first in runs)
        if key not in self._paths:
            self._paths[key] = self._model.forecast_all(runs)
        return self._paths[key]


def _problems(
    model: str, engine: Engine, forecasts: Forecasts, failures: dict[str, str]
) -> list[str]:
    usable = int(np.isfinite(forecasts.observed).sum())
    problems = []
    for name, statuses in zip(engine.names, forecasts.statuses.T, strict=True):
        if failed := (statuses == Status.FIT_FAILED).sum():
            problems.append(f"{name} could not be fitted on {failed} days: {failures[name]}")
        if senseless := (statuses == Status.NO_SENSIBLE_VALUE).sum():
            problems.append(f"{name} gave no sensible value on {senseless} days")
    problems += [
        f"{name} was left out on some days: {reason}"
        for name, reason in failures.items()
        if name not in engine.names
    ]
    if np.isnan(forecasts.paths[:, 0]).all():
        soonest = min(member.min_days for member in engine.models)
        needed = max(soonest, engine.combination.min_days)
        why = f": it needs {needed} usable sessions, and has {usable}" if usable < needed else ""
        problems.append(f"{model} gave no forecast{why}")
    return problems


def _as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]"))

"""A book's backtest: the service's `book_risk` at each past close, beside RiskMetrics."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from html import escape
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from volcast.engine.quality import quality_names
from volcast.errors import InputError
from volcast.evaluate import inference, scores
from volcast.evaluate.book_nowcasts import SYMBOL, BookReplay
from volcast.evaluate.figures import breach_chart
from volcast.evaluate.report import page, table_html
from volcast.evaluate.symbol_backtest import SymbolBacktest, ahead
from volcast.evaluate.tables import Table
from volcast.intraday.alarms import thresholds
from volcast.numeric import Floats
from volcast.risk.base import CONFIDENCES, ONE_DAY_99, RISK_HORIZONS
from volcast.risk.portfolio.book import book_risk
from volcast.risk.portfolio.positions import summed

RISKMETRICS = "RiskMetrics"
_RISKMETRICS_DECAY = 0.94
_FEWEST_DAYS = 10


class _Figures(NamedTuple):
    """A row an origin, per unit of gross value."""

    variances: Floats
    """Over each of RISK_HORIZONS."""
    value_at_risk: Floats
    """Laid out as `Forecasts.value_at_risk`."""
    expected_shortfall: Floats


class PortfolioBacktest:
    """Made by `Backtest.portfolio`. It covers the days on which every symbol has a forecast."""

    def __init__(
        self,
        backtests: Sequence[SymbolBacktest],
        positions: Mapping[str, float],
        start: pd.Timestamp,
        end: pd.Timestamp,
    ) -> None:
        values = summed(positions.items())
        check_held(values, backtests)
        by_symbol = {each.symbol: each for each in backtests}
        self._held, self._plan = [by_symbol[symbol] for symbol in values], backtests[0].plan
        check_horizons(self._plan.horizons)
        if not (gross := sum(map(abs, values.values()))):
            raise InputError("every position's value is zero")
        self._weights = np.array(list(values.values())) / gross
        youngest = max(self._held, key=lambda each: each.dates[0])
        shortest = min(self._held, key=lambda each: each.dates[-1])
        dates = reduce(pd.Index.union, (each.dates for each in self._held))
        self._dates = dates[(dates >= youngest.dates[0]) & (dates <= shortest.dates[-1])]
        self.span = (
            f"The portfolio's days run from {youngest.dates[0]:%Y-%m-%d}, when {youngest.symbol} "
            f"begins, to {shortest.dates[-1]:%Y-%m-%d}, when {shortest.symbol} ends."
        )
        """Which days are covered, and why."""
        if not len(self._dates):
            raise InputError(f"{shortest.symbol} ends before {youngest.symbol} begins")
        # A symbol whose market is shut keeps its last forecast, and does not move.
        self._rows = [each.dates.searchsorted(self._dates, "right") - 1 for each in self._held]
        moves = [
            np.where(each.dates[rows] == self._dates, each.returns[rows], 0)
            for each, rows in zip(self._held, self._rows, strict=True)
        ]
        self._returns: Floats = self._weights @ np.array(moves)
        self._figures = {model: self._run(model) for model in self._plan.models}
        self._figures[RISKMETRICS] = _riskmetrics(self._returns)
        last = min(
            each.target_dates[rows[-1]] for each, rows in zip(self._held, self._rows, strict=True)
        )
        self._targets = self._dates[1:].append(pd.DatetimeIndex([last]))
        self._period = (self._targets >= start) & (self._targets <= end)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The columns of `Backtest.forecasts`, close to close and per unit of gross value."""
        frames = []
        for horizon in self._plan.horizons:
            for model in self._plan.models:
                variances, value_at_risk, shortfall = self._figures[model]
                concerns = [
                    each.run(model).summaries["concerns"][rows]
                    for each, rows in zip(self._held, self._rows, strict=True)
                ]
                realized = ahead(self._returns**2, horizon) / horizon
                columns = {
                    "symbol": SYMBOL,
                    "origin_date": self._dates,
                    "target_date": self._targets,
                    "horizon": horizon,
                    "model": model,
                    "forecast_variance": variances[:, RISK_HORIZONS.index(horizon)] / horizon,
                    "realized_variance": realized,
                    "return": ahead(self._returns, 1),
                    "var_99": value_at_risk[:, ONE_DAY_99],
                    "expected_shortfall_99": shortfall[:, ONE_DAY_99],
                    "lower_90": np.nan,
                    "upper_90": np.nan,
                    "trusted": np.isfinite(realized),
                    "measure": "squared_return",
                    "quality": quality_names(np.bitwise_or.reduce(concerns)),
                    "unadjusted_variance": np.nan,
                }
                frames.append(pd.DataFrame(columns)[np.isfinite(variances[:, 0])])
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

    def nowcasts(self) -> pd.DataFrame:
        """A row for each time that a symbol had a bar, per unit of gross value."""
        return self._intraday.frame()

    def nowcast_accuracy(self) -> pd.DataFrame:
        """Of those, by time of day."""
        dates = self._intraday.dates()
        return self._intraday.accuracy(
            np.isin(dates, self._targets[self._period].to_numpy("M8[D]"))
        )

    @cached_property
    def _intraday(self) -> BookReplay:
        replayed = BookReplay(self._held, self._weights, self._plan.models[0], thresholds())
        if not len(replayed.dates()):
            raise InputError("nowcasts need bars of sessions for which every symbol has a forecast")
        return replayed

    def accuracy(self) -> pd.DataFrame:
        """Next-day QLIKE, as ln(f) + r^2 / f, and Diebold-Mariano against RiskMetrics."""
        squares = ahead(self._returns, 1) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            losses = {
                name: np.log(each.variances[:, 0]) + squares / each.variances[:, 0]
                for name, each in self._figures.items()
            }
        days = self._period & np.isfinite(list(losses.values())).all(axis=0)
        rival = losses[RISKMETRICS][days]
        return pd.DataFrame(
            {
                "model": name,
                "days": len(rival),
                "qlike": loss[days].mean(),
                "qlike_vs_riskmetrics": (loss[days] - rival).mean(),
                "dm_statistic": test.statistic,
                "dm_p_value": test.p_value,
            }
            for name, loss in losses.items()
            if len(rival) >= _FEWEST_DAYS
            for test in [inference.diebold_mariano(loss[days], rival, 1)]
        )

    def value_at_risk(self) -> pd.DataFrame:
        """The tests of `Backtest.value_at_risk`, beside RiskMetrics."""
        limits = {name: each.value_at_risk for name, each in self._figures.items()}
        shortfalls = {name: each.expected_shortfall for name, each in self._figures.items()}
        return pd.DataFrame(
            scores.tail_tests(
                limits, shortfalls, lambda days: -ahead(self._returns, days), self._period
            )
        )

    def tables(self, full: bool = True) -> dict[str, Table]:
        """As people read them. Those with no rows are left out."""
        risk = self.value_at_risk()
        if not full and not risk.empty:
            risk = risk[(risk.horizon == 1) & (risk.confidence == 0.99)]
            risk = risk.drop(columns=["breaches", "independence_p_value", "recent_breaches"])
        latest = self.forecasts.groupby(["horizon", "model"], sort=False).tail(1)
        shown = ["target_date", "horizon", "model", "forecast_variance", "var_99"]
        found = {
            "accuracy": Table(
                "Accuracy",
                "QLIKE of next-day variance; lower is better. RiskMetrics is an exponential mean "
                "at 0.94. A Diebold-Mariano (DM) p below 0.05 says that the gap is more than luck.",
                self.accuracy(),
            ),
            "risk": Table(
                "Value at risk",
                "A p below 0.05 rejects. RiskMetrics has normal tails. Ten-day periods do not "
                "overlap.",
                risk,
            ),
            "latest": Table("Latest forecast", "Per unit of gross value.", latest[shown]),
        }
        return {name: table for name, table in found.items() if not table.frame.empty}

    def report(self) -> str:
        """One self-contained HTML page."""
        title = f"Backtest of a portfolio of {len(self._held):,} symbols"
        body = [f"<h1>{title}</h1>", f"<p>{escape(self.span)} Values are held constant.</p>"]
        days = self._period & np.isfinite(self._figures[self._plan.models[0]].variances[:, 0])
        returns = ahead(self._returns, 1)[days]
        for name, each in self._figures.items() if days.sum() > 1 else ():
            limit = -each.value_at_risk[days, ONE_DAY_99]
            body += breach_chart(self._targets[days], returns, limit, name)
        return page(title, [*body, *map(table_html, self.tables().values())])

    def _run(self, model: str) -> _Figures:
        histories = [each.return_history(model) for each in self._held]
        every_size = [each.run(model).forecasts.return_sizes() for each in self._held]
        sizes = np.stack([each[rows] for each, rows in zip(every_size, self._rows, strict=True)], 1)
        origins = np.column_stack(
            [
                each.dates[rows].to_numpy("M8[D]").astype(int)
                for each, rows in zip(self._held, self._rows, strict=True)
            ]
        )
        known = np.isfinite(sizes).all(axis=2)
        if not known.all(axis=1).any():
            lacking = self._held[known.sum(axis=0).argmin()].symbol
            raise InputError(f"{model} has no forecast of {lacking}'s returns on the book's days")
        tails = np.full((2, len(sizes), len(RISK_HORIZONS) * len(CONFIDENCES)), np.nan)
        figures = _Figures(np.full((len(sizes), len(RISK_HORIZONS)), np.nan), *tails)
        for day in np.flatnonzero(known.all(axis=1)):
            ends = zip(histories, origins[day].tolist(), strict=True)
            risk = book_risk(self._weights, sizes[day], [each.window(end) for each, end in ends])
            figures.variances[day] = risk.volatility**2
            tails[:, day] = risk.value_at_risk.ravel(), risk.expected_shortfall.ravel()
        return figures


def check_held(positions: Iterable[str], backtests: Iterable[SymbolBacktest]) -> None:
    if missing := sorted({*positions} - {each.symbol for each in backtests}):
        raise InputError(f"the portfolio holds symbols that the data lacks: {', '.join(missing)}")


def check_horizons(horizons: Iterable[int]) -> None:
    if other := sorted({*horizons} - {*RISK_HORIZONS}):
        raise InputError(f"a portfolio's horizons are 1 and 10 sessions, not {other[0]}")


def _riskmetrics(returns: Floats) -> _Figures:
    """With constant weights, its covariance matrix gives the book this same average."""
    squares = pd.Series(returns**2).ewm(alpha=1 - _RISKMETRICS_DECAY, ignore_na=True)
    variances = np.outer(squares.mean(), RISK_HORIZONS)
    deviations, normal = np.sqrt(variances).repeat(len(CONFIDENCES), axis=1), NormalDist()
    limits = [normal.inv_cdf(level) for level in CONFIDENCES]
    shortfalls = [normal.pdf(normal.inv_cdf(level)) / (1 - level) for level in CONFIDENCES]
    tails = (deviations * np.tile(each, len(RISK_HORIZONS)) for each in (limits, shortfalls))
    return _Figures(variances, *tails)

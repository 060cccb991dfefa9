"""Regressions on exponential averages of variance and of signed returns, with pooled priors."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from volcast.market.inputs import Inputs
from volcast.market.panels import edges_of, in_groups
from volcast.models.base import PATH_DAYS, Days, Model, Run
from volcast.models.leverage.features import FEATURES, RETURN_FEATURES
from volcast.models.leverage.origins import Origins, origins_of
from volcast.models.leverage.priors import SEASON, SLOPES
from volcast.models.leverage.seasons import Season, apply_future_factors, fit_season
from volcast.models.parameters import pack, unpack
from volcast.numeric import Floats, kernel

BLOCKS = ((1, 1), (2, 6), (7, 22))
"""The first and last day ahead of each regression. A path runs through their centres."""
OUTCOME_LIMIT = 25.0
"""In a fit, no outcome counts for more than this multiple of its forecast."""
SLOPE_LIMIT = 8.0
"""The part of an outcome past this multiple raises all days' forecasts alike, and no slope."""

_SETTLING_DAYS = 5
_PRECISE_CHANGE = 0.6
_RECENT_DAYS = 22
_OF_RETURNS = np.isin(FEATURES, RETURN_FEATURES)
_LEVERAGE_DEVIATION = 0.3
_OF_LEVELS = slice(FEATURES.index("day"), FEATURES.index("return"))
_MONTH = FEATURES.index("month")
_USUAL_SWING, _LEAST_SWING = 0.09, 0.2
"""The variance of the feature `month` in equities, and the least share of it that counts."""


def _interpolation() -> Floats:
    """(PATH_DAYS, blocks): linear in ln(days ahead), and continued past the last centre."""
    steps = np.log(np.arange(PATH_DAYS) + 1)
    centres = np.array([steps[start - 1 : end].mean() for start, end in BLOCKS])
    left = np.minimum(centres.searchsorted(steps, "right"), len(BLOCKS) - 1) - 1
    share = ((steps - centres[left]) / np.diff(centres)[left])[:, None]
    blocks = np.eye(len(BLOCKS))
    return (1 - share) * blocks[left] + share * blocks[left + 1]


_INTERPOLATION = _interpolation().T.copy()


def characteristics(days: Days) -> Floats:
    """What selects a series' prior: 1, how noisy its measure is, and whether it lacks returns.

    Noise is about 0 for five-minute RV, 0.4 for a daily range and 0.9 for a squared return.
    """
    change = (np.abs(np.diff(np.log(days.variance))).sum() + 5) / (len(days) + 9)
    noise = max(1 - (_PRECISE_CHANGE / change) ** 2, 0.0)
    return np.array([1.0, noise, np.isnan(days.close_return[-_RECENT_DAYS:]).all()])


def samples(table: Floats, levels: Floats, adjusted: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For each of BLOCKS: the rows whose outcome is known, and that outcome over their level."""
    for start, end in BLOCKS:
        known = slice(_SETTLING_DAYS, max(len(table) - end, 0))
        days = end - start + 1
        means = np.convolve(adjusted, np.full(days, 1 / days))[end:]
        yield table[known], means[known] / levels[known]


def later_slopes(table: Floats, outcomes: Floats, prior: Floats, ridge: Floats) -> Floats:
    """For a block after the next day, in a market whose level may swing less than equities'.

    Weeks ahead, the prior's constant and its terms in returns stand for the risk of a swing, so
    they shrink with the swings. So does the ridge, since a steadier outcome says more.
    """
    months = table[:, _MONTH]
    seen = months @ months - months.sum() ** 2 / max(len(months), 1)
    swing = (seen / _USUAL_SWING + _RECENT_DAYS) / (len(months) + _RECENT_DAYS)
    swing = min(max(swing, _LEAST_SWING), 1.0)
    scaled = swing * prior
    scaled[_OF_LEVELS] = prior[_OF_LEVELS]
    return gamma_regression(table, outcomes, scaled, swing * ridge)


class LeverageParameters(NamedTuple):
    season: Season
    slopes: Floats
    """b_h: a row for each of BLOCKS, and a column a feature."""


class _Leverage(Model):
    """v[t+h] = s[t+h] m[t] g_h(x[t]): a calendar factor, the level, and a regression."""

    parameter_type = LeverageParameters

    def fit(self, days: Days) -> Floats:
        season = self._season(days)
        origins = days.shared(origins_of, season.factors.tobytes())
        blocks = samples(self._features(origins), origins.levels, origins.adjusted)
        return pack(LeverageParameters(season, np.array(list(self._slopes(days, list(blocks))))))

    def forecast(self, parameters: Floats, days: Days, first: int) -> Floats:
        return self.forecast_all([Run(parameters, days, first)])

    def forecast_all(self, runs: Sequence[Run]) -> Floats:
        return np.concatenate(in_groups(self._paths, [run.days.inputs for run in runs], runs))

    def _paths(self, inputs: Inputs | None, runs: list[Run]) -> list[Floats]:
        season, slopes = unpack(LeverageParameters, np.array([run.parameters for run in runs]))
        parts = [
            days.shared(origins_of, factors.tobytes(), first).values
            for (_, days, first), factors in zip(runs, season.factors, strict=True)
        ]
        origins, edges = Origins(np.concatenate(parts), inputs), edges_of(parts)
        fits = np.arange(len(runs)).repeat(np.diff(edges))
        log_ratios = self._log_ratios(_products(self._features(origins), slopes[fits]))
        paths = _paths(log_ratios, origins.levels)
        apply_future_factors(
            season.factors[fits], season.traded[fits], origins.dates, origins.targets, paths
        )
        return [paths[first:end] for first, end in itertools.pairwise(edges)]

    def _season(self, days: Days) -> Season:
        return days.shared(_own_season)

    def _features(self, origins: Origins) -> Floats:
        """x: a row an origin."""
        return origins.own.copy()

    @abstractmethod
    def _slopes(self, days: Days, blocks: list[tuple[Floats, Floats]]) -> Iterator[Floats]: ...

    def _log_ratios(self, products: Floats) -> Floats:
        """ln g, from b_h . x: (origins, blocks)."""
        return products


def _own_season(days: Days) -> Season:
    return fit_season(days.variance, days.date, SEASON)


class LeverageLog(_Leverage):
    """v[t+h] = s[t+h] m[t] exp(b_h . x[t]), with x the FEATURES.

    b_h minimises QLIKE + ridge |b_h - prior|^2 / 2. That is a gamma regression, so the forecast
    is a mean with no correction for the logarithm.

    The priors' leverage is that of equities. The next-day regression also estimates one multiplier
    on all of it, which the later blocks adopt: their own days say too little to overrule a prior.
    """

    priors = SLOPES
    """(blocks, characteristics, features)."""
    ridges = (700.0, 1500.0, 4000.0)
    """Longer blocks overlap, so that their days say less."""

    def _slopes(self, days: Days, blocks: list[tuple[Floats, Floats]]) -> Iterator[Floats]:
        priors = days.shared(characteristics) @ self.priors
        leverage = priors * _OF_RETURNS
        ridges = np.outer(self.ridges, np.ones(len(FEATURES)))
        ridges[:, 0] /= 4
        table, outcomes = blocks[0]
        next_day = gamma_regression(
            np.column_stack([table, table @ leverage[0]]),
            outcomes,
            np.append(priors[0], 0.0),
            np.append(ridges[0], _LEVERAGE_DEVIATION**-2),
        )
        changes = next_day[-1] * leverage
        yield next_day[:-1] + changes[0]
        for block in range(1, len(BLOCKS)):
            yield later_slopes(*blocks[block], priors[block] + changes[block], ridges[block])


class LeverageLevel(_Leverage):
    """v[t+h] / s[t+h] = b_h . (u, S_0.5, m, S_0.03, S_0.005, m trend_days, m falls_weeks)[t].

    By least squares with weights 1 / m^2, shrunk to an even-handed prior.
    """

    _PRIORS = np.array(
        [
            [0.15, 0.35, 0.35, 0.15, 0.08, -0.15, 0.15],
            [0.05, 0.25, 0.40, 0.25, 0.15, -0.10, 0.15],
            [0.02, 0.10, 0.30, 0.35, 0.35, -0.05, 0.10],
        ]
    )
    _RIDGES = (100.0, 300.0, 1000.0)
    _COLUMNS = tuple(
        map(FEATURES.index, ("day", "days", "month", "year", "trend_days", "falls_weeks"))
    )
    _LOWEST = 0.3

    def _features(self, origins: Origins) -> Floats:
        chosen = origins.own.take(self._COLUMNS, axis=1)
        chosen[:, :4] = np.exp(chosen[:, :4])
        return np.insert(chosen, 2, 1.0, axis=1)

    def _slopes(self, days: Days, blocks: list[tuple[Floats, Floats]]) -> Iterator[Floats]:
        for (table, outcomes), prior, ridge in zip(blocks, self._PRIORS, self._RIDGES, strict=True):
            errors = np.minimum(outcomes, OUTCOME_LIMIT) - table @ prior
            curvature = table.T @ table + ridge * np.eye(len(prior))
            yield prior + np.linalg.solve(curvature, table.T @ errors)

    def _log_ratios(self, products: Floats) -> Floats:
        return np.log(np.maximum(products, self._LOWEST))


def gamma_regression(
    table: Floats, outcomes: Floats, prior: Floats, ridge: Floats, steps: int = 3
) -> Floats:
    """Fisher scoring from the prior. With a log link the curvature is the same at every step."""
    inverse = np.linalg.inv(table.T @ table + np.diag(ridge))
    slopes = prior
    for _ in range(steps):
        errors = fit_errors(outcomes * np.exp(-(table @ slopes)))
        slopes = slopes + inverse @ (errors @ table + ridge * (prior - slopes))
    return slopes


def fit_errors(ratios: Floats) -> Floats:
    """Of outcomes over their forecasts: minus the slope of QLIKE in the log forecast."""
    bounded = np.minimum(ratios, SLOPE_LIMIT)
    excess = (np.minimum(ratios, OUTCOME_LIMIT) - bounded).sum(axis=0) / max(len(ratios), 1)
    return bounded + (excess - 1)


@kernel
def row_products(table: Floats, weights: Floats) -> Floats:
    """table @ weights, summed in an order that does not depend on the number of rows."""
    sums = np.zeros((len(table), weights.shape[1]))
    for row in range(len(table)):
        for column in range(len(weights)):
            value = table[row, column]
            if value != 0:
                for unit in range(weights.shape[1]):
                    sums[row, unit] += value * weights[column, unit]
    return sums


@kernel
def _products(table: Floats, slopes: Floats) -> Floats:
    """Each row of the table times its own (blocks, features) slopes."""
    sums = np.zeros(slopes.shape[:2])
    for row in range(len(table)):
        for block in range(slopes.shape[1]):
            for column in range(table.shape[1]):
                sums[row, block] += table[row, column] * slopes[row, block, column]
    return sums


@kernel
def _paths(log_ratios: Floats, levels: Floats) -> Floats:
    paths = row_products(log_ratios, _INTERPOLATION)
    for origin in range(len(paths)):
        for step in range(PATH_DAYS):
            paths[origin, step] = levels[origin] * math.exp(paths[origin, step])
    return paths

"""Intervals, value at risk and expected shortfall from a forecast's own past errors."""

import math
from statistics import NormalDist

import numpy as np

from volcast.models.base import Days
from volcast.numeric import Floats, kernel
from volcast.risk.base import (
    CLOSE_RATIO,
    CONFIDENCES,
    EXPECTED_SHORTFALL,
    MULTIPLIERS,
    QUANTILES,
    RETURN_SIZES,
    RISK_HORIZONS,
    SESSIONS_OF_SIZE,
    SHORT_EXPECTED_SHORTFALL,
    SHORT_VALUE_AT_RISK,
    VALUE_AT_RISK,
    VARIANCE_QUANTILES,
    Record,
    RiskModel,
)

# Per horizon: value at risk, then expected shortfall, at CONFIDENCES, of a loss with unit variance.
# One day is near Student's t with six degrees of freedom. Ten days lean further towards losses,
# because a fall raises the variance of the days that follow it. Rises take the one-day prior.
PRIOR_TAILS = np.array(
    [[[1.63, 2.06, 2.64], [2.26, 2.72, 3.35]], [[1.70, 2.22, 2.92], [2.47, 3.02, 3.80]]]
)
# Each prior counts for this many days.
_TAIL_PRIOR_DAYS = 250.0
_QUANTILE_PRIOR_DAYS = 20.0
_RATIO_PRIOR_DAYS = 10.0
_CLOSURE_PRIOR_DAYS = 100.0

PRIOR_CLOSE_RATIO = 1.3
PRIOR_CLOSURE_COST = 0.35
RATIO_DISCOUNT = 0.996
RATIO_LIMIT = 50.0
"""No squared return counts for more than this multiple of what was expected."""
WEEKEND_DAY = 0.2
"""A closed Saturday or Sunday, in closed weekdays."""
_LONGEST_CLOSURE = 7

_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf(level) for level in QUANTILES])
_TAIL_SHARES = 1 - np.array(CONFIDENCES)
_HORIZON_OF_COLUMN = np.zeros(MULTIPLIERS)
_HORIZON_OF_COLUMN[RETURN_SIZES] = SESSIONS_OF_SIZE
_COST, _USUAL, _LAST_DAY, _LAST_RATIO, _RETURNS_SEEN = range(MULTIPLIERS, MULTIPLIERS + 5)


class RiskFigures(RiskModel):
    """Filtered historical simulation, shrunk to a fat-tailed prior. With f the forecast:

    variance quantiles      those of v[s+1] / f[s]
    close-to-close ratio    k[t] g[t], with g[t] = 1 + c (days closed before the next session)
                            and k[t] the discounted mean of r[s+1]^2 / (g[s] f[s]), s < t
    VaR and shortfall       those of the h-day fall, or rise, over its forecast standard deviation
    """

    def fit(self, record: Record) -> Floats:
        """The multipliers for a close-to-close ratio of one; c; the mean of g; and k so far."""
        days = record.days
        parameters = np.ones(_RETURNS_SEEN + 1)
        errors = days.variance[1:] / record.next_day[:-1]
        parameters[VARIANCE_QUANTILES] = _variance_quantiles(errors, days.variance)

        closed = _days_closed(days.date, days.target_date)
        cost = _closure_cost(days.close_return[1:] ** 2 / record.next_day[:-1], closed[:-1])
        factors = 1 + cost * closed
        parameters[_COST], parameters[_USUAL] = cost, factors.mean()

        start = np.nan if math.isnan(days.close_return[0]) else PRIOR_CLOSE_RATIO
        ratios, seen = _close_ratios(
            days.close_return, days.variance, record.next_day, factors, start, _RATIO_PRIOR_DAYS
        )
        parameters[_LAST_DAY:] = len(days) - 1, ratios[-1], seen
        falls, rises = [], []
        moves = days.close_return[1:] / np.sqrt(record.next_day * ratios * factors)[:-1]
        priors = (PRIOR_TAILS[0], PRIOR_TAILS[1] * _ten_day_tilt(moves))
        for horizon, forecast, prior in zip(
            RISK_HORIZONS, (record.next_day, record.ten_day), priors, strict=True
        ):
            variances = forecast * ratios * (factors + (horizon - 1) * parameters[_USUAL])
            losses = _standardized_losses(days, variances, horizon)
            falls.append(tail(losses, prior, horizon))
            rises.append(tail(-losses, PRIOR_TAILS[0], horizon))
        parameters[VALUE_AT_RISK], parameters[EXPECTED_SHORTFALL] = np.hstack(falls)
        parameters[SHORT_VALUE_AT_RISK], parameters[SHORT_EXPECTED_SHORTFALL] = np.hstack(rises)
        return parameters

    def apply(self, parameters: Floats, record: Record, first: int) -> Floats:
        last, ratio, seen = parameters[_LAST_DAY:].tolist()
        days, forecasts = record.days[int(last) :], record.next_day[int(last) :]
        factors = 1 + parameters[_COST] * _days_closed(days.date, days.target_date)
        ratios, _ = _close_ratios(days.close_return, days.variance, forecasts, factors, ratio, seen)
        return _multipliers(parameters, ratios[first - int(last) :], factors[first - int(last) :])


def _variance_quantiles(errors: Floats, variance: Floats) -> Floats:
    """The prior is lognormal with mean one, as wide as the day-to-day changes suggest."""
    changes = np.diff(np.log(variance))
    spread = 0.75 * (changes @ changes + 1) / (len(changes) + 3)
    prior = np.exp(math.sqrt(spread) * _NORMAL_QUANTILES - spread / 2)
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return prior
    trust = len(errors) / (len(errors) + _QUANTILE_PRIOR_DAYS)
    return prior * (_quantiles(errors, QUANTILES) / prior) ** trust


def _closure_cost(squares: Floats, closed: Floats) -> float:
    """c: what a closed weekday adds to a return's variance, as a share of an ordinary day's."""
    known = np.isfinite(squares)
    ordinary, reopening = squares[known & (closed == 0)], known & (closed > 0)
    if len(ordinary) < _RATIO_PRIOR_DAYS or not ordinary.any():
        return PRIOR_CLOSURE_COST
    excess = np.minimum(squares[reopening] / ordinary.mean(), RATIO_LIMIT) - 1
    total = excess.sum() + PRIOR_CLOSURE_COST * _CLOSURE_PRIOR_DAYS
    return max(total / (closed[reopening].sum() + _CLOSURE_PRIOR_DAYS), 0.0)


def _ten_day_tilt(moves: Floats) -> float:
    """On the ten-day prior, from standardized daily returns, of which there are ten times as many.

    Ten-day losses are deeper where those lean towards falls, as an index's do and a stock's do
    not, and where one day's return tends to continue on the next.
    """
    moves = moves[np.isfinite(moves)].clip(-4, 4)
    count = len(moves) + _TAIL_PRIOR_DAYS
    skewness, autocorrelation = moves**2 @ moves / count, moves[1:] @ moves[:-1] / count
    return min(max(0.935 - float(0.5 * skewness - 0.8 * autocorrelation), 0.8), 1.25)


def _standardized_losses(days: Days, variances: Floats, horizon: int) -> Floats:
    moves = np.convolve(days.close_return, np.ones(horizon))[horizon : len(days)]
    losses = -moves / np.sqrt(variances[: len(moves)])
    return losses[np.isfinite(losses)]


def tail(losses: Floats, prior: Floats, horizon: int) -> Floats:
    """Value at risk, then expected shortfall. A mean of two ordered tables stays ordered."""
    if not len(losses):
        return prior
    limits = _quantiles(losses, CONFIDENCES)
    shortfalls = limits + np.maximum(losses - limits[:, None], 0).mean(axis=1) / _TAIL_SHARES
    # A run of gains is no evidence that nothing can be lost.
    seen = np.maximum([limits, np.maximum.accumulate(shortfalls)], prior / 2)
    trust = len(losses) / (len(losses) + _TAIL_PRIOR_DAYS * horizon)
    return prior + trust * (seen - prior)


def _quantiles(values: Floats, levels: tuple[float, ...]) -> Floats:
    """At rank p (n + 1), which a new draw falls below with probability p."""
    ranks = np.arange(1, len(values) + 1)
    return np.interp(np.multiply(levels, len(values) + 1), ranks, np.sort(values))


@kernel
def _days_closed(dates: Floats, targets: Floats) -> Floats:
    closed = np.zeros(len(dates))
    for day in range(len(dates)):
        start = int(dates[day]) + 1
        for date in range(start, min(int(targets[day]), start + _LONGEST_CLOSURE)):
            closed[day] += 1.0 if (date + 3) % 7 < 5 else WEEKEND_DAY
    return closed


@kernel
def _close_ratios(
    returns: Floats, variance: Floats, forecasts: Floats, factors: Floats, start: float, seen: float
) -> tuple[Floats, float]:
    """k for every day from its `start`, NaN until there is a return; and the returns behind the
    last. A day's own variance stands in for a forecast that was not made, so that k is informed
    from the first forecast on."""
    ratios = np.empty(len(returns))
    ratios[0], ratio = start, PRIOR_CLOSE_RATIO if math.isnan(start) else start
    for day in range(1, len(returns)):
        ratios[day] = ratios[day - 1]
        if not math.isnan(returns[day]):
            expected = variance[day] if math.isnan(forecasts[day - 1]) else forecasts[day - 1]
            square = returns[day] ** 2 / (expected * factors[day - 1])
            seen = RATIO_DISCOUNT * seen + 1
            ratio += (min(square, RATIO_LIMIT * ratio) - ratio) / seen
            ratios[day] = ratio
    return ratios, seen


@kernel
def _multipliers(parameters: Floats, ratios: Floats, factors: Floats) -> Floats:
    multipliers = np.empty((len(ratios), MULTIPLIERS))
    for origin in range(len(ratios)):
        for column in range(MULTIPLIERS):
            multipliers[origin, column] = parameters[column]
            horizon = _HORIZON_OF_COLUMN[column]
            if horizon:
                factor = (factors[origin] + (horizon - 1) * parameters[_USUAL]) / horizon
                multipliers[origin, column] *= math.sqrt(ratios[origin] * factor)
        multipliers[origin, CLOSE_RATIO] = ratios[origin] * factors[origin]
    return multipliers

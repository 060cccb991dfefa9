"""Intervals, value at risk and expected shortfall from a forecast's own past errors."""

import math
from statistics import NormalDist

import numpy as np

from volcast.numeric import Floats, kernel
from volcast.risk.base import (
    CLOSE_RATIO,
    CONFIDENCES,
    EXPECTED_SHORTFALL,
    MULTIPLIERS,
    QUANTILES,
    RISK_HORIZONS,
    VALUE_AT_RISK,
    VARIANCE_QUANTILES,
    Record,
    RiskModel,
)

# Student's t with six degrees of freedom and unit variance, at CONFIDENCES.
PRIOR_VALUE_AT_RISK = np.array([1.5866, 1.9979, 2.5660])
PRIOR_SHORTFALL = np.array([2.2133, 2.6586, 3.2925])
PRIOR_LOSSES = 250.0
PRIOR_ERRORS = 30.0
PRIOR_CLOSE_RATIO = 1.4
PRIOR_CLOSE_DAYS = 10.0
CLOSE_DISCOUNT = 0.99
CLOSE_LIMIT = 16.0

_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf(level) for level in QUANTILES])


class RiskFigures(RiskModel):
    """Filtered historical simulation, shrunk to a fat-tailed prior.

    variance quantiles:  those of v[t+1] / f[t]
    close ratio:         k[t], the discounted mean of r[s+1]^2 / f[s] over s < t
    VaR and shortfall:   sqrt(k[t]) times those of -sum(r[s+1..s+h]) / sqrt(k[s] h f_h[s])
    """

    def fit(self, record: Record) -> Floats:
        """The multipliers for a close ratio of one."""
        days = record.days
        multipliers = np.ones(MULTIPLIERS)
        errors = days.variance[1:] / record.next_day[:-1]
        multipliers[VARIANCE_QUANTILES] = _variance_quantiles(errors, days.variance)
        ratios = _close_ratios(days.close_return, record.next_day)
        tails = []
        for horizon, forecast in zip(RISK_HORIZONS, (record.next_day, record.ten_day), strict=True):
            moves = np.convolve(days.close_return[1:], np.ones(horizon))[
                horizon - 1 : len(days) - 1
            ]
            spread = np.sqrt(horizon * ratios * forecast)[: len(moves)]
            tails.append(_tail(-moves / spread, horizon))
        multipliers[VALUE_AT_RISK], multipliers[EXPECTED_SHORTFALL] = np.hstack(tails)
        return multipliers

    def apply(self, parameters: Floats, record: Record, first: int) -> Floats:
        ratios = _close_ratios(record.days.close_return, record.next_day)[first:]
        multipliers = np.sqrt(ratios)[:, None] * parameters
        multipliers[:, CLOSE_RATIO] = ratios
        multipliers[:, VARIANCE_QUANTILES] = parameters[VARIANCE_QUANTILES]
        return multipliers


def _variance_quantiles(errors: Floats, variance: Floats) -> Floats:
    """The prior is lognormal with mean one, as wide as the day-to-day changes suggest."""
    width = math.sqrt((np.square(np.diff(np.log(variance))).sum() + 1) / (len(variance) + 2) * 0.7)
    prior = np.exp(width * _NORMAL_QUANTILES - width**2 / 2)
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return prior
    trust = len(errors) / (len(errors) + PRIOR_ERRORS)
    return prior + trust * (np.quantile(errors, QUANTILES, method="weibull") - prior)


def _tail(losses: Floats, horizon: int) -> Floats:
    """Value at risk, then expected shortfall, of standardized losses."""
    prior = np.array([PRIOR_VALUE_AT_RISK, PRIOR_SHORTFALL])
    losses = losses[np.isfinite(losses)]
    if not len(losses):
        return prior
    limits = np.quantile(losses, CONFIDENCES, method="weibull")
    excess = np.maximum(losses - limits[:, None], 0).mean(axis=1) / (1 - np.array(CONFIDENCES))
    seen = np.maximum([limits, np.maximum.accumulate(limits + excess)], prior / 2)
    trust = len(losses) / (len(losses) + PRIOR_LOSSES * horizon)
    return prior + trust * (seen - prior)


@kernel
def _close_ratios(returns: Floats, forecasts: Floats) -> Floats:
    """k[t] for every day; NaN until there is a return."""
    ratios = np.full(len(returns), np.nan)
    ratio, seen, known = PRIOR_CLOSE_RATIO, PRIOR_CLOSE_DAYS, False
    for day in range(len(returns)):
        known = known or not math.isnan(returns[day])
        square = returns[day] ** 2 / forecasts[day - 1] if day else np.nan
        if not math.isnan(square):
            seen = CLOSE_DISCOUNT * seen + 1
            ratio += (min(square, CLOSE_LIMIT * ratio) - ratio) / seen
        if known:
            ratios[day] = ratio
    return ratios

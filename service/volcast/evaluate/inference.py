"""Whether a forecast is biased, and whether one is really better than another."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from volcast.numeric import Floats


class Verdict(NamedTuple):
    """A test's result. Both are NaN where the sample cannot decide."""

    statistic: float
    p_value: float


UNDECIDED = Verdict(math.nan, math.nan)


class MincerZarnowitz(NamedTuple):
    intercept: float
    slope: float
    r2: float
    wald: float
    p_value: float


def default_lags(count: int, horizon: int) -> int:
    """Newey and West's rule of thumb, widened where forecasts of several days overlap.

    Bartlett weights shrink the far lags, so the band is twice the overlap.
    """
    return min(int(4 * (count / 100) ** (2 / 9)) + 2 * (horizon - 1), count - 1)


def long_run_covariance(scores: Floats, lags: int) -> Floats:
    """Newey and West's covariance of the sum of rows that have mean zero."""
    total = scores.T @ scores
    for lag in range(1, lags + 1):
        cross = scores[lag:].T @ scores[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total


def robust_line(y: Floats, x: Floats, lags: int) -> tuple[Floats, Floats]:
    """The intercept and slope of y on x, and their Newey-West covariance. x must vary."""
    design = np.column_stack([np.ones(len(x)), x])
    bread = np.linalg.inv(design.T @ design)
    line = bread @ design.T @ y
    scores = design * (y - design @ line)[:, None]
    return line, bread @ long_run_covariance(scores, lags) @ bread


def mean_t_statistic(values: Floats, lags: int) -> float:
    """The mean over its Newey-West standard error; NaN if the values do not vary."""
    spread = long_run_covariance((values - values.mean())[:, None], lags)[0, 0]
    return float(values.sum() / math.sqrt(spread)) if spread > 0 else math.nan


def mincer_zarnowitz(realized: Floats, forecast: Floats, horizon: int = 1) -> MincerZarnowitz:
    """y = a + b f + e, with a Wald test of no bias: a = 0 and b = 1."""
    unit = float(forecast.mean())
    y, x = realized / unit, forecast / unit
    if len(y) < 3 or min(x.std(), y.std()) < 1e-6:
        return MincerZarnowitz(*[math.nan] * 5)
    line, covariance = robust_line(y, x, default_lags(len(y), horizon))
    gap = line - [0.0, 1.0]
    wald = float(gap @ np.linalg.pinv(covariance) @ gap)
    r2 = float(np.corrcoef(x, y)[0, 1] ** 2)
    return MincerZarnowitz(float(line[0]) * unit, float(line[1]), r2, wald, float(chdtrc(2, wald)))


def diebold_mariano(losses: Floats, rival_losses: Floats, horizon: int = 1) -> Verdict:
    """Two-sided test of equal mean loss; negative where the first forecast is the better.

    With the small-sample correction of Harvey, Leybourne and Newbold (1997).
    """
    count = len(losses)
    if count <= 2 * horizon:
        return UNDECIDED
    statistic = mean_t_statistic(losses - rival_losses, default_lags(count, horizon))
    statistic *= math.sqrt((count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count)
    return Verdict(statistic, float(2 * stdtr(count - 1, -abs(statistic))))


def hit_ratios(realized: Floats, forecast: Floats, latest: Floats) -> tuple[float, float]:
    """The shares of rises, and of falls, from the origin's `latest` value that were called."""
    called, came = np.sign(forecast - latest), np.sign(realized - latest)
    rises, falls = (
        float(np.mean(called[came == way] == way)) if (came == way).any() else math.nan
        for way in (1, -1)
    )
    return rises, falls


def average_ranks(losses: pd.DataFrame) -> pd.Series:
    """Each column's mean rank (1 is best, ties shared) over the rows where all have a loss."""
    return losses.dropna().rank(axis=1).mean()


def model_confidence_set(losses: Floats, horizon: int = 1, draws: int = 1000) -> Floats:
    """Each column's p-value (Hansen, Lunde and Nason, 2011), from a seeded bootstrap.

    The set at confidence 1 - a holds the models with p >= a; the best has p = 1.
    """
    from arch.bootstrap import MCS

    # Twins have a loss difference with no variance, which the statistic divides by.
    distinct, twin_of = np.unique(losses, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return np.ones(losses.shape[1])
    block = min(max(round(len(losses) ** (1 / 3)), 2 * horizon), len(losses))
    test = MCS(distinct / distinct.mean(), size=0.1, reps=draws, block_size=block, seed=0)
    test.compute()
    return test.pvalues["Pvalue"].sort_index().to_numpy()[twin_of.ravel()]

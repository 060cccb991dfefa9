"""Regressions on exponential averages of variance and of signed returns."""

import math

import numpy as np

from volcast.models.base import PATH_DAYS, Days, Model
from volcast.numeric import Floats, kernel

_BLOCKS = ((1, 1), (2, 4), (5, 10), (11, 22))
_CENTRES = np.array([(start + end) / 2 for start, end in _BLOCKS])
_SPREAD = np.array([np.interp(np.arange(PATH_DAYS) + 1, _CENTRES, row) for row in np.eye(4)])
_RATES = (1.0, 0.4, 0.12, 0.03)
_PRIOR = np.array([0.0, 0.25, 0.3, 0.25, 0.15, -0.03, -0.1, -0.1, 0.0])
_PRIOR_DAYS = 30.0
_LIMIT = 12.0


class LeverageLog(Model):
    """ln(v[t+h] / m[t]) = b . (1, ln(averages of v / m[t]), averages of r / sqrt(v)), by QLIKE."""

    def fit(self, days: Days) -> Floats:
        averages = _averages(days.variance, days.close_return)
        design, base = self._design(averages)
        sums = np.cumsum(days.variance)
        slopes = np.tile(_PRIOR, (len(_BLOCKS), 1))
        for slope, (start, end) in zip(slopes, _BLOCKS, strict=True):
            count = max(len(days) - end, 0)
            means = (sums[end:] - sums[start - 1 :][:count]) / (end - start + 1)
            self._solve(slope, design[:count], means / base[:count], _PRIOR_DAYS * start)
        return (slopes.T @ _SPREAD).ravel()

    def forecast(self, parameters: Floats, days: Days, first: int) -> Floats:
        design, base = self._design(_averages(days.variance, days.close_return)[first:])
        index = (design[:, :, None] * parameters.reshape(-1, PATH_DAYS)).sum(axis=1)
        return self._mean(index) * base[:, None]

    def _design(self, averages: Floats) -> tuple[Floats, Floats]:
        design = averages.copy()
        design[:, :5] = np.log(averages[:, :5] / averages[:, :1])
        design[:, 0] = 1.0
        return design, averages[:, 0]

    def _mean(self, index: Floats) -> Floats:
        return np.exp(index)

    def _solve(self, slope: Floats, design: Floats, target: Floats, ridge: float) -> None:
        curvature = design.T @ design + ridge * np.eye(len(slope))
        for _ in range(4):
            errors = np.minimum(target / np.exp(design @ slope), _LIMIT) - 1
            slope += np.linalg.solve(curvature, design.T @ errors + ridge * (_PRIOR - slope))


class LeverageLevel(LeverageLog):
    """v[t+h] / m[t] = 1 + b . (1, averages of v / m[t] - 1, averages of r / sqrt(v)), by WLS."""

    def _design(self, averages: Floats) -> tuple[Floats, Floats]:
        base = (averages[:, 2] + averages[:, 3]) / 2
        design = averages.copy()
        design[:, :5] = averages[:, :5] / base[:, None] - 1
        design[:, 0] = 1.0
        return design, base

    def _mean(self, index: Floats) -> Floats:
        return np.maximum(1 + index, 0.3)

    def _solve(self, slope: Floats, design: Floats, target: Floats, ridge: float) -> None:
        curvature = design.T @ design + ridge * np.eye(len(slope))
        errors = np.minimum(target, _LIMIT) - 1 - design @ slope
        slope += np.linalg.solve(curvature, design.T @ errors)


@kernel
def _averages(variance: Floats, returns: Floats) -> Floats:
    table = np.empty((len(variance), 9))
    state = np.zeros(9)
    for day in range(len(variance)):
        state[0] += max(0.004, 1 / (day + 1)) * (variance[day] - state[0])
        for i in range(4):
            state[1 + i] += max(_RATES[i], 1 / (day + 1)) * (variance[day] - state[1 + i])
        state[1] = max(state[1], 0.1 * state[2])
        move = returns[day] / math.sqrt(state[2])
        move = 0.0 if math.isnan(move) else min(max(move, -4.0), 4.0)
        for i in range(4):
            state[5 + i] += _RATES[i] * (move - state[5 + i])
        for i in range(9):
            table[day, i] = state[i]
    return table

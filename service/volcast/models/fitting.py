"""Steps that the fits of several families share."""

import numpy as np

from volcast.models.base import Days, FitError
from volcast.numeric import Floats


def require_days(days: Days, count: int) -> None:
    if len(days) < count:
        raise FitError(f"needs {count} days, and has {len(days)}")


def lognormal_overshoot(residuals: Floats) -> float:
    """By how much, in logs, exp(s^2 / 2) exceeds the mean of exp(residual), if it does.

    The logs of realized variance are near normal, and this is about zero. Those of squared
    returns have a long left tail, and the normal correction alone would triple the forecast.
    """
    centred = residuals - residuals.mean()
    return max(float(centred.var() / 2 - np.log(np.exp(centred).mean())), 0.0)

"""Inputs for iterative fits that do not depend on the data's unit."""

import numpy as np

from volcast.models.base import FitError
from volcast.numeric import Floats


def standardize(series: Floats, what: str) -> tuple[Floats, float, float]:
    """The series with mean 0 and variance 1, then the mean and deviation that it had.

    An optimiser can turn a change in the last bit into a change in the third digit. Rounding
    hands it the same bits whatever the unit, so that its forecasts scale exactly.
    """
    mean, deviation = float(series.mean()), float(series.std())
    if not deviation > 1e-9 * abs(mean):
        raise FitError(f"the {what} do not vary")
    return np.round((series - mean) / deviation, 6), mean, deviation

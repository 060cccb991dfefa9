"""Which way a forecast points."""

import numpy as np

from volcast.numeric import Floats, trailing_means


def unanimity(
    model: Floats, neighbours: Floats, variances: Floats, window: int, threshold: float
) -> Floats:
    """Andrada-Felix et al., 5.1: 1 if both (forecast - RV) / mean RV > threshold, -1 if both are
    below -threshold, else 0. The origins are the last of `variances`."""
    today, usual = trailing_means(variances, len(model), np.array([1, window]))
    return signals(model, neighbours, today, threshold * usual)


def signals(model: Floats, neighbours: Floats, today: Floats, margins: Floats) -> Floats:
    rises = (model - today > margins) & (neighbours - today > margins)
    falls = (today - model > margins) & (today - neighbours > margins)
    return np.subtract(rises, falls, dtype=np.float64)

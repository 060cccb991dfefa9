"""Two judgements on forecasts: whether one makes sense, and which way it points."""

import numpy as np

from volcast.engine.forecasts import Status
from volcast.numeric import Floats, kernel

_RECENT_DAYS = 22
_WIDEST_RATIO = 1000.0
_OK, _NO_SENSIBLE_VALUE = float(Status.OK), float(Status.NO_SENSIBLE_VALUE)


@kernel
def drop_senseless(paths: Floats, statuses: Floats, variances: Floats) -> None:
    """Blank each path that is not within a factor of 1,000 of the last month's mean variance.

    `paths` is (origins, forecasters, days), and the origins are the last of `variances`.
    """
    origins = paths.shape[0]
    for origin in range(origins):
        end = len(variances) - origins + origin + 1
        recent = _mean(variances, end, _RECENT_DAYS)
        for member in range(paths.shape[1]):
            sensible = True
            for day in range(paths.shape[2]):
                ratio = paths[origin, member, day] / recent
                sensible &= 1 / _WIDEST_RATIO < ratio < _WIDEST_RATIO
            if not sensible:
                for day in range(paths.shape[2]):
                    paths[origin, member, day] = np.nan
                if statuses[origin, member] == _OK:
                    statuses[origin, member] = _NO_SENSIBLE_VALUE


@kernel
def unanimity(
    model: Floats, neighbours: Floats, variances: Floats, window: int, threshold: float
) -> Floats:
    """Andrada-Felix et al., 5.1: 1 if both (forecast - RV) / mean RV > threshold, -1 if both are
    below -threshold, else 0. The origins are the last of `variances`."""
    signals = np.zeros(len(model))
    for origin in range(len(model)):
        end = len(variances) - len(model) + origin + 1
        today, margin = variances[end - 1], threshold * _mean(variances, end, window)
        if model[origin] - today > margin and neighbours[origin] - today > margin:
            signals[origin] = 1.0
        elif today - model[origin] > margin and today - neighbours[origin] > margin:
            signals[origin] = -1.0
    return signals


@kernel
def _mean(values: Floats, end: int, count: int) -> float:
    first, total = max(0, end - count), 0.0
    for i in range(first, end):
        total += values[i]
    return total / (end - first)

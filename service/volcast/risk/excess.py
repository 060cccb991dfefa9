"""Adds variance to forecasts, whose paths are open-to-close and whose risk figures are not."""

import numpy as np

from volcast.numeric import Floats
from volcast.risk.base import CLOSE_RATIO, RETURN_SIZES, SESSIONS_OF_SIZE

EXTREME_DEVIATIONS, AFTERSHOCK_SHARE, AFTERSHOCK_INTRADAY_PART = 3.5, 0.015, 1 / 3
"""Of engine/aftershocks.py, which the nowcast anticipates."""


def add_excess(
    paths: Floats, multipliers: Floats, excess: Floats, intraday: Floats
) -> tuple[Floats, Floats]:
    """Paths and risk multipliers with an excess on each day ahead. Each has a row an origin.

    The path gains the `intraday` part. The close-to-close variance gains all of it, and value at
    risk and expected shortfall grow with the square root of that variance over their horizon.
    """
    raised, ratio = paths + intraday, multipliers[:, CLOSE_RATIO, None]
    ratios = np.cumsum(ratio * paths + excess, axis=1) / np.cumsum(raised, axis=1)
    result = multipliers.copy()
    result[:, CLOSE_RATIO] = ratios[:, 0]
    result[:, RETURN_SIZES] *= np.sqrt(ratios[:, SESSIONS_OF_SIZE - 1] / ratio)
    return raised, result

"""Adds a shock to a served forecast, whose variance is open-to-close and whose risk is not."""

import numpy as np

from volcast.errors import InputError
from volcast.numeric import Floats
from volcast.risk.base import (
    CLOSE_RATIO,
    CONFIDENCES,
    EXPECTED_SHORTFALL,
    RISK_HORIZONS,
    VALUE_AT_RISK,
)
from volcast.risk.shocks.estimate import ShockEstimate


def apply_shock(
    shock: ShockEstimate, path: Floats, multipliers: Floats, intraday_share: float | None = None
) -> tuple[Floats, Floats]:
    """One origin's path and risk multipliers, with the shock in them.

    The path gains the intraday part of the excess, or `intraday_share` of it if that is given.
    The close-to-close variance gains all of it, and value at risk and expected shortfall grow with
    the square root of that variance over their horizon.
    """
    if intraday_share is None:
        shocked = path + shock.intraday_path
    elif 0 <= intraday_share <= 1:
        shocked = path + intraday_share * shock.excess_path
    else:
        raise InputError(f"the intraday share must be from 0 to 1, not {intraday_share}")
    ratio = multipliers[CLOSE_RATIO]
    ratios = np.cumsum(ratio * path + shock.excess_path) / np.cumsum(shocked)
    growth = np.sqrt(ratios[np.repeat(RISK_HORIZONS, len(CONFIDENCES)) - 1] / ratio)
    result = multipliers.copy()
    result[CLOSE_RATIO] = ratios[0]
    result[VALUE_AT_RISK] *= growth
    result[EXPECTED_SHORTFALL] *= growth
    return shocked, result

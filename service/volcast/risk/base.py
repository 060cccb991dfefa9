"""The protocol of the risk layer, and the layout of its result."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from volcast.models.base import DEFAULT_WINDOW, NO_PARAMETERS, Days
from volcast.numeric import Floats

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
CONFIDENCES = (0.95, 0.975, 0.99)
RISK_HORIZONS = (1, 10)
ONE_DAY_99 = CONFIDENCES.index(0.99)
"""Among the columns of value at risk, or of expected shortfall."""
INTERVAL_90 = [QUANTILES.index(0.05), QUANTILES.index(0.95)]
"""Among the columns of the quantiles."""

# Columns of the multipliers. They have no unit, so that a forecast can be rescaled after them.
CLOSE_RATIO = 0
"""Close-to-close variance over the forecast variance."""
VARIANCE_QUANTILES = slice(1, 8)
"""QUANTILES of next-day variance, over the forecast."""
VALUE_AT_RISK = slice(8, 14)
"""A positive loss in log return over sqrt(the forecast variances summed over the horizon):
CONFIDENCES for one day, then for ten."""
EXPECTED_SHORTFALL = slice(14, 20)
"""Laid out as VALUE_AT_RISK."""
SHORT_VALUE_AT_RISK, SHORT_EXPECTED_SHORTFALL = slice(20, 26), slice(26, 32)
"""The same for a rise, which is what a short position loses on."""
VOLATILITY = slice(32, 34)
"""The standard deviation of the return over each of RISK_HORIZONS, on the same scale."""
MULTIPLIERS = 34

RETURN_SIZES = slice(VALUE_AT_RISK.start, MULTIPLIERS)
"""The columns that grow with a return's standard deviation."""
SESSIONS_OF_SIZE = np.append(np.tile(np.repeat(RISK_HORIZONS, len(CONFIDENCES)), 4), RISK_HORIZONS)
"""The horizon of each."""


class Record(NamedTuple):
    """The days, and what was really forecast at each one's close. NaN where nothing was."""

    days: Days
    next_day: Floats
    ten_day: Floats
    """The mean daily variance over the next ten sessions."""


class RiskModel(ABC):
    """Fitted and applied on the same terms as a Model, on the out-of-sample record."""

    min_days = 22
    refit_days = 22

    def __init__(self, window: int = DEFAULT_WINDOW) -> None:
        self.window = window

    def fit(self, record: Record) -> Floats:
        """Estimate the parameters as one flat array. The record may hold no forecast yet."""
        return NO_PARAMETERS

    @abstractmethod
    def apply(self, parameters: Floats, record: Record, first: int) -> Floats:
        """The multipliers at origins `first` to the last day: (origins, MULTIPLIERS)."""

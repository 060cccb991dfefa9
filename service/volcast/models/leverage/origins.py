"""The features at some closes. Every leverage member starts from the same, so they are shared."""

from typing import NamedTuple

import numpy as np

from volcast.market.inputs import Inputs
from volcast.models.base import Days
from volcast.models.leverage.features import FEATURES, features
from volcast.models.leverage.priors import SEASON
from volcast.models.leverage.seasons import past_factors
from volcast.numeric import Floats

POOLED_FACTORS = np.exp(SEASON)
_OWN = len(FEATURES)


class Origins(NamedTuple):
    """A row a close, of one symbol or of several that have the same inputs."""

    values: Floats
    inputs: Inputs | None

    @property
    def own(self) -> Floats:
        """The FEATURES."""
        return self.values[:, :_OWN]

    @property
    def target_effects(self) -> Floats:
        """A column: the pooled calendar effect on the next session."""
        return self.values[:, _OWN : _OWN + 1]

    @property
    def levels(self) -> Floats:
        return self._column(1)

    @property
    def adjusted(self) -> Floats:
        """The variance over its calendar factor."""
        return self._column(2)

    @property
    def dates(self) -> Floats:
        return self._column(3)

    @property
    def targets(self) -> Floats:
        return self._column(4)

    def _column(self, place: int) -> Floats:
        return self.values[:, _OWN + place].copy()


def origins_of(days: Days, factors: bytes, first: int = 0) -> Origins:
    """From the day `first` on. `factors` are a Season's, as bytes so as to name shared work."""
    dates, targets = days.date, days.target_date
    adjusted = days.variance / past_factors(np.frombuffer(bytearray(factors)), dates)
    values = np.empty((len(adjusted) - first, _OWN + 5))
    values[:, :_OWN], levels = features(days, adjusted, first)
    pooled = past_factors(POOLED_FACTORS, targets[max(first - 1, 0) :])[bool(first) :]
    values.T[_OWN:] = np.log(pooled), levels, adjusted[first:], dates[first:], targets[first:]
    return Origins(values, days.inputs)

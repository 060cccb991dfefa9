"""The engine's result."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volcast.combine.base import NEAREST_DAYS
from volcast.models.base import PATH_DAYS
from volcast.numeric import Floats, Ints
from volcast.risk import base as risk
from volcast.risk.excess import add_excess


class Status(enum.IntEnum):
    """How a member fared at an origin."""

    OK = 0
    WARMING_UP = 1
    FIT_FAILED = 2
    NO_SENSIBLE_VALUE = 3
    NO_INPUT = 4


@dataclass(slots=True)
class Forecasts:
    """One row an origin. All but `statuses` is NaN before the first forecast.

    The parts are views of one matrix, so that a row can be stored and repeated whole.
    """

    members: tuple[str, ...]
    values: Floats

    _RISK = PATH_DAYS
    _NEAREST = _RISK + risk.MULTIPLIERS
    _SIGNAL = _NEAREST + NEAREST_DAYS
    _AGE = _SIGNAL + 1
    _OBSERVED = _AGE + 1
    _CONCERNS = _OBSERVED + 1
    _MEMBERS = _CONCERNS + 1
    _PER_MEMBER = PATH_DAYS + 3

    @classmethod
    def blank(cls, members: tuple[str, ...], origins: int) -> "Forecasts":
        width = cls._MEMBERS + len(members) * cls._PER_MEMBER
        forecasts = cls(members, np.full((origins, width), np.nan))
        forecasts.statuses[:] = Status.WARMING_UP.value
        return forecasts

    @classmethod
    def joined(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        return cls(parts[0].members, np.concatenate([part.values for part in parts]))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, origins: slice) -> "Forecasts":
        return Forecasts(self.members, self.values[origins])

    @property
    def paths(self) -> Floats:
        """(origins, PATH_DAYS): the combined variance of each next session."""
        return self.values[:, :PATH_DAYS]

    @property
    def multipliers(self) -> Floats:
        """(origins, MULTIPLIERS), laid out in volcast.risk.base."""
        return self.values[:, self._RISK : self._NEAREST]

    @property
    def nearest_dates(self) -> Floats:
        return self.values[:, self._NEAREST : self._SIGNAL]

    @property
    def signals(self) -> Floats:
        """The unanimity rule: 1 for a rise, -1 for a fall, 0 for no signal."""
        return self.values[:, self._SIGNAL]

    @property
    def ages(self) -> Floats:
        """Sessions since the last usable one: above zero, the forecast rests on older data."""
        return self.values[:, self._AGE]

    @property
    def observed(self) -> Floats:
        """The origin's variance as the models saw it; NaN if they skipped it."""
        return self.values[:, self._OBSERVED]

    @property
    def concerns(self) -> Floats:
        """Concern flags: what is known to be wrong with each forecast."""
        return self.values[:, self._CONCERNS]

    @property
    def member_paths(self) -> Floats:
        """(origins, members, PATH_DAYS)."""
        return self._by_member()[:, :, :PATH_DAYS]

    @property
    def weights(self) -> Floats:
        return self._by_member()[:, :, PATH_DAYS]

    @property
    def scales(self) -> Floats:
        """What each member's forecast is multiplied by before it is weighted."""
        return self._by_member()[:, :, PATH_DAYS + 1]

    @property
    def statuses(self) -> Floats:
        """(origins, members) of Status."""
        return self._by_member()[:, :, PATH_DAYS + 2]

    def means(self, horizon: int) -> Floats:
        """The mean daily variance over the next `horizon` sessions."""
        return self.paths[:, :horizon].cumsum(axis=1)[:, -1] / horizon

    def close_to_close(self) -> Floats:
        return self.paths[:, 0] * self.multipliers[:, risk.CLOSE_RATIO]

    def quantiles(self) -> Floats:
        """(origins, QUANTILES) of next-day variance."""
        return self.paths[:, :1] * self.multipliers[:, risk.VARIANCE_QUANTILES]

    def value_at_risk(self) -> Floats:
        """(origins, 6): positive log-return losses at CONFIDENCES for one day, then for ten."""
        return self.return_sizes(risk.VALUE_AT_RISK)

    def expected_shortfall(self) -> Floats:
        """Laid out as `value_at_risk`."""
        return self.return_sizes(risk.EXPECTED_SHORTFALL)

    def return_sizes(self, columns: slice = risk.RETURN_SIZES) -> Floats:
        """Some of the RETURN_SIZES columns, as log returns."""
        start = risk.RETURN_SIZES.start
        sessions = risk.SESSIONS_OF_SIZE[columns.start - start : columns.stop - start]
        deviations = np.sqrt(self.paths.cumsum(axis=1).take(sessions - 1, axis=1))
        return deviations * self.multipliers[:, columns]

    def add(self, origins: Ints, excess: Floats, intraday: Floats, measure: str) -> None:
        """Add close-to-close variance to some origins' paths, of which a part is intraday."""
        # A measure made of close-to-close returns takes the whole excess.
        within = excess if measure.endswith("_return") else intraday
        self.paths[origins], self.multipliers[origins] = add_excess(
            self.paths[origins], self.multipliers[origins], excess, within
        )

    def shorten(self, shares: Floats) -> None:
        """Scale the paths to sessions that hold `shares` (origins, PATH_DAYS) of a full day.

        The night before a half day is as long as any other, so returns keep that part whole.
        """
        full = self.paths.cumsum(axis=1)
        self.paths[:] *= shares
        self.member_paths[:] *= shares[:, None, :]
        kept = self.paths.cumsum(axis=1) / full
        night = np.maximum(1 - 1 / self.multipliers[:, risk.CLOSE_RATIO, None], 0)
        factors = 1 + night * (1 / kept - 1)
        self.multipliers[:, risk.CLOSE_RATIO] *= factors[:, 0]
        self.multipliers[:, risk.RETURN_SIZES] *= np.sqrt(factors[:, risk.SESSIONS_OF_SIZE - 1])

    def _by_member(self) -> Floats:
        shape = (len(self.values), len(self.members), self._PER_MEMBER)
        return self.values[:, self._MEMBERS :].reshape(shape)

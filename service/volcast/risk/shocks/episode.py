"""A series around one event, and the checks that it must pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from volcast.errors import InputError
from volcast.market.calendars import iso_date
from volcast.models.base import DEFAULT_WINDOW
from volcast.numeric import Floats, Ints

MIN_RETURNS = 100
RECENT_DAYS = 10
_LARGEST_VALUE = 1e6


@dataclass(frozen=True, eq=False)
class Episode:
    name: str
    dates: ArrayLike
    """Sessions, oldest first, in days since 1970-01-01."""
    returns: ArrayLike
    """Close-to-close log returns; NaN where unknown."""
    shock_date: int
    """The last session before the shock."""
    covariates: Mapping[str, float] = field(default_factory=dict)
    """As they stood at the close of `shock_date`."""
    variances: ArrayLike | None = None
    """The daily open-to-close measure, if known: it shows how much of a shock is intraday."""


class Series(NamedTuple):
    """An episode's checked columns. Its shock comes just before row `first`."""

    dates: Ints
    returns: Floats
    variances: Floats
    first: int

    def history(self) -> Floats:
        """The known returns of the window before the shock."""
        window = self.returns[max(self.first - DEFAULT_WINDOW, 0) : self.first]
        return window[~np.isnan(window)]

    def fault(self, length: int) -> str:
        """Why a shock of `length` sessions cannot be studied here; empty if it can."""
        history, shock = self.history(), self.returns[self.first : self.first + length]
        if len(history) < MIN_RETURNS:
            return f"needs {MIN_RETURNS} returns before its shock, and has {len(history)}"
        if np.isnan(self.returns[self.first - RECENT_DAYS : self.first]).all():
            return f"has no return in the {RECENT_DAYS} sessions before its shock"
        if not history.std() > 1e-12:
            return "has returns that do not vary before its shock"
        if (known := np.count_nonzero(~np.isnan(shock))) < length:
            return f"has returns on {known} of the {length} sessions of its shock"
        return ""


def refuse(role: str, episode: Episode, fault: str) -> NoReturn:
    raise InputError(f"{role} {episode.name!r} {fault}")


def checked(role: str, episode: Episode, length: int = 0) -> Series:
    """The episode's series, with `length` shock days at least, or InputError with its name."""
    series = columns(role, episode)
    if fault := series.fault(length):
        refuse(role, episode, fault)
    return series


def columns(role: str, episode: Episode) -> Series:
    """As `checked`, however little history there is."""
    dates = np.asarray(episode.dates, np.int64)
    returns = np.asarray(episode.returns, np.float64)
    known = episode.variances is not None
    variances = np.asarray(episode.variances if known else np.full(dates.shape, np.nan), np.float64)
    for label, values in (("returns", returns), ("variances", variances)):
        if dates.ndim != 1 or values.shape != dates.shape:
            refuse(role, episode, f"has {values.size} {label} for {dates.size} dates")
        if (np.abs(values) > _LARGEST_VALUE).any():
            refuse(role, episode, f"has {label} that are infinite or absurdly large")
    if len(disorder := dates[1:][np.diff(dates) <= 0]):
        refuse(role, episode, f"has {iso_date(disorder[0])} repeated or out of order")
    first = int(dates.searchsorted(episode.shock_date, "right"))
    if not first or dates[first - 1] != episode.shock_date:
        hint = f"; the last before it is {iso_date(dates[first - 1])}" if first else ""
        refuse(role, episode, f"has no session on {iso_date(episode.shock_date)}{hint}")
    return Series(dates, returns, np.where(variances > 0, variances, np.nan), first)

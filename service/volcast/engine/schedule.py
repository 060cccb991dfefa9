"""When each stage is refitted.

The schedule depends on the data alone, and a fit reads only days before the first origin that
uses it. It can therefore run ahead of the close, or in the middle of a block, with one result.
"""

import operator
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from volcast.models.base import WARM_UP_DAYS, FitError
from volcast.numeric import Floats

PHASE_DAYS = 21
_RETRY_DAYS = 22
_DUE = operator.attrgetter("due")


class Stage(Protocol):
    """A member, a combination or the risk layer."""

    min_days: int
    refit_days: int
    window: int


class Fit(NamedTuple):
    """A stage's latest fit. Days are counted from the symbol's first usable session."""

    due: int
    """The first origin that needs a new fit, which reads the days before it."""
    anchor: int = 0
    """The first day that this fit read."""
    parameters: Floats | None = None
    failure: str = ""


Learn = Callable[[int, int], Floats]
"""Fits a stage to the days from the first index up to the second."""


def first_fit(stage: Stage) -> Fit:
    return Fit(due=stage.min_days - 1)


def next_due(fits: Iterable[Fit]) -> int:
    return int(min(map(_DUE, fits)))


def phase_of(variances: Floats) -> int:
    """A number that spreads symbols' refits over the days, whatever their names and units."""
    first = variances[:PHASE_DAYS]
    return zlib.crc32(np.greater(first[1:], first[:-1]).tobytes())


def refit(stage: Stage, end: int, learn: Learn, phase: int) -> Fit:
    anchor = max(0, end - stage.window - WARM_UP_DAYS)
    if end < 10 * stage.refit_days:
        due = end + max(1, end // 10)
    else:
        due = end + stage.refit_days - (end + phase) % stage.refit_days
    try:
        return Fit(due, anchor, np.ascontiguousarray(learn(anchor, end), np.float64))
    except Exception as error:  # one member's fault must not cost the symbol its forecast
        return Fit(min(due, end + _RETRY_DAYS), anchor, None, describe_failure(error))


def describe_failure(error: Exception) -> str:
    return str(error) if isinstance(error, FitError) else f"{type(error).__name__}: {error}"

"""Calendar effects: what a date alone says about its variance.

    ln s[t] = weekday effect + effect of the kind of day + effect of following a closed weekday

The effects are estimated from the series itself, shrunk to values pooled over many markets.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from volcast.models.base import PATH_DAYS
from volcast.numeric import Floats, Ints, kernel


class Kind(enum.IntEnum):
    """A date has one kind, the last that fits. Values index the effects, after the weekdays."""

    ORDINARY = 7
    FIRST_FRIDAY = 8  # US payrolls
    THIRD_FRIDAY = 9  # options expire
    MONTH_START = 10
    MONTH_END = 11
    LATE_DECEMBER = 12
    YEAR_END = 13
    HOLIDAY_EVE = 14
    US_HALF_DAY = 15
    US_HOLIDAY = 16  # quiet in every market that stays open
    WORLD_HOLIDAY = 17


REOPENING = 18
EFFECTS = 19
_HOLIDAYS = int(Kind.US_HOLIDAY)
_WEEKEND = 5
# Weekends are nothing like weekdays where they trade at all, so their prior is loose.
_PRIOR_DEVIATIONS = np.array([0.05] * 5 + [1.0] * 2 + [0.08] * (EFFECTS - 7))
# A market may also have more or less of the whole pooled pattern: of its week, and of the rest.
_PATTERN_DEVIATIONS = np.array(
    [[0.5] * 7 + [0.0] * (EFFECTS - 7), [0.0] * 7 + [0.4] * (EFFECTS - 7)]
)
_LEVEL_RATE = 0.3
_SURPRISE_LIMIT = 2.5
_CYCLE_DAYS = 28 * 365 + 7
"""Dates fall on the same weekdays again after this long, from 1901 to 2099."""


def _cycle_of_kinds() -> Ints:
    dates = np.arange(_CYCLE_DAYS).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month, day = months.astype(int) % 12 + 1, (dates - months).astype(int) + 1
    left = (months + 1 - dates).astype(int) - 1
    weekday, week = (dates.astype(int) + 3) % 7, (day - 1) // 7 + 1
    monday, thursday, friday = weekday == 0, weekday == 3, weekday == 4
    december, july, november = month == 12, month == 7, month == 11
    monday_holiday = (month <= 2) & (week == 3) | (month == 5) & (left < 7)
    monday_holiday |= (month == 9) & (week == 1)
    thanksgiving = november & thursday & (week == 4)
    rules = {
        Kind.FIRST_FRIDAY: friday & (week == 1),
        Kind.THIRD_FRIDAY: friday & (week == 3),
        Kind.MONTH_START: (day == 1) | monday & (day <= 3),
        Kind.MONTH_END: (left == 0) | friday & (left <= 2),
        Kind.LATE_DECEMBER: december & (day >= 18),
        Kind.YEAR_END: december & (day >= 23),
        Kind.HOLIDAY_EVE: december & ((day == 24) | (day == 31)),
        Kind.US_HALF_DAY: np.roll(thanksgiving, 1) | july & (day == 3),
        Kind.US_HOLIDAY: monday & monday_holiday | thanksgiving | july & (day == 4),
        Kind.WORLD_HOLIDAY: december & (day == 25) | (month == 1) & (day == 1),
    }
    kinds = np.full(_CYCLE_DAYS, Kind.ORDINARY, np.uint8)
    for kind, fits in rules.items():
        kinds[fits] = kind
    return kinds


_KINDS = _cycle_of_kinds()


class Season(NamedTuple):
    """Each field has a value for each of the EFFECTS."""

    factors: Floats
    """On variance."""
    traded: Floats
    """1 where such days are sessions, and otherwise 0."""


def fit_season(variance: Floats, dates: Floats, prior: Floats) -> Season:
    design, surprises, counts = season_regression(variance, dates)
    errors = surprises - design @ prior
    patterns = _PATTERN_DEVIATIONS * prior
    covariance = np.diag(_PRIOR_DEVIATIONS**2) + patterns.T @ patterns
    curvature = covariance @ (design.T @ design)
    curvature.flat[:: EFFECTS + 1] += (errors @ errors + 1) / len(errors)
    effects = prior + np.linalg.solve(curvature, covariance @ (errors @ design))
    traded = np.ones(EFFECTS)
    traded[:7] = counts[:7] >= counts[:7].max() / 3
    traded[_HOLIDAYS:] = counts[_HOLIDAYS:] >= max(len(dates) / 500, 1)
    return Season(np.exp(effects), traded)


@kernel
def season_regression(variance: Floats, dates: Floats) -> tuple[Floats, Floats, Floats]:
    """The indicators of each day and its log variance, each less its recent average; and counts."""
    count = len(variance)
    design, surprises = np.zeros((count, EFFECTS)), np.zeros(count)
    recent, counts = np.zeros(EFFECTS), np.zeros(EFFECTS)
    level = 0.0
    for day in range(count):
        date = int(dates[day])
        design[day, _weekday(date)] = design[day, _KINDS[date % _CYCLE_DAYS]] = 1.0
        design[day, REOPENING] = day > 0 and _reopens(int(dates[day - 1]), date)
        rate = max(_LEVEL_RATE, 1 / (day + 1))
        for effect in range(EFFECTS):
            counts[effect] += design[day, effect]
            change = design[day, effect] - recent[effect]
            design[day, effect] = change if day else 0.0
            recent[effect] += rate * change
        change = math.log(variance[day]) - level
        if day:
            surprises[day] = change = min(max(change, -_SURPRISE_LIMIT), _SURPRISE_LIMIT)
        level += rate * change
    return design, surprises, counts


@kernel
def past_factors(factors: Floats, dates: Floats) -> Floats:
    """s[t] for each day."""
    by_day = np.empty(len(dates))
    for day in range(len(dates)):
        date = int(dates[day])
        by_day[day] = _factor(factors, date)
        if day and _reopens(int(dates[day - 1]), date):
            by_day[day] *= factors[REOPENING]
    return by_day


@kernel
def apply_future_factors(
    factors: Floats, traded: Floats, dates: Floats, targets: Floats, paths: Floats
) -> None:
    """Multiply each path by s, from its own row of a Season's `factors` and `traded`.

    Sessions after the target are taken to fall as past ones did.
    """
    for origin in range(len(paths)):
        date = int(targets[origin])
        if _reopens(int(dates[origin]), date):
            paths[origin, 0] *= factors[origin, REOPENING]
        for step in range(PATH_DAYS):
            paths[origin, step] *= _factor(factors[origin], date)
            date += 1
            while not _factor(traded[origin], date):
                date += 1


@kernel
def _weekday(date: int) -> int:
    return (date + 3) % 7


@kernel
def _factor(factors: Floats, date: int) -> float:
    return factors[_weekday(date)] * factors[_KINDS[date % _CYCLE_DAYS]]


@kernel
def _reopens(previous: int, date: int) -> bool:
    """Whether a weekday lies between two sessions."""
    weekday = _weekday(previous)
    return date - previous > (1 if weekday < _WEEKEND - 1 else 7 - weekday)

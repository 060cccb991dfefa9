"""What the leverage models know at a close. Every feature is free of the data's unit.

u is variance over its calendar factor, and A_a(x) an exponential average with rate a:

    S_a = A_a(sqrt(u))^2     m = S_0.15, the level     z = r / sqrt(k m),  k = A_0.01(r^2 / m)

Averaging volatility rather than variance keeps one wild day from ruling the level.
"""

import math

import numpy as np

from volcast.models.base import Days
from volcast.numeric import Floats, kernel

FEATURES = (
    "constant",
    "day",  # ln(u / m)
    "days",  # ln(S_0.5 / m)
    "month",  # ln(S_0.03 / m)
    "year",  # ln(S_0.005 / m)
    "spike",  # ln(A_0.5(u) / S_0.5)
    "history",  # ln(mean of u / S_0.005)
    "dip",  # min(day, 0)^2
    "days_by_year",
    "return",  # z
    "trend_days",  # A_a(r) / sqrt(a k m), a = 0.4
    "trend_weeks",  # a = 0.12
    "trend_months",  # a = 0.03
    "trend_size",  # |trend_months| - 0.6
    "falls_days",  # A_a(max(-z, 0) - 0.4) / sqrt(a), a = 0.4
    "falls_weeks",  # a = 0.12
    "trend_by_year",  # trend_days * year
    "return_by_trend",  # z * trend_weeks
    "drawdown",  # sqrt(D / sqrt(k m)) / 3 - 0.5, with D = max(0.98 D - r, 0)
    "quarterly_lags",  # surprises in sqrt(u) on the days SEASONAL_LAGS before the target
    "yearly_lags",
    "quarticity",  # ln((1 + 4 A_0.3(x / A_0.01(x))) / 5) of the ratio x to RV
    "last_hour",  # the same with A_1
)
RETURN_FEATURES = FEATURES[FEATURES.index("return") : FEATURES.index("quarterly_lags")]
SEASONAL_LAGS = np.array([[91, 182, 273, 364], [364, 365, 728, 730]])

_COUNT = len(FEATURES)
_LEVEL_RATES = np.array([0.15, 0.5, 0.03, 0.005])
_TREND_RATES = np.array([0.4, 0.12, 0.03])
_LOWEST, _HIGHEST = 0.02, 40.0
"""A day's variance counts for no less and no more than these multiples of the level before it."""
_RETURN_LIMIT = 4.0
_RING = 1024
_RETURNS, _SEASONAL, _SHAPES = map(FEATURES.index, ("return", "quarterly_lags", "quarticity"))


def features(days: Days, adjusted: Floats, first: int) -> tuple[Floats, Floats]:
    """A row of FEATURES for each day from `first`, and m on those days. `adjusted` is u."""
    table = np.zeros((len(days) - first, _COUNT))
    levels = _add_levels(adjusted, table)
    _add_returns(days.close_return, levels, table)
    _add_seasonal_lags(adjusted, levels, days.date, days.target_date, table)
    _add_shape(days.quarticity_ratio, 0.3, table, _SHAPES)
    _add_shape(days.last_hour_share, 1.0, table, _SHAPES + 1)
    return table, levels[first:]


@kernel
def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def _add_levels(adjusted: Floats, table: Floats) -> Floats:
    """Returns m for every day."""
    first = len(adjusted) - len(table)
    levels, roots = np.empty(len(adjusted)), np.zeros(len(_LEVEL_RATES))
    fast = slow = level = 0.0
    for day in range(len(adjusted)):
        today, young = adjusted[day], 1 / (day + 1)
        if day >= 5:
            today = min(max(today, _LOWEST * level), _HIGHEST * level)
        for i in range(len(roots)):
            roots[i] += max(_LEVEL_RATES[i], young) * (math.sqrt(today) - roots[i])
        fast += max(_LEVEL_RATES[1], young) * (today - fast)
        slow += young * (today - slow)
        levels[day] = level = roots[0] ** 2
        if day >= first:
            row = table[day - first]
            row[0] = 1.0
            row[1] = math.log(today / level)
            for i in range(1, len(roots)):
                row[1 + i] = _clip(2 * math.log(roots[i] / roots[0]), 3.0)
            row[5] = math.log(fast / roots[1] ** 2)
            row[6] = _clip(math.log(slow / roots[3] ** 2), 3.0)
            row[7] = min(row[1], 0.0) ** 2
            row[8] = _clip(row[2] * row[4], 2.0)
    return levels


@kernel
def _add_returns(returns: Floats, levels: Floats, table: Floats) -> None:
    """An unknown return counts as an ordinary one with no direction."""
    first = len(returns) - len(table)
    trends, falls = np.zeros(3), np.zeros(2)
    ratio, seen, drawdown = 1.4, 5.0, 0.0
    for day in range(len(returns)):
        move, z, fall = returns[day], 0.0, 0.0
        known = not math.isnan(move)
        if known:
            seen = min(seen + 1, 100.0)
            ratio += (min(max(move**2 / levels[day], 1e-3), 30.0) - ratio) / seen
        spread = math.sqrt(ratio * levels[day])
        if known:
            z = _clip(move / spread, _RETURN_LIMIT)
            fall = max(-z, 0.0) - 0.4
        for i in range(3):
            trends[i] += _TREND_RATES[i] * (z * spread - trends[i])
        for i in range(2):
            falls[i] += _TREND_RATES[i] * (fall - falls[i])
        drawdown = max(0.98 * drawdown - z * spread, 0.0)
        if day >= first and seen > 5:
            year, row = table[day - first, 4], table[day - first, _RETURNS:]
            row[0] = z
            for i in range(3):
                row[1 + i] = _clip(trends[i] / spread / math.sqrt(_TREND_RATES[i]), _RETURN_LIMIT)
            row[4] = abs(row[3]) - 0.6
            for i in range(2):
                row[5 + i] = falls[i] / math.sqrt(_TREND_RATES[i])
            row[7] = _clip(row[1] * year, 3.0)
            row[8] = _clip(z * row[2], 6.0)
            row[9] = _clip(math.sqrt(drawdown / spread) / 3 - 0.5, 1.5)


@kernel
def _add_seasonal_lags(
    adjusted: Floats, levels: Floats, dates: Floats, targets: Floats, table: Floats
) -> None:
    """Earnings and local holidays recur, and no calendar here lists them."""
    first = len(dates) - len(table)
    surprises, stamps = np.zeros(_RING), np.zeros(_RING)
    usual = 0.0
    for day in range(1, len(dates)):
        surprise = math.sqrt(min(adjusted[day] / levels[day - 1], 6.0))
        usual += max(0.02, 1 / day) * (surprise - usual)
        slot = int(dates[day]) % _RING
        surprises[slot], stamps[slot] = surprise - usual, dates[day]
        if day >= first:
            for period in range(len(SEASONAL_LAGS)):
                for lag in SEASONAL_LAGS[period]:
                    date = int(targets[day]) - lag
                    if stamps[date % _RING] == date:
                        table[day - first, _SEASONAL + period] += surprises[date % _RING]


@kernel
def _add_shape(ratios: Floats, rate: float, table: Floats, column: int) -> None:
    """How an intraday measure's ratio to RV compares with its own norm."""
    first = len(ratios) - len(table)
    usual, seen, recent = 0.0, 0.0, 1.0
    for day in range(len(ratios)):
        relative = 1.0
        if ratios[day] >= 0:
            seen = min(seen + 1, 100.0)
            usual += (ratios[day] - usual) / seen
            if usual > 0:
                relative = min(ratios[day] / usual, 6.0)
        recent += rate * (relative - recent)
        if day >= first:
            table[day - first, column] = math.log((1 + 4 * recent) / 5)

"""What an input series says at each of its closes. It is computed once, for all its readers.

Every feature compares the series with its own past, so none depends on a unit or a level.
"""

import math

import numpy as np

from volcast.market.inputs import Source
from volcast.market.observations import OBSERVATION
from volcast.models.base import Days
from volcast.models.leverage.features import FEATURES, features
from volcast.models.leverage.origins import POOLED_FACTORS
from volcast.models.leverage.seasons import past_factors
from volcast.numeric import Floats, Rows, kernel

# The first of each tells similar days apart.
MARKET = (
    "days",  # these six are as in FEATURES
    "day",
    "month",
    "year",
    "return",
    "falls_days",
    "surprise",  # ln(v / m of the day before), with no calendar factor
    "level",  # m itself, which a new listing borrows
)
IMPLIED = (
    "days",  # x - A_0.3(x), with x the log of implied variance
    "change",  # in x since the last session, less that weekday's usual change
    "month",  # x - A_0.05(x)
    "year",  # x - A_0.005(x)
    "days_by_year",
)

AT_CLOSE = {"market": list(range(MARKET.index("level"))), "implied": list(range(len(IMPLIED)))}
"""The columns that members read, by the input's role."""

_AS_IN_FEATURES = [FEATURES.index(name) for name in MARKET[:6]]
_RATES = np.array([0.3, 0.05, 0.005])
# Options are marked down before a weekend, and up after it. Monday first.
_USUAL_CHANGES = np.array([0.035, 0.0, 0.0, 0.0, -0.02, 0.0, 0.0])
_LARGEST_CHANGE, _LARGEST_GAP = 0.7, 2.0


def market_source(name: str, observations: Rows, next_close: int = 0) -> Source:
    seen = observations[observations["variance"] > 0]
    table = np.empty((len(seen), len(MARKET)))
    if len(seen):
        days = Days.of(seen["variance"], close_return=seen["close_return"], date=seen["date"])
        own, levels = features(days, days.variance / past_factors(POOLED_FACTORS, days.date), 0)
        surprises = np.log(days.variance / np.append(levels[0], levels[:-1]))
        table[:] = np.column_stack([own[:, _AS_IN_FEATURES], surprises.clip(-2, 3), levels])
    return _source(name, seen, table, next_close)


def implied_source(name: str, observations: Rows, next_close: int = 0) -> Source:
    seen = observations[observations["close"] > 0]
    table = _implied(seen["close"].astype(np.float64), _USUAL_CHANGES[(seen["date"] + 3) % 7])
    return _source(name, seen, table, next_close)


def _source(name: str, seen: Rows, table: Floats, next_close: int) -> Source:
    hashes = np.zeros(len(seen), np.uint64)
    for field in OBSERVATION.names or ():
        hashes = (hashes ^ seen[field].view("<u4")) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(32)
    digests = np.append(np.uint64(0), hashes.cumsum())
    dates, known = (seen[field].astype(np.int64) for field in ("date", "known"))
    return Source(name, dates, known, table, digests, next_close)


@kernel
def _implied(closes: Floats, usual_changes: Floats) -> Floats:
    table, averages, last = np.empty((len(closes), 5)), np.zeros(3), 0.0
    for day in range(len(closes)):
        today = 2 * math.log(closes[day])
        change = today - last - usual_changes[day] if day else 0.0
        table[day, 1], last = min(max(change, -_LARGEST_CHANGE), _LARGEST_CHANGE), today
        for i in range(3):
            # One wrong print must not stay in the averages.
            gap = min(max(today - averages[i], -_LARGEST_GAP), _LARGEST_GAP) if day else today
            rate = max(_RATES[i], 1 / (day + 1))
            averages[i] += rate * gap
            table[day, i + (i > 0)] = (1 - rate) * gap
        table[day, 0] = min(max(table[day, 0], -_LARGEST_CHANGE), _LARGEST_CHANGE)
        table[day, 4] = table[day, 0] * table[day, 3]
    return table

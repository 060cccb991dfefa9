"""Simulated markets that are unlike the equities behind the priors. None has a calendar effect."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.accuracy.series import Series
from volcast.market.measures import daily_measures

_DAYS, _SKIP = 1500, 250


class Market(NamedTuple):
    """Log variance is a fast and a slow autoregression, seen through measurement noise."""

    leverage: float = 0.0
    """The correlation of a return with the next day's shocks to variance."""
    fast: float = 0.35
    slow: float = 0.6
    """The standard deviations of the two autoregressions."""
    break_size: float = 0.0
    """That of a level which is drawn again about once a year."""


MARKETS = {
    "no leverage": Market(),
    "inverse leverage": Market(leverage=0.5),
    "regime breaks": Market(slow=0.3, break_size=1.0),
    "short memory": Market(slow=0.1),
}


def simulated(name: str, seed: int) -> Series:
    market, random = MARKETS[name], np.random.default_rng(seed)
    moves, noise, *others = random.standard_normal((4, _DAYS))
    logs = market.break_size * random.standard_normal(_DAYS)
    logs = logs[np.cumsum(random.random(_DAYS) < 1 / 250)] - 9.5
    for other, decay, size in zip(others, (0.7, 0.985), (market.fast, market.slow), strict=True):
        shocks = market.leverage * moves + np.sqrt(1 - market.leverage**2) * other
        logs += lfilter([0, size * np.sqrt(1 - decay**2)], [1, -decay], shocks)
    rows, _ = daily_measures(
        np.busday_offset("2010-01-04", np.arange(_DAYS)).astype(int),
        realized_variance=np.exp(logs + 0.3 * noise),
        close_return=np.exp(logs / 2) * moves,
    )
    return Series(name, f"{name} {seed}", rows, False, _SKIP)

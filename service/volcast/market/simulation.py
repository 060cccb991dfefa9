"""A made-up market of five-minute bars, for the demo and the sample file.

A stock's return is beta x the index's, plus its own. The log volatility of each part is the sum of
a slow and a fast AR(1), and the fast one rises after a fall. On top come a U-shaped day, a gap each
night, and earnings before the open once a quarter.
"""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from volcast.market.records import BAR_MINUTES
from volcast.numeric import Floats, Ints, Rows

CALENDAR = "XNYS"


class Stock(NamedTuple):
    symbol: str
    beta: float
    own_volatility: float
    """From open to close, on a usual day."""
    first_report: int | None
    """The number of the first session that has earnings."""


STOCKS = (
    Stock("SIM-INDEX", 1.0, 0.0005, None),
    Stock("SIM-BANK", 1.2, 0.008, 12),
    Stock("SIM-CHIPS", 1.6, 0.014, 23),
    Stock("SIM-OIL", 0.9, 0.011, 40),
    Stock("SIM-FOOD", 0.5, 0.006, 31),
    Stock("SIM-AIRLINE", 1.4, 0.015, 35),
    Stock("SIM-GAMES", 1.3, 0.019, 28),
    Stock("SIM-GOLD", -0.1, 0.007, None),
    Stock("SIM-PHARMA", 0.7, 0.010, 50),
    Stock("SIM-POWER", 0.4, 0.007, 57),
    Stock("SIM-SHOPS", 1.0, 0.009, 5),
    Stock("SIM-STEEL", 1.2, 0.013, 44),
)

_BARS, _TICKS_A_BAR, _SESSIONS_A_QUARTER = 78, 6, 63
_INDEX_VOLATILITY, _NIGHT_OVER_DAY = 0.0065, 0.5
_EARNINGS_GAP, _EARNINGS_DAY = 5.0, 1.8
"""What earnings multiply a stock's own volatility by, in the night and in the session."""
_NEWS_AFTERMATH, _NEWS_NEXT_DAY = 2.2, 0.4
"""What news multiplies the rest of the day's volatility by, and adds to the next log volatility."""


class News(NamedTuple):
    """A sudden move. The index's moves every stock."""

    symbol: str
    bar: int
    """From 0, or -1 for the night before."""
    log_return: float


class SessionBars(NamedTuple):
    date: int
    start_unix_seconds: Ints
    columns: dict[str, Floats]
    """Open, high, low, close and volume, each with a row a stock and a column a bar."""


def earnings_dates(stock: Stock, sessions: Rows) -> Ints:
    if stock.first_report is None:
        return np.empty(0, np.int64)
    return sessions["date"][stock.first_report :: _SESSIONS_A_QUARTER].astype(np.int64)


def simulate(
    sessions: Rows, seed: int = 0, news: Mapping[int, News] = MappingProxyType({})
) -> Iterator[SessionBars]:
    """The bars of all STOCKS in these SESSION rows. `news` is by date."""
    random, count = np.random.default_rng(seed), len(STOCKS)
    betas = np.array([stock.beta for stock in STOCKS])
    # The index's own part is row 0 of these, and the common factor the last row.
    usual = np.array([*(stock.own_volatility for stock in STOCKS), _INDEX_VOLATILITY])
    reports = [set(earnings_dates(stock, sessions).tolist()) for stock in STOCKS]
    slow, fast = np.zeros((2, count + 1))
    prices = random.uniform(80, 240, count)
    for session in sessions:
        date, bars = int(session["date"]), int(session["expected_bars"])
        reporting = np.array([date in dates for dates in reports] + [False])
        levels = slow + fast + random.normal(0, 0.1, count + 1)
        levels[:-1] += 0.4 * levels[-1]
        daily = usual * np.exp(levels)
        gaps = daily * _NIGHT_OVER_DAY * random.standard_t(6, count + 1) / np.sqrt(1.5)
        gaps[reporting] *= _EARNINGS_GAP
        scales = np.outer(daily * np.where(reporting, _EARNINGS_DAY, 1), _pattern())
        ticks = scales[..., None] * random.standard_normal((count + 1, _BARS, _TICKS_A_BAR))
        ticks /= np.sqrt(_TICKS_A_BAR)

        shocks = random.standard_normal((2, count + 1))
        moves = ticks.sum(axis=(1, 2)) / np.linalg.norm(scales, axis=1)
        slow = 0.985 * slow + 0.03 * shocks[0]
        fast = 0.8 * fast + 0.06 * shocks[1] - 0.07 * moves
        if item := news.get(date):
            row = [stock.symbol for stock in STOCKS].index(item.symbol) or count
            ticks[row, item.bar + 1 :] *= _NEWS_AFTERMATH
            scales[row, max(item.bar, 0) :] *= _NEWS_AFTERMATH**2  # for the volume
            fast[row] += _NEWS_NEXT_DAY
            if item.bar < 0:
                gaps[row] = item.log_return
            else:
                ticks[row, item.bar] += item.log_return / _TICKS_A_BAR

        returns = (ticks[:-1] + betas[:, None, None] * ticks[-1])[:, :bars]
        columns = _bars(prices * np.exp(gaps[:-1] + betas * gaps[-1]), returns)
        activity = random.lognormal(9, 0.3, (count, _BARS)) * scales[:-1] / usual[:-1, None]
        columns["volume"] = (activity * np.sqrt(_BARS))[:, :bars].round()
        prices = columns["close"][:, -1]
        yield SessionBars(
            date, 60 * (int(session["open"]) + BAR_MINUTES * np.arange(bars)), columns
        )


def _pattern() -> Floats:
    """Each bar's volatility, as a part of the day's: high at the open, and less so at the close."""
    time = np.linspace(0, 1, _BARS)
    shape = 1 + 1.4 * np.exp(-9 * time) + 0.5 * np.exp(-14 * (1 - time))
    return shape / np.linalg.norm(shape)


def _bars(first_prices: Floats, returns: Floats) -> dict[str, Floats]:
    """From log returns by stock, bar and tick."""
    steps = returns.reshape(len(returns), -1).cumsum(axis=1).reshape(returns.shape)
    path = first_prices[:, None, None] * np.exp(steps)
    opens = np.column_stack([first_prices, path[:, :-1, -1]])
    prices = {
        "open": opens,
        "high": np.maximum(opens, path.max(axis=2)),
        "low": np.minimum(opens, path.min(axis=2)),
        "close": path[..., -1],
    }
    return {name: values.round(4) for name, values in prices.items()}

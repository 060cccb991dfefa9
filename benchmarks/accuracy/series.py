"""The real series that accuracy is measured on, and which of them settled the design."""

import functools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from volcast.engine.adjust import FIRST_HABITS, adjust
from volcast.engine.offline import sessions_after
from volcast.market.bars import screen_bars
from volcast.market.calendars import Calendar, get_calendar
from volcast.market.measures import daily_measures, link_sessions, measure_sessions
from volcast.models.base import Days
from volcast.numeric import Rows

SHARED = Path(os.environ.get("VOLCAST_SHARED", Path(__file__).parents[3] / "shared"))

BARS = {"SPY": "XNYS", "SPX500_CFD": "XNYS", "TQQQ": "XNYS", "NIFTY": "XBOM"}
OTHER_BARS = {"EURUSD": "FX", "BTCUSDT": "24/7", "LABU": "XNYS", "AAPL": "XNYS"}
_DESIGN_INDICES = ("BSESN", "FTSE", "GDAXI", "IBEX", "IXIC", "N225", "OMXHPI", "SPX")
_DESIGN_BARS = ("SPY", "NIFTY", "EURUSD", "LABU")


class Series(NamedTuple):
    group: str
    symbol: str
    rows: Rows
    design: bool
    """Whether priors and settings were chosen on it. The rest only confirm them."""
    skip: int
    """First days left unscored."""
    calendar: Calendar | None = None
    measure: str = "realized_variance"

    def days(self) -> Days:
        """The sessions as models see them."""
        upcoming = sessions_after(int(self.rows["date"][-1]), self.calendar)
        values = adjust(FIRST_HABITS, self.rows, upcoming, self.measure).days
        return Days(np.ascontiguousarray(values[:, ~np.isnan(values[0])]))


@functools.cache
def indices() -> list[Series]:
    found = []
    for symbol, days in pd.read_csv(SHARED / "data/daily/indices.csv.gz").groupby("symbol"):
        rows = _daily(days, realized_variance=days.realized_variance, close_return=days["return"])
        found.append(Series("indices", symbol, rows, symbol in _DESIGN_INDICES, 1022))
    return found


def everything() -> list[Series]:
    bars = [_bars("bars", *item, 250) for item in BARS.items()]
    bars += [_bars("other bars", *item, 100) for item in OTHER_BARS.items()]
    return [*indices(), *bars, *map(_without_returns, indices()), *_stocks()]


def _daily(days: pd.DataFrame, **columns: pd.Series) -> Rows:
    rows, _ = daily_measures(days.date.to_numpy("datetime64[D]").astype(int), **columns)
    link_sessions(rows)
    return rows


def _without_returns(index: Series) -> Series:
    rows = index.rows.copy()
    rows["close_return"] = np.nan
    return index._replace(group="no returns", rows=rows)


def _bars(group: str, symbol: str, calendar_name: str, skip: int) -> Series:
    calendar = get_calendar(calendar_name)
    bars = pd.read_csv(SHARED / f"data/bars/{symbol}.csv.gz")
    starts = bars.timestamp.str.rstrip("Z").to_numpy("datetime64[s]").astype(int)
    prices = bars[["open", "high", "low", "close"]].to_numpy().T
    screened = screen_bars(calendar, starts, 5, *prices, None, now_seconds=starts[-1] + 300)
    rows = measure_sessions(calendar, screened.bars[screened.dates > 0])
    return Series(group, symbol, rows, symbol in _DESIGN_BARS, skip, calendar)


def _stocks() -> list[Series]:
    table = pd.read_csv(SHARED / "data/daily/stocks_ohlc.csv.gz").sort_values("date")
    found = []
    for position, (symbol, days) in enumerate(table.groupby("symbol")):
        adjusted = days[["open", "high", "low", "close"]].mul(days.adj_close / days.close, axis=0)
        rows = _daily(days, **adjusted)
        for measure in "garman_klass", "squared_return":
            found.append(Series(measure, symbol, rows, position % 2 == 0, 500, None, measure))
    return found

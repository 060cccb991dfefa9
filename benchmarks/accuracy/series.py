"""The real series that accuracy is measured on, and which of them settled the design."""

import functools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from volcast.engine.adjust import FIRST_PROFILE, adjust
from volcast.engine.close import sessions_after
from volcast.engine.core import Engine
from volcast.engine.forecasts import Forecasts
from volcast.engine.offline import replay
from volcast.engine.settings import DEFAULT_MEMBERS, ModelSettings
from volcast.engine.state import RECENT
from volcast.files import FileOptions, read_file
from volcast.market.calendars import Calendar, get_calendar
from volcast.market.panels import Panel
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

    def settings(
        self, members: tuple[str, ...] = DEFAULT_MEMBERS, combination: str = "combined"
    ) -> ModelSettings:
        return ModelSettings(members, combination, measure=self.measure)

    def forecasts(self, engine: Engine | None = None) -> Forecasts:
        """A row a session; by default, what the service would have published."""
        return replay(engine or Engine(self.settings()), self.rows, self.calendar).forecasts

    def days(self) -> Days:
        """The sessions as models see them."""
        upcoming = sessions_after(self.rows["date"], self.calendar)
        start = np.array([FIRST_PROFILE]), np.zeros(1, RECENT)
        values = adjust(*start, Panel.of([self.rows]), [upcoming], self.measure).days
        return Days(np.ascontiguousarray(values[:, ~np.isnan(values[0])]))


@functools.cache
def indices() -> list[Series]:
    return [
        Series("indices", index.symbol, index.measures(), index.symbol in _DESIGN_INDICES, 1022)
        for index in read_file(SHARED / "data/daily/indices.csv.gz").series
    ]


@functools.cache
def dow_stocks() -> list[Series]:
    found = sorted(read_file(SHARED / "data/daily/dow_stocks.csv.gz").series)
    return [
        Series("dow", stock.symbol, stock.measures(), position % 2 == 0, 1022)
        for position, stock in enumerate(found)
    ]


def ten_stocks() -> list[Series]:
    found = sorted(read_file(SHARED / "data/daily/ten_stocks.csv.gz").series)
    return [Series("ten", stock.symbol, stock.measures(), False, 1022) for stock in found]


def everything() -> list[Series]:
    intraday = [bars("bars", *item, 250) for item in BARS.items()]
    intraday += [bars("other bars", *item, 100) for item in OTHER_BARS.items()]
    daily = [*stocks("garman_klass"), *stocks("squared_return")]
    return [*indices(), *intraday, *map(_without_returns, indices()), *daily]


def _without_returns(index: Series) -> Series:
    rows = index.rows.copy()
    rows["close_return"] = np.nan
    return index._replace(group="no returns", rows=rows)


def bars(group: str, symbol: str, calendar: str, skip: int) -> Series:
    (found,) = read_file(
        SHARED / f"data/bars/{symbol}.csv.gz", FileOptions(calendar=calendar)
    ).series
    design = symbol in _DESIGN_BARS
    return Series(group, symbol, found.measures(), design, skip, get_calendar(calendar))


def stocks(measure: str) -> list[Series]:
    found = read_file(SHARED / "data/daily/stocks_ohlc.csv.gz").series
    return [
        Series(measure, stock.symbol, stock.measures(), position % 2 == 0, 500, None, measure)
        for position, stock in enumerate(sorted(found, key=lambda stock: stock.symbol))
    ]

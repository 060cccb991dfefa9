"""The Dow's stocks and the indices, each with its market, VIX and earnings."""

import functools
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.series import SHARED, Series, dow_stocks, indices
from volcast.engine.news import News
from volcast.files import FileOptions, read_file
from volcast.files.events import read_events
from volcast.market.calendars import get_calendar
from volcast.market.inputs import Inputs, Source
from volcast.market.observations import cross_section, observations
from volcast.models.inputs.features import implied_source, market_source

LAST_DESIGN_DATE = int(np.datetime64("2015-12-31").astype(int))
CALENDARS = {
    "XAMS": "AEX",
    "XBOM": "BSESN NSEI",
    "XCSE": "OMXC20",
    "XETR": "GDAXI STOXX50E",
    "XHEL": "OMXHPI",
    "XKAR": "KSE",
    "XLON": "FTSE",
    "XMAD": "IBEX SMSI",
    "XNYS": "DJI IXIC SPX",
    "XSTO": "OMXSPI",
    "XTKS": "N225",
}
CALENDAR_OF = {symbol: name for name, symbols in CALENDARS.items() for symbol in symbols.split()}


class Case(NamedTuple):
    series: Series
    inputs: Inputs
    news: News = News()


@functools.cache
def _vix() -> Source:
    [vix] = read_file(SHARED / "data/daily/vix.csv.gz", FileOptions(calendar="XNYS")).series
    return implied_source("VIX", observations(vix.measures(), get_calendar("XNYS")))


def stock_cases(design_only: bool = False, group: list[Series] | None = None) -> list[Case]:
    stocks = [stock for stock in group or dow_stocks() if stock.design or not design_only]
    calendar, cases = get_calendar("XNYS"), []
    earnings = read_events(SHARED / "data/daily/earnings_dates.csv.gz")
    market = market_source("@dow", cross_section([observations(s.rows, calendar) for s in stocks]))
    for stock in stocks:
        dates = np.array(earnings.of(stock.symbol).get("earnings", []), "M8[D]").astype(int)
        news = News({"earnings": dates.tolist()})
        cases.append(Case(stock, Inputs(calendar, market, _vix()), news))
    return cases


def index_cases(design_only: bool = False, only: str | None = None) -> list[Case]:
    """Known at the open."""
    [spx] = (index for index in indices() if index.symbol == "SPX")
    market = market_source("SPX", observations(spx.rows, get_calendar("XNYS")))
    return [
        Case(index, Inputs(get_calendar(CALENDAR_OF[index.symbol]), market, _vix(), True))
        for index in indices()
        if (index.design or not design_only) and only in (None, index.symbol)
    ]

"""Real vendors' files against a plain reading of each with pandas."""

import numpy as np
import pandas as pd
import pytest

from tests.files.checks import variances_of
from volcast.files import FileOptions, read_file

NEW_YORK = "America/New_York"
HOURS = {
    "XNYS": (NEW_YORK, "09:30", "15:59", 0),
    "XBOM": ("Asia/Kolkata", "09:15", "15:29", 0),
    "FX": (NEW_YORK, "00:00", "23:59", 7),
    "24/7": ("UTC", "00:00", "23:59", 0),
}
# Calendar, zone, rows to skip, columns of the stamp, its format or unit, open and close.
VENDORS = {
    "alpaca_iex_SPY_1m.csv": ("XNYS", None, 1, [1], None, 2, 5),
    "alphavantage_IBM_5m.csv": ("XNYS", NEW_YORK, 1, [0], None, 1, 4),
    "binance_futures_header_BTCUSDT_5m.csv": ("24/7", None, 1, [0], "ms", 1, 4),
    "binance_noheader_ADABTC_1m.csv": ("24/7", None, 0, [0], "ms", 1, 4),
    "dukascopy_edited_BTCUSD_5m.csv": ("24/7", "UTC", 1, [0], "%d.%m.%Y %H:%M:%S", 1, 4),
    "firstrate_SPX_5m.txt": ("XNYS", NEW_YORK, 0, [0], None, 1, 4),
    "histdata_SPXUSD_1m.csv": ("FX", NEW_YORK, 0, [0], "%Y%m%d %H%M%S", 1, 4),
    "ibkr_AAPL_5m.csv": ("XNYS", None, 1, [0], None, 1, 4),
    "mt4_EURUSD_5m.csv": ("FX", "Europe/Athens", 0, [0, 1], None, 2, 5),
    "mt5_export_EURUSD_5m.csv": ("FX", "Etc/GMT-2", 1, [0, 1], None, 2, 5),
    "nse_NIFTY_1m.txt": ("XBOM", "Asia/Kolkata", 0, [1, 2], "%Y%m%d %H:%M", 3, 6),
    "polygon_SPY_1m.csv": ("XNYS", None, 1, [0], None, 1, 4),
    "tradingview_SPY_5m.csv": ("XNYS", None, 1, [0], "s", 1, 4),
    "yfinance_flat_prepost_AAPL_5m.csv": ("XNYS", None, 1, [0], None, 1, 4),
    "yfinance_multirow_AAPL_1m.csv": ("XNYS", None, 3, [0], None, 4, 1),
}


def plain_variances(path, ends, calendar, zone, skip, stamp, pattern, opens, closes):
    table = pd.read_csv(path, sep="[,;\t]", engine="python", header=None, skiprows=skip)
    if pattern in ("s", "ms"):
        times = pd.to_datetime(table[stamp[0]], unit=pattern, utc=True)
    else:
        times = pd.to_datetime(table[stamp].astype(str).agg(" ".join, axis=1), format=pattern)
    times = (times.dt.tz_localize(zone) if zone else times) - pd.Timedelta(minutes=ends)
    market_zone, first, last, roll = HOURS[calendar]
    table = table.set_index(times.dt.tz_convert(market_zone)).sort_index().between_time(first, last)
    bars = table.resample("5min").agg({opens: "first", closes: "last"}).dropna()
    days = bars.groupby((bars.index + pd.Timedelta(hours=roll)).date)
    return [(np.diff(np.log([d[opens].iloc[0], *d[closes]])) ** 2).sum() for _, d in days]


@pytest.mark.parametrize("name", VENDORS)
def test_a_vendors_file_gives_the_plain_rv(shared, name):
    path, (calendar, zone, *_) = shared / "data/vendor" / name, VENDORS[name]
    ends = name.startswith("nse")
    options = FileOptions(calendar=calendar, timezone=zone, stamp="end" if ends else None)
    reading = read_file(path, options)
    expected = plain_variances(path, int(ends), *VENDORS[name])
    assert variances_of(reading) == pytest.approx(expected, rel=1e-8)
    assert reading.refused == {}
    assert [warning for warning in reading.warnings if "--date-order" not in warning] == []


def test_end_stamps_are_noticed_in_part_of_one_session(shared):
    reading = read_file(shared / "data/vendor/nse_NIFTY_1m.txt", FileOptions(calendar="XBOM"))
    assert "--stamp end" in reading.warnings[0]


def test_days_under_a_five_minute_name_are_days(shared):
    path = shared / "data/vendor/yfinance_multirow_DAILY_misnamed_AAPL_5min.csv"
    [series] = read_file(path, FileOptions(calendar="XNYS")).series
    assert (series.symbol, len(series.bars), len(series.days)) == ("AAPL", 0, 33)
    assert np.isnan(series.measures()["realized_variance"]).all()

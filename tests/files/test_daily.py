import math

import numpy as np
import pandas as pd
import pytest

from tests.files.checks import is_quiet, variances_of
from tests.market.builders import day, flags
from volcast.errors import InputError
from volcast.files import merge, read_file

DATES = pd.bdate_range("2024-07-08", periods=30)


@pytest.fixture
def days():
    rng = np.random.default_rng(0)
    columns = {"realized_variance": rng.uniform(5e-5, 2e-4, 30), "return": rng.normal(0, 0.01, 30)}
    return pd.DataFrame({"date": DATES, **columns})


def rows_of(reading):
    return reading.series[0].measures()


def test_daily_rows_need_no_calendar_and_keep_their_values(read, days):
    reading = read(days.assign(BPV=9e-5))
    rows = rows_of(reading)
    assert reading.series[0].calendar is None
    assert rows["realized_variance"].tolist() == days["realized_variance"].tolist()
    assert rows["close_return"].tolist() == days["return"].tolist()
    assert (rows["bipower_variation"] == 9e-5).all()
    assert is_quiet(reading)


@pytest.mark.parametrize(
    ("stamps", "options"),
    [
        (DATES.strftime("%Y%m%d"), {}),
        (DATES.strftime("%d %b %Y"), {}),
        ((DATES - pd.Timestamp("1899-12-30")).days, {}),
        (DATES + pd.Timedelta(hours=16), {}),
        (DATES.tz_localize("Asia/Tokyo"), {}),
        (DATES.tz_localize("America/New_York").as_unit("ms").asi8, {}),
        (DATES.tz_localize("Asia/Tokyo").tz_convert("UTC"), {"timezone": "Asia/Tokyo"}),
        (DATES.tz_localize("UTC").as_unit("s").asi8, {"calendar": "XNYS"}),
    ],
)
def test_days_keep_their_dates_however_they_are_stamped(read, stamps, options):
    reading = read(pd.DataFrame({"date": stamps, "close": np.linspace(10, 11, 30)}), **options)
    assert rows_of(reading)["date"].tolist() == [day(str(date.date())) for date in DATES]
    assert len(reading.series[0].bars) == 0


def test_an_eastern_midnight_in_utc_needs_its_zone(read, days):
    with pytest.raises(InputError, match="--timezone"):
        read(days.assign(date=DATES.tz_localize("Asia/Tokyo").tz_convert("UTC")))


def test_with_a_calendar_holidays_are_refused_and_the_other_dates_are_the_sessions(read):
    text = "date,rv\n2024-07-03,1e-4\n2024-07-04,1e-4\n2024-07-08,1e-4\n2031-01-02,1e-4\n"
    reading = read(text, calendar="XNYS")
    assert reading.refused == {
        3: "the date is not a session of XNYS",
        5: "the date is in the future",
    }
    assert [flags(row) for row in rows_of(reading)] == [set(), set()]


@pytest.mark.parametrize(
    ("header", "before", "after"),
    [("split_coefficient", 1, 1.25), ("Stock Splits", 0, 1.25), ("Adj Close", 80, 82)],
)
def test_a_split_is_taken_from_its_column_or_from_the_adjusted_close(read, header, before, after):
    text = f"date,open,high,low,close,{header}\n"
    text += f"2024-07-08,99,101,98,100,{before}\n2024-07-09,81,83,80,82,{after}\n"
    row = rows_of(read(text))[1]
    assert (row["close_return"], flags(row)) == (pytest.approx(math.log(82 / 80)), {"split"})


def test_percent_is_never_taken_for_decimals(read, days):
    percent = days.assign(**{"return": days["return"] * 100})
    with pytest.raises(InputError, match="--units percent"):
        read(percent)
    assert "same units" in read(percent, units="decimal").warnings[0]
    percent["realized_variance"] *= 1e4
    rows = rows_of(read(percent, units="percent"))
    assert rows["realized_variance"] == pytest.approx(days["realized_variance"].to_numpy())
    assert rows["close_return"] == pytest.approx(days["return"].to_numpy())


@pytest.mark.parametrize("units", [None, "percent"])
def test_a_percent_sign_speaks_for_itself(read, units):
    rows = rows_of(read("date,return\n2024-07-08,1.5%\n2024-07-09,-0.25%\n", units=units))
    assert rows["close_return"].tolist() == [0.015, -0.0025]


def test_a_volatility_under_the_name_of_variance_is_warned_of(read, days):
    reading = read(days.assign(realized_variance=days["realized_variance"] ** 0.5))
    assert "not a volatility" in reading.warnings[0]


def test_weekly_rows_are_not_days(read, days):
    with pytest.raises(InputError, match="7 or more days apart"):
        read(days[::5])


def test_a_daily_column_with_no_header_must_be_named(read, days):
    text = days[["date", "realized_variance"]].to_csv(index=False, header=False)
    with pytest.raises(InputError, match="--columns"):
        read(text)
    assert len(rows_of(read(text, columns="date,realized_variance"))) == 30


def test_merged_files_let_later_bars_and_then_bars_over_days_stand(read, frame, variances):
    wrong = frame[:100].assign(close=frame["open"])
    history = "date,rv\n2024-03-07,1e-4\n2024-03-08,9e-4\n2024-03-12,2e-4\n"
    parts = [read(each).series[0] for each in (wrong, frame[100:], frame[:100], history)]
    reading = read(frame)._replace(series=merge(parts))
    assert variances_of(reading) == variances
    assert rows_of(reading)["realized_variance"][[0, 3]].tolist() == [1e-4, 2e-4]


def test_real_unadjusted_prices_give_the_vendors_adjusted_returns(shared):
    path = shared / "data/daily/stocks_ohlc.csv.gz"
    table = pd.read_csv(path).set_index("symbol")
    for series in read_file(path).series:
        adjusted = np.diff(np.log(table.loc[series.symbol, "adj_close"]))
        # What is left is dividends.
        assert abs(series.measures()["close_return"][1:] - adjusted).max() < 0.1, series.symbol

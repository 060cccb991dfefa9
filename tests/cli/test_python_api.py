"""volcast.measures, forecast and covariance give what the commands and the service give."""

import io
import time

import numpy as np
import pandas as pd
import pytest

import volcast as package
from tests.books import daily_rows
from tests.client.support import as_frame, bars

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def two_stocks():
    frames = []
    for symbol, power in (("B", 0.5), ("A", 1.0)):
        frame = as_frame(bars("2023-11-01", "2024-03-08")).assign(symbol=symbol)
        own = np.random.default_rng(ord(symbol)).normal(0, 5e-4, len(frame)).cumsum()
        for name in ("open", "high", "low", "close"):
            frame[name] = frame[name] ** power * np.exp(own)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


@pytest.fixture
def days():
    return pd.concat(daily_rows(first="2023-09-01"), names=["symbol", "date"]).reset_index()


def table(result, **options):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out), **options)


def assert_served(volcast, frame, **options):
    symbols = list(frame.symbol.unique())
    served = volcast("forecast", *symbols, "--json").objects()
    for row, want in zip(package.forecast(frame, **options).itertuples(), served, strict=True):
        for name in ("symbol", "measure", "quality"):
            assert getattr(row, name) == want[name]
        assert row.quality_reasons == "; ".join(want["quality_reasons"])
        assert [row.origin_date, row.target_date] == [
            pd.Timestamp(want[name]) for name in ("origin_date", "target_date")
        ]
        quantiles = {each["probability"]: each["variance"] for each in want["quantiles"]}
        [tail] = [e for e in want["tail_risks"] if (e["sessions"], e["confidence"]) == (1, 0.99)]
        figures = {
            "annualized_volatility": want["annualized_volatility"],
            "close_to_close_variance": want["close_to_close_variance"],
            "lower_90": quantiles[0.05],
            "upper_90": quantiles[0.95],
            "var_99": tail["value_at_risk"],
            "expected_shortfall_99": tail["expected_shortfall"],
        }
        names = "variance", "variance_5", "variance_10", "variance_22"
        figures |= {name: e["variance"] for name, e in zip(names, want["horizons"], strict=True)}
        assert {name: getattr(row, name) for name in figures} == pytest.approx(figures, rel=1e-9)


def test_measures_are_the_commands(volcast, two_stocks, tmp_path):
    frame = two_stocks.drop(range(78, 156))
    frame.to_parquet(tmp_path / "bars.parquet")
    want = table(volcast("measures", tmp_path / "bars.parquet"), parse_dates=["date"])
    got = package.measures(frame)
    pd.testing.assert_frame_equal(
        got, want.fillna({"flags": ""}), check_dtype=False, rtol=1e-10, atol=0
    )
    first = frame[:78]
    returns = np.diff(np.log([first.open[0], *first.close]))
    assert got.realized_variance[0] == pytest.approx((returns**2).sum())
    assert "absent" in got["flags"][1]


def test_bars_with_events_give_what_is_served(volcast, client, two_stocks):
    dates = ["2023-12-12", "2024-03-11"]
    events = pd.DataFrame({"symbol": ["A", "A", "B", "B"], "date": dates * 2})
    client.ingest_frame(two_stocks)
    for symbol in "AB":
        client.set_events(symbol, "earnings", dates)
    client.flush(["A", "B"])
    assert_served(volcast, two_stocks, events=events)
    for flags in ((), ("--correlation",)):
        want = table(volcast("covariance", "B", "A", *flags), index_col="symbol")
        got = package.covariance(two_stocks, events=events, correlation=bool(flags))
        pd.testing.assert_frame_equal(got, want, rtol=1e-6, atol=0)


def test_daily_rows_with_no_calendar_give_what_is_served(volcast, client, days):
    # Before a holiday and a half day, which only a calendar knows of.
    days = days[days.date <= "2023-11-22"].copy()
    days.loc[(days.symbol == "B") & (days.date == "2023-11-15"), "close_return"] = np.log(0.5)
    days["close"] = 100 * np.exp(days.pop("close_return").groupby(days.symbol).cumsum())
    client.ingest_frame(days)
    assert_served(volcast, days)
    forecasts = package.forecast(days).set_index("symbol")
    assert forecasts.target_date["A"] == pd.Timestamp("2023-11-24")
    assert "on 2023-11-15" in forecasts.quality_reasons.B
    with pytest.warns(UserWarning, match="B: its forecast is doubtful"):
        got = package.covariance(days)
    want = table(volcast("covariance", *"ABC"), index_col="symbol")
    pd.testing.assert_frame_equal(got, want, rtol=1e-6, atol=0)


def test_a_running_session_is_left_out_as_the_service_leaves_it(two_stocks, monkeypatch):
    noon = pd.Timestamp("2024-03-08 17:00Z")
    monkeypatch.setattr(time, "time", noon.timestamp)
    frame = two_stocks[(two_stocks.symbol == "A") & (two_stocks.timestamp < noon)]
    with pytest.warns(UserWarning, match="2024-03-08 is running"):
        got = package.forecast(frame, "har")
    assert got.equals(package.forecast(frame[frame.timestamp < "2024-03-08"], "har"))


def test_a_symbol_with_too_few_sessions_is_never_dropped_in_silence(days):
    days = days[(days.symbol != "C") | (days.date > "2024-03-01")]
    with pytest.warns(UserWarning, match="C: .*needs 22 usable sessions"):
        row = package.forecast(days).iloc[-1]
    assert (row.symbol, row.quality, np.isnan(row.variance)) == ("C", "bad", True)
    with pytest.raises(package.InputError, match="no close-to-close forecast of C"):
        package.covariance(days)
    with pytest.raises(package.InputError, match="needs 22 usable sessions, and has 5"):
        package.forecast(days[days.symbol == "C"])


def test_a_covariance_names_symbols_that_are_behind_or_young(days):
    behind, young = days.date > "2024-03-01", days.date < "2024-02-01"
    with pytest.warns(UserWarning) as caught:
        package.covariance(days[~(behind & (days.symbol == "A") | young & (days.symbol == "C"))])
    assert [str(each.message) for each in caught] == [
        "A: its forecast is for 2024-03-04, now over",
        "C: its correlations rest on only 26 returns",
    ]
    assert {each.filename for each in caught} == {__file__}


def test_dates_of_another_market_are_warned_of(days):
    weekends_too = days[days.symbol == "A"].assign(
        date=lambda f: pd.date_range("2023-09-01", periods=len(f))
    )
    with pytest.warns(UserWarning, match="not sessions of XNYS"):
        package.forecast(weekends_too)
    [row] = package.forecast(weekends_too, calendar="24/7").itertuples()
    assert row.annualized_volatility == pytest.approx((365 * row.variance) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("function", ["measures", "forecast", "covariance"])
def test_mistakes_are_named(function, days):
    function = getattr(package, function)
    with pytest.raises(package.InputError, match="give a pandas DataFrame, not str"):
        function("bars.csv")
    with pytest.raises(TypeError, match=r"'time_zone'.*timezone"):
        function(days, time_zone="UTC")
    with pytest.raises(package.InputError):
        function(days[:0])
    if function is not package.measures:
        with pytest.raises(package.InputError, match="name one model"):
            function(days, ["har", "knn"])

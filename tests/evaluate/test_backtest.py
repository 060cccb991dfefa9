import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import volcast
from volcast.engine.core import Engine
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.files import read_frame

MEMBERS = ("har", "third", "ewma")


@pytest.fixture(scope="module")
def result(daily):
    return volcast.backtest(daily(), ["ewma", "combined", "sma"], members=MEMBERS, horizons=[1, 5])


def rows_of(result, model, horizon=1):
    table = result.forecasts
    return table[(table.model == model) & (table.horizon == horizon)].set_index("origin_date")


def test_importing_the_package_and_the_command_loads_no_numerical_library():
    code = "import sys, volcast.cli.backtest; print({'numpy', 'pandas', 'numba'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_forecasts_are_the_engines_own_even_when_members_are_shared(result, daily):
    rows = read_frame(daily()).series[0].measures()
    served = replay(Engine(ModelSettings(MEMBERS)), rows).forecasts[21:]
    for horizon in (1, 5):
        table = rows_of(result, "combined", horizon)
        np.testing.assert_array_equal(table.forecast_variance, served.means(horizon))
        np.testing.assert_array_equal(table.var_99, served.value_at_risk()[:, 2])
    np.testing.assert_array_equal(result.weights()[list(MEMBERS)], served.weights[:, :3])


def test_each_row_pairs_a_forecast_with_what_came_after_it(result, daily):
    data = daily()
    day, week = rows_of(result, "sma").loc[data.date[99]], rows_of(result, "sma", 5)
    assert day.forecast_variance == pytest.approx(data.realized_variance[90:100].mean())
    assert day.target_date == data.date[100]
    assert day.realized_variance == data.realized_variance[100]
    assert day["return"] == data["return"][100]
    assert week.realized_variance[data.date[99]] == pytest.approx(
        data.realized_variance[100:105].mean()
    )
    assert week.realized_variance.isna().sum() == 5


def test_rows_run_in_date_order_to_tomorrows_forecast(result):
    last = result.forecasts.iloc[-1]
    assert result.forecasts.origin_date.is_monotonic_increasing
    assert (last.origin_date, last.target_date) == tuple(pd.to_datetime(["20210716", "20210719"]))
    assert last.forecast_variance > 0
    assert np.isnan([last.realized_variance, last["return"]]).all()


def test_later_days_never_change_an_earlier_forecast(result, daily):
    early = rows_of(volcast.backtest(daily()[:300], members=MEMBERS), "combined")
    columns = ["forecast_variance", "var_99", "lower_90"]
    pd.testing.assert_frame_equal(early[columns], rows_of(result, "combined")[columns][:279])


def test_the_tables_can_be_recomputed_from_the_forecasts(daily):
    result = volcast.backtest(daily(), "sma,har", start="2020-06-01", end="2021-05-31")
    sma, har = (
        rows_of(result, name).query("'2020-06-01' <= target_date <= '2021-05-31'")
        for name in ("sma", "har")
    )
    ratios = [rows.realized_variance / rows.forecast_variance for rows in (sma, har)]
    own, rival = (np.mean(ratio - np.log(ratio) - 1) for ratio in ratios)
    accuracy = result.accuracy().iloc[0]
    assert (accuracy.days, accuracy.qlike, accuracy.qlike_vs_har) == pytest.approx(
        (261, own, own / rival)
    )
    assert np.sign(accuracy.dm_statistic) == np.sign(own - rival)
    risk = result.value_at_risk().query("model == 'sma' and confidence == 0.99")
    breached = sma[-sma["return"] > sma.var_99]
    assert risk.periods.tolist() == [261, 26]
    assert risk.breaches.iloc[0] == len(breached) > 0
    assert risk.shortfall_ratio.iloc[0] == pytest.approx(
        np.mean(-breached["return"] / breached.expected_shortfall_99)
    )
    assert result.intervals().inside_90[0] == pytest.approx(
        sma.realized_variance.between(sma.lower_90, sma.upper_90).mean()
    )


def test_models_are_compared_on_the_same_days(result):
    assert result.accuracy().groupby("horizon").days.unique().map(list).tolist() == [[340], [336]]


def test_a_poor_model_ranks_last_and_leaves_the_confidence_set(daily):
    data = pd.concat([daily(symbol="A"), daily(symbol="B", seed=1)])
    result = volcast.backtest(data, "historical_average,third")
    assert result.ranks().set_index("model").average_rank["historical_average"] == 3
    left_out = result.confidence_set().query("p_value < 0.1")
    assert (left_out.model == "historical_average").sum() == 2


def test_a_session_too_thin_to_trust_has_rows_but_stays_out_of_the_statistics():
    sessions = pd.bdate_range("2024-04-01", "2024-05-24")
    minutes = pd.to_timedelta(570 + 5 * np.arange(78), "min")
    stamps = pd.DatetimeIndex([day + minute for day in sessions for minute in minutes])
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, len(stamps)).cumsum())
    bars = pd.DataFrame({"close": closes}, stamps.tz_localize("America/New_York"))
    bars = bars[(stamps.normalize() != sessions[30]) | (stamps.hour == 9)]
    result = volcast.backtest(bars, "third", calendar="XNYS", symbol="X")
    table = result.forecasts.set_index("target_date")
    assert table.index.tolist() == [*sessions[22:], pd.Timestamp("2024-05-28")]
    assert (table.forecast_variance > 0).all()
    assert table.realized_variance[sessions[30]] > 0
    assert table.index[~table.trusted].tolist() == [sessions[30], pd.Timestamp("2024-05-28")]


def test_a_missing_day_is_not_scored(daily):
    data = daily(100)
    data.loc[80, "realized_variance"] = 0
    days = volcast.backtest(data, "third", horizons=[1, 5]).accuracy().days
    assert set(days) == {40 - 1, 36 - 5}


def test_a_model_that_cannot_be_fitted_says_why_and_gives_no_numbers(daily):
    with pytest.warns(UserWarning, match="garch") as caught:
        result = volcast.backtest(daily().drop(columns="return"), "garch,third")
    assert "needs close-to-close returns" in str(caught[0].message)
    assert set(result.forecasts.model) == {"third"}
    assert set(result.accuracy().model) == {"third", "har"}
    assert result.value_at_risk().empty


def test_daily_prices_alone_are_forecast_by_a_named_measure(daily):
    data = daily(80)
    prices = pd.DataFrame({"date": data.date, "close": np.exp(data["return"].cumsum())})
    table = volcast.backtest(prices, "third").forecasts
    assert set(table.measure) == {"squared_return"}
    np.testing.assert_allclose(table.realized_variance, table["return"] ** 2)


def test_straddles_trade_on_the_forecast_change_and_less_when_knn_must_agree(daily):
    data = daily().set_index("date")
    market = volcast.Straddle(np.exp(data["return"].cumsum()), pd.Series(16.0, data.index))
    table = volcast.backtest(data, "historical_average").straddles(market).set_index("model")
    variance = data.realized_variance
    sells = (1 - variance / variance.expanding().mean() < -0.35)[59:-6]
    assert table.days.tolist() == [len(sells)] * 2
    assert table.sell_share["historical_average"] == pytest.approx(sells.mean())
    assert 0 < table.sell_share["historical_average+knn"] < sells.mean()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"models": "hra"}, "unknown model 'hra'"),
        ({"members": ["combined"]}, "unknown model 'combined'"),
        ({"horizons": 23}, "1 to 22 sessions"),
        ({"horizons": [1, 1]}, "each only once"),
        ({"window": 3}, "window must be"),
        ({"measure": "parkinson"}, "gives no parkinson"),
        ({"start": "soon"}, "not a date"),
        ({"start": "2021-01-01", "end": "2020-01-01"}, "after the end"),
        ({"models": "har"}, "needs 60 usable sessions, and has 30"),
    ],
)
def test_bad_settings_are_refused_by_name(daily, settings, cause):
    with pytest.raises(volcast.InputError, match=cause):
        volcast.backtest(daily(30), **settings)

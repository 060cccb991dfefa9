"""A backtest with a market and implied volatility."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import volcast
from tests.simulated_market import stock, vix
from volcast.cli.main import application
from volcast.errors import InputError
from volcast.market.observations import OBSERVATION, cross_section

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CHANGED = "2022-05-11"


def forecasts(data, **options):
    table = volcast.backtest(data, **options).forecasts
    return table.set_index(table.origin_date.dt.strftime("%Y-%m-%d"))


def changed_from(frame, column):
    return frame.assign(**{column: frame[column] * np.where(frame.date >= CHANGED, 1.5, 1)})


@pytest.mark.parametrize(
    ("calendar", "known_at", "first_affected"),
    [
        ("XNYS", "close", "2022-05-11"),
        ("XNYS", "open", "2022-05-11"),
        ("XASX", "close", "2022-05-12"),
        ("XASX", "open", "2022-05-11"),
    ],
)
def test_a_value_is_used_from_the_instant_that_it_is_known(calendar, known_at, first_affected):
    data = stock(1, calendar=calendar).assign(calendar=calendar)
    inputs = {"market": stock(2), "implied": vix()}
    before = forecasts(data, known_at=known_at, **inputs)
    for role, column in (("market", "realized_variance"), ("implied", "close")):
        changed = inputs | {role: changed_from(inputs[role], column)}
        after = forecasts(data, known_at=known_at, **changed)
        differs = (before.forecast_variance != after.forecast_variance) | (
            before.var_99 != after.var_99
        )
        assert differs.idxmax() == first_affected, role


def test_implied_volatility_that_sees_ahead_lowers_the_loss_whatever_its_unit():
    data, options = stock(1, 270), {"calendar": "XNYS"}
    plain, told = (volcast.backtest(data, implied=each, **options) for each in (None, vix(270)))
    assert told.accuracy().qlike[0] < 0.9 * plain.accuracy().qlike[0]
    assert told.weights().implied.iloc[-1] > 0.5
    decimals = forecasts(data, implied=vix(270).eval("close = close / 100"), **options)
    np.testing.assert_allclose(decimals.forecast_variance, told.forecasts.forecast_variance, 1e-5)


def test_without_its_input_a_member_has_no_weight():
    weights = volcast.backtest(stock(1), market=stock(2, 90), implied=vix()).weights()
    assert (weights[["market", "market_implied"]].iloc[-30:] == 0).all(axis=None)
    assert (weights[["market", "implied"]].iloc[:60] > 0).all(axis=None)


def test_one_bad_symbol_barely_moves_a_cross_section_and_order_does_not():
    def member(variance, move):
        return np.array([(100, 5, variance, move, np.nan)], OBSERVATION)

    members = [member(variance, 0.01) for variance in (1e-4, 2e-4, 4e-4, 8e-4)]
    [section] = cross_section([*members, member(10.0, -3.0)])
    assert (section["variance"], section["close_return"]) == pytest.approx((4e-4, 0.01))
    assert cross_section(members).tobytes() == cross_section(members[::-1]).tobytes()
    assert not len(cross_section(members[:2]))


def test_a_new_listing_borrows_from_its_group_and_says_so():
    listed = stock(9).iloc[90:].assign(symbol="NEW")
    data = pd.concat([*(stock(seed).assign(symbol=f"S{seed}") for seed in (1, 2, 3)), listed])
    table = forecasts(data, market="all").query("symbol == 'NEW'")
    assert table.index[0] == listed.date.iloc[0]
    assert table.quality.tolist() == ["doubtful"] * 21 + ["good"] * 9
    assert 0.6 < (table.realized_variance / table.forecast_variance)[:21].mean() < 1.6
    assert (table.var_99 > 0).all()


def test_the_command_takes_files_and_gives_each_symbol_its_own_implied_volatility(tmp_path):
    data = pd.concat(stock(seed).assign(symbol=f"S{seed}") for seed in (1, 2))
    files = {"data": data, "market": stock(3), "implied": vix().assign(symbol="S1")}
    for name, frame in files.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    flags = [f"--{name}={tmp_path / name}.csv" for name in ("market", "implied", "output")]
    result = CliRunner().invoke(application(), ["backtest", str(tmp_path / "data.csv"), *flags])
    assert "S2: there is no implied volatility" in result.output
    assert "taken to keep the hours of XNYS" in result.output
    written = pd.read_csv(tmp_path / "output.csv").groupby("symbol").forecast_variance
    for symbol, seed, implied in (("S1", 1, vix()), ("S2", 2, None)):
        expected = forecasts(stock(seed), market=stock(3), implied=implied).forecast_variance
        np.testing.assert_allclose(written.get_group(symbol), expected, 1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"market": "all"}, "needs 3 symbols"),
        ({"market": pd.concat(stock(1).assign(symbol=s) for s in "AB")}, "one series"),
        ({"implied": stock(1)}, "column `close`"),
        ({"known_at": "noon"}, "close or the open"),
    ],
)
def test_inputs_that_cannot_be_used_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        volcast.backtest(stock(1), **options)

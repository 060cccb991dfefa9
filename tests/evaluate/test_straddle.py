import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from volcast.errors import InputError
from volcast.evaluate.straddle import Straddle, Trades, performance, straddle_price, trades

SESSIONS = pd.bdate_range("2024-01-01", periods=6)
PRICES = pd.Series([90.0, 100, 101, 104, 103, 102], SESSIONS)
IMPLIED = pd.Series([50.0, 20, 21, 25, 22, 23], SESSIONS)


def test_the_price_is_hulls_call_plus_put():
    assert straddle_price(42, 40, 0.2, 0.1, 0.5) == pytest.approx(4.76 + 0.81, abs=0.005)


def test_a_trade_opens_the_day_after_its_signal_and_pays_costs_twice():
    rate = pd.Series([5.0], [pd.Timestamp("2023-12-29")])
    result = trades(Straddle(PRICES, IMPLIED, rate, cost=0.01, holding_days=2), SESSIONS)
    opening = straddle_price(100, 100, 0.20, 0.05, 22 / 252)
    closing = straddle_price(104, 100, 0.25, 0.05, 20 / 252)
    costs = 0.01 * (opening + closing)
    assert [column[0] for column in result] == pytest.approx(
        [
            (closing - opening - costs) / opening,
            (opening - closing - costs) / opening,
            0.1 / 252,
            0.04,
        ]
    )
    assert np.isnan(result.bought).tolist() == 3 * [False] + 3 * [True]


def test_a_missing_quote_voids_only_the_trades_that_need_it():
    result = trades(Straddle(PRICES, IMPLIED.drop(SESSIONS[1]), holding_days=1), SESSIONS)
    assert np.isfinite(result.sold).tolist() == [False, True, True, True, False, False]


def test_performance_matches_independent_statistics():
    rng = np.random.default_rng(0)
    bought, underlying = rng.normal(0, 0.2, 400), rng.normal(0.002, 0.02, 400)
    market = Trades(bought, -bought - 0.01, np.full(400, 0.001), underlying)
    signals = rng.integers(-1, 2, 400)
    returns = np.choose(signals + 1, [market.sold, market.riskless, market.bought])
    excess = returns - 0.001
    capm = sm.OLS(excess, sm.add_constant(underlying - 0.001)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 13}
    )
    expected = {
        "buy_share": np.mean(signals == 1),
        "excess_return": 50.4 * excess.mean(),
        "sell_return": 50.4 * excess[signals == -1].sum() / 400,
        "sharpe": np.sqrt(50.4) * excess.mean() / stats.tstd(excess),
        "sortino": np.sqrt(50.4) * excess.mean() * 20 / np.linalg.norm(returns[returns < 0]),
        "omega": excess[excess > 0].sum() / -excess[excess < 0].sum(),
        "skewness": stats.skew(excess),
        "kurtosis": stats.kurtosis(excess, fisher=False),
        "alpha": 50.4 * capm.params[0],
        "alpha_t": capm.tvalues[0],
    }
    figures = performance(signals, market, 5)
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_a_fairly_priced_short_straddle_has_alpha_but_no_leland_alpha():
    gross = np.exp(0.08 + 0.15 * stats.norm.ppf((np.arange(20000) + 0.5) / 20000))
    sold = 1 - np.abs(gross - 1) / straddle_price(1, 1, 0.15, 0, 1)
    market = Trades(-sold, sold, np.zeros(20000), gross - 1)
    figures = performance(-np.ones(20000), market, 252)
    assert figures["alpha"] > 0.1
    assert figures["leland_alpha"] == pytest.approx(0, abs=0.003)


def test_the_tail_loss_of_normal_returns_is_the_normal_quantile():
    returns = stats.norm.ppf((np.arange(20000) + 0.5) / 20000, 0.01, 0.1)
    market = Trades(returns, returns, np.zeros(20000), returns / 10)
    assert performance(np.ones(20000), market, 5)["var_99"] == pytest.approx(0.2226, abs=2e-4)


def test_a_rule_that_never_trades_earns_nothing_and_has_no_ratios():
    moves = np.random.default_rng(1).normal(0, 0.02, 50)
    figures = performance(np.zeros(50), Trades(moves, moves, np.full(50, 0.001), moves), 5)
    assert figures["excess_return"] == 0
    assert np.isnan([figures["sharpe"], figures["omega"], figures["alpha_t"]]).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"implied_volatility": IMPLIED / 100}, "in percent"),
        ({"prices": -PRICES}, "positive"),
        ({"prices": PRICES.reset_index(drop=True)}, "indexed by date"),
        ({"prices": pd.concat([PRICES, PRICES])}, "2024-01-01 twice"),
        ({"holding_days": 22}, "1 to 21 days"),
        ({"cost": 2}, "share of its price"),
    ],
)
def test_bad_inputs_are_refused_by_name(change, cause):
    with pytest.raises(InputError, match=cause):
        Straddle(**{"prices": PRICES, "implied_volatility": IMPLIED} | change)


def test_a_bad_print_is_not_traded_but_a_lasting_crash_is():
    spiked, crashed = PRICES * [1, 1, 2, 1, 1, 1], PRICES * [1, 1, 0.5, 0.5, 0.5, 0.5]
    assert np.isnan(trades(Straddle(spiked, IMPLIED, holding_days=1), SESSIONS).sold[:2]).all()
    assert trades(Straddle(crashed, IMPLIED, holding_days=1), SESSIONS).bought[0] > 5

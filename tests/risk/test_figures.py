import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.simulated_days import simulated_days
from volcast.models.base import Days
from volcast.risk.base import (
    CLOSE_RATIO,
    CONFIDENCES,
    EXPECTED_SHORTFALL,
    QUANTILES,
    SHORT_EXPECTED_SHORTFALL,
    SHORT_VALUE_AT_RISK,
    VALUE_AT_RISK,
    VARIANCE_QUANTILES,
    VOLATILITY,
    Record,
)
from volcast.risk.figures import RiskFigures


def record_of(days, forecasts):
    forecasts = np.broadcast_to(forecasts, len(days)).astype(float)
    return Record(days, forecasts, forecasts)


def until(record, stop):
    return Record(*(part[:stop] for part in record))


def figures(record, first=None):
    first = len(record.days) - 1 if first is None else first
    risk = RiskFigures()
    return risk.apply(risk.fit(until(record, first)), record, first)


def every_day(variance, returns):
    dates = np.arange(len(returns))
    return Days.of(variance, close_return=returns, date=dates, target_date=dates + 1)


def assert_ordered(row):
    limits, shortfalls = row[VALUE_AT_RISK].reshape(2, 3), row[EXPECTED_SHORTFALL].reshape(2, 3)
    assert np.isfinite(row).all()
    assert (row > 0).all()
    assert (shortfalls >= limits).all()
    for rising in limits, shortfalls, row[VARIANCE_QUANTILES]:
        assert (np.diff(rising) >= 0).all()


def test_a_long_record_gives_the_true_quantiles_and_tails():
    random = np.random.default_rng(0)
    days = every_day(random.gamma(3, 1 / 3, 100_000), random.normal(0, 1.5, 100_000))
    found = figures(record_of(days, 1.0), 80_000).mean(axis=0)
    limits = stats.norm.ppf(CONFIDENCES)
    shortfalls = stats.norm.pdf(limits) / (1 - np.array(CONFIDENCES))
    assert found[CLOSE_RATIO] == pytest.approx(1.5**2, rel=0.03)
    quantiles = np.quantile(days.variance[1:80_000], QUANTILES)
    assert found[VARIANCE_QUANTILES] == pytest.approx(quantiles, rel=0.002)
    assert found[VALUE_AT_RISK] == pytest.approx(1.5 * np.tile(limits, 2), rel=0.04)
    assert found[EXPECTED_SHORTFALL] == pytest.approx(1.5 * np.tile(shortfalls, 2), rel=0.04)
    assert found[SHORT_VALUE_AT_RISK] == pytest.approx(1.5 * np.tile(limits, 2), rel=0.04)
    assert found[SHORT_EXPECTED_SHORTFALL] == pytest.approx(1.5 * np.tile(shortfalls, 2), rel=0.04)
    assert found[VOLATILITY] == pytest.approx(1.5, rel=0.02)


def test_a_long_position_has_the_tail_of_falls_and_a_short_one_that_of_rises():
    crashes = 1 - np.random.default_rng(0).exponential(size=5000)
    down, up = (
        figures(record_of(every_day(np.ones(5000), sign * crashes), 1.0))[0] for sign in (1, -1)
    )
    assert down[VALUE_AT_RISK][2] > 2 * up[VALUE_AT_RISK][2]
    assert up[SHORT_VALUE_AT_RISK][:3] == pytest.approx(down[VALUE_AT_RISK][:3])


def test_the_close_ratio_matches_its_plain_twin():
    simulated = simulated_days(200)
    days = every_day(simulated.variance, simulated.close_return)
    days.close_return[50] = np.nan
    forecasts = np.where(np.arange(200) < 21, np.nan, days.variance)
    squares = days.close_return[1:] ** 2 / np.append(days.variance[1:22], forecasts[21:-1])
    squares = np.append(1.3, squares[~np.isnan(squares)])
    weights = 0.996 ** np.arange(len(squares))[::-1] * np.append(10, np.ones(len(squares) - 1))
    found = figures(record_of(days, forecasts))[0, CLOSE_RATIO]
    assert found == pytest.approx(np.average(squares, weights=weights))


@pytest.mark.parametrize("weekend", [1.0, 1.8])
def test_the_risk_of_a_weekend_is_learnt(weekend):
    days = Days.of(np.ones(20_001))  # from a Monday to a Monday
    days.close_return[:] = np.random.default_rng(0).standard_normal(len(days))
    days.close_return[::5] *= weekend**0.5
    days.close_return[-2] = 1.0
    thursday, friday, _ = figures(record_of(days, 1.0), len(days) - 3)
    assert friday[CLOSE_RATIO] / thursday[CLOSE_RATIO] == pytest.approx(weekend, rel=0.08)
    one_day, ten_days = (friday / thursday)[VALUE_AT_RISK].reshape(2, 3) ** 2
    assert one_day == pytest.approx(weekend, rel=0.08)
    assert ten_days == pytest.approx(1, abs=0.1)


def test_the_first_forecast_has_figures_with_a_fatter_tail_than_the_normal():
    (row,) = figures(record_of(simulated_days(22), [np.nan] * 21 + [1e-4]))
    assert_ordered(row)
    assert row[VALUE_AT_RISK][2] > 1.1 * stats.norm.ppf(0.99) * row[CLOSE_RATIO] ** 0.5


def test_without_returns_there_are_intervals_alone_until_the_first_return():
    days = Days.of(simulated_days(100).variance)
    days.close_return[-1] = 0.01
    before, after = figures(record_of(days, days.variance), 98)
    assert np.flatnonzero(np.isfinite(before)).tolist() == list(range(20))[VARIANCE_QUANTILES]
    assert_ordered(after)


@settings(max_examples=60)
@given(
    count=st.integers(22, 400),
    drift=st.sampled_from([-0.05, 0, 0.05]),
    spread=st.sampled_from([0, 1e-4, 0.01]),
    missing=st.sampled_from([0, 0.5, 0.95]),
)
def test_figures_are_positive_and_ordered_on_any_history(count, drift, spread, missing):
    random = np.random.default_rng(count)
    returns = drift + spread * random.standard_cauchy(count)
    returns[1:][random.random(count - 1) < missing] = np.nan
    forecasts = np.where(random.random(count) < missing, np.nan, 1e-4)
    days = Days.of(1e-4 * random.chisquare(1, count), close_return=returns)
    assert_ordered(figures(record_of(days, forecasts))[0])


def test_days_singly_give_the_bits_of_a_block_and_the_unit_does_not_matter():
    days, larger = simulated_days(300), simulated_days(300, unit=100)
    record, risk = record_of(days, days.variance), RiskFigures()
    parameters, block = risk.fit(until(record, 280)), figures(record, 280)
    singly = [risk.apply(parameters, until(record, day + 1), day)[0] for day in range(280, 300)]
    np.testing.assert_array_equal(singly, block)
    np.testing.assert_allclose(figures(record_of(larger, larger.variance), 280), block)


def test_ten_day_losses_deepen_where_returns_lean_towards_falls_or_continue():
    def ten_days(moves):
        return figures(record_of(every_day(np.ones(500), moves), 1.0))[0, VALUE_AT_RISK][5]

    random = np.random.default_rng(0)
    crashes, moves = 1 - random.exponential(size=500), random.standard_normal(501)
    assert ten_days(crashes) > 1.3 * ten_days(-crashes)
    continuing, reverting = (moves[1:] + share * moves[:-1] for share in (0.15, -0.15))
    assert ten_days(continuing) > 1.2 * ten_days(reverting)

from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

from tests.simulated_days import fit_and_forecast, simulated_days
from volcast.models.base import Days
from volcast.models.leverage.features import FEATURES, SEASONAL_LAGS, features
from volcast.models.leverage.regressions import (
    LeverageLevel,
    LeverageLog,
    characteristics,
    gamma_regression,
    samples,
)

both_models = pytest.mark.parametrize("model", [LeverageLog(), LeverageLevel()], ids=type)


def average(values, rate, start=0.0, weight=0):
    """A plain mean at first, and an exponential one once that would forget more slowly."""
    means = [start]
    for count, value in enumerate(values, weight + 1):
        means.append(means[-1] + max(rate, 1 / count) * (value - means[-1]))
    return np.array(means[1:])


def plain_features(days):
    """The documented features, for days on which no variance reaches a limit."""
    u, r = days.variance, days.close_return
    m, fast, month, year = (average(u**0.5, rate) ** 2 for rate in (0.15, 0.5, 0.03, 0.005))
    spread = np.sqrt(m * average(np.clip(r**2 / m, 1e-3, 30), 0.01, 1.4, 5))
    z = np.clip(r / spread, -4, 4)

    def smooth(values, rate):
        return lfilter([rate**0.5], [1, rate - 1], values)

    def shape(ratios, rate):
        relative = ratios / average(ratios, 0.01)
        return np.log((1 + 4 * average(relative, rate, 1.0, 10**6)) / 5)

    surprise = np.sqrt(np.minimum(u[1:] / m[:-1], 6))
    surprise = pd.Series(surprise - average(surprise, 0.02), days.date[1:])
    seasonal = [
        sum(surprise.reindex(days.target_date - lag).fillna(0).to_numpy() for lag in lags)
        for lags in SEASONAL_LAGS
    ]
    drawdowns = accumulate(z * spread, lambda held, move: max(0.98 * held - move, 0), initial=0)
    day, recent, slow = np.log(u / m), np.log(fast / m), np.log(year / m)
    trends = [np.clip(smooth(z * spread, rate) / spread, -4, 4) for rate in (0.4, 0.12, 0.03)]
    columns = [
        *(np.ones(len(u)), day, recent, np.log(month / m), slow),
        *(np.log(average(u, 0.5) / fast), np.log(average(u, 0) / year)),
        *(np.minimum(day, 0) ** 2, np.clip(recent * slow, -2, 2)),
        *(z, *trends, np.abs(trends[2]) - 0.6),
        *(smooth(np.maximum(-z, 0) - 0.4, rate) for rate in (0.4, 0.12)),
        *(np.clip(trends[0] * slow, -3, 3), np.clip(z * trends[1], -6, 6)),
        np.sqrt(np.array(list(drawdowns))[1:] / spread) / 3 - 0.5,
        *seasonal,
        *(shape(days.quarticity_ratio, 0.3), shape(days.last_hour_share, 1)),
    ]
    return pd.DataFrame(dict(zip(FEATURES, columns, strict=True))), m


def test_features_match_their_plain_twin():
    days = simulated_days(900)
    table, levels = features(days, days.variance, 0)
    expected, expected_levels = plain_features(days)
    pd.testing.assert_frame_equal(pd.DataFrame(table, columns=FEATURES), expected, atol=1e-9)
    np.testing.assert_allclose(levels, expected_levels)


def test_each_row_is_paired_with_the_mean_of_its_block_of_days():
    days = np.arange(40.0)
    for (rows, outcomes), centre, end in zip(
        samples(days[:, None], np.ones(40), days), (1, 4, 14.5), (1, 6, 22), strict=True
    ):
        np.testing.assert_allclose(outcomes, rows[:, 0] + centre)
        assert rows[-1, 0] + end == days[-1]


def test_the_gamma_regression_minimises_penalised_qlike():
    random = np.random.default_rng(0)
    table = np.column_stack([np.ones(500), random.normal(0, 0.5, (500, 2))])
    outcomes = np.exp(table @ [0.2, 0.5, -0.3]) * random.gamma(4, 1 / 4, 500)
    prior, ridge = np.array([0.0, 0.3, 0.0]), np.array([10.0, 50.0, 50.0])

    def loss(slopes):
        index = table @ slopes
        return (outcomes / np.exp(index) + index).sum() + ridge @ (slopes - prior) ** 2 / 2

    found = gamma_regression(table, outcomes, prior, ridge)
    np.testing.assert_allclose(found, minimize(loss, prior).x, atol=1e-3)


def test_one_wild_outcome_raises_the_constant_and_barely_moves_a_slope():
    table = np.column_stack([np.ones(400), np.tile([-1.0, 1.0], 200)])
    wild, wilder = (
        gamma_regression(table, np.append(np.ones(399), last), np.zeros(2), np.ones(2), steps=9)
        for last in (9.0, 24.0)
    )
    assert wilder[1] == pytest.approx(wild[1], abs=0.002)
    assert wilder[0] - wild[0] == pytest.approx(15 / 400, rel=0.15)


def test_a_steady_market_is_not_charged_for_the_swings_of_equities():
    random = np.random.default_rng(2)
    variance = np.exp(random.normal(0, 0.3, 250))
    days = Days.of(variance, close_return=random.standard_normal(250))
    model = LeverageLog()
    month_ahead = model.forecast(model.fit(days), days, 50)[:, 6:].mean(axis=1)
    assert month_ahead.mean() == pytest.approx(variance.mean(), rel=0.06)
    assert np.log(month_ahead).std() < 0.07


def test_characteristics_tell_realized_variance_from_squared_returns_and_notice_absent_returns():
    days = simulated_days(500)
    assert characteristics(days).tolist() == [1, 0, 0]
    assert characteristics(Days.of(days.close_return**2)) == pytest.approx([1, 0.95, 1], abs=0.04)


@pytest.mark.parametrize("ahead", [1, 5, 22])
def test_the_log_model_forecasts_the_mean_of_lognormal_data(ahead):
    random = np.random.default_rng(1)
    logs = lfilter([0.15], [1, -0.95], random.standard_normal(6000)) + random.normal(0, 0.5, 6000)
    days, model = Days.of(np.exp(logs)), LeverageLog()
    paths = model.forecast(model.fit(days), days, 100)
    assert np.mean(days.variance[100 + ahead :] / paths[:-ahead, ahead - 1]) == pytest.approx(
        1, abs=0.05
    )


@both_models
def test_a_fall_raises_the_forecast_more_than_a_rise(model):
    days, forecasts = simulated_days(400), []
    for sign in -1, 1:
        days.close_return[-1] = 2 * sign * np.sqrt(days.variance[-1])
        forecasts.append(fit_and_forecast(model, days)[0, 0])
    assert forecasts[0] > 1.15 * forecasts[1]


def test_later_blocks_adopt_the_leverage_that_the_next_day_finds():
    model, days, responses = LeverageLog(), simulated_days(1000), []
    model.ridges = (700.0, 1e12, 1e12)  # later blocks learn nothing from their own days
    for direction in 1, -1:
        history = simulated_days(1000)
        history.close_return[:] *= direction
        parameters, paths = model.fit(history), []
        for sign in -1, 1:
            days.close_return[-3:] = sign * np.sqrt(days.variance[-3:])
            paths.append(model.forecast(parameters, days, 999)[0])
        responses.append(np.log(paths[0] / paths[1])[4:])
    usual, inverse = responses
    assert (usual > 0).all()
    assert (inverse < usual / 2).all()


@both_models
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_one_absurd_day_is_forgotten_within_a_month(model, factor):
    days = simulated_days(400)
    clean = fit_and_forecast(model, days, 370)
    days.variance[370] *= factor
    ratios = fit_and_forecast(model, days, 370) / clean
    assert 0.3 < ratios.min() <= ratios.max() < 40
    assert ratios[-1, 0] == pytest.approx(1, abs=0.25)


@both_models
def test_a_hundredfold_rise_is_followed_within_a_week(model):
    days = simulated_days(400)
    clean = fit_and_forecast(model, days, 393)[-1, 0]
    days.variance[393:] *= 100
    days.close_return[393:] *= 10
    assert 40 < fit_and_forecast(model, days, 393)[-1, 0] / clean < 200


@both_models
@pytest.mark.parametrize("returns", [0.0, np.nan])
def test_a_constant_history_is_forecast_to_stay_near_its_level(model, returns):
    path = fit_and_forecast(model, Days.of(np.full(300, 2.0), close_return=returns))
    assert 1.2 < path.min() <= path.max() < 3

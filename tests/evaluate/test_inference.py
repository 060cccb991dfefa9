import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from scipy import stats

from volcast.evaluate import inference


@pytest.mark.parametrize(("horizon", "lags"), [(1, 5), (5, 13)])
def test_mincer_zarnowitz_agrees_with_statsmodels(horizon, lags):
    rng = np.random.default_rng(1)
    forecast = 1e-4 * rng.lognormal(size=500)
    realized = 1.1 * forecast * rng.lognormal(-0.125, 0.5, 500)
    fit = sm.OLS(realized, sm.add_constant(forecast)).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags}
    )
    wald = fit.wald_test((np.eye(2), [0, 1]), scalar=True)
    assert inference.mincer_zarnowitz(realized, forecast, horizon) == pytest.approx(
        (*fit.params, fit.rsquared, wald.statistic, wald.pvalue)
    )


def test_a_constant_forecast_has_no_mincer_zarnowitz_line():
    assert np.isnan(inference.mincer_zarnowitz(np.arange(1.0, 31), np.full(30, 0.1))).all()


def test_diebold_mariano_agrees_with_a_robust_regression_on_a_constant():
    rng = np.random.default_rng(2)
    first, second = rng.exponential(1, 100), rng.exponential(1.3, 100)
    fit = sm.OLS(first - second, np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
    expected = fit.tvalues[0] * np.sqrt(95.06 / 100)
    assert expected < 0
    assert inference.diebold_mariano(first, second, horizon=3) == pytest.approx(
        (expected, 2 * stats.t.cdf(expected, 99))
    )


def test_diebold_mariano_keeps_its_size_on_overlapping_errors():
    noise = np.random.default_rng(3).normal(size=(600, 1004))
    overlapping = np.lib.stride_tricks.sliding_window_view(noise, 5, axis=1).mean(axis=2)
    p_values = [inference.diebold_mariano(row, 0 * row, 5).p_value for row in overlapping]
    assert 0.03 < np.mean(np.less(p_values, 0.05)) < 0.09


def test_identical_forecasts_are_not_told_apart():
    losses = np.random.default_rng(4).exponential(size=50)
    assert np.isnan(inference.diebold_mariano(losses, losses)).all()


def test_hit_ratios_count_rises_and_falls_apart():
    realized = np.array([2, 2, 2, 0.5, 0.5, 1])
    forecast = np.array([3, 1.1, 0.9, 0.7, 1, 5])
    assert inference.hit_ratios(realized, forecast, np.ones(6)) == pytest.approx((2 / 3, 1 / 2))


def test_average_ranks_share_ties_and_leave_out_incomplete_rows():
    losses = pd.DataFrame([[1, 2, 3], [5, 5, 1], [9, np.nan, 1]], columns=list("abc"))
    assert inference.average_ranks(losses).to_dict() == {"a": 1.75, "b": 2.25, "c": 2.0}


def test_the_confidence_set_drops_a_worse_model_and_treats_twins_alike():
    good, close, bad = np.random.default_rng(5).exponential([1, 1.03, 2], (343, 3)).T
    reference = MCS(np.column_stack([bad, good, close]), 0.1, reps=200, block_size=7, seed=0)
    reference.compute()
    expected = reference.pvalues["Pvalue"][[0, 1, 2, 1]].to_numpy()
    tiny = 1e-12 * np.column_stack([bad, good, close, good])
    assert inference.model_confidence_set(tiny, draws=200) == pytest.approx(expected)
    assert expected[0] < 0.01 < 0.1 < expected[1:].min()

import numpy as np
import pytest

from tests.simulated_days import simulated_days
from volcast.combine.base import Track
from volcast.combine.similarity import FittedSimilarity
from volcast.models.base import PATH_DAYS
from volcast.models.registry import create_model
from volcast.models.similarity import fit_similarity, similarity_forecasts

DAYS, FITTED = simulated_days(320), 300


def forecasts_of(*names):
    forecasts = np.full((len(names), len(DAYS)), np.nan)
    for row, name in zip(forecasts, names, strict=True):
        row[21:] = create_model(name).forecast(np.empty(0), DAYS, 21)[:, 0]
    return forecasts


def blend_of(forecasts, biased=()):
    marks, combination = np.isin(range(len(forecasts)), biased), FittedSimilarity()
    parameters = combination.fit(Track(DAYS[:FITTED], forecasts[:, :FITTED], marks))
    paths = forecasts.T[FITTED:, :, None].repeat(PATH_DAYS, axis=2)
    return combination.combine(parameters, Track(DAYS, forecasts, marks), FITTED, paths)


def test_any_members_are_combined_as_by_the_estimator_on_arrays():
    forecasts = forecasts_of("random_walk", "sma", "riskmetrics", "historical_average")
    omega = fit_similarity(DAYS.variance[:FITTED], forecasts[:, :FITTED]).omega
    expected = similarity_forecasts(omega, DAYS.variance, forecasts)[FITTED:]
    np.testing.assert_allclose(blend_of(forecasts).paths[:, 0], expected, rtol=1e-12)


def test_a_member_has_no_weight_until_it_has_a_miss_to_be_judged_by():
    forecasts = forecasts_of("random_walk", "sma", "riskmetrics")
    forecasts[1, 305] = np.nan
    weights = blend_of(forecasts).weights
    assert np.flatnonzero(weights[:, 1] == 0).tolist() == [5, 6]
    np.testing.assert_allclose(weights.sum(axis=1), 1)


def test_after_a_day_with_no_forecasts_the_members_share_equally():
    forecasts = forecasts_of("random_walk", "sma", "riskmetrics")
    forecasts[:, 305] = np.nan
    np.testing.assert_allclose(blend_of(forecasts).weights[6], 1 / 3)


def test_a_newcomer_waits_and_does_not_shorten_the_others_record():
    forecasts = forecasts_of("random_walk", "sma", "riskmetrics")
    forecasts[2, :290] = np.nan
    blend = blend_of(forecasts)
    assert not blend.weights[:, 2].any()
    np.testing.assert_array_equal(blend.paths, blend_of(forecasts[:2]).paths)


def test_a_biased_member_is_brought_to_the_level_of_the_outcomes():
    forecasts = forecasts_of("random_walk", "sma")
    whole, halved = blend_of(forecasts, [1]), blend_of(forecasts * [[1], [0.5]], [1])
    assert halved.scales[0] == pytest.approx([1, 2], rel=0.05)
    np.testing.assert_allclose(halved.paths, whole.paths, rtol=1e-12)

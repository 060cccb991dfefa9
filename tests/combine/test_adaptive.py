import numpy as np
import pytest
from scipy.special import softmax

from tests.simulated_days import simulated_days
from volcast.combine.adaptive import Adaptive
from volcast.combine.base import Track
from volcast.models.base import PATH_DAYS


def foresight(days, *noises):
    """Members that see tomorrow's variance through lognormal noise."""
    shocks = np.random.default_rng(1).standard_normal((len(noises), len(days)))
    return np.roll(days.variance, -1) * np.exp(np.array(noises)[:, None] * shocks)


def blend_of(days, forecasts, first=None, biased=()):
    first = len(days) - 1 if first is None else first
    paths = np.repeat(forecasts.T[first:, :, None], PATH_DAYS, axis=2)
    biased = np.isin(range(len(forecasts)), biased)
    fitted = Adaptive().fit(Track(days[: first // 2], forecasts[:, : first // 2], biased))
    return Adaptive().combine(fitted, Track(days, forecasts, biased), first, paths)


def plain_distances(days):
    def average(span):
        means = [days.variance[0]]
        for value in days.variance:
            means.append(means[-1] + (value - means[-1]) / span)
        return np.array(means[1:])

    moves = np.nan_to_num(days.close_return / np.sqrt(average(5)))
    heat = 4 * days.variance / (days.variance + average(22))
    states = np.column_stack([np.log(average(5)), heat, moves / (2 + np.abs(moves))])
    return ((states[:-1] - states[-1]) ** 2).sum(axis=1)


@pytest.mark.parametrize("count", [40, 400])
def test_weights_and_nearest_dates_match_their_plain_twin(count):
    days = simulated_days(count)
    forecasts = foresight(days, 0.3, 0.3, 0.32)
    forecasts[0, 10] /= 100
    forecasts[1, -12:-8] /= 100
    ratios = days.variance[1:] / forecasts[:, :-1]
    losses = ratios - np.log(ratios)
    regrets = np.minimum(losses - losses.min(axis=0), 3)
    distances = plain_distances(days)
    radius = np.sort(distances)[150] if count > 151 else np.inf
    similarity = np.zeros(3)
    for regret in regrets.T:
        similarity = 0.997 * similarity + regret
        similarity -= similarity.min()
        similarity -= 0.1 * np.maximum(similarity - 6, 0)
    neighbours = regrets @ np.maximum(1 - distances / radius, 0)

    record = softmax(-0.4 * similarity - 0.7 * neighbours)
    agreement = softmax(-2 * np.abs(np.log(forecasts[:, -1] / (record @ forecasts[:, -1]))))

    blend = blend_of(days, forecasts)
    np.testing.assert_allclose(blend.weights[0], 0.9 * record + 0.1 * agreement)
    np.testing.assert_array_equal(blend.nearest_dates[0], days.date[distances.argsort()[:5]])


def test_weight_goes_to_the_member_that_did_well_after_days_like_today():
    days = simulated_days(1000)
    stormy = days.variance > np.median(days.variance)
    sharp, blunt = foresight(days, 0.1, 0.35)
    forecasts = np.array([np.where(stormy, sharp, blunt), np.where(stormy, blunt, sharp)])
    weights, today = blend_of(days, forecasts, 500).weights[:, 0], days.variance[500:]
    low, high = np.quantile(days.variance, [0.25, 0.75])
    assert weights[today > high].mean() > 0.8
    assert weights[today < low].mean() < 0.3


def test_only_a_biased_member_is_rescaled_and_then_it_can_win():
    days = simulated_days(500)
    blend = blend_of(days, foresight(days, 0.1, 0.3) * [[0.5], [0.8]], biased=[0])
    assert blend.scales[0] == pytest.approx([2, 1], rel=0.03)
    assert blend.weights[0, 0] > 0.95


def test_a_latecomer_starts_with_little_weight_and_earns_more_whoever_else_is_there():
    days = simulated_days(500)
    forecasts = foresight(days, 0.4, 0.1, 5.0)
    forecasts[1, :250] = np.nan
    weights = blend_of(days, forecasts, 249).weights[:, 1]
    assert weights[0] == 0
    assert 0 < weights[1] < 0.2
    assert weights[-1] > 0.9


def test_a_hopeless_member_does_not_blur_the_choice_among_the_rest():
    days = simulated_days(300)
    forecasts = foresight(days, 0.3, 0.33, 0.1) * [[1], [1], [1e-200]]
    alone = blend_of(days, forecasts[:2]).weights[0]
    np.testing.assert_allclose(blend_of(days, forecasts).weights[0], [*alone, 0], atol=1e-12)


def test_when_the_leader_fails_the_rest_take_its_weight_however_far_behind():
    days = simulated_days(1000)
    forecasts = foresight(days, 0.1, 0.1) * [[1], [0.01]]
    forecasts[0, -1] = np.nan
    assert blend_of(days, forecasts).weights[0].tolist() == [0, 1]


def test_a_long_standing_leader_that_goes_wrong_is_overtaken_within_six_weeks():
    days = simulated_days(1000)
    forecasts = foresight(days, 0.3, 0.45)
    forecasts[0, 970:] /= 2.5
    weights = blend_of(days, forecasts, 900).weights[:, 0]
    assert weights[:70].mean() > 0.85
    assert weights[-5:].mean() < 0.5


def test_a_trailing_member_keeps_some_weight_until_its_forecasts_run_wild():
    days = simulated_days(1000)
    forecasts = foresight(days, 0.1, 0.4)
    forecasts[1, 950:] *= 300
    blend = blend_of(days, forecasts, 900)
    assert blend.weights[:50, 1].mean() > 0.03
    np.testing.assert_allclose(blend.paths[55:, 0], forecasts[0, 955:], rtol=0.02)


def test_a_short_history_pads_its_nearest_dates():
    days = simulated_days(3)
    nearest = blend_of(days, foresight(days, 0.1)).nearest_dates[0]
    assert sorted(nearest[:2]) == days.date[:2].tolist()
    assert np.isnan(nearest[2:]).all()

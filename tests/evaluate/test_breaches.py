import numpy as np
import pytest
from scipy import stats

from volcast.evaluate import breaches


def days_with(hits, count=250):
    return np.isin(np.arange(count), hits)


@pytest.mark.parametrize("hits", [0, 2, 7, 250])
def test_kupiec_is_the_g_test_of_the_breach_count(hits):
    expected = stats.power_divergence([hits, 250 - hits], [2.5, 247.5], lambda_="log-likelihood")
    assert breaches.kupiec(days_with(range(hits)), 0.99) == pytest.approx(tuple(expected))


def test_independence_is_the_g_test_of_the_transitions():
    clustered = days_with([10, 11, 12, 100, 101, 200])
    transitions = [[240, 3], [3, 3]]
    expected = stats.chi2_contingency(transitions, correction=False, lambda_="log-likelihood")
    assert breaches.independence(clustered) == pytest.approx(expected[:2])
    joint = expected.statistic + breaches.kupiec(clustered, 0.99).statistic
    assert breaches.conditional_coverage(clustered, 0.99) == pytest.approx(
        (joint, stats.chi2.sf(joint, 2))
    )


def test_independence_is_undecided_without_a_breach():
    assert np.isnan(breaches.independence(days_with([]))).all()


def test_the_traffic_light_has_basels_zones():
    zones = [breaches.traffic_light(hits, 250, 0.99) for hits in range(12)]
    assert zones == 5 * ["green"] + 5 * ["yellow"] + 2 * ["red"]
    assert breaches.traffic_light(0, 3, 0.99) == "green"


def test_the_shortfall_test_accepts_the_true_tail_and_rejects_a_thin_one():
    law = stats.t(4)
    var = law.ppf(0.975)
    true = law.expect(lb=var, conditional=True)
    gaussian = var * stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025 / stats.norm.ppf(0.975)
    tails = law.ppf(np.random.default_rng(0).uniform(0.975, 1, (150, 100)))

    def rejections(shortfall):
        return np.mean([breaches.shortfall_test(row, shortfall).p_value < 0.05 for row in tails])

    assert 0.01 < rejections(true) < 0.09
    assert rejections(gaussian) > 0.9


def test_too_few_breaches_give_a_ratio_but_no_p_value():
    ratio, p_value = breaches.shortfall_test(np.array([2.0, 6.0]), np.array([2.0, 3.0]))
    assert ratio == 1.5
    assert np.isnan(p_value)

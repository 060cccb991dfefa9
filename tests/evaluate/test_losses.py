import numpy as np
import pytest
from scipy import integrate, stats

from volcast.evaluate import losses


@pytest.mark.parametrize("b", losses.PATTON_POWERS)
@pytest.mark.parametrize(("realized", "forecast"), [(3e-4, 1e-4), (0.5, 2.0)])
def test_pattons_loss_is_the_integral_that_defines_it(b, realized, forecast):
    expected = integrate.quad(lambda x: (realized - x) * x**b, forecast, realized, epsabs=0)[0]
    assert losses.patton(np.array([realized]), np.array([forecast]), b) == pytest.approx(
        [expected], rel=1e-9, abs=0
    )


def test_mean_losses_match_a_worked_example():
    means = losses.mean_losses(np.array([1.0, 4.0]), np.array([2.0, 1.0]))
    ln2 = np.log(2)
    assert means == pytest.approx(
        {
            "qlike": (2.5 - ln2) / 2,
            "patton_1": (5 / 6 + 9) / 2,
            "patton_0": 2.5,
            "patton_minus_1": (7 * ln2 - 2) / 2,
            "rmse": 5**0.5,
            "mae": 2,
            "mape": 0.875,
            "adjusted_mape": (1 / 3 + 3 / 5) / 2,
            "hmse": (1 + 9 / 16) / 2,
            "log_loss": 2.5 * ln2**2,
        }
    )


@pytest.mark.parametrize(("realized", "forecast", "spread"), [(3, 1, 0.5), (0.2, 1.5, 1.1)])
def test_crps_is_the_integral_of_the_squared_gap_between_distributions(realized, forecast, spread):
    law = stats.lognorm(spread, scale=forecast * np.exp(-(spread**2) / 2))
    assert law.mean() == pytest.approx(forecast)
    below = integrate.quad(lambda x: law.cdf(x) ** 2, 0, realized)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, realized, np.inf)[0]
    assert losses.lognormal_crps(realized, forecast, spread) == pytest.approx(below + above)


def test_the_spread_uses_only_errors_whose_outcomes_were_known():
    errors = np.random.default_rng(0).normal(size=60)
    errors[3] = np.nan
    spread = losses.past_spread(np.exp(errors), np.ones(60), horizon=5)
    assert np.isnan(spread[:27]).all()
    for origin in (27, 59):
        assert spread[origin] == pytest.approx(np.nanstd(errors[: origin - 4], ddof=1))

import numpy as np
import pandas as pd
import pytest

from tests.simulated_days import fit_and_forecast, simulated_days
from volcast.models.base import PATH_DAYS, Days
from volcast.models.registry import create_model

DAYS = simulated_days(120)

RULES = {
    "random_walk": lambda v: v[-1],
    "sma": lambda v: np.mean(v[-10:]),
    "third": lambda v: (v[-1] + np.mean(v[-5:]) + np.mean(v[-22:])) / 3,
    "adjusted_ewma": lambda v: 0.88 * v[-1] + 0.12 * v[-2],
    "riskmetrics": lambda v: pd.Series(v).ewm(alpha=0.06).mean().iloc[-1],
}


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("count", [22, 120])
def test_the_path_is_the_rule_fed_with_its_own_forecasts(name, count):
    values = list(DAYS.variance[:count])
    for _ in range(PATH_DAYS):
        values.append(RULES[name](values))
    path = fit_and_forecast(create_model(name), DAYS[:count])[0]
    np.testing.assert_allclose(path, values[count:], rtol=1e-12)


def test_the_historical_average_rolls_with_the_window():
    paths = fit_and_forecast(create_model("historical_average", 50), DAYS, 21)
    expected = pd.Series(DAYS.variance).rolling(50, min_periods=1).mean()[21:]
    np.testing.assert_allclose(paths, np.outer(expected, np.ones(PATH_DAYS)), rtol=1e-12)


@pytest.mark.parametrize("decay", [0.3, 0.9])
def test_ewma_finds_the_decay_of_a_process_for_which_it_is_optimal(decay):
    errors = np.random.default_rng(1).standard_normal(4000)
    series = 1000 + errors + (1 - decay) * np.append(0, errors.cumsum()[:-1])
    model = create_model("ewma", 4000)
    (fitted,) = model.fit(Days.of(series[:-1]))
    assert fitted == pytest.approx(decay, abs=0.03)
    expected = pd.Series(series).ewm(alpha=1 - fitted).mean().iloc[-1]
    np.testing.assert_allclose(fit_and_forecast(model, Days.of(series)), expected, rtol=1e-12)

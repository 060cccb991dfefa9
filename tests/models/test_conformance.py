"""What every registered model promises, checked through the real engine and stored format."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.simulated_days import as_sessions, fit_and_forecast, simulated_days
from volcast.combine.registry import COMBINATIONS, create_combination
from volcast.engine.core import Engine
from volcast.engine.forecasts import Status
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.errors import InputError
from volcast.models.base import PATH_DAYS, WARM_UP_DAYS, Days, FitError
from volcast.models.parameters import pack, unpack
from volcast.models.registry import MODELS, create_model
from volcast.store.states import StoredStates

MANUAL = Path(__file__).parents[2] / "docs" / "models.md"

every_model = pytest.mark.parametrize("name", MODELS)


def window_of(name):
    """Short, for speed, but no shorter than the model's minimum history."""
    return max(60, create_model(name).min_days - WARM_UP_DAYS)


@cache
def engine_of(name):
    return Engine(ModelSettings((name,), "equal", window_of(name)), companions=False)


def history(name, unit=1.0):
    """Long enough for the window to roll and for a second fit."""
    count = max(window_of(name) + WARM_UP_DAYS, create_model(name).min_days * 11 // 10) + 4
    return simulated_days(count, unit=unit)


def paths_of(name, days):
    return replay(engine_of(name), as_sessions(days)).forecasts.member_paths[:, 0]


@cache
def in_one_block(name):
    return replay(engine_of(name), as_sessions(history(name)))


@every_model
def test_from_its_minimum_history_every_path_is_positive_and_finite(name):
    forecasts, _, failures, _ = in_one_block(name)
    first = create_model(name).min_days - 1
    assert not failures
    assert (forecasts.statuses[:first] == Status.WARMING_UP).all()
    assert (forecasts.statuses[first:] == Status.OK).all()
    ratios = forecasts.member_paths[first:, 0] / history(name).variance.mean()
    assert ratios.shape[1] == PATH_DAYS
    assert 1 / 30 < ratios.min() <= ratios.max() < 30


@every_model
@pytest.mark.parametrize("unit", [0.01, 100])
def test_scaling_the_returns_scales_every_forecast_by_the_square(name, unit):
    days = history(name, unit)[: create_model(name).min_days + 4]
    expected = unit**2 * in_one_block(name).forecasts.member_paths[: len(days), 0]
    # The engine keeps some inputs in single precision.
    np.testing.assert_allclose(paths_of(name, days), expected, rtol=1e-6)


@every_model
def test_later_days_change_no_earlier_forecast(name):
    days, expected = history(name), in_one_block(name).forecasts.member_paths[:, 0]
    cut = create_model(name).min_days + 2
    days = days[: cut + 3]
    other = simulated_days(len(days), seed=1, unit=3.0)
    measured = [row for row, column in enumerate(Days.COLUMNS) if not column.endswith("date")]
    days.values[measured, cut:] = other.values[measured, cut:]
    paths = paths_of(name, days)
    np.testing.assert_array_equal(paths[:cut], expected[:cut])
    assert (paths[cut:] != expected[cut : len(days)]).any()


@every_model
def test_days_singly_with_the_state_stored_in_between_give_the_bits_of_one_block(name):
    engine, rows = engine_of(name), as_sessions(history(name))
    expected, start = in_one_block(name).forecasts.member_paths, engine.models[0].min_days - 2
    state = engine.advance(engine.start(), rows[:start], rows[start:]).state
    for day in range(start, len(rows) - 1):
        fields = StoredStates(engine, {}).replaced(engine, None, state, state)
        stored = StoredStates(engine, fields).latest
        state, forecasts, _ = engine.advance(stored, rows[day : day + 1], rows[day + 1 :])
        np.testing.assert_array_equal(forecasts.member_paths[0], expected[day])


@every_model
def test_every_value_that_a_fit_returns_has_a_name(name):
    model = create_model(name, window_of(name))
    parameters = model.fit(history(name)[: model.min_days - 1])
    np.testing.assert_array_equal(pack(unpack(model.parameter_type, parameters)), parameters)


@every_model
@pytest.mark.parametrize("fault", ["constant", "variance alone", "spike"])
def test_awkward_data_gives_a_path_or_a_reason(name, fault):
    days = history(name)[-window_of(name) - WARM_UP_DAYS :]
    if fault == "constant":
        days.variance[:], days.close_return[:] = 1e-4, 0.0
    elif fault == "variance alone":
        days = Days.of(days.variance)
    else:
        days.variance[[-30, -3]] *= 1000
        days.close_return[[-30, -3]] = -0.3
    before = days.values.copy()
    try:
        paths = fit_and_forecast(create_model(name, window_of(name)), days, len(days) - 5)
    except FitError as error:
        assert str(error)
    else:
        assert (np.isfinite(paths) & (paths > 0)).all()
    np.testing.assert_array_equal(days.values, before)


@pytest.mark.parametrize("name", [*MODELS, *COMBINATIONS])
def test_the_manual_gives_the_minimum_history_and_the_days_between_fits(name):
    stage = create_model(name) if name in MODELS else create_combination(name)
    rows = [
        line for line in MANUAL.read_text("utf-8").splitlines() if line.startswith(f"| `{name}` |")
    ]
    assert len(rows) == 1, f"{name} needs one row in docs/models.md"
    days, refit = (cell.strip() for cell in rows[0].split("|")[3:5])
    assert int(days) == stage.min_days
    assert refit in ("", str(stage.refit_days))


def test_an_unknown_name_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"unknown model 'best'.*log_har"):
        create_model("best")

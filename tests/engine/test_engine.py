import numpy as np
import pytest

from tests.feed import day, joined, simulated_sessions
from tests.market.builders import history_of
from tests.simulated_days import as_sessions, simulated_days
from volcast.engine import schedule
from volcast.engine.close import sessions_after
from volcast.engine.core import Engine
from volcast.engine.direction import unanimity
from volcast.engine.forecasts import Forecasts, Status
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings, best_measure
from volcast.errors import InputError
from volcast.market.calendars import get_calendar
from volcast.market.measures import daily_measures
from volcast.market.records import Flag
from volcast.models.base import Model, flat_paths

ROWS = as_sessions(simulated_days(400, seed=3))
SETTINGS = ModelSettings(window=120)


def test_the_first_forecast_comes_after_22_usable_sessions():
    rows = ROWS[:30].copy()
    rows["flags"][5] = Flag.SKIPPED
    forecasts = replay(Engine(ModelSettings()), rows).forecasts
    assert np.isnan(forecasts.paths[:22]).all() and (forecasts.paths[22:] > 0).all()
    assert np.isfinite(forecasts.value_at_risk()[22:]).all()


def test_fitting_ahead_of_the_close_and_skipped_days_leave_the_bits_alone():
    rows, engine = ROWS.copy(), Engine(SETTINGS)
    rows["flags"][[0, 50, 51, 52, 399]] = Flag.SKIPPED
    whole = replay(engine, rows).forecasts
    state = engine.start()
    for i in range(len(rows)):
        upcoming = sessions_after(rows["date"][: i + 1], None)
        state, one, _ = engine.advance(engine.prepare(state), rows[i : i + 1], upcoming)
        np.testing.assert_array_equal(one.values[0], whole.values[i])
    assert state.days - state.window.start < 300


def test_later_days_never_change_an_earlier_forecast():
    other = ROWS.copy()
    other["clean_variance"][300:] *= 9
    other["close_return"][300:] *= -3
    first, second = (replay(Engine(SETTINGS), rows).forecasts.values for rows in (ROWS, other))
    np.testing.assert_array_equal(first[:300], second[:300])
    assert first[300, 0] != second[300, 0]


def test_a_skipped_session_moves_the_last_forecast_along_its_path():
    rows = ROWS[:100].copy()
    rows["flags"][-2:] = Flag.SKIPPED
    forecasts = replay(Engine(SETTINGS), rows).forecasts
    assert forecasts.ages[-3:].tolist() == [0, 1, 2]
    assert forecasts.paths[-2:, 0].tolist() == forecasts.paths[-3, 1:3].tolist()


class Broken(Model):
    def __init__(self, fault):
        super().__init__()
        self.fault = fault

    def forecast(self, parameters, days, first):
        if self.fault == "raises":
            raise ZeroDivisionError("on purpose")
        return flat_paths(days.variance[first:] * self.fault)


@pytest.mark.parametrize("fault", [np.nan, -1.0, 1e6, 1e-6, "raises"])
def test_a_senseless_member_gets_no_weight_and_the_rest_sum_to_one(fault):
    engine = Engine(ModelSettings(("third", "riskmetrics", "random_walk")))
    engine.models[2] = Broken(fault)
    forecasts, _, failures, _ = replay(engine, ROWS[:60])
    status = Status.FIT_FAILED if fault == "raises" else Status.NO_SENSIBLE_VALUE
    assert forecasts.statuses[-1, :3].tolist() == [Status.OK, Status.OK, status]
    assert forecasts.weights[-1, 2] == 0 and forecasts.weights[-1, :2].sum() == pytest.approx(1)
    assert ("on purpose" in failures.get("random_walk", "")) == (fault == "raises")


def test_a_missing_first_hour_is_scaled_by_the_learnt_pattern():
    sessions = simulated_sessions("2024-01-02", "2024-06-28")
    for bars in sessions.values():  # a first hour with nine times the variance of the others
        moves = np.diff(np.log([bars["open"][0], *bars["close"]])) * np.repeat([3, 1], [12, 66])
        bars["close"] = bars["open"][0] * np.exp(moves.cumsum())
        bars["open"][1:] = bars["close"][:-1]
        bars["high"], bars["low"] = np.nan, np.nan
    rows = history_of(get_calendar("XNYS"), np.delete(joined(sessions), np.s_[-78:-66]))
    observed = replay(Engine(ModelSettings()), rows).forecasts.observed
    assert observed[-2] == rows["realized_variance"][-2]
    assert observed[-1] / rows["realized_variance"][-1] == pytest.approx(174 / 66, rel=0.1)


@pytest.mark.parametrize("calendar", [None, get_calendar("XNYS")])
def test_daily_rows_leave_a_half_day_to_the_calendar_factor(calendar):
    rows = ROWS[:100].copy()
    rows["date"] = get_calendar("XNYS").between(day("2024-01-02"), day("2024-07-02"))[-100:]
    step = Engine(SETTINGS).advance(
        Engine(SETTINGS).start(), rows, sessions_after(rows["date"], calendar)
    )
    made, unshortened = (
        step.forecasts[-1:],
        Forecasts(step.forecasts.members, step.state.latest[None]),
    )
    for part in ("paths", "member_paths", "multipliers"):
        np.testing.assert_array_equal(getattr(made, part), getattr(unshortened, part))


def test_a_half_day_shortens_the_session_but_not_the_night_before_it():
    calendar, engine = get_calendar("XNYS"), Engine(SETTINGS)
    rows = history_of(calendar, joined(simulated_sessions("2024-03-01", "2024-07-02")))
    rows["close_return"] = 1.5 * np.sqrt(rows["realized_variance"]) * (-1) ** np.arange(len(rows))
    upcoming = sessions_after(rows["date"], calendar).copy()
    half = engine.advance(engine.start(), rows, upcoming).forecasts[-1:]
    upcoming["expected_bars"] = upcoming["regular_bars"]
    full = engine.advance(engine.start(), rows, upcoming).forecasts[-1:]

    lost = full.paths[0, 0] - half.paths[0, 0]
    assert lost / full.paths[0, 0] == pytest.approx(36 / 78, abs=0.04)
    assert half.close_to_close() == pytest.approx(full.close_to_close() - lost)
    one_day = np.sqrt(half.close_to_close() / full.close_to_close())[0]
    ten_day = np.sqrt(1 - lost / (10 * full.means(10) * full.multipliers[0, 0]))[0]
    for figure in (Forecasts.value_at_risk, Forecasts.expected_shortfall):
        np.testing.assert_allclose(
            figure(half)[0] / figure(full)[0], np.repeat([one_day, ten_day], 3)
        )


def test_an_unchanged_close_is_a_small_variance_and_not_zero():
    returns = np.random.default_rng(0).normal(0, 0.01, 80)
    returns[70] = 0
    rows, _ = daily_measures(
        ROWS["date"][:80], close=np.exp(returns.cumsum()), close_return=returns
    )
    assert best_measure(rows) == "squared_return"
    forecasts = replay(Engine(ModelSettings(measure="squared_return")), rows).forecasts
    assert 1e-7 < forecasts.observed[70] < 1e-5 and forecasts.ages[70] == 0


def test_a_signal_needs_both_forecasts_beyond_the_threshold():
    model, neighbours = np.array([2, 2, 0.5, 0.5, 1.3]), np.array([1.4, 1.3, 0.6, np.nan, 2])
    assert unanimity(model, neighbours, np.ones(9), 4, 0.35).tolist() == [1, 0, -1, 0, 0]


def test_mature_symbols_refit_on_different_days():
    stage, dues = Engine(SETTINGS).models[0], []
    stage.refit_days = 22
    for seed in range(200):
        phase = schedule.phase_of(simulated_days(22, seed).variance)
        dues.append(schedule.refit(stage, 1000, lambda *_: np.empty(0), phase).due)
    assert set(dues) == set(range(1001, 1023))


@pytest.mark.parametrize(
    "bad", [{"members": ()}, {"members": ("har", "har")}, {"window": 3}, {"measure": "vix"}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError):
        ModelSettings(**bad)

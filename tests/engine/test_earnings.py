"""Earnings dates, as the close takes them."""

import functools

import numpy as np
import pandas as pd
import pytest

import volcast
from volcast.engine.close import Past, close
from volcast.engine.core import engine_for
from volcast.engine.news import News
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.engine.summaries import History
from volcast.files.events import read_events
from volcast.market.calendars import get_calendar
from volcast.market.measures import daily_measures
from volcast.market.settlement import Arrivals
from volcast.risk.shocks.earnings import PRIOR_AFTER_CLOSE, PRIOR_LIFT
from volcast.store.states import StoredStates

CALENDAR, ENGINE = get_calendar("XNYS"), engine_for(ModelSettings())
DATES = CALENDAR.between(18_000, 19_000)[:440]
EVENTS = np.arange(60, 440, 40)
LAST, MOVE = EVENTS[-1], 0.06
NEWS = News({"earnings": DATES[EVENTS].tolist()})


def sessions(lag):
    """A stock that reacts `lag` sessions after each date."""
    random, reactions = np.random.default_rng(0), EVENTS + lag
    returns, variances = random.normal(0, 0.01, 440), 0.8e-4 * random.lognormal(0, 0.3, 440)
    returns[reactions] = MOVE * np.sign(returns[reactions])
    variances[reactions] *= 4
    return daily_measures(DATES, realized_variance=variances, close_return=returns)[0]


@functools.cache
def replayed(lag):
    return replay(ENGINE, sessions(lag), CALENDAR, NEWS)


def raised_by(result):
    return result.summaries["variance"] / result.summaries["unadjusted_variance"]


def test_the_first_date_has_the_priors_effect():
    expected = 1 + (1 - PRIOR_AFTER_CLOSE) * PRIOR_LIFT
    assert raised_by(replayed(0))[EVENTS[0] - 1] == pytest.approx(expected)


@pytest.mark.parametrize("lag", [0, 1])
def test_the_size_and_the_time_of_day_are_learnt(lag):
    variances = replayed(lag).forecasts.close_to_close()
    assert variances[LAST + lag - 1] == pytest.approx(MOVE**2, rel=0.25)
    assert variances[LAST - lag] < 0.1 * MOVE**2


@pytest.mark.parametrize("late", [False, True])
def test_a_given_time_of_day_is_taken_at_once(late):
    news = NEWS._replace(after_close={int(DATES[EVENTS[0]]): late})
    ratios = raised_by(replay(ENGINE, sessions(0)[:70], CALENDAR, news))
    expected = [1, 1 + PRIOR_LIFT] if late else [1 + PRIOR_LIFT, 1 + 0.3 * PRIOR_LIFT]
    assert ratios[EVENTS[0] - 1 : EVENTS[0] + 1] == pytest.approx(expected)


@pytest.mark.parametrize("ahead", [2, 10, 11, 22, 23])
def test_each_horizon_includes_the_reports_inside_it(ahead):
    origin = LAST - ahead
    ours = replayed(0).forecasts[origin : origin + 1]
    without = replay(ENGINE, sessions(0), CALENDAR, News({"earnings": DATES[EVENTS[:-1]].tolist()}))
    without = without.forecasts[origin : origin + 1]
    raised = np.flatnonzero(ours.paths[0] != without.paths[0]) + 1
    assert raised[:1].tolist() == [ahead][: ahead <= 22]
    growth = (ours.value_at_risk() / without.value_at_risk())[0]
    assert growth[2] == pytest.approx(1) and (growth[5] > 1.5) == (ahead <= 10)


def test_reports_do_not_inflate_the_risk_of_ordinary_days():
    plain = replay(ENGINE, sessions(0), CALENDAR).forecasts
    ours, theirs = (f.close_to_close()[LAST - 25] for f in (replayed(0).forecasts, plain))
    assert ours == pytest.approx(0.01**2, rel=0.25) and theirs > 1.5 * 0.01**2


def test_closes_from_stored_state_and_recent_sessions_give_the_bits_of_one_block():
    rows, start = sessions(1), EVENTS[-2] - 2
    closed = close(ENGINE, CALENDAR, Arrivals(rows[:start]), NEWS)
    for day in range(start, LAST + 5):
        state = ENGINE.prepare(closed.advance.state)
        fields = StoredStates(ENGINE, {}).replaced(ENGINE, None, state, state)
        state = StoredStates(ENGINE, fields).latest
        past = Past(History(*(part[-20:] for part in closed.history)), False, state)
        closed = close(ENGINE, CALENDAR, Arrivals(rows[day : day + 1]), NEWS, past, quick=True)
        np.testing.assert_array_equal(
            closed.advance.forecasts.values[0], replayed(1).forecasts.values[day]
        )


def test_a_sheet_gives_the_time_of_day_where_it_can_be_told():
    times = ["BMO", "After Market Close", "time-pre-market", "", "unknown"]
    sheet = pd.DataFrame({"symbol": "A", "date": [f"2024-05-0{i}" for i in range(1, 6)]})
    assert read_events(sheet.assign(time=times)).after_close("A") == {
        "2024-05-01": False,
        "2024-05-02": True,
        "2024-05-03": False,
    }


def test_a_backtest_scores_event_days_apart():
    rows, dates = sessions(0), pd.to_datetime(DATES, unit="D")
    data = {"date": dates, "rv": rows["realized_variance"], "return": rows["close_return"]}
    result = volcast.backtest(pd.DataFrame(data), events=pd.DataFrame({"date": dates[EVENTS]}))
    table = result.event_days().set_index("sessions")
    assert table.days.event == 2 * len(EVENTS)
    assert table.days.sum() == result.accuracy().days[0]
    assert table.qlike_vs_har.event < 0.5

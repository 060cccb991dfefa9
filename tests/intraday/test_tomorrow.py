"""The provisional forecast meets the published one, and knows nothing that came later."""

import numpy as np
import pytest

from tests.feed import joined, simulated_sessions
from tests.market.builders import day, history_of, scaled
from volcast.engine.news import News
from volcast.evaluate.symbol_backtest import Plan, SymbolBacktest
from volcast.intraday.alarms import thresholds
from volcast.market.amendments import Amendment
from volcast.market.calendars import get_calendar
from volcast.market.inputs import Inputs
from volcast.market.observations import observations
from volcast.market.settlement import Arrivals
from volcast.models.inputs.features import market_source

FIRST, LAST = "2024-10-07", "2024-12-03"


def backtest(sessions, news=News(), market=None, **amendment):
    calendar = get_calendar("XNYS")
    data = Arrivals(amendments={day(LAST): Amendment(**amendment)})
    tested = SymbolBacktest("A", data.with_bars(calendar, joined(sessions)), calendar, Plan(), news)
    if market:
        seen = observations(history_of(calendar, joined(market)), calendar)
        tested.inputs = Inputs(calendar, market_source("M", seen))
    return tested


def tomorrow(tested):
    return tested.nowcasts(thresholds()).rows["tomorrow_variance"]


@pytest.mark.parametrize("extra", ["nothing", "earnings", "market"])
def test_it_closes_in_on_the_published_forecast_and_ends_there(extra):
    news = News({"earnings": [day("2024-11-21")]} if extra == "earnings" else {})
    market = simulated_sessions(FIRST, LAST, seed=1) if extra == "market" else None
    tested = backtest(simulated_sessions(FIRST, LAST), news, market)
    rows, mornings, owners = tested.nowcasts(thresholds())[1:4]
    published = tested.run("combined").forecasts.paths[owners + 1, 0]
    errors = abs(np.log(rows["tomorrow_variance"] / published))
    left = mornings["close"][owners] - rows["time"]
    assert errors[left == 0].tolist() == [0] * len(set(owners))
    if not market:  # whose own close comes no sooner
        assert errors[left == 5].mean() < min(0.02, errors[left == 60].mean() / 3)


def test_a_rehearsal_reads_no_later_bar_input_or_official_close():
    sessions, market = (simulated_sessions(FIRST, LAST, seed=seed) for seed in (0, 1))
    before = tomorrow(backtest(sessions, market=market))
    sessions[LAST][-1:] = scaled(sessions[LAST][-1:], 1.005)
    market[LAST][40:] = scaled(market[LAST][40:], 0.99)
    close = 0.98 * sessions[LAST]["close"][-1]
    after = tomorrow(backtest(sessions, market=market, official_close=close))
    assert np.flatnonzero(before != after).tolist() == [len(before) - 1]


def test_a_bad_price_in_the_rehearsed_bars_is_not_taken_to_stand():
    sessions = simulated_sessions(FIRST, LAST)
    clean = tomorrow(backtest(sessions))
    sessions[LAST][70:71] = scaled(sessions[LAST][70:71], 1.08)
    assert tomorrow(backtest(sessions))[-7:] == pytest.approx(clean[-7:], rel=0.25)


def test_a_crash_at_the_open_raises_it_at_once_as_it_will_the_published_one():
    sessions = simulated_sessions(FIRST, LAST)
    sessions[LAST] = scaled(sessions[LAST], 0.6)
    sessions[LAST]["volume"] *= 30
    rows = tomorrow(backtest(sessions))[-78:]
    assert rows[:-1] == pytest.approx(rows[-1], rel=0.2)


def test_a_session_too_thin_for_the_close_is_too_thin_for_its_rehearsal():
    sessions = simulated_sessions(FIRST, LAST)
    sessions[LAST] = sessions[LAST][[*range(0, 70, 10), 76, 77]]
    tested = backtest(sessions)
    assert np.isnan(tested.run("combined").forecasts.observed[-1])
    before, last = tomorrow(tested)[-2:]
    assert before == pytest.approx(last, rel=0.02)

import numpy as np
import pytest

from volcast.market.calendars import get_calendar
from volcast.market.simulation import STOCKS, News, earnings_dates, simulate

SESSIONS = get_calendar("XNYS").table[5000:6000]


@pytest.fixture(scope="module")
def market():
    """Whole days' returns by day, stock and bar, and the gaps by day and stock."""
    days = list(simulate(SESSIONS))
    opens = np.array([day.columns["open"][:, 0] for day in days])
    closes = np.array([day.columns["close"][:, -1] for day in days])
    whole = [day for day in days if len(day.start_unix_seconds) == 78]
    returns = np.log([day.columns["close"] / day.columns["open"] for day in whole])
    return returns, np.log(opens[1:] / closes[:-1])


def test_volatility_clusters_and_rises_after_falls(market):
    index = market[0][:, 0]
    level, moves = np.log((index**2).sum(axis=1)), index.sum(axis=1)
    assert np.corrcoef(level[1:], level[:-1])[0, 1] > 0.5
    assert np.corrcoef(np.diff(level), moves[:-1])[0, 1] < -0.2


def test_stocks_follow_the_index_by_their_betas(market):
    returns = market[0].transpose(1, 0, 2).reshape(len(STOCKS), -1)
    betas = returns @ returns[0] / (returns[0] @ returns[0])
    assert betas == pytest.approx([stock.beta for stock in STOCKS], abs=0.05)


def test_the_day_is_u_shaped(market):
    variances = (market[0] ** 2).mean(axis=(0, 1))
    assert variances[0] > variances[-1] > 1.5 * variances[40]


def test_gaps_are_wide_on_earnings_dates(market):
    reports = np.array([np.isin(SESSIONS["date"][1:], earnings_dates(s, SESSIONS)) for s in STOCKS])
    assert market[1].T[reports].std() > 3 * market[1].T[~reports].std() > 0


def test_news_moves_its_own_bar_and_nothing_before_it():
    news = {int(SESSIONS["date"][1]): News("SIM-OIL", 20, -0.04)}
    plain, moved = (list(simulate(SESSIONS[:2], 0, each))[1].columns for each in ({}, news))
    difference = np.log(moved["close"] / plain["close"])
    assert not difference[:, :20].any()
    assert difference[:, 20] == pytest.approx(-0.04 * (np.arange(len(STOCKS)) == 3), abs=1e-5)

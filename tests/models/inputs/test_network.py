import numpy as np
import pytest

from tests.simulated_market import stock, vix
from volcast.market.calendars import get_calendar
from volcast.market.inputs import Inputs
from volcast.market.measures import daily_measures
from volcast.market.observations import observations
from volcast.models.base import Days
from volcast.models.inputs.features import implied_source, market_source
from volcast.models.inputs.network import Network, network_inputs
from volcast.models.leverage.origins import origins_of
from volcast.models.leverage.seasons import EFFECTS

NEW_YORK = get_calendar("XNYS")


def dates_of(frame):
    return np.array(frame.date, "M8[D]").astype(int)


def source(make, frame, column):
    rows, _ = daily_measures(dates_of(frame), **{column: frame[column]})
    return make(column, observations(rows, NEW_YORK))


def days_on(calendar, overnight=False, implied=None):
    frame = stock(1, 201, calendar)
    market = source(market_source, stock(2, 230), "realized_variance")
    implied = source(implied_source, vix(230) if implied is None else implied, "close")
    dates, frame = dates_of(frame), frame[:-1]
    columns = {"close_return": frame["return"], "date": dates[:-1], "target_date": dates[1:]}
    values = Days.of(frame.realized_variance, **columns).values
    return Days(values, Inputs(get_calendar(calendar), market, implied, overnight))


@pytest.mark.parametrize(
    ("calendar", "overnight", "filled"),
    [("XNYS", True, [1, 0, 0]), ("XASX", False, [0, 1, 0]), ("XASX", True, [0, 1, 1])],
)
def test_an_input_fills_the_place_of_its_hour(calendar, overnight, filled):
    days = days_on(calendar, overnight)
    row = network_inputs(origins_of(days, np.ones(EFFECTS).tobytes(), len(days) - 1))[0]
    market, implied = row[-42:-18].reshape(3, 8), row[-18:].reshape(3, 6)
    for places in market, implied:
        assert places[:, 0].tolist() == places[:, 1:].any(axis=1).tolist() == filled


def test_days_singly_give_the_bits_of_a_block():
    days, model = days_on("XASX", overnight=True), Network()
    parameters = model.fit(days[:180])
    singly = [model.forecast(parameters, days[: day + 1], day)[0] for day in range(180, 200)]
    np.testing.assert_array_equal(singly, model.forecast(parameters, days, 180))


def test_a_jump_in_implied_volatility_raises_the_forecast_and_a_missing_one_leaves_it_sensible():
    def forecast(implied):
        days = days_on("XNYS", implied=implied)
        return Network().forecast(Network().fit(days[:199]), days, 199)[0, 0]

    usual, jumped = vix(200), vix(200)
    jumped.loc[199, "close"] *= 1.4
    assert forecast(jumped) > 1.2 * forecast(usual)
    assert forecast(usual[:199]) == pytest.approx(forecast(usual), rel=0.35)

"""A symbol's close has the same bits in any company as it has alone."""

import numpy as np
import pytest

from tests.feed import day, simulated_sessions
from tests.market.builders import history_of
from volcast.engine.close import Closed, Deferred, Past, Request, close, close_all
from volcast.engine.core import Engine
from volcast.engine.forecasts import Status
from volcast.engine.news import News
from volcast.engine.settings import ModelSettings
from volcast.engine.summaries import History
from volcast.market.calendars import get_calendar
from volcast.market.closing import Timing
from volcast.market.inputs import Inputs
from volcast.market.observations import observations
from volcast.market.panels import isolated
from volcast.market.settlement import Arrivals
from volcast.models.base import Model, flat_paths
from volcast.models.inputs.features import market_source

CALENDAR, LAST = get_calendar("XNYS"), "2024-07-02"  # the eve of a half day


def sessions_of(seed, first="2024-03-01"):
    return list(simulated_sessions(first, LAST, seed=seed).values())


def arrivals(*sessions):
    return Arrivals().with_bars(CALENDAR, np.concatenate(sessions))


def requests(engine, inputs):
    """Symbols in every state that a close may find them in."""

    def after(seed, held, *new, first="2024-03-01", news=News(), rows=30, **options):
        sessions, given = sessions_of(seed, first), inputs[seed % len(inputs)]
        done = close(engine, CALENDAR, arrivals(*sessions[:held]), news, inputs=given)
        history = History(*(part[-rows:] for part in done.history))
        whole = len(history.rows) == len(done.history.rows)
        past = Past(history, whole, done.advance.state, lambda: done.advance.state_before)
        bars = [sessions[at][span] for at, span in new]
        return Request(arrivals(*bars), news, past, inputs=given, **options)

    running = Timing(now=60 * CALENDAR.session(day(LAST)).open + 7200)
    return [
        after(1, -1, (-1, np.s_[:])),
        after(2, -1, (-1, np.s_[:5])),  # too thin
        after(3, -3, (-1, np.s_[:])),  # after absent sessions
        after(4, None, (-1, np.s_[:60])),  # a correction to the last
        after(5, None, (-9, np.s_[:60]), rows=999),  # to an older one
        after(6, None, (-9, np.s_[:60])),  # which needs more history than was read
        after(7, -1, (-1, np.s_[:20]), timing=running),
        after(8, -1, (-1, np.s_[:]), first="2024-06-20"),  # too young for a forecast
        after(9, -1, (-1, np.s_[:]), news=News({"earnings": [day("2024-07-03")]})),
        Request(arrivals(*sessions_of(10)), inputs=inputs[0]),
        Request(Arrivals(), inputs=inputs[0]),
    ]


def bits(value):
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, tuple | list):
        return [bits(each) for each in value]
    return (
        bits(value.values) if hasattr(value, "paths") and hasattr(value, "values") else repr(value)
    )


@pytest.mark.parametrize("with_inputs", [False, True])
def test_a_panel_gives_each_symbol_the_bits_of_its_own_close(with_inputs):
    markets = (history_of(CALENDAR, np.concatenate(sessions_of(seed))) for seed in (20, 21))
    inputs = [Inputs(CALENDAR, market_source("M", observations(m, CALENDAR))) for m in markets]
    engine = Engine(ModelSettings(window=50), input_members=("network", "market") * with_inputs)
    panel = requests(engine, inputs if with_inputs else [None])
    alone = [close_all(engine, CALENDAR, [request])[0] for request in panel]
    assert [type(each) for each in alone] == [Closed] * 5 + [Deferred] + [Closed] * 5
    assert [len(each.advance.forecasts) for each in alone[:4]] == [1, 1, 3, 1]
    assert bits(close_all(engine, CALENDAR, panel)) == bits(alone)
    assert bits(close_all(engine, CALENDAR, panel[::-1])) == bits(alone[::-1])


class FailsOnShortHistories(Model):
    def forecast(self, parameters, days, first):
        if days.date[0] > day("2024-05-01"):
            raise ZeroDivisionError("on purpose")
        return flat_paths(days.variance[first:])


def test_a_member_that_fails_on_one_symbol_still_serves_the_others():
    engine = Engine(ModelSettings(("random_walk", "riskmetrics")))
    engine.models[0] = FailsOnShortHistories()
    firsts = ("2024-03-01", "2024-05-15", "2024-04-01")
    panel = [Request(arrivals(*sessions_of(0, first))) for first in firsts]
    advances = [closed.advance for closed in close_all(engine, CALENDAR, panel)]
    statuses = [each.forecasts.statuses[-1, 0] for each in advances]
    assert statuses == [Status.OK, Status.FIT_FAILED, Status.OK]
    assert [bool(each.failures) for each in advances] == [False, True, False]
    assert all(each.forecasts.paths[-1, 0] > 0 for each in advances)


def test_each_fault_in_a_batch_is_given_to_the_item_that_caused_it():
    results = isolated(lambda some: [12 // each for each in some], [1, 0, 2, 3, 0, 4, 6])
    assert [each if isinstance(each, int) else type(each) for each in results] == [
        *(12, ZeroDivisionError, 6, 4, ZeroDivisionError, 3, 2)
    ]

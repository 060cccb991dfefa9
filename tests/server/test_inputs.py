"""Forecasts that read other symbols: the service gives what a backtest does, in any order."""

import itertools

import numpy as np
import pandas as pd
import pytest

import volcast
from tests.feed import Feed, bars_message, figures, joined, simulated_sessions
from tests.harness import Clock, Service, until
from tests.simulated_market import stock, vix
from volcast_client import Client, InvalidArgumentError, NotFoundError
from volcast_client.v1 import ingest_pb2
from volcast_client.v1.forecasts_pb2 import Member
from volcast_client.v1.revisions_pb2 import CAUSE_CLOSE, CAUSE_INPUT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOADED = 110
_groups = (f"group {number}" for number in itertools.count())


class Daily(Feed):
    def __init__(self, service, frame, calendar="XNYS", loaded=LOADED):
        super().__init__(service, calendar)
        self.frame = frame
        self.load(slice(loaded))

    def load(self, span):
        rows = self.frame.iloc[span].rename(columns={"date": "dates", "return": "close_return"})
        self.call(ingest_pb2.ImportDaysRequest, **rows.to_dict("list"))

    def close(self, day, after=5):
        self.set_clock(self.frame.date[day], after)
        self.load(slice(day, day + 1))
        self.flush()

    def served(self):
        return [day.forecast.variance for day in self.history() if day.HasField("forecast")]


@pytest.fixture
def client(service):
    with Client(service.address) as client:
        yield client


def backtest(data, count, **options):
    return volcast.backtest(data[data.index < count], **options)


def variances(result):
    return result.forecasts.forecast_variance.tolist()


@pytest.fixture
def trio(service, client):
    own, market, implied = (Daily(service, frame) for frame in (stock(1), stock(2), vix()))
    client.set_inputs(own.symbol, market=market.symbol, implied=implied.symbol)
    own.flush()
    return own, market, implied


def test_in_every_order_of_arrival_one_forecast_is_published_and_it_is_the_backtests(trio):
    own, market, implied = trio
    expected = volcast.backtest(own.frame, calendar="XNYS", market=market.frame, implied=vix())
    table = expected.forecasts.set_index("origin_date")
    for day, order in enumerate(itertools.permutations(trio), LOADED):
        for feed in order:
            assert own.forecast().origin_date == own.frame.date[day - 1]
            feed.close(day)
        forecast, wanted = own.forecast(), table.loc[own.frame.date[day]]
        assert (forecast.revision, forecast.variance) == (1, wanted.forecast_variance)
        assert forecast.tail_risks[2].value_at_risk == wanted.var_99
        assert [(each.name, each.date, each.late) for each in forecast.inputs] == [
            (feed.symbol, forecast.origin_date, False) for feed in (market, implied)
        ]
    assert own.served() == variances(expected)[: len(own.served())]


def test_a_late_input_is_waited_for_briefly_then_left_out_then_revised_for(service, client, trio):
    own, market, implied = trio
    market.close(LOADED)
    own.close(LOADED)
    counted = service.metric("late_inputs_total")
    service.clock.now += 56
    without = own.forecast()
    assert without.origin_date == own.frame.date[LOADED]
    assert [(bool(each.date), each.late) for each in without.inputs] == [(1, 0), (0, 1)]
    lacking = [each.name for each in without.members if each.status == Member.STATUS_NO_INPUT]
    assert lacking == ["implied", "market_implied"] and "is late" in without.warnings[0]
    until(lambda: service.metric("late_inputs_total") > counted)

    implied.close(LOADED, 600)
    until(lambda: client.get_forecast(own.symbol).revision == 2)  # with no flush to help
    expected = backtest(own.frame, LOADED + 1, calendar="XNYS", market=market.frame, implied=vix())
    assert own.served() == variances(expected) and not own.forecast().warnings
    causes = [each.cause for each in client.list_revisions(own.symbol)]
    assert causes[-2:] == [CAUSE_CLOSE, CAUSE_INPUT]


def test_an_old_correction_to_an_input_reaches_the_history(trio):
    own, market, _ = trio
    market.frame.loc[40, "realized_variance"] *= 5
    market.load(slice(40, 41))
    expected = backtest(own.frame, LOADED, calendar="XNYS", market=market.frame, implied=vix())
    assert own.served() == variances(expected)


def test_sydney_is_revised_before_its_open_with_new_yorks_session(service, client):
    date, frames = "2022-06-08", (stock(1, calendar="XASX"), stock(2))
    own_day, market_day = (int(frame.date.searchsorted(date)) for frame in frames)
    own, market = (
        Daily(service, frames[0], "XASX", own_day),
        Daily(service, frames[1], loaded=market_day),
    )
    client.set_inputs(own.symbol, market=market.symbol, revise_before_open=True)
    own.flush()
    own.close(own_day)
    first = own.forecast()
    market.close(market_day)
    second = own.forecast()
    assert [(f.origin_date, f.revision, f.inputs[0].overnight_date) for f in (first, second)] == [
        (date, 1, ""),
        (date, 2, date),
    ]
    assert first.inputs[0].date == "2022-06-07" and not first.inputs[0].late
    expected = backtest(own.frame, own_day + 1, calendar="XASX", market=stock(2), known_at="open")
    assert own.served() == variances(expected) and second.variance != first.variance


def group_backtest(members, count):
    data = pd.concat(each.frame.assign(symbol=each.symbol) for each in members)
    return variances(backtest(data, count, calendar="XNYS", market="all"))


@pytest.mark.every_topology
def test_a_group_is_the_backtests_and_an_old_correction_stays_local_until_it_is_set_again(
    service, client
):
    members = [Daily(service, stock(seed), loaded=LOADED * (seed > 1)) for seed in range(1, 5)]
    client.set_inputs([each.symbol for each in members], group=(group := next(_groups)))
    members[0].load(slice(LOADED))
    members[0].flush()
    for day, order in ((LOADED, members), (LOADED + 1, members[::-1])):
        for member in order:
            member.close(day)
        assert [each.forecast().revision for each in members] == [1] * 4
    assert [v for each in members for v in each.served()] == group_backtest(members, LOADED + 2)

    untouched = members[1].forecast(), members[1].served()
    members[0].frame.loc[40, "realized_variance"] *= 9
    members[0].load(slice(40, 41))
    assert members[0].forecast().revision == 2
    assert (members[1].forecast(), members[1].served()) == untouched

    for _ in range(2):  # the second time there is nothing to revise
        client.set_inputs(members[0].symbol, group=group)
        served = [v for each in members for v in each.served()]
        assert served == group_backtest(members, LOADED + 2)
        assert members[1].forecast().revision == 2


def test_a_group_goes_on_without_a_late_member_and_is_revised_when_it_comes(service, client):
    *prompt, late = members = [Daily(service, stock(seed)) for seed in range(1, 5)]
    client.set_inputs([each.symbol for each in members], group=next(_groups))
    late.flush()
    for member in prompt:
        member.close(LOADED)
    service.clock.now += 60
    assert prompt[0].forecast().inputs[0].date == late.frame.date[LOADED]
    late.close(LOADED, 900)
    assert [v for each in members for v in each.served()] == group_backtest(members, LOADED + 1)


def test_inputs_follow_a_rename_and_a_deleted_one_is_said_to_be_missing(client, trio):
    own, market, implied = trio
    before = own.forecast()
    for feed in (own, market):
        client.rename_symbol(feed.symbol, feed.symbol + "x")
        feed.symbol += "x"
    after = own.forecast()
    assert (after.path, after.inputs[0].name) == (before.path, market.symbol)
    client.delete_symbol(implied.symbol)
    assert [each.late for each in own.forecast().inputs] == [False, True]
    client.set_inputs(own.symbol)
    assert own.served() == variances(backtest(own.frame, LOADED, calendar="XNYS"))
    assert client.get_inputs(own.symbol) == {} and not own.forecast().inputs


def test_inputs_survive_an_export_and_a_restore(service, client, trio, tmp_path):
    own, archive = trio[0], tmp_path / "archive"
    before = figures(own.forecast())
    client.export_archive(archive)
    with (
        Service(Clock(service.clock.now), data_dir=tmp_path / "data") as own.server,
        Client(own.server.address) as other,
    ):
        other.restore_archive(archive)
        assert figures(own.forecast()) == before


def test_settings_that_cannot_be_used_are_refused(client, feed):
    with pytest.raises(NotFoundError, match="NOBODY"):
        client.set_inputs(feed.symbol, implied="NOBODY")
    for wrong in ({"market": feed.symbol, "group": "g"}, {"revise_before_open": True}):
        with pytest.raises(InvalidArgumentError):
            client.set_inputs(feed.symbol, **wrong)


def test_an_input_that_comes_with_its_readers_is_closed_before_them(service, client):
    *earlier, (date, last) = simulated_sessions("2024-09-03", "2024-10-15").items()
    market, *readers = feeds = [Feed(service) for _ in range(9)]
    market.set_clock(date, 3600)  # too late for any reader to wait
    for feed in feeds:
        feed.send(joined(dict(earlier)))
        feed.flush()
    client.set_inputs([each.symbol for each in readers], market=market.symbol)
    for feed in readers:
        until(lambda feed=feed: feed.forecast().inputs)
    symbols = [feed.symbol for feed in feeds for _ in last]
    bars = bars_message(symbols, np.tile(last, len(feeds)))
    service.stub.IngestBars(ingest_pb2.IngestBarsRequest(bars=bars))
    for feed in readers:
        forecast = feed.forecast()
        assert (forecast.origin_date, forecast.revision, forecast.inputs[0].date) == (date, 1, date)

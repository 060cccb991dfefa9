"""However the bars come, the forecast is the one that a backtest makes."""

import numpy as np
import pandas as pd
import pytest

import volcast
from tests.feed import Feed, bars_message, figures, joined, offline, simulated_sessions
from tests.harness import Service
from tests.market.builders import session_bars
from tests.shards import shard_of
from tests.simulated_days import simulated_days
from volcast.engine.core import Engine
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.market.calendars import get_calendar, iso_date
from volcast.market.measures import daily_measures
from volcast_client.v1 import ingest_pb2, symbols_pb2

pytestmark = pytest.mark.every_topology


@pytest.fixture(scope="module")
def expected(running_service, sessions):
    feed = Feed(running_service)
    feed.send(joined(sessions))
    return figures(feed.forecast())


def test_a_bulk_load_gives_the_engines_offline_numbers(expected, sessions):
    wanted = offline(joined(sessions))
    assert list(expected.path) == wanted.paths[0].tolist()
    assert [risk.value_at_risk for risk in expected.tail_risks] == wanted.value_at_risk()[
        0
    ].tolist()
    assert (expected.origin_date, expected.target_date) == ("2024-12-06", "2024-12-09")


def test_a_bulk_load_gives_the_backtests_last_row(expected, sessions):
    bars = joined(sessions)
    frame = pd.DataFrame({name: bars[name] for name in ("open", "high", "low", "close")})
    frame["timestamp"] = pd.to_datetime(60 * bars["start"].astype(np.int64), unit="s", utc=True)
    last = volcast.backtest(frame, symbol="SIM", calendar="XNYS").forecasts.iloc[-1]
    assert last.forecast_variance == expected.variance


def test_single_bars_and_daily_closes_give_the_same_forecast(feed, sessions, expected):
    dates = list(sessions)
    feed.send(joined({date: sessions[date] for date in dates[:-8]}))
    for date in dates[-8:-1]:
        feed.send(sessions[date])
        assert feed.forecast().origin_date == date
    for bar in np.split(sessions[dates[-1]], 78):
        assert feed.send(bar).new_count == 1
    forecast = feed.forecast()
    assert (figures(forecast), forecast.revision) == (expected, 1)


def test_shuffled_bars_give_the_same_forecast(feed, sessions, expected):
    for batch in np.array_split(np.random.default_rng(1).permutation(joined(sessions)), 6):
        feed.send(batch)
        feed.flush()
    assert figures(feed.forecast()) == expected


def test_sessions_sent_newest_first_give_the_same_forecast(feed, sessions, expected):
    for batch in reversed(np.array_split(joined(sessions), 4)):
        feed.send(batch)
        feed.flush()
    assert figures(feed.forecast()) == expected


def test_bars_sent_twice_publish_nothing_new(feed, sessions, expected):
    bars = joined(sessions)
    feed.send(bars)
    first = feed.forecast()
    receipt = feed.send(bars)
    assert (receipt.new_count, receipt.duplicate_count) == (0, len(bars))
    assert feed.forecast() == first
    assert figures(first) == expected


def test_a_stream_of_many_symbols_gives_each_the_same_forecast(service, sessions, expected):
    feeds, bars = [Feed(service) for _ in range(5)], joined(sessions)
    requests = (
        ingest_pb2.StreamBarsRequest(
            bars=bars_message([feed.symbol for feed in feeds] * len(part), part.repeat(5)),
            more_follows=True,
        )
        for part in np.array_split(bars, 3)
    )
    receipts = [response.receipt for response in service.stub.StreamBars(requests)]
    assert sum(receipt.new_count for receipt in receipts) == 5 * len(bars)
    for feed in feeds:
        forecast = feed.forecast()
        assert (figures(forecast), forecast.revision) == (expected, 1)


def test_symbols_of_one_shard_keep_their_own_bars_in_long_and_short_runs(service, sessions):
    names = [name for name in map("MATE{}".format, range(99)) if shard_of(name) == 0][:2]
    feeds = [Feed(service, symbol=name) for name in names]
    owned = [joined(sessions), joined(simulated_sessions("2024-09-03", "2024-12-06", seed=9))]
    for part in (slice(-80), slice(-80, -70), slice(-70, None)):
        bars = [each[part] for each in owned]
        message = bars_message(np.repeat(names, len(bars[0])).tolist(), np.concatenate(bars))
        receipt = feeds[0].call(ingest_pb2.IngestBarsRequest, bars=message).receipt
        assert receipt.new_count == 2 * len(bars[0])
    for feed, bars in zip(feeds, owned, strict=True):
        assert list(feed.forecast().path) == offline(bars).paths[0].tolist()


def test_a_restart_in_the_middle_of_a_session_changes_nothing(tmp_path, sessions, expected):
    bars = joined(sessions)
    with Service(data_dir=tmp_path) as first:
        feed = Feed(first)
        feed.send(bars[:-100])
        before = feed.forecast()
    with Service(data_dir=tmp_path) as feed.server:
        assert feed.forecast() == before
        feed.send(bars[-100:])
        assert figures(feed.forecast()) == expected


def test_one_minute_bars_give_the_variance_of_their_five_minute_bars(feed):
    minutes = session_bars("2024-11-21", minutes=1)
    for part in np.array_split(minutes, 7):
        feed.send(part)
    prices = np.log([minutes["open"][0], *minutes["close"][4::5]])
    session = feed.session()
    assert (session.closed, session.bars) == (True, 78)
    assert session.realized_variance == pytest.approx((np.diff(prices) ** 2).sum(), rel=1e-12)


def test_stored_state_carries_a_long_history_through_refits(service):
    """The window is short, so that it is trimmed and its chunks turn over."""
    days = simulated_days(330, seed=4)
    rows, _ = daily_measures(
        days.date, realized_variance=days.variance, close_return=days.close_return
    )
    members = ("har", "es1", "garch", "leverage_log")
    feed = Feed(service, members=members, window_sessions=100)
    for part in (rows[:270], *np.split(rows[270:], 60)):
        columns = {name: part[name].tolist() for name in ("realized_variance", "close_return")}
        feed.call(ingest_pb2.ImportDaysRequest, dates=map(iso_date, part["date"]), **columns)
        feed.flush()
    wanted = replay(Engine(ModelSettings(members, window=100)), rows).forecasts
    assert list(feed.forecast().path[:1]) == pytest.approx(wanted.paths[-1, :1], rel=1e-12)
    served = [day.forecast.variance for day in feed.history()[21:-1]]
    assert served == wanted.paths[21:-1, 0].tolist()


def test_daily_rows_with_holes_give_the_backtests_forecast(feed):
    days = simulated_days(120, seed=5)
    frame = pd.DataFrame({"realized_variance": days.variance, "close_return": days.close_return})
    frame["date"] = [iso_date(date) for date in get_calendar("XNYS").between(19_000, 19_200)[:120]]
    frame = frame.drop([40, 41, 117])
    columns = {name: frame[name].tolist() for name in ("realized_variance", "close_return")}
    feed.call(ingest_pb2.ImportDaysRequest, dates=frame["date"], **columns)
    last = volcast.backtest(frame, symbol="SIM", calendar="XNYS").forecasts.iloc[-1]
    assert feed.forecast().variance == last.forecast_variance
    assert {day.session.coverage for day in feed.history()} == {1}


def test_changing_the_models_rebuilds_from_the_record(feed):
    bars = joined(simulated_sessions("2024-06-03", "2024-09-30", seed=2))
    feed.send(bars)
    feed.flush()
    models = {"members": ["third", "riskmetrics"], "combination": "equal"}
    feed.call(symbols_pb2.UpdateSymbolRequest, models=models)
    forecast = feed.forecast()
    assert [(member.name, member.weight) for member in forecast.members] == [
        ("third", 0.5),
        ("riskmetrics", 0.5),
    ]
    wanted = offline(bars, members=("third", "riskmetrics"), combination="equal")
    assert (forecast.variance, forecast.revision) == (wanted.paths[0, 0], 2)


@pytest.mark.parametrize(("named", "later"), [("", "realized_variance"), ("garman_klass",) * 2])
def test_daily_prices_give_way_to_bars_unless_the_measure_was_named(
    service, sessions, named, later
):
    feed, dates = Feed(service, measure=named), list(sessions)
    how = {"open": lambda x: x[0], "high": np.max, "low": np.min, "close": lambda x: x[-1]}
    days = {name: [pick(sessions[date][name]) for date in dates[:40]] for name, pick in how.items()}
    feed.call(ingest_pb2.ImportDaysRequest, dates=dates[:40], **days)
    measures = [feed.forecast().measure]
    for date in dates[40:62]:
        feed.send(sessions[date])
        measures.append(feed.forecast().measure)
    assert measures == [*["garman_klass"] * 22, later]
    assert feed.flush().models.measure == later
    used = dates[40:62] if later == "realized_variance" else dates[:62]
    wanted = offline(joined({date: sessions[date] for date in used}), measure=later)
    assert feed.forecast().variance == pytest.approx(wanted.paths[0, 0], rel=0.02)

"""The service gives the backtest's nowcasts, however the bars came, and tells its subscribers."""

import itertools

import numpy as np
import pytest

from tests.feed import Feed, joined
from tests.harness import PATIENCE, Clock, Service, until
from tests.market.builders import day, scaled, session_bars
from tests.shards import shard_of, symbol_key
from tests.topologies import Redis
from volcast.engine.news import News
from volcast.evaluate.symbol_backtest import Plan, SymbolBacktest
from volcast.intraday.alarms import thresholds
from volcast.intraday.nowcast import FIGURES
from volcast.market.amendments import Amendment
from volcast.market.calendars import get_calendar
from volcast.market.settlement import Arrivals
from volcast_client import Alarm, Client, MissingNowcastsError, NotFoundError, Quality
from volcast_client.v1 import nowcasts_pb2 as pb
from volcast_client.v1 import symbols_pb2

YESTERDAY, TODAY, TOMORROW = "2024-11-20", "2024-11-21", "2024-11-22"


def nowcast(feed):
    return feed.call(pb.GetNowcastRequest).nowcast


def figures(message):
    return [message.bars_seen, *(getattr(message, name) for name in FIGURES)]


def backtested(sessions, date, count, news=News(), **amendment):
    """From all the sessions, later ones too."""
    calendar = get_calendar("XNYS")
    data = Arrivals(amendments={day(date): Amendment(**amendment)})
    tested = SymbolBacktest(
        "SIM", data.with_bars(calendar, joined(sessions)), calendar, Plan(), news
    )
    replayed = tested.nowcasts(thresholds(), rehearsed=np.max(count) > 70)
    rows = replayed.rows[replayed.dates() == np.datetime64(date)][np.subtract(count, 1)]
    return np.transpose([rows[name] for name in ("bars_seen", *FIGURES)]).tolist()


def send(feed, bars):
    """Just after the last of them has ended."""
    feed.server.clock.now = max(feed.server.clock.now, 60 * int(bars["start"].max()) + 301)
    return feed.send(bars)


def subscribe(feed):
    return feed.call(pb.SubscribeNowcastsRequest, symbols=[feed.symbol])


def first(stream, wanted):
    return next(each for response in stream for each in response.nowcasts if wanted(each))


@pytest.fixture
def client(service):
    with Client(service.address, timeout_seconds=PATIENCE) as client:
        yield client


@pytest.fixture
def own(sessions, tmp_path):
    """A live symbol on a server of its own, which counts alarms with no subscriber."""
    with Service(Clock(0), data_dir=tmp_path, alarm_check_seconds=0.05) as service:
        feed = Feed(service)
        send(feed, joined({date: each for date, each in sessions.items() if date < TODAY}))
        yield feed


def test_every_replica_agrees_with_the_backtest_through_disorder_corrections_and_a_restart(
    sessions,
):
    clock, bars = Clock(0), sessions[TODAY]
    with Redis() as redis, Service(clock, redis_url=redis.url, role="serve") as other:
        with Service(clock, redis_url=redis.url) as one:
            feed = Feed(one)
            feed.set_clock(YESTERDAY, 60)
            wrong = {**sessions, YESTERDAY: scaled(sessions[YESTERDAY], 1.004)}
            feed.send(joined({date: each for date, each in wrong.items() if date < TODAY}))
            feed.flush()
            feed.server = other
            stream, feed.server = subscribe(feed), one
            for count in (1, 2, 3):
                send(feed, bars[count - 1 : count])
                expected = backtested(wrong, TODAY, count)
                assert figures(nowcast(feed)) == expected
                assert figures(first(stream, lambda n, c=count: n.bars_seen == c)) == expected

            # Its own replica hands over the bar that it stored, and must not miss the other's.
            near = subscribe(feed)
            first(near, lambda each: each.bars_seen == 3)
            for count, feed.server in ((4, one), (5, other), (6, one), (8, one), (7, one)):
                send(feed, bars[count - 1 : count])
                if count not in (5, 8):
                    latest = nowcast(feed)
                    assert first(near, lambda n, m=latest: n.bars_seen == m.bars_seen) == latest
            near.cancel()

            send(feed, bars[20:30])
            send(feed, scaled(bars[10:11], 1.003))
            first(stream, lambda each: each.bars_seen == 19)
            for at in np.random.default_rng(0).permutation(20):
                send(feed, bars[at : at + 1])
            feed.send(sessions[YESTERDAY])
            feed.flush()
            expected = backtested(sessions, TODAY, 30)
            assert figures(nowcast(feed)) == expected
            first(stream, lambda each: figures(each) == expected)

        with Service(clock, redis_url=redis.url) as feed.server:
            assert figures(nowcast(feed)) == expected
            send(feed, bars[30:])
            feed.flush()
            send(feed, sessions[TOMORROW][:5])
            expected = backtested(sessions, TOMORROW, 5)
            assert figures(nowcast(feed)) == expected
            first(stream, lambda each: figures(each) == expected)
        stream.cancel()


@pytest.mark.every_topology
def test_before_the_first_bar_it_is_the_forecast_and_bars_leave_the_daily_stream_alone(
    live, sessions
):
    forecast, opening, daily = live.forecast(), nowcast(live), live.subscribe()
    assert (opening.date, opening.bars_seen, opening.ratio) == (TODAY, 0, pytest.approx(1))
    assert opening.remaining_variance == pytest.approx(forecast.variance)
    assert (opening.tomorrow_variance, opening.quality) == (forecast.path[1], Quality.QUALITY_GOOD)
    next(event for event in daily if event.HasField("heartbeat"))
    stream = subscribe(live)
    assert [list(next(stream).nowcasts) for _ in range(2)] == [[opening], []]
    send(live, sessions[TODAY][:40])
    assert first(stream, lambda each: each.bars_seen) == nowcast(live)
    send(live, sessions[TODAY][40:])
    assert next(daily).forecast.origin_date == TODAY
    assert (
        first(stream, lambda each: each.date == TOMORROW).morning_variance
        == live.forecast().variance
    )


def test_the_provisional_forecast_is_the_backtests_and_the_last_is_the_published_one(own, sessions):
    bars, counts = sessions[TODAY].copy(), range(71, 79)
    bars["close"][-1] = bars["low"][-1] = 0.97 * bars["close"][-1]
    bars["volume"][-1] *= 20
    with Client(own.server.address) as client:
        client.set_events(own.symbol, "earnings", [TOMORROW])
    send(own, bars[:70])
    own.flush()
    stream, news = subscribe(own), News({"earnings": [day(TOMORROW)]})
    first(stream, lambda each: each.bars_seen == 70)
    expected = backtested({**sessions, TODAY: bars}, TODAY, counts, news)
    for count, row in zip(counts[:-1], expected, strict=False):
        send(own, bars[count - 1 : count])
        assert figures(first(stream, lambda each, n=count: each.bars_seen == n)) == row
        assert figures(nowcast(own)) == row
    send(own, bars[-1:])
    last, opening = itertools.islice((each for r in stream for each in r.nowcasts), 2)
    assert figures(last) == expected[-1]
    assert last.tomorrow_variance == opening.morning_variance == own.forecast().variance
    assert [each.kind for each in last.alarms] == [Alarm.KIND_JUMP]
    until(lambda: own.server.metric("alarms", kind="jump"))
    assert list(next(subscribe(own)).nowcasts) == [opening]


def test_with_no_worker_the_last_nowcast_is_still_what_the_close_will_publish(sessions):
    clock = Clock(0)
    with Redis() as redis, Service(clock, redis_url=redis.url, role="serve") as serving:
        with Service(clock, redis_url=redis.url) as both:
            feed = Feed(both)
            send(feed, joined({date: each for date, each in sessions.items() if date < TODAY}))
            feed.flush()
        feed.server = serving
        stream = subscribe(feed)
        first(stream, lambda each: each.date == TODAY)
        send(feed, sessions[TODAY])
        expected = backtested(sessions, TODAY, 78)
        assert figures(nowcast(feed)) == expected
        clock.now += 60
        assert figures(first(stream, lambda each: each.bars_seen)) == expected
        stream.cancel()


def test_a_split_that_is_declared_in_session_takes_the_doubt_away(live, sessions, client):
    split = {**sessions, TODAY: scaled(sessions[TODAY], 0.5)}
    send(live, split[TODAY][:10])
    stream = subscribe(live)
    assert first(stream, lambda each: each.bars_seen).quality == Quality.QUALITY_DOUBTFUL
    client.amend_session(live.symbol, TODAY, split_ratio=2)
    amended = first(stream, lambda each: each.quality == Quality.QUALITY_GOOD)
    assert amended == nowcast(live)
    assert figures(amended) == backtested(split, TODAY, 10, split_ratio=2)


def test_a_portfolios_subscriber_follows_its_bars_positions_and_deletion(live, sessions, client):
    client.set_portfolio("intraday", {live.symbol: 1e6})
    with client.subscribe_portfolio_nowcast("intraday") as subscription:
        stream = iter(subscription)
        assert next(stream).volatility == pytest.approx(1e6 * live.forecast().variance ** 0.5)
        send(live, sessions[TODAY][:30])
        long = next(stream)
        assert long == client.get_portfolio_nowcast("intraday")
        assert long.volatility == pytest.approx(1e6 * nowcast(live).remaining_variance ** 0.5)
        client.set_portfolio("intraday", {live.symbol: -2e6})
        assert next(stream).volatility == pytest.approx(2 * long.volatility)
        client.delete_portfolio("intraday")
        with pytest.raises(NotFoundError):
            next(stream)


def test_one_minute_bars_outgrow_the_room_that_was_kept_for_them(live, sessions):
    bars = session_bars(TODAY, price=sessions[YESTERDAY]["close"][-1], step=0.0004, minutes=1)
    stream = subscribe(live)
    for end in (50, 100, 150, 250):
        send(live, bars[:end])
        assert first(stream, lambda each, n=end // 5: each.bars_seen == n) == nowcast(live)


def test_a_reader_that_falls_behind_gets_only_the_latest(live, sessions):
    service = live.server
    slow = service.replica.board.stream(frozenset([live.symbol]))

    async def read():
        return pb.SubscribeNowcastsResponse.FromString(await anext(slow)).nowcasts

    assert [len(service.call(read())) for _ in range(2)] == [1, 0]
    quick = subscribe(live)
    for count in range(1, 6):
        send(live, sessions[TODAY][count - 1 : count])
        first(quick, lambda each, count=count: each.bars_seen == count)
    assert [each.bars_seen for each in service.call(read())] == [5]


def test_each_alarm_reaches_a_subscriber_once_and_the_metrics(live, sessions, client):
    bars, service = sessions[TODAY].copy(), live.server
    bars[20:] = scaled(bars[20:], 0.95)
    bars["volume"][20] *= 20
    send(live, bars[:20])
    with client.subscribe_nowcasts(live.symbol) as subscription:
        alarms = subscription.alarms()
        send(live, bars[20:21])
        jump = next(alarms)
        assert (jump.symbol, jump.kind) == (live.symbol, Alarm.KIND_JUMP)
        assert jump.time.seconds == 60 * bars["start"][21]
        until(lambda: service.metric("alarms", kind="jump") == 1)

        send(live, bars[21:23])
        service.clock.now += 24 * 60
        assert [each.kind for each in nowcast(live).alarms] == [Alarm.KIND_JUMP]
        service.clock.now += 60
        assert next(alarms).kind == Alarm.KIND_SILENCE
        assert nowcast(live).quality == Quality.QUALITY_DOUBTFUL
        until(lambda: service.metric("alarms", kind="silence"))
        send(live, bars[23:29])
        assert nowcast(live).quality == Quality.QUALITY_GOOD
        until(lambda: not service.metric("alarms", kind="jump"))


def test_alarms_are_counted_with_no_subscriber(own, sessions):
    send(own, scaled(sessions[TODAY][:3], 0.93))
    until(lambda: own.server.metric("alarms", kind="gap") == 1)


def test_an_early_close_that_is_announced_in_session_shortens_what_is_to_come(sessions, tmp_path):
    with Service(Clock(0), data_dir=tmp_path) as service:
        feed = Feed(service)
        send(feed, joined({d: each for d, each in sessions.items() if d <= TODAY})[:-58])
        feed.flush()
        before, opens = nowcast(feed), 60 * get_calendar("XNYS").session(day(TODAY)).open
        hours = {"open_time": {"seconds": opens}, "close_time": {"seconds": opens + 26 * 300}}
        override = {"date": TODAY, "hours": hours}
        feed.call(symbols_pb2.OverrideSessionRequest, calendar="XNYS", override=override)
        feed.flush()
        left = nowcast(feed).remaining_variance
        assert left == pytest.approx(before.next_30_minutes_variance, rel=0.05)


def test_it_follows_erase_rename_restore_and_delete(live, sessions, client, tmp_path):
    name, renamed, archive = live.symbol, live.symbol + "X", tmp_path / "archive.gz"
    send(live, sessions[TODAY][:30])
    before, stream = figures(nowcast(live)), subscribe(live)
    first(stream, lambda each: each.bars_seen == 30)
    client.export_archive(archive)
    client.erase(name, YESTERDAY, TODAY)
    assert first(stream, lambda each: each.date == YESTERDAY).stale

    client.delete_symbol(name, purge=True)
    assert next(response.withdrawn for response in stream if response.withdrawn) == [name]
    with pytest.raises(NotFoundError):
        client.get_nowcast(name)
    client.restore_archive(archive)
    client.flush(name)
    first(stream, lambda each: figures(each) == before)

    client.rename_symbol(name, renamed)
    client.flush(renamed)
    assert figures(client.get_nowcast(renamed)) == before
    assert next(response.withdrawn for response in stream if response.withdrawn) == [name]


def test_a_symbol_with_no_nowcast_says_why(live, client, refused):
    new, database = Feed(live.server), live.server.replica.board._sessions._database
    assert "no session has closed" in refused("FAILED_PRECONDITION", nowcast, new)
    with pytest.raises(MissingNowcastsError) as caught:
        client.get_nowcasts([new.symbol, live.symbol, "NO\nSUCH", ""])
    assert list(caught.value.nowcasts) == [live.symbol]
    assert list(caught.value.missing) == [new.symbol, "NO\nSUCH", ""]
    with pytest.raises(NotFoundError), client.subscribe_nowcasts("NOPE") as subscription:
        next(iter(subscription))

    # As an earlier release's close leaves it.
    key = symbol_key(live.symbol, "state")
    live.server.call(database.call(shard_of(live.symbol), "DEL", key))
    assert "next close" in refused("FAILED_PRECONDITION", nowcast, live)

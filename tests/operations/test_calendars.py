"""Replicas whose libraries differ agree on a calendar, and lose no bar."""

import contextlib
import threading

import pytest

from tests.feed import Feed, figures, joined, offline
from tests.harness import PATIENCE, Clock, Replica, Service, until
from tests.market.builders import day
from tests.release import install_release
from tests.server.conftest import LATER
from tests.shards import shard_of
from tests.topologies import Redis
from volcast.market import library
from volcast.market.calendars import get_calendar
from volcast.store import editions
from volcast.store.v1.records_pb2 import Piece
from volcast_client import AlreadyExistsError, Client
from volcast_client.v1 import archive_pb2

END, HOLIDAY, LAST = "2024-11-22", "2024-11-06", "2024-12-06"
"""Where the older library ends, a session that it takes for a holiday, and the last with bars."""

OLDER_LIBRARY = f"""
import pandas as pd
from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar as Market
Market.bound_max = classmethod(lambda _: pd.Timestamp("{END}"))
holidays = Market.adhoc_holidays.fget
Market.adhoc_holidays = property(lambda self: [*holidays(self), pd.Timestamp("{HOLIDAY}")])
"""


@contextlib.contextmanager
def other_library(version, last=END):
    """For whatever a replica in this process builds meanwhile."""
    whole = library.load_schedule("XNYS")
    known = (whole.times[:, 0] <= day(last)) & (whole.times[:, 0] != day(HOLIDAY))
    cut = whole._replace(
        last_day=day(last), times=whole.times[known], regular_hours=whole.regular_hours[known]
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(editions, "own_versions", lambda: (version, ""))
        patch.setattr(editions, "load_schedule", lambda _: cut)
        yield


@pytest.fixture
def start(redis):
    return lambda **settings: Service(Clock(LATER), redis_url=redis.url, **settings)


def assert_all_measured(feed, sessions):
    assert [(each.session.date, each.session.coverage) for each in feed.history()] == [
        (date, 1) for date in sessions
    ]
    assert feed.forecast().variance == offline(joined(sessions)).paths[0, 0]
    assert not (feed.flush().waiting_dates or feed.flush().problem)


def test_a_worker_with_an_older_library_measures_what_a_newer_one_accepted(start, sessions):
    with start(role="serve") as newer:
        feed = Feed(newer)
        assert not feed.send(joined(sessions)).refusals
        with other_library((4, 0)), start() as older, Client(older.address) as client:
            assert_all_measured(feed, sessions)
            assert client.get_calendar("XNYS").last_date > LAST


def test_a_newer_library_extends_and_corrects_a_calendar_and_never_shortens_it(start, sessions):
    with other_library((4, 0)), start() as older:
        feed = Feed(older)
        receipt = feed.send(joined(sessions))
        assert receipt.refusals and receipt.outside_session_count == 78
        assert "has run out" in feed.forecast().warnings[0]
    with start() as feed.server:
        until(lambda: not feed.forecast().warnings)
        [added] = (each.session for each in feed.history() if each.session.date == HOLIDAY)
        assert added.coverage == 0
        assert not feed.send(joined(sessions)).refusals
        assert_all_measured(feed, sessions)
    with other_library((99,), last="2024-10-31"), start() as feed.server:
        with Client(feed.server.address) as client:
            until(lambda: client.get_calendar("XNYS").library_version == "99")
        assert_all_measured(feed, sessions)


def test_bars_without_a_session_wait_in_sight_and_outlast_retention(start, sessions):
    with Redis() as other, Service(redis_url=other.url) as source:
        (feed := Feed(source)).send(joined(sessions))
        pieces = [Piece.FromString(each.piece) for each in feed.call(archive_pb2.ExportRequest)]
    pieces[0].header.ClearField("calendars")  # as the first release exports
    requests = (archive_pb2.RestoreRequest(piece=each.SerializeToString()) for each in pieces)
    waiting = [HOLIDAY, *(date for date in sessions if date > END)]

    with other_library((4, 0)), start(bar_retention_days=7) as feed.server:
        feed.server.stub.Restore(requests, timeout=PATIENCE)
        symbol = feed.flush()
        assert (symbol.waiting_dates, symbol.last_closed_date) == (waiting, END)
        assert f"{HOLIDAY} and 9 more dates wait" in symbol.problem and not symbol.open_date
        until(lambda: feed.server.metric("waiting_symbols", calendar="XNYS") == 1)
    with start() as feed.server:
        until(lambda: not feed.flush().waiting_dates)
        assert_all_measured(feed, sessions)


def test_what_a_worker_of_the_release_passes_over_is_measured_in_the_end(
    start, redis, sessions, tmp_path
):
    program, variables = install_release()
    (tmp_path / "sitecustomize.py").write_text(OLDER_LIBRARY)
    variables["PYTHONPATH"] += f":{tmp_path}"
    with start(role="serve") as new, Client(new.address) as client:
        whole, late, moved = Feed(new), Feed(new), Feed(new, "CMES")
        with Replica(program=program, variables=variables, redis_url=redis.url):
            whole.send(joined(sessions))
            late.send(sessions[LAST])
            moved.send(joined(sessions))
            assert (whole.flush().last_closed_date, late.flush().last_closed_date) == (END, "")
            assert moved.session(END).coverage < 0.3
            client.change_calendar("CMES", hours="08:30-15:00")
            assert moved.session(END).coverage < 0.3
            until(lambda: new.metric("waiting_symbols", calendar="XNYS") == 2)
            until(lambda: not any(redis.client.exists(pending(each)) for each in (whole, late)))
        with start(role="compute"):
            until(lambda: all(each.flush().last_closed_date == LAST for each in (whole, late)))
            assert_all_measured(whole, sessions)
            until(lambda: moved.session(END).coverage == 1)


def pending(feed):
    return f"volcast:{{{shard_of(feed.symbol)}}}:pending:{feed.symbol}"


def forget(redis, calendar, shards=range(16)):
    for shard in shards:
        for name in ("editions", "edition-stamps"):
            redis.client.hdel(f"volcast:{{{shard}}}:{name}", calendar)


def test_a_live_close_does_not_wait_for_another_calendar_to_be_built(
    start, redis, sessions, monkeypatch
):
    with start() as service:
        live = Feed(service)
        live.send(joined(dict(list(sessions.items())[:-1])))
        live.flush()
    with start(role="serve") as service:
        slow = Feed(service, "CMES")
        slow.send(sessions[LAST])
    forget(redis, "CMES")  # as in a store that the first release wrote
    building, built = threading.Event(), threading.Event()

    def load_schedule(name):
        building.set()
        assert built.wait(PATIENCE)
        return library.load_schedule(name)

    monkeypatch.setattr(editions, "load_schedule", load_schedule)
    with start() as live.server:
        slow.server = live.server
        until(lambda: redis.client.scard(f"volcast:{{{shard_of(slow.symbol)}}}:slow-queued"))
        assert building.wait(PATIENCE)
        live.send(sessions[LAST])
        assert live.forecast().origin_date == LAST
        live.server.clock.now += 3600  # its session lacks the last bar
        built.set()
        assert slow.flush().last_closed_date == LAST


def test_changes_made_at_once_all_hold_and_reach_every_shard(start, redis):
    with start() as one, start() as other:

        def change(service, year):
            with Client(service.address) as client:
                client.change_calendar("FX", f"{year}-01-01", f"{year}-12-31", hours="17:00-16:00")

        jobs = [((one, other)[year % 2], year) for year in range(2000, 2006)]
        threads = [threading.Thread(target=change, args=each) for each in jobs]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
        forget(redis, "FX", [0, 7])
        keys = [f"volcast:{{{shard}}}:editions" for shard in range(16)]
        until(lambda: len({redis.client.hget(key, "FX") for key in keys}) == 1)
        with Client(one.address) as client:
            assert len(client.get_calendar("FX").definition.changes) == 6


def test_an_archive_carries_calendars_to_a_server_with_an_older_library(start, sessions, tmp_path):
    mine = {"name": "mine", "base": "NYSE", "hours": "10:00-16:00"}
    with Redis() as other, Service(redis_url=other.url) as source, Client(source.address) as client:
        assert client.define_calendar(mine) == client.define_calendar(mine) == "MINE"
        with pytest.raises(AlreadyExistsError, match="--define"):
            client.define_calendar(mine | {"hours": "11:00-16:00"})
        feed = Feed(source, "Mine")
        assert feed.send(joined(sessions)).outside_session_count == 6 * len(sessions)
        before, calendar = figures(feed.forecast()), client.get_calendar("MINE")
        client.export_archive(tmp_path / "archive.gz")
    with other_library((4, 0)), start() as feed.server, Client(feed.server.address) as client:
        client.restore_archive(tmp_path / "archive.gz")
        assert (figures(feed.forecast()), client.get_calendar("MINE")) == (before, calendar)


def test_an_override_far_past_the_end_moves_neither_the_gauge_nor_the_target(start, sessions):
    far = get_calendar("XNYS").session(day("2025-08-22"))
    hours = {"open_time": {"seconds": 60 * far.open}, "close_time": {"seconds": 60 * far.close}}
    with other_library((4, 0)), start() as service, Client(service.address) as client:
        client.override_session("XNYS", {"date": "2025-08-22", "hours": hours})
        (feed := Feed(service)).send(joined(sessions))
        feed.set_clock(END, 60)
        assert feed.forecast().target_date == "2024-11-25"
        assert "has run out" in feed.forecast().warnings[0]
        assert client.get_calendar("XNYS").last_date == END
        until(lambda: service.metric("calendar_remaining_seconds") == -60)

"""Export, restore, retention and stored formats."""

import json
import queue
import tarfile

import numpy as np
import pytest

from tests.data.make_store import FOLDERS, NOW, REVISIONS, SYMBOL, published, record, since_format_1
from tests.feed import Feed, figures, joined, next_forecast
from tests.harness import Clock, Service, until
from tests.operations.support import LAST, loaded, lost, served
from tests.server.test_erase import causes, erase, revisions
from tests.server.test_revisions import served_at
from tests.server.test_shocks import DATES, EVENTS, load
from tests.shards import shard_of, symbol_key
from tests.topologies import Cluster
from volcast.errors import NewerFormatError
from volcast.market.calendars import get_calendar, iso_date
from volcast.store import states
from volcast.store.keys import shard_key
from volcast.store.v1.records_pb2 import Piece
from volcast_client import Client
from volcast_client.v1 import history_pb2, shocks_pb2, symbols_pb2
from volcast_client.v1.archive_pb2 import ExportRequest, RestoreRequest
from volcast_client.v1.forecasts_pb2 import SubscribeRequest
from volcast_client.v1.ingest_pb2 import AmendSessionRequest, ImportDaysRequest, IngestBarsRequest


def export(service):
    return [RestoreRequest(piece=each.piece) for each in service.stub.Export(ExportRequest())]


@pytest.fixture(scope="module")
def source(tmp_path_factory, sessions):
    """An archive of A and B, each with an open session, and what A then goes on to publish."""
    with Service(data_dir=tmp_path_factory.mktemp("data")) as service:
        feeds = [loaded(service, sessions, symbol=name) for name in "AB"]
        for feed in feeds:
            feed.send(sessions[LAST][:30])
        pieces, before = export(service), feeds[0].forecast()
        feeds[0].send(sessions[LAST][30:])
        return pieces, before, feeds[0].forecast(), list(feeds[0].history())


def test_everything_moves_from_the_embedded_server_to_a_cluster(source, sessions):
    pieces, before, after, history = source
    with Cluster() as cluster, Service(redis_url=cluster.url) as service:
        assert service.stub.Restore(iter(pieces)).restored_symbols == ["A", "B"]
        feed = Feed(service, symbol="A")
        assert feed.forecast() == before
        assert feed.send(joined(sessions)).new_count == 48
        assert figures(feed.forecast()) == figures(after)
        assert list(feed.history()) == history


def test_an_archive_has_amendments_shocks_events_track_records_and_overrides(
    redis, tmp_path, sessions
):
    def everything(service):
        live, shocked = (Feed(service, symbol=name) for name in ("LIVE", "SHOCKED"))
        return (
            live.forecast(),
            live.forecast(as_of_date="2024-12-05", revision=1),
            list(live.history()),
            live.call(history_pb2.GetTrackRecordRequest),
            live.call(shocks_pb2.GetEventsRequest),
            live.call(symbols_pb2.GetCalendarRequest, calendar="XNYS"),
            shocked.forecast(),
        )

    with Service(data_dir=tmp_path) as old:
        live = Feed(old, symbol="LIVE")
        live.set_clock("2024-12-05", 60)
        early = [iso_date(date) for date in get_calendar("XNYS").between(19_800, 19_960)]
        variances = np.random.default_rng(0).lognormal(-9.5, 0.3, len(early)).tolist()
        live.call(ImportDaysRequest, dates=early, realized_variance=variances)
        loaded(old, sessions, symbol="LIVE")
        live.set_clock(LAST, 60)
        live.send(sessions[LAST])
        live.flush()
        live.call(AmendSessionRequest, date="2024-12-04", official_close=90.0)
        live.call(shocks_pb2.SetEventsRequest, schedule={"kind": "vote", "dates": ["2025-03-03"]})
        live.flush()  # so that the override, which moves Christmas Eve nearer, comes alone
        cancelled = {"date": "2024-12-09", "cancelled": {}}
        live.call(symbols_pb2.OverrideSessionRequest, calendar="XNYS", override=cancelled)
        load(shocked := Feed(old, symbol="SHOCKED"), slice(EVENTS[3]))
        donors = [{"shock_date": DATES[event - 1]} for event in EVENTS[:3]]
        scenario = {"symbol": "SHOCKED", "name": "earnings", "donors": donors}
        shocked.call(shocks_pb2.ApplyShockRequest, scenario=scenario)
        before, pieces = everything(old), export(old)
    assert before[0].target_date == "2024-12-10" and before[3].sessions == 1
    assert before[-1].HasField("shock")
    with Service(old.clock, redis_url=redis.url) as new:
        new.stub.Restore(iter(pieces))
        assert everything(new) == before


def test_state_from_another_engine_revision_is_rebuilt(redis, sessions, source, monkeypatch):
    with Service(redis_url=redis.url) as service:
        feed, key = loaded(service, sessions, symbol="A"), symbol_key("A", "state")
        for chunk in filter(bytes.isdigit, redis.client.hkeys(key)):
            redis.client.hset(key, chunk, bytes(redis.client.hstrlen(key, chunk)))
        monkeypatch.setattr(states, "_maker", lambda engine: f"next {engine.settings}")
        feed.send(sessions[LAST])
        assert figures(feed.forecast()) == figures(source[2])


def test_an_archive_cut_short_leaves_whole_symbols_and_a_rerun_adds_the_rest(
    source, tmp_path, refused
):
    with Service(data_dir=tmp_path) as service:
        assert "cut short" in refused(
            "INVALID_ARGUMENT", service.stub.Restore, iter(source[0][:-2])
        )
        refused("NOT_FOUND", served, service, "B")
        result = service.stub.Restore(iter(source[0]))
        assert (result.skipped_symbols, result.restored_symbols) == (["A"], ["B"])
        assert figures(Feed(service, symbol="B").forecast()) == figures(source[1])


def test_a_new_symbol_inherits_nothing_from_a_restore_cut_short(
    source, tmp_path, sessions, refused
):
    with Service(data_dir=tmp_path) as service:
        refused("INVALID_ARGUMENT", service.stub.Restore, iter(source[0][:-2]))
        feed = Feed(service, symbol="B")
        assert feed.send(sessions[LAST]).new_count == 78
        assert len(feed.history()) == 1


def test_overwriting_replaces_a_symbol_only_once_it_is_whole_and_keeps_its_record(
    source, redis, sessions, refused
):
    pieces, archived, *_ = source
    pieces = [RestoreRequest(piece=pieces[0].piece, overwrite=True, reason="undo"), *pieces[1:]]
    seal = next(i for i, each in enumerate(pieces) if Piece.FromString(each.piece).HasField("seal"))
    with Service(redis_url=redis.url) as service:
        # Another history, whose first forecast has the same origin and number as the archive's.
        feed = loaded(service, dict(list(sessions.items())[10:]), symbol="A")
        own = feed.forecast()
        service.clock.now += 10
        feed.send(sessions[LAST])
        before, keys = (feed.forecast(), list(feed.history())), set(redis.client.keys("*:*A"))
        refused("INVALID_ARGUMENT", service.stub.Restore, iter(pieces[:seal]))
        assert (feed.forecast(), list(feed.history())) == before
        assert set(redis.client.keys("*:*A")) == keys

        service.clock.now += 10
        assert service.stub.Restore(iter(pieces)).restored_symbols == ["A", "B"]
        assert (figures(feed.forecast()), feed.forecast().revision) == (figures(archived), 2)
        assert feed.flush().open_date == LAST
        assert causes(feed) == ["close", "close", "close", "restore"]
        assert revisions(feed)[-1].reason == "undo"
        assert feed.forecast(as_of_date=own.origin_date, revision=1) == own
        for each in (archived, own, before[0]):
            assert served_at(feed, each.publish_time.ToMilliseconds() / 1000) == each


def test_an_archive_has_the_revisions_and_the_records_of_deleted_symbols(redis, tmp_path, sessions):
    with Service(data_dir=tmp_path) as old:
        feeds = [loaded(old, sessions, symbol=name) for name in "AB"]
        erase(feeds[0], "2024-12-05", LAST, reason="bad day")
        feeds[1].call(symbols_pb2.DeleteSymbolRequest, reason="delisted")
        before, pieces = list(map(revisions, feeds)), export(old)
    with Service(redis_url=redis.url) as new:
        for expected in (["A"], []):
            assert new.stub.Restore(iter(pieces)).restored_symbols == expected
        feeds[0].server = feeds[1].server = new
        feeds[0].flush()
        assert list(map(revisions, feeds)) == before
        assert [Piece.FromString(each.piece).seal.symbol for each in export(new)].count("B") == 1


def test_a_restore_overtaken_by_another_cannot_seal_half_a_symbol(source, redis, refused):
    pieces, slow = source[0], queue.SimpleQueue()
    with Service(redis_url=redis.url) as service:
        first = service.stub.Restore.future(iter(slow.get, None))
        for piece in pieces[:-2]:
            slow.put(piece)
        until(lambda: redis.client.exists(shard_key(shard_of("B"), "sessions:+B")))
        refused("INVALID_ARGUMENT", service.stub.Restore, iter(pieces[:-3]))
        for piece in (*pieces[-2:], None):
            slow.put(piece)
        assert "another restore" in refused("UNAVAILABLE", first.result)
        refused("NOT_FOUND", served, service, "B")


def test_retention_drops_old_bars_and_keeps_measures_and_forecasts(redis, sessions, source):
    with Service(redis_url=redis.url, bar_retention_days=3) as service:
        feed = loaded(service, sessions, symbol="A")
        feed.send(sessions[LAST])
        assert list(feed.history()) == source[3]
        assert feed.forecast(as_of_date="2024-12-05").revision == 1
        assert len(redis.client.keys("*:bars:*")) == 4


def test_newer_formats_are_refused(redis, sessions, refused):
    with Service(redis_url=redis.url) as service:
        newer = RestoreRequest(piece=Piece(header={"format": 3}).SerializeToString())
        assert "upgrade" in refused("FAILED_PRECONDITION", service.stub.Restore, iter([newer]))
        feed = loaded(service, sessions)
        redis.client.set(shard_key(shard_of(feed.symbol), "format"), 3)
        assert "format 3" in refused("FAILED_PRECONDITION", feed.flush)
        refused("FAILED_PRECONDITION", export, service)
    with pytest.raises(NewerFormatError, match="upgrade volcast"):
        Service(redis_url=redis.url)


@pytest.mark.parametrize("kind", ["folder", "archive"])
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_store_written_in_each_format_opens_whole(tmp_path, folder, kind):
    expected = json.loads((folder / "expected.json").read_text())
    if kind == "folder":
        with tarfile.open(folder / "folder.tar.gz") as packed:
            packed.extractall(tmp_path, filter="data")
    with Service(Clock(NOW), data_dir=tmp_path) as service, Client(service.address) as client:
        if kind == "archive":
            client.restore_archive(folder / "archive.gz")
        else:
            stream = service.stub.Subscribe(SubscribeRequest(cursor=expected["cursor"]), timeout=60)
            events = [published(next_forecast(stream)) for _ in expected["record"]["published"]]
            assert not lost(events, expected["record"]["published"])
        feed = Feed(service, symbol=SYMBOL)
        assert not lost(record(feed), expected["record"])
        listed = [(each.origin_date, each.revision) for each in revisions(feed)]
        assert listed[:3] == REVISIONS and causes(feed)[:2] == ["close", "close"]
        assert served_at(feed, NOW).origin_date == REVISIONS[-1][0]
        if "since_format_1" in expected:
            assert not lost(since_format_1(client), expected["since_format_1"])
            assert (
                feed.call(IngestBarsRequest, bars=expected["moved"]).receipt.duplicate_count == 78
            )
        held, rest = (feed.call(IngestBarsRequest, bars=expected[n]) for n in ("held", "rest"))
        assert held.receipt.duplicate_count == len(expected["held"]["close"])
        assert rest.receipt.new_count == len(expected["rest"]["close"])
        forecast = feed.forecast()
        assert (forecast.origin_date, forecast.revision) == (expected["next"], 1)
        assert forecast.variance > 0 and feed.session().bars == 78

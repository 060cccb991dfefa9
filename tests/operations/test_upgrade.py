"""A rolling upgrade from the last release: it writes a store, shares it, and leaves."""

import contextlib
import json
import os
import subprocess

import grpc
import pytest
from google.protobuf.json_format import MessageToDict

from tests.feed import Feed, figures, joined, next_forecast
from tests.harness import PATIENCE, Replica, Service, until
from tests.operations.support import lost, served
from tests.processes import children_of, frozen
from tests.release import install_release
from tests.server.test_erase import causes, revisions
from tests.server.test_revisions import served_at
from tests.server.test_shocks import DATES, EVENTS, load
from tests.topologies import Redis
from volcast.store.cold import tier
from volcast_client import Client
from volcast_client.v1 import forecasts_pb2, history_pb2, ingest_pb2, shocks_pb2, symbols_pb2
from volcast_client.v1.archive_pb2 import ExportRequest, RestoreRequest

SETTINGS = {"reclaim_seconds": 0.5}
BARS, DAILY = "BARS", "DAILY"
MODELS = {"members": ["leverage_log", "har", "knn"], "measure": "realized_variance"}
"""Named, so that a change of defaults is not taken for a change of data."""
AMENDED, CANCELLED, SHARED_FROM = "2024-11-19", "2024-12-09", "2024-11-25"


class Market:
    """A symbol with bars and one with daily rows, fed alike through whichever replica is given."""

    def __init__(self, server, sessions):
        self._sessions = sessions
        self.dates = [date for date in sessions if date >= SHARED_FROM]
        self.bars, self.daily = (Feed(server, symbol=name, **MODELS) for name in (BARS, DAILY))

    def through(self, server):
        self.bars.server = self.daily.server = server
        return self

    def start(self):
        """A little of everything that is stored, and an open session."""
        bars, daily, sessions = self.bars, self.daily, self._sessions
        bars.send(joined({date: each for date, each in sessions.items() if date < SHARED_FROM}))
        bars.flush()
        close = round(float(sessions[AMENDED]["close"][-1]) * 1.002, 2)
        bars.call(ingest_pb2.AmendSessionRequest, date=AMENDED, official_close=close)
        bars.call(shocks_pb2.SetEventsRequest, schedule={"kind": "vote", "dates": ["2025-03-03"]})
        cancelled = {"date": CANCELLED, "cancelled": {}}
        bars.call(symbols_pb2.OverrideSessionRequest, calendar="XNYS", override=cancelled)
        bars.flush()
        load(daily, slice(EVENTS[3]))
        donors = [{"shock_date": DATES[event - 1]} for event in EVENTS[:3]]
        scenario = {"symbol": DAILY, "name": "earnings", "donors": donors}
        daily.call(shocks_pb2.ApplyShockRequest, scenario=scenario)
        bars.send(sessions[SHARED_FROM][:30])

    def play(self, number):
        """The rest of a session, a correction to the one before last, and the next one's start."""
        sessions, dates = self._sessions, list(self._sessions)
        at = dates.index(self.dates[number])
        assert self.bars.send(sessions[dates[at]]).duplicate_count == 30
        assert self.bars.forecast().origin_date == dates[at]
        corrected = sessions[dates[at - 2]][20:21].copy()
        corrected["close"] = corrected["high"] = corrected["high"] * 1.001
        assert self.bars.send(corrected).corrected_count == 1
        self.bars.flush()
        self.bars.send(sessions[dates[at + 1]][:30])
        row = EVENTS[3] + number
        assert load(self.daily, slice(row, row + 1)).origin_date == DATES[row]
        assert not (self.bars.flush().problem or self.daily.flush().problem)

    def record(self):
        """What users have stored and been told."""
        calendar = self.bars.call(symbols_pb2.GetCalendarRequest, calendar="XNYS")
        found = [self.bars.call(shocks_pb2.GetEventsRequest), *calendar.overrides]
        for feed in (self.bars, self.daily):
            found += [day.session for day in feed.history()]
            origin = feed.forecast().origin_date
            found.append(feed.forecast(as_of_date=origin, revision=1))
        return list(map(MessageToDict, found))

    def outcome(self):
        return [
            (figures(feed.forecast()), list(feed.history())) for feed in (self.bars, self.daily)
        ]


@pytest.fixture
def release():
    program, variables = install_release()
    return {"program": program, "variables": variables}


def command(release, *arguments):
    options = {"env": os.environ | release["variables"], "text": True, "timeout": PATIENCE}
    return subprocess.check_output([release["program"], *map(str, arguments)], **options)


def test_the_release_and_this_code_share_a_store_and_end_where_this_code_would_alone(
    release, redis, sessions, tmp_path, monkeypatch
):
    monkeypatch.setattr(tier, "RELEASE_CALL_SECONDS", 0)
    settings, archive = SETTINGS | {"redis_url": redis.url}, tmp_path / "archive.gz"
    with contextlib.ExitStack() as stack:
        old = stack.enter_context(Replica(**release, **settings))
        (market := Market(old, sessions)).start()
        before, cursor = market.record(), next(market.bars.subscribe()).cursor
        [worker] = children_of(old, "closer.worker")  # as the release names it
        command(release, "export", archive, "--server", old.address)

        tiered = settings | {"cold_url": str(tmp_path / "cold")}
        new = stack.enter_context(Service(role="serve", **tiered))
        assert not lost(market.through(new).record(), before)

        @contextlib.contextmanager
        def computed_by(server):
            with contextlib.ExitStack() as workers:
                if server is new:
                    workers.enter_context(frozen(worker))
                    workers.enter_context(Service(role="compute", **settings))
                yield

        # Each takes over what the other has stored, queued and computed.
        turns = [(new, old), (old, new), (old, old), (new, new), (new, old)]
        for number, (receiver, computer) in enumerate(turns):
            with computed_by(computer):
                market.through(receiver).play(number)
                assert not lost(market.through(new).record(), market.through(old).record())
                for name in (BARS, DAILY):
                    until(lambda name=name: served(old, name) == served(new, name))
        streams = [market.through(each).bars.subscribe(cursor) for each in (old, new)]
        for _ in turns:
            assert next_forecast(streams[0]) == next_forecast(streams[1])
        said = json.loads(command(release, "forecast", BARS, "--json", "--server", new.address))
        assert said["variance"] == served(new, BARS).variance

        pieces = (RestoreRequest(piece=each.piece) for each in new.stub.Export(ExportRequest()))
        with pytest.raises(grpc.RpcError, match=r"format 2.*upgrade"):
            old.stub.Restore(pieces)

        # Once anything has moved to the cold tier, the release refuses and does not answer short.
        whole = market.through(new).record()
        for name in (BARS, DAILY):
            new.call(new.replica.parts.store.moves.move(name))
        assert market.record() == whole and len(redis.client.keys("*:bars:*")) <= 6
        bars = market.through(old).bars
        for call in (
            lambda: bars.call(history_pb2.ListHistoryRequest),
            lambda: bars.call(forecasts_pb2.GetForecastRequest, as_of_date=AMENDED),
            lambda: bars.send(sessions[AMENDED][:1]),
            lambda: list(old.stub.Export(ExportRequest())),
        ):
            with pytest.raises(grpc.RpcError, match=r"format 2.*upgrade"):
                call()

        assert old.stop() == 0
        assert '"error"' not in old.log(), old.log()
        with Service(role="compute", **tiered):
            market.through(new).play(len(turns))
            upgraded = market.outcome()
            listed = revisions(market.bars)
            assert {"close", "correction", "unknown"} <= set(causes(market.bars))
            assert len(listed) == len({(each.origin_date, each.revision) for each in listed}) > 12
            for each in listed:  # by whichever of the two it was published
                found = served_at(market.bars, each.publish_time.ToMilliseconds() / 1000)
                assert found.publish_time == each.publish_time

    with Redis() as empty, Service(redis_url=empty.url) as alone, Client(alone.address) as client:
        (market := Market(alone, sessions)).start()
        for number in range(len(turns) + 1):
            market.play(number)
        assert upgraded == market.outcome()

        empty.clear()
        client.restore_archive(archive)
        assert not lost(market.record(), before)

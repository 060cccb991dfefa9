"""A rename loses nothing, wherever it is cut short and whatever is sent meanwhile."""

import copy
import itertools
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from tests.feed import Feed, figures, joined
from tests.harness import Service, until
from tests.server.test_erase import LAST, causes, loaded, outcome, revisions, without
from tests.server.test_revisions import served_at
from tests.shards import shard_of
from volcast.errors import UnavailableError
from volcast_client.v1 import ingest_pb2, shocks_pb2, symbols_pb2
from volcast_client.v1.archive_pb2 import ExportRequest, RestoreRequest
from volcast_client.v1.forecasts_pb2 import GetForecastRequest
from volcast_client.v1.revisions_pb2 import Change


def successor(feed):
    """A feed for a name in another shard, which is not registered."""
    other, names = copy.copy(feed), (f"{feed.symbol}.{n}" for n in itertools.count())
    other.symbol = next(name for name in names if shard_of(name) != shard_of(feed.symbol))
    return other


def rename(old, new, **fields):
    return old.call(symbols_pb2.RenameSymbolRequest, new_symbol=new.symbol, **fields).symbol


def interrupt(service, monkeypatch, step, action, after=False):
    """Run a coroutine function once, before or after the first script that has this argument."""
    database = service.replica.parts.store.database
    write, waiting = database.write, [action]

    async def interrupted(name, shard, *arguments):
        due = waiting and step in [(name, each) for each in arguments if isinstance(each, str)]
        if due and not after:
            await waiting.pop()()
        reply = await write(name, shard, *arguments)
        if due and after:
            await waiting.pop()()
        return reply

    monkeypatch.setattr(database, "write", interrupted)


async def crash():
    raise UnavailableError("cut short")


@pytest.mark.every_topology
def test_a_renamed_symbol_keeps_its_history_inputs_and_record(live, sessions, refused):
    live.call(shocks_pb2.SetEventsRequest, schedule={"kind": "vote", "dates": ["2024-11-25"]})
    close = sessions["2024-11-19"]["close"][-1] * 1.01
    live.call(ingest_pb2.AmendSessionRequest, date="2024-11-19", official_close=close)
    live.flush()
    live.set_clock("2024-11-21", -3600)
    live.send(sessions["2024-11-21"][:30])
    new, before, forecast, listed = successor(live), outcome(live), live.forecast(), revisions(live)
    stream = live.subscribe()
    next(stream)
    for _ in range(2):
        assert rename(live, new, reason="merger").name == new.symbol
    assert outcome(new) == before
    assert (new.forecast().symbol, new.forecast().revision) == (new.symbol, forecast.revision + 1)
    assert revisions(new)[:-1] == list(listed)
    assert (causes(new)[-1], revisions(new)[-1].reason) == ("rename", "merger")
    for each in (live, new):
        assert served_at(each, live.server.clock.now - 1) == forecast
    assert next(e.withdrawal for e in stream if e.HasField("withdrawal")).renamed_to == new.symbol
    refused("NOT_FOUND", live.call, GetForecastRequest)
    refused("NOT_FOUND", live.send, sessions["2024-11-21"][:30])

    rename(new, live)
    assert outcome(live) == before
    assert len(revisions(live)) == len(listed) + 3
    live.set_clock("2024-11-21", 60)
    assert live.send(sessions["2024-11-21"]).duplicate_count == 30
    assert live.forecast().origin_date == "2024-11-21"


def test_a_name_that_is_taken_or_bad_is_refused(live, refused):
    other, before = Feed(live.server), outcome(live)
    assert "exists" in refused("ALREADY_EXISTS", rename, live, other)
    refused("INVALID_ARGUMENT", rename, live, live)
    refused("NOT_FOUND", rename, successor(live), other)
    other.symbol = "+A"
    refused("INVALID_ARGUMENT", rename, live, other)
    assert outcome(live) == before


STEPS = [("rename", "begin"), ("install", "begin"), ("install", "bars"), ("install", "seal")]


@pytest.mark.parametrize("step", [*STEPS, ("rename", "end")])
def test_a_rename_cut_short_is_finished_by_a_retry(live, monkeypatch, refused, step):
    new, before = successor(live), outcome(live)
    interrupt(live.server, monkeypatch, step, crash, after=True)
    assert refused("UNAVAILABLE", rename, live, new) == "cut short"
    rename(live, new)
    assert (outcome(new), causes(new)) == (before, ["close", "rename"])
    database = live.server.replica.parts.store.database
    for each in (live, new):
        assert not live.server.call(database.call(0, "KEYS", f"*:[+-]{each.symbol}"))


def test_a_rename_that_nobody_retries_is_finished_and_exported(
    tmp_path, sessions, monkeypatch, refused
):
    with Service(data_dir=tmp_path / "data") as service:
        old = loaded(service, sessions)
        new, before = successor(old), outcome(old)
        interrupt(service, monkeypatch, ("install", "bars"), crash)
        refused("UNAVAILABLE", rename, old, new)
    with Service(data_dir=tmp_path / "data") as service:
        pieces = [RestoreRequest(piece=each.piece) for each in service.stub.Export(ExportRequest())]
    with Service(data_dir=tmp_path / "other") as new.server:
        assert new.server.stub.Restore(iter(pieces)).restored_symbols == [new.symbol]
        assert outcome(new) == before


def test_a_rename_is_undone_if_the_name_is_taken_meanwhile(live, monkeypatch, refused):
    new, before, catalog = successor(live), outcome(live), live.server.replica.parts.store.catalog
    registration = live.server.call(catalog.status(live.symbol)).registration

    async def register():
        await catalog.swap(new.symbol, None, registration, Change())

    interrupt(live.server, monkeypatch, ("install", "seal"), register)
    assert f"goes on as {live.symbol}" in refused("ALREADY_EXISTS", rename, live, new)
    assert outcome(live) == before and not new.history()


def test_every_bar_acknowledged_during_a_rename_is_kept(service, sessions):
    old = loaded(service, without(sessions, "2024-12-03", LAST))
    new, rest = successor(old), joined(without(sessions, "2024-01-01", "2024-12-02"))

    def delivered(bars):
        for each in (old, new):
            try:
                return each.send(bars, more_follows=True)
            except grpc.RpcError as error:
                assert error.code() == grpc.StatusCode.NOT_FOUND
        return None

    with ThreadPoolExecutor(1) as thread:
        for at in range(0, len(rest), 4):
            if at == 100:
                renamed = thread.submit(rename, old, new)
            assert until(lambda at=at: delivered(rest[at : at + 4])).new_count == 4
        renamed.result()
    assert figures(new.forecast()) == figures(loaded(service, sessions).forecast())
    assert new.send(joined(sessions)).duplicate_count == len(joined(sessions))

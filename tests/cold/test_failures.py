"""Crashes, races, lost files and replicas that lack the cold tier."""

import asyncio
import itertools
import os
import shutil
import time

import numpy as np
import pytest

from tests.cold.twins import (
    CLOCK,
    MODELS,
    NEXT,
    OLD,
    SESSIONS,
    SYMBOL,
    archived,
    bars_in,
    export,
    move,
)
from tests.feed import Feed, figures
from tests.harness import Service, until
from tests.server.test_erase import erase, revisions
from tests.server.test_revisions import corrected
from tests.shards import shard_of
from volcast.errors import NoColdTierError
from volcast.store.cold import queue
from volcast.store.cold.files import Files
from volcast.store.cold.moves import KEEP_UNLISTED_SECONDS
from volcast.store.keys import shard_key
from volcast.worker import mover
from volcast_client.v1.history_pb2 import ListHistoryRequest
from volcast_client.v1.portfolios_pb2 import GetPortfolioRiskRequest
from volcast_client.v1.symbols_pb2 import RenameSymbolRequest


class CrashError(Exception):
    pass


def correct(feed, date=OLD):
    return feed.send(corrected(SESSIONS[date])), feed.flush()


def sweep(twins, seconds=0):
    CLOCK.now += seconds
    twins.service.call(mover.Mover(twins.store, CLOCK).sweep())


def saved(twins):
    """Gives a function that takes Redis and the files back to how they are now."""
    client, copy = twins.redis.client, twins.folder.with_name("copy")
    keys = {key: client.dump(key) for key in client.keys("*")}
    shutil.copytree(twins.folder, copy)

    def put_back(files=True):
        with client.pipeline() as writes:
            writes.flushall()
            for key, value in keys.items():
                writes.restore(key, 0, value)
            writes.execute()
        if files:
            shutil.rmtree(twins.folder)
            shutil.copytree(copy, twins.folder)

    return put_back


def forget_unlisted(twins):
    long_ago = time.time() - KEEP_UNLISTED_SECONDS - 1
    for path in twins.folder.glob("_unlisted/*"):
        os.utime(path, (long_ago, long_ago))
    twins.service.call(twins.store.moves.delete_unlisted())


def test_a_crash_before_or_after_any_step_of_a_move_loses_and_repeats_nothing(twins, monkeypatch):
    move(twins.service)
    twins.both(correct)
    twins.play(NEXT, "2025-01-24")
    put_back, expected, left = saved(twins), archived(twins.plain), [np.inf]

    def step():
        left[0] -= 1
        if not left[0]:
            raise CrashError

    def write_in_halves(files, path, content, real=Files._write):
        real(files, path, content[: len(content) // 2])
        step()
        real(files, path, content)

    async def write(*arguments, real=twins.store.database.write):
        step()
        reply = await real(*arguments)
        step()
        return reply

    monkeypatch.setattr(Files, "_write", write_in_halves)
    monkeypatch.setattr(Files, "_move", lambda *args, real=Files._move: (real(*args), step()))
    database = type("Crashing", (), {"write": staticmethod(write), "run": twins.store.database.run})
    database.shards = twins.store.database.shards
    monkeypatch.setattr(twins.store.moves, "_database", database)
    for steps in itertools.count(1):
        put_back()
        left[0] = steps
        try:
            move(twins.service)
            break
        except CrashError:
            starts = bars_in(twins.folder)["start"]
            assert len(np.unique(starts)) == len(starts)
            forget_unlisted(twins)
            move(twins.service)
            forget_unlisted(twins)
            assert archived(twins.service) == expected
            assert not any(twins.folder.glob("_unlisted/*"))
    assert steps > 15


def test_a_move_gives_way_to_what_happens_while_it_writes(twins, monkeypatch):
    def another_replica(feed):
        if feed is twins.feed:
            with Service(CLOCK, role="serve", **twins.settings) as other:
                move(other)

    def write(files, file, content, real=Files.write):
        real(files, file, content)
        if file.part == "days" and waiting:
            twins.both(waiting.pop())

    monkeypatch.setattr(Files, "write", write)
    rivals = [correct, lambda feed: erase(feed, "2024-09-11", "2024-09-11"), another_replica]
    for date, rival in zip(("2024-09-04", "2024-09-05", "2024-09-06"), rivals, strict=True):
        twins.both(lambda feed, date=date: correct(feed, date))
        waiting = [rival]
        move(twins.service)
        assert not waiting
        forget_unlisted(twins)
        assert archived(twins.service) == archived(twins.plain)
    twins.agree_after_moving()


def test_a_session_read_from_a_file_never_replaces_its_later_correction(twins, monkeypatch):
    move(twins.service)
    waiting = [correct]

    def read(files, file, real=Files.read):
        content = real(files, file)
        if file.part.startswith("bars") and waiting:
            twins.both(waiting.pop())
            move(twins.service)
        return content

    monkeypatch.setattr(Files, "read", read)
    assert twins.feed.send(SESSIONS[OLD][:1]).duplicate_count == 1
    twins.agree_after_moving()


def test_a_failover_that_forgets_a_move_finds_the_files_that_it_replaced(twins):
    move(twins.service)
    twins.play(NEXT, "2025-01-24")
    put_back = saved(twins)
    move(twins.service)
    put_back(files=False)
    forget_unlisted(twins)
    twins.agree_after_moving()


def test_a_missing_or_damaged_file_is_named_and_nothing_is_answered_short(twins, refused):
    move(twins.service)
    feed = twins.feed
    for pattern, calls in {
        "days/*/*": [feed.history, lambda: feed.session(OLD), lambda: erase(feed, OLD, OLD)],
        "bars/*/2024*": [lambda: feed.send(SESSIONS[OLD][:1])],
        "revisions/*/2024*": [
            lambda: revisions(feed),
            lambda: feed.forecast(as_of_date="2024-12-27"),
        ],
    }.items():
        [path] = twins.folder.glob(pattern)
        content = path.read_bytes()
        calls += [
            lambda: export(twins.service),
            lambda: feed.call(RenameSymbolRequest, new_symbol="B"),
        ]
        path.write_bytes(content[:500] + bytes([content[500] ^ 1]) + content[501:])
        assert "is damaged" in refused("DATA_LOSS", calls[0])
        path.unlink()
        for call in calls:
            assert f"{path}, which holds part of the record of SPY" in refused("DATA_LOSS", call)
        path.write_bytes(content)

    next(twins.folder.glob("bars/*/2024*")).unlink()
    for each in (twins.feed, twins.twin):
        erase(each, "2024-01-01", "2024-12-31")
    move(twins.service)
    assert archived(twins.service) == archived(twins.plain)


def test_closes_and_portfolios_go_on_without_the_files_and_a_rebuild_waits(twins, refused):
    move(twins.service)
    book = {"positions": [{"symbol": SYMBOL, "value": 1e6}]}
    twins.feed.call(GetPortfolioRiskRequest, **book)
    away = twins.folder.rename(twins.folder.with_name("away"))
    twins.play(NEXT, "2025-01-23")
    assert twins.both(lambda feed: feed.call(GetPortfolioRiskRequest, **book)).risk.var_99 > 0
    assert "not this store's cold tier" in refused("FAILED_PRECONDITION", twins.feed.history)
    until(lambda: twins.service.metric("cold_tier_up") == 0)

    twins.both(lambda feed: feed.send(corrected(SESSIONS["2025-01-22"])))
    assert "not this store's cold tier" in twins.feed.flush().problem
    with pytest.raises(NoColdTierError):
        move(twins.service)
    shutil.rmtree(twins.folder, ignore_errors=True)
    away.rename(twins.folder)
    CLOCK.now += 60
    assert figures(twins.feed.forecast()) == figures(twins.twin.forecast())
    assert list(twins.feed.history()) == list(twins.twin.history())


def test_a_replica_without_the_stores_cold_tier_refuses(twins, refused, tmp_path):
    lacking = {"redis_url": twins.redis.url, "role": "serve"}
    with Service(CLOCK, **lacking) as running:
        feed = Feed(running, symbol=SYMBOL, **MODELS)
        move(twins.service)
        assert "VOLCAST_COLD_URL" in refused("FAILED_PRECONDITION", feed.call, ListHistoryRequest)
        refused("FAILED_PRECONDITION", feed.send, SESSIONS[OLD][:1])
        refused("FAILED_PRECONDITION", export, running)
    for settings, said in [
        (lacking, "this replica has none"),
        (lacking | {"cold_url": str(tmp_path / "private")}, "not this store's cold tier"),
        ({"data_dir": tmp_path / "other", "cold_url": str(twins.folder)}, "of another store"),
    ]:
        with pytest.raises(NoColdTierError, match=said):
            Service(CLOCK, **settings)


@pytest.mark.parametrize("twins", ["s3"], indirect=True)
def test_a_bucket_that_refuses_is_unavailable_and_its_key_stays_secret(twins, refused):
    move(twins.service)
    wrong = twins.settings | {"role": "serve", "cold_s3_secret_key": "another-secret"}
    with Service(CLOCK, **wrong) as service:
        said = refused(
            "UNAVAILABLE", Feed(service, symbol=SYMBOL, **MODELS).call, ListHistoryRequest
        )
    assert f"{wrong['cold_url']} cannot be used" in said and "secret" not in said


def test_a_full_redis_is_freed_by_its_first_move(twins, refused):
    client = twins.redis.client
    client.config_set("maxmemory", 1)
    try:
        refused("RESOURCE_EXHAUSTED", twins.feed.send, SESSIONS[OLD])
        sweep(twins)
        sweep(twins, queue.BULK_DELAY_SECONDS)
        assert len(client.keys("*:bars:*")) <= 5
    finally:
        client.config_set("maxmemory", 0)


def test_workers_move_a_load_soon_and_a_close_later_but_never_during_one(twins, monkeypatch):
    def hot_sessions():
        return len(twins.redis.client.keys("*:bars:*"))

    sweep(twins)
    sweep(twins, queue.BULK_DELAY_SECONDS - 1)
    assert hot_sessions() > 100
    CLOCK.now += 1
    monkeypatch.setattr(mover, "POLL_SECONDS", 0.01)
    with Service(CLOCK, role="compute", **twins.settings):
        until(lambda: not twins.redis.client.zcard(shard_key(shard_of(SYMBOL), "cold-due")))
    assert hot_sessions() <= 5

    twins.play(NEXT, "2025-01-24")
    held = hot_sessions()
    sweep(twins)
    sweep(twins, queue.DELAY_SECONDS - 1)
    with monkeypatch.context() as patch:
        patch.setattr(twins.store.jobs, "backlog", lambda lane: asyncio.sleep(0, (1, 0.0)))
        sweep(twins, 1)
    assert hot_sessions() == held

    next(twins.folder.glob("bars/*/2025*")).rename(aside := twins.folder / "aside")
    sweep(twins)
    until(lambda: twins.service.metric("cold_failing_symbols") == 1)
    listed = twins.service.call(twins.store.cold.manifest(SYMBOL)).file("bars/2025")
    aside.rename(twins.folder / listed.path)
    sweep(twins, queue.LEASE_SECONDS)
    assert hot_sessions() < held
    assert twins.service.call(twins.store.move_queue.backlog(CLOCK.now)) == (0, 0)

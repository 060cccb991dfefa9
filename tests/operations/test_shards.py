"""Stores with more than the first release's 16 shards."""

from collections import Counter

import pytest
from redis.crc import REDIS_CLUSTER_HASH_SLOTS

from tests.feed import Feed, figures, next_forecast
from tests.harness import PATIENCE, Replica, Service, until
from tests.operations.support import LAST, is_ready, loaded, served
from tests.operations.test_data import export
from tests.release import install_release
from tests.topologies import Cluster
from volcast.settings import SHARD_COUNTS, Settings
from volcast.store.keys import Shards, shard_key, slot_of
from volcast_client.v1.forecasts_pb2 import GetForecastRequest

MOVED = "AAPL"
"""Its shard among 64 is none of the first 16."""


def shards_of(service):
    return len(service.replica.parts.store.database.shards)


def test_the_tags_and_places_are_those_that_stores_hold():
    assert [shard_key(each) for each in (0, 15, 16, 255)] == [
        "volcast:{0}:",
        "volcast:{15}:",
        "volcast:{16.3}:",
        "volcast:{255.279}:",
    ]
    assert [Shards(count).of(MOVED) for count in SHARD_COUNTS] == [12, 28, 28, 92, 92]


@pytest.mark.parametrize("count", SHARD_COUNTS[1:])
def test_primaries_with_equal_slots_get_nearly_equal_shards(count):
    for primaries in range(2, count // 4 + 1):
        held = Counter(slot_of(s) * primaries // REDIS_CLUSTER_HASH_SLOTS for s in range(count))
        assert len(held) == primaries
        assert max(held.values()) < count / primaries + 2


def test_another_count_is_refused():
    with pytest.raises(ValueError, match="VOLCAST_SHARDS must be one of"):
        Settings(shards=20)


def test_an_archive_moves_to_more_shards_and_every_replica_follows_the_store(
    redis, sessions, refused
):
    with Service(redis_url=redis.url) as source:
        feed = loaded(source, sessions, symbol=MOVED)
        pieces, foreign = export(source), next(feed.subscribe()).cursor
        feed.send(sessions[LAST])
        expected = figures(feed.forecast())
    with (
        Cluster() as cluster,
        Replica(redis_url=cluster.url, shards=64) as first,
        Service(redis_url=cluster.url, role="serve") as second,
    ):
        assert shards_of(second) == 64
        second.stub.Restore(iter(pieces))
        feed.server = first
        feed.flush()
        cursor = next(feed.subscribe()).cursor
        feed.server = second
        feed.send(sessions[LAST])
        assert figures(next_forecast(feed.subscribe(cursor))) == expected
        assert "another store" in refused("OUT_OF_RANGE", lambda: next(feed.subscribe(foreign)))
        pieces = export(second)
    redis.clear()
    with Service(redis_url=redis.url) as back:
        back.stub.Restore(iter(pieces))
        assert figures(served(back, MOVED)) == expected


def test_a_store_that_recorded_no_count_keeps_16(redis):
    with Service(redis_url=redis.url, role="serve") as service:
        Feed(service, symbol=MOVED)
    redis.client.delete(shard_key(0, "shards"))
    with Service(redis_url=redis.url, role="serve", shards=64) as service:
        assert shards_of(service) == 16
    assert set(redis.client.mget([shard_key(s, "format") for s in range(16)])) == {b"1"}


def test_a_replica_that_meets_another_count_after_it_started_refuses_calls(redis, refused):
    with Service(redis_url=redis.url, role="serve", shards=64):
        pass
    redis.kill()
    with Service(redis_url=redis.url, role="serve") as late:
        redis.start()
        until(lambda: "shards" in str(late.replica.parts.cache.outage))
        assert "64 shards" in refused("FAILED_PRECONDITION", Feed, late)
        refused("FAILED_PRECONDITION", late.stub.GetForecast, GetForecastRequest(symbol=MOVED))
        assert not is_ready(late)


def test_the_release_does_not_start_on_more_shards(redis):
    program, variables = install_release()
    with Service(redis_url=redis.url, role="serve", shards=32):
        pass
    with Replica(False, program, variables, redis_url=redis.url, role="serve") as old:
        assert old.process.wait(PATIENCE)
        assert "format 2" in old.log()

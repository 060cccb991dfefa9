"""Any mix of batches leaves the bars, and gives the receipts, of a dictionary by start."""

from collections import Counter

import numpy as np
import pytest

from tests.feed import Feed, bars_message, joined, simulated_sessions
from tests.market.builders import day, scaled
from tests.shards import EVERY_SHARD, shard_of
from volcast.store.keys import shard_key
from volcast_client.v1.ingest_pb2 import IngestBarsRequest

pytestmark = pytest.mark.every_topology

_ODD = (f'Ünï "{number}" \\ 📈' for number in range(200))
NAMES = [*[name for name in _ODD if shard_of(name) == 3][:3], "OTHER", "ELSEWHERE"]


def batches(bars, random):
    """Each symbol's bars: the same few as in a live batch, or stretches of their own."""
    for at in range(6):
        yield dict.fromkeys(NAMES[: 3 + at % 3], bars[at : at + 1])
    for size in random.choice([1, 3, 60, 200], 24):
        firsts = random.integers(len(bars), size=len(NAMES))
        firsts[1] = firsts[0]
        yield {
            name: scaled(bars[first : first + size], random.choice([1, 1, 1.0001]))
            for name, first in zip(NAMES, firsts, strict=True)
        }


def staged_keys(service):
    database = service.replica.parts.store.database
    calls = (database.call(s, "EXISTS", shard_key(s, "staged:0")) for s in EVERY_SHARD)
    return sum(map(service.call, calls))


def test_batches_of_any_shape_are_stored_and_counted_bar_by_bar(service):
    sessions = simulated_sessions("2024-11-18", "2024-11-27")
    for name in NAMES:
        Feed(service, symbol=name)
    held = {name: {} for name in NAMES}
    for batch in batches(joined(sessions), np.random.default_rng(1)):
        expected = Counter()
        for name, bars in batch.items():
            for bar in bars:
                old = held[name].get(bar["start"])
                held[name][bar["start"]] = new = bar.tobytes()
                expected["new" if old is None else "duplicate" if old == new else "corrected"] += 1
        names = [name for name, bars in batch.items() for _ in bars]
        request = IngestBarsRequest(bars=bars_message(names, joined(batch)), more_follows=True)
        receipt = service.stub.IngestBars(request).receipt
        kinds = ("new", "duplicate", "corrected")
        assert Counter({kind: getattr(receipt, f"{kind}_count") for kind in kinds}) == expected
    record = service.replica.parts.store.record
    for name, bars in held.items():
        stored = service.call(record.bars(name, *map(day, sessions)))
        assert stored.tobytes() == b"".join(bars[start] for start in sorted(bars))
    assert not staged_keys(service)


def test_a_backfill_is_stored_once_when_redis_has_forgotten_its_scripts(feed, sessions):
    bars, database = joined(sessions), feed.server.replica.parts.store.database
    feed.send(bars[:1], more_follows=True)
    feed.server.call(database.call(shard_of(feed.symbol), "SCRIPT", "FLUSH"))
    request = IngestBarsRequest(bars=bars_message([feed.symbol], bars), allow_rewrite=True)
    receipt = feed.server.stub.IngestBars(request).receipt
    assert (receipt.new_count, receipt.duplicate_count) == (len(bars) - 1, 1)
    assert not staged_keys(feed.server)


def test_a_backfill_for_a_registration_that_a_failover_lost_leaves_nothing(feed, sessions, refused):
    bars = joined(sessions)
    feed.send(bars[:1])
    feed.flush()
    database = feed.server.replica.parts.store.database
    shard = shard_of(feed.symbol)
    feed.server.call(database.call(shard, "HDEL", shard_key(shard, "closed"), feed.symbol))
    feed.server.call(database.call(shard, "HDEL", shard_key(shard, "symbols"), feed.symbol))
    refused("NOT_FOUND", feed.send, bars)
    assert not staged_keys(feed.server)

"""Small inputs that would take a great deal of memory or time."""

import gc
import gzip
import re
import time
from pathlib import Path

import grpc
import numpy as np
import pytest

from tests.feed import Feed
from tests.harness import Replica, Service, until
from tests.market.builders import day
from volcast.market.calendars import get_calendar
from volcast.server.serialized import length_delimited
from volcast.store.v1.records_pb2 import Piece
from volcast_client import Client, InvalidArgumentError
from volcast_client.v1.archive_pb2 import RestoreRequest
from volcast_client.v1.ingest_pb2 import IngestBarsRequest

TOKEN = "admin-0123456789abcdef"
OURS = "/volcast.v1.VolcastService/"
EMPTY_ENTRIES = {
    OURS + "IngestBars": length_delimited(b"\x0a", b"\x0a\x00" * 4_000_000),
    OURS + "StreamBars": length_delimited(b"\x0a", b"\x0a\x00" * 4_000_000),
    OURS + "EstimateShock": length_delimited(b"\x0a", b"\x1a\x00" * 4_000_000),
    OURS + "Restore": length_delimited(b"\x0a", length_delimited(b"\x12", b"\x1a\x00" * 4_000_000)),
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": b"\x0a\x00" * 4_000_000,
}


def outcome(server, path, request, token=""):
    metadata, packed = [("authorization", f"Bearer {token}")], grpc.Compression.Gzip
    call = server.channel.unary_unary(path)
    return call.future(request, 60, metadata, compression=packed).code().name


def test_millions_of_empty_entries_are_refused_in_little_memory_and_leave_none_behind(redis):
    with Replica(redis_url=redis.url, role="serve", admin_tokens=TOKEN) as replica:

        def megabytes(name):
            status = Path(f"/proc/{replica.process.pid}/status").read_text()
            return int(re.search(rf"{name}:\s+(\d+)", status)[1]) >> 10

        until(lambda: replica.metric("redis_memory_used_bytes"))
        before = megabytes("VmHWM")
        for path, request in EMPTY_ENTRIES.items():
            assert outcome(replica, path, request) == "UNAUTHENTICATED"
        assert megabytes("VmHWM") < before + 8  # not one was unpacked
        for path, request in [*EMPTY_ENTRIES.items()] * 3:
            assert outcome(replica, path, request, TOKEN) == "RESOURCE_EXHAUSTED", path
            assert outcome(replica, "/grpc.health.v1.Health/Check", request) == "NOT_FOUND"
        assert megabytes("VmHWM") < before + 100


def test_a_refused_request_is_freed_without_the_garbage_collector(redis):
    def held():
        return sum(type(each) is IngestBarsRequest for each in gc.get_objects())

    request = IngestBarsRequest(bars={"symbols": ["A", "B"]}).SerializeToString()
    with Service(redis_url=redis.url, role="serve") as service:
        gc.collect()
        before = held()
        gc.disable()
        try:
            for name in ("IngestBars", "StreamBars"):
                assert outcome(service, OURS + name, request) == "INVALID_ARGUMENT"
                assert outcome(service, OURS + name, b"\xff") == "INVALID_ARGUMENT"
            until(lambda: held() <= before, 10)
        finally:
            gc.enable()


def test_a_batch_whose_symbols_each_span_decades_is_refused_whole(redis, refused):
    calendar = get_calendar("XNYS")
    starts = [60 * calendar.session(day(date)).open for date in ("1990-01-02", "2026-01-02")]
    with Service(redis_url=redis.url, role="serve") as service:
        names = [Feed(service).symbol for _ in range(80)]

        def send(names):
            bars = {"symbols": np.repeat(names, 2), "start_unix_seconds": starts * len(names)}
            request = IngestBarsRequest(bars=bars | {"close": [1.0, 1.0] * len(names)})
            return service.stub.IngestBars(request).receipt

        assert "1,000,000 days" in refused("RESOURCE_EXHAUSTED", send, names)
        assert not redis.client.keys("*:bars:*")
        assert send(names[:3]).new_count == 6


@pytest.mark.parametrize(
    "unit",
    [bytes(1), b"\0\0\0\1\0", (1 << 20).to_bytes(4) + bytes(1 << 20), b"\xff"],
    ids=["zeros", "tiny pieces", "pieces of zeros", "a huge length"],
)
def test_an_archive_that_unpacks_to_gigabytes_is_refused_at_its_start(tmp_path, unit):
    member = gzip.compress(unit * ((4 << 20) // len(unit)))
    (path := tmp_path / "zeros.gz").write_bytes(gzip.compress(b"volcast archive\n") + member * 2000)
    began = time.process_time()
    with Client("127.0.0.1:1") as client, pytest.raises(InvalidArgumentError, match="damaged"):
        client.restore_archive(path)  # nothing is sent
    assert time.process_time() - began < 10  # to read it all would take minutes


def test_pieces_that_would_fill_redis_or_stop_other_symbols_are_refused(redis, refused):
    with Service(redis_url=redis.url, role="serve") as service:
        Feed(service, symbol="A")
        registration = redis.client.hget(redis.client.keys("*:symbols")[0], "A")
        header, seal = Piece(header={"format": 1}), {"symbol": "B", "registration": registration}

        def part(collection, field, value=b""):
            return Piece(part={"symbol": "B", "collection": collection, "fields": {field: value}})

        for pieces in (
            [Piece()],
            [Piece(header={"overrides": {"XNYS:20000": b"short"}})],
            [Piece(header={"overrides": {"XNYS:20000": b"\1" * 16}})],
            [header, part("bars", "999999999", bytes(48))],  # its bit would take 125 MB
            [header, part("bars", "20000", bytes(47))],
            [header, part("pending", "soon")],
            [header, part("days", "625", bytes(100))],
            [header, Piece(seal=seal | {"sessions": b"\xff" * 500_000})],
            [header, Piece(seal=seal | {"closed": 2**31 - 1})],
            [header, Piece(seal=seal | {"registration": registration.replace(b"XNYS", b"NOPE")})],
        ):
            requests = [RestoreRequest(piece=piece.SerializeToString()) for piece in pieces]
            said = refused("INVALID_ARGUMENT", service.stub.Restore, iter(requests))
            assert "cut short" not in said
        assert not redis.client.keys("*:B") + redis.client.keys("*:overrides")

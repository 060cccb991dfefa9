"""Damaged archives, cursors and requests. VOLCAST_FUZZ=200 runs that many times more of each."""

import base64
import contextlib
import gzip
import os
import random

import grpc
import pytest
from google.protobuf.message import DecodeError

from tests.harness import Service
from tests.operations.support import LAST, loaded
from volcast import protobuf_limits
from volcast.errors import InputError, LimitError
from volcast.server.serialized import Cursor, MovingCursor
from volcast.store.v1.records_pb2 import Piece
from volcast_client import InvalidArgumentError
from volcast_client._archives import read_archive, write_archive
from volcast_client.v1 import forecasts_pb2, ingest_pb2, shocks_pb2, symbols_pb2
from volcast_client.v1.archive_pb2 import ExportRequest, RestoreRequest

SCALE = int(os.environ.get("VOLCAST_FUZZ", 1))
EXTREMES = [bytes(8), b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"9999999", b"-1", b"\x80"]


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, size = chance.randrange(len(data) + 1), chance.choice([1, 1, 4, 48])
        new = chance.choice([chance.randbytes(size), chance.choice(EXTREMES), data[:size], b""])
        data[at : at + chance.choice([len(new), len(new), len(new), 0, size, len(data)])] = new
    return bytes(data)


def damaged_piece(stored, chance):
    """Mostly within one value, so that the piece still parses."""
    piece = Piece.FromString(stored)
    if (fields := piece.part.fields) and chance.random() < 0.9:
        name = chance.choice(sorted(fields))
        if chance.random() < 0.7:
            fields[name] = damaged(fields[name], chance)
        else:
            fields[damaged(name.encode(), chance).decode("latin-1")] = fields[name]
    elif piece.HasField("seal") and chance.random() < 0.9:
        name = chance.choice(["registration", "progress", "latest", "sessions"])
        setattr(piece.seal, name, damaged(getattr(piece.seal, name), chance))
    else:
        return damaged(stored, chance)
    return piece.SerializeToString()


def code_of(call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(data_dir=tmp_path_factory.mktemp("data")) as service:
        yield service


def test_a_damaged_file_is_refused_or_gives_whole_pieces(tmp_path):
    chance, path = random.Random(1), tmp_path / "archive.gz"
    pieces = [chance.randbytes(size) for size in (1, 30, 300)]
    write_archive(path, pieces)
    packed = path.read_bytes()
    for _ in range(200 * SCALE):
        path.write_bytes(damaged(packed, chance))
        with contextlib.suppress(InvalidArgumentError):
            assert list(read_archive(path)) == pieces  # only gzip's header has no checksum
        path.write_bytes(gzip.compress(inside := damaged(gzip.decompress(packed), chance)))
        with contextlib.suppress(InvalidArgumentError):
            framed = [len(piece).to_bytes(4) + piece for piece in read_archive(path)]
            assert b"".join([b"volcast archive\n", *framed]) == inside


def test_a_damaged_piece_is_refused_or_harms_only_its_own_symbol(service, sessions, caplog):
    chance, recent = random.Random(2), dict(list(sessions.items())[-26:])
    feed = loaded(service, recent, symbol="A")
    feed.call(ingest_pb2.AmendSessionRequest, date="2024-12-04", official_close=90.0)
    feed.call(shocks_pb2.SetEventsRequest, schedule={"kind": "vote", "dates": ["2025-03-03"]})
    feed.send(sessions[LAST][:30])
    feed.flush()
    pieces, codes = [each.piece for each in feed.call(ExportRequest)], set()
    for _ in range(60 * SCALE):
        for symbol in feed.call(symbols_pb2.ListSymbolsRequest).symbols:
            service.stub.DeleteSymbol(symbols_pb2.DeleteSymbolRequest(symbol=symbol.name))
        sent, at = pieces.copy(), chance.randrange(len(pieces))
        sent[at] = damaged_piece(sent[at], chance)
        codes.add(code_of(service.stub.Restore, (RestoreRequest(piece=each) for each in sent)))
        assert code_of(feed.flush) in ("OK", "NOT_FOUND")
    assert {"OK", "INVALID_ARGUMENT"} <= codes <= {"OK", "INVALID_ARGUMENT", "FAILED_PRECONDITION"}
    assert {record.message for record in caplog.records} <= {"close_failed", "restored"}
    assert loaded(service, recent).forecast().variance > 0


def test_a_damaged_cursor_is_refused_or_followed(service, sessions):
    chance, feed = random.Random(3), loaded(service, sessions)
    cursor = next(stream := feed.subscribe()).cursor
    stream.cancel()
    for number in range(2000 * SCALE):
        text = damaged(cursor.encode(), chance).decode("latin-1")
        if chance.random() < 0.7:
            text = base64.urlsafe_b64encode(damaged(base64.urlsafe_b64decode(cursor), chance))
            text = text.decode()
        with contextlib.suppress(InputError):
            parsed = Cursor.parse(text)
            field = MovingCursor(parsed.positions).field(parsed.sent_through)
            again = forecasts_pb2.SubscribeResponse.FromString(field).cursor
            assert Cursor.parse(again) == parsed
        if number % 20 == 0:
            code = code_of(next, stream := feed.subscribe(text))
            assert code in ("OK", "INVALID_ARGUMENT", "OUT_OF_RANGE"), text
            stream.cancel()


def test_the_count_of_entries_on_the_wire_misses_none_that_protobuf_finds(monkeypatch):
    def longest(scenario):
        donors = scenario.donors
        lists = [[each.series.dates for each in donors], [each.series.returns for each in donors]]
        return max(len(donors), *(sum(map(len, each)) for each in lists))

    chance, kind, limit = random.Random(4), shocks_pb2.ShockScenario, 6
    messages, contents, limits = protobuf_limits._schema(kind.DESCRIPTOR)
    small = (messages, contents, limits * 0 + limit)
    monkeypatch.setattr(protobuf_limits, "_schema", lambda _: small)
    for _ in range(2000 * SCALE):
        sizes = [[chance.randrange(4) for _ in range(2)] for _ in range(chance.randrange(5))]
        donors = [{"series": {"dates": ["x"] * a, "returns": [0.5] * b}} for a, b in sizes]
        sound = kind(symbol="A", donors=donors).SerializeToString()
        for data in (sound, damaged(sound, chance)):
            try:
                protobuf_limits.check_entries(kind.DESCRIPTOR, data)
                assert longest(kind.FromString(data)) <= limit
            except (LimitError, DecodeError):
                assert data is not sound or longest(kind.FromString(data)) > limit

"""Responses put together from stored bytes, so that a forecast is never parsed to be sent."""

import base64
import functools
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from volcast.errors import InputError
from volcast.store.events import Event, EventId
from volcast.store.keys import FIRST_SHARDS
from volcast.store.revisions import decode_revision
from volcast_client.v1.forecasts_pb2 import Forecast, SubscribeResponse

_STALE = Forecast(stale=True).SerializeToString()
_BATCH_BYTES = 256 << 10
_CURSOR_HEAD, _POSITION = struct.Struct("<B?"), struct.Struct("<QI")
"""The count of shards in sixteens, and whether a symbol follows; then each shard's position."""
HEARTBEAT = SubscribeResponse(heartbeat=SubscribeResponse.Heartbeat()).SerializeToString()


class Published:
    """A forecast as field 1, which is where every response that holds one has it."""

    __slots__ = ("_field", "_start", "quality", "stale_at")

    def __init__(self, stored: bytes) -> None:
        forecast = Forecast.FromString(stored)
        self.stale_at, self.quality = forecast.stale_time.seconds, forecast.quality
        self._field = length_delimited(b"\x0a", stored)
        self._start = len(self._field) - len(stored)

    @property
    def stored(self) -> bytes:
        return self._field[self._start :]

    def field(self, now: float) -> bytes:
        return (
            self._field if now < self.stale_at else length_delimited(b"\x0a", self.stored + _STALE)
        )


def in_batches(responses: Sequence[bytes]) -> Iterator[bytes]:
    """SubscribeResponse messages, as few as stay far below a client's limit on their size."""
    count = max(_BATCH_BYTES // max(map(len, responses), default=1), 1)
    for at in range(0, len(responses), count):
        if len(some := responses[at : at + count]) == 1:
            yield some[0]
        else:
            fields = [length_delimited(b"\x0a", response) for response in some]
            yield length_delimited(b"\x2a", b"".join(fields))


def withdrawal_field(event: Event) -> bytes:
    """As SubscribeResponse.withdrawal."""
    withdrawal = decode_revision(event.withdrawal)
    withdrawal.symbol, withdrawal.withdrawn = event.symbol, True
    return SubscribeResponse(withdrawal=withdrawal).SerializeToString()


class Cursor(NamedTuple):
    """Where a subscriber has got to."""

    positions: Sequence[EventId]
    """The last event seen in each shard."""
    sent_through: str | None = None
    """While the current forecasts are being sent, in order of name: the last symbol sent."""

    @classmethod
    def parse(cls, text: str) -> "Cursor":
        try:
            packed = base64.urlsafe_b64decode(text)
            sixteens, partial = _CURSOR_HEAD.unpack_from(packed)
            end = _CURSOR_HEAD.size + sixteens * FIRST_SHARDS * _POSITION.size
            positions = list(_POSITION.iter_unpack(packed[_CURSOR_HEAD.size : end]))
            if positions and len(packed) >= end:
                symbol = packed[end:].decode()
                return cls(positions, symbol if partial else None)
        except (ValueError, struct.error):
            pass
        raise InputError("the cursor is not one that a subscription gave; send it unchanged")


class MovingCursor:
    """Stays packed, so that an event's cursor costs little however many shards there are."""

    def __init__(self, positions: Sequence[EventId]) -> None:
        self.positions = list(positions)
        self._packed = bytearray().join([_POSITION.pack(*each) for each in positions])

    def move(self, shard: int, position: EventId) -> None:
        self.positions[shard] = position
        _POSITION.pack_into(self._packed, shard * _POSITION.size, *position)

    def field(self, sent_through: str | None = None) -> bytes:
        """As SubscribeResponse.cursor."""
        head = _CURSOR_HEAD.pack(len(self.positions) // FIRST_SHARDS, sent_through is not None)
        packed = head + self._packed + (sent_through or "").encode()
        return length_delimited(b"\x1a", base64.urlsafe_b64encode(packed))


def length_delimited(tag: bytes, body: bytes) -> bytes:
    return _head(tag, len(body)) + body


@functools.lru_cache(maxsize=4096)
def _head(tag: bytes, size: int) -> bytes:
    head = bytearray(tag)
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    head.append(size)
    return bytes(head)

"""Responses put together from stored bytes, so that a forecast is never parsed to be sent."""

import base64
import functools
import struct
from collections.abc import Sequence
from typing import NamedTuple

from volcast.errors import InputError
from volcast.store.events import Event, EventId
from volcast.store.keys import FIRST_SHARDS
from volcast.store.revisions import decode_revision
from volcast_client.v1.forecasts_pb2 import Forecast, SubscribeResponse

_STALE = Forecast(stale=True).SerializeToString()
HEARTBEAT = SubscribeResponse(heartbeat=SubscribeResponse.Heartbeat()).SerializeToString()


class Published:
    """A forecast as field 1, which is where every response that holds one has it."""

    __slots__ = ("_field", "quality", "stale_at", "stored")

    def __init__(self, stored: bytes) -> None:
        self.stored = stored
        forecast = Forecast.FromString(stored)
        self.stale_at, self.quality = forecast.stale_time.seconds, forecast.quality
        self._field = length_delimited(b"\x0a", stored)

    def field(self, now: float) -> bytes:
        return (
            self._field if now < self.stale_at else length_delimited(b"\x0a", self.stored + _STALE)
        )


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
            layout = _cursor_layout(packed[0] * FIRST_SHARDS)
            _, partial, *numbers = layout.unpack_from(packed)
            symbol = packed[layout.size :].decode()
        except (ValueError, IndexError, struct.error):
            numbers = []
        if not numbers:
            raise InputError("the cursor is not one that a subscription gave; send it unchanged")
        return cls(list(zip(numbers[::2], numbers[1::2], strict=True)), symbol if partial else None)

    def field(self) -> bytes:
        """As SubscribeResponse.cursor."""
        numbers = [number for position in self.positions for number in position]
        shards = len(self.positions)
        packed = _cursor_layout(shards).pack(
            shards // FIRST_SHARDS, self.sent_through is not None, *numbers
        )
        return length_delimited(
            b"\x1a", base64.urlsafe_b64encode(packed + (self.sent_through or "").encode())
        )


@functools.cache
def _cursor_layout(shards: int) -> struct.Struct:
    """The count of shards in sixteens, whether a symbol follows, and each shard's position."""
    return struct.Struct("<B?" + "QI" * shards)


def length_delimited(tag: bytes, body: bytes) -> bytes:
    head, size = bytearray(tag), len(body)
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    head.append(size)
    return bytes(head) + body

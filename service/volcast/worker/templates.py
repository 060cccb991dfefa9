"""Serializes many messages that differ only in their numbers, by building one and copying it."""

import re
from collections.abc import Callable

import numpy as np
from google.protobuf.message import Message

from volcast.numeric import Floats

# The last six bytes of a stand-in for a number. No UTF-8 text or small integer holds them.
_MARK = bytes.fromhex("f8ff79b9f13f")
_STAND_IN = re.compile(b"(..)" + re.escape(_MARK), re.DOTALL)


def serialize_rows(build: Callable[[Floats], Message], rows: Floats) -> list[bytes]:
    """What parses as build(row), for each row.

    `build` must only put each finite number in fields of type double, as it is. Whatever is not
    finite must be the same in every row.
    """
    packed = b"".join([column.to_bytes(2, "little") + _MARK for column in range(rows.shape[1])])
    stand_ins = np.where(np.isfinite(rows[0]), np.frombuffer(packed, "<f8"), rows[0])
    template = build(stand_ins).SerializeToString()
    found = list(_STAND_IN.finditer(template))
    columns = [int.from_bytes(each[1], "little") for each in found]
    places = np.array([each.start() for each in found], np.int64)[:, None] + np.arange(8)
    messages = np.tile(np.frombuffer(template, np.uint8), (len(rows), 1))
    messages[:, places.ravel()] = rows.take(columns, axis=1).view(np.uint8)
    return list(messages.view(f"V{len(template)}")[:, 0].tolist())

"""Serializes thousands of nowcasts in milliseconds.

Serialized parts of a message can be joined. So the figures are laid out by NumPy, and the rest,
which most symbols have in common, is serialized once.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from volcast.intraday.nowcast import FIGURES
from volcast.intraday.quality import REASONS, Doubt
from volcast.numeric import Floats, Ints, Rows
from volcast.server.serialized import length_delimited
from volcast.worker.messages import date_text
from volcast_client.v1.forecasts_pb2 import QUALITY_BAD, QUALITY_DOUBTFUL, QUALITY_GOOD
from volcast_client.v1.nowcasts_pb2 import Alarm, Nowcast

SYMBOLS_A_STEP = 1000
"""Read or computed at once, which bounds both memory and the event loop's pauses."""

_DOUBLE = np.dtype([("tag", "u1"), ("value", "<f8")])
_ALARMS_TAG = Nowcast(alarms=[Alarm()]).SerializeToString()[:-1]

ALARM_KINDS = {
    "variance": Alarm.KIND_VARIANCE,
    "jump": Alarm.KIND_JUMP,
    "gap": Alarm.KIND_GAP,
    "silence": Alarm.KIND_SILENCE,
}
_ALARM_FIGURES = {
    "variance": {"ratio": "variance_alarm_ratio"},
    "jump": {"ratio": "jump_alarm_ratio", "move": "jump"},
    "gap": {"ratio": "gap_alarm_ratio", "move": "gap"},
    "silence": {},
}


class Messages(NamedTuple):
    """With an entry for each session."""

    fields: list[bytes]
    """Its Nowcast as field 1, which is where every response that holds one has it."""
    alarms: Ints
    """The minute at which each of ALARM_KINDS was raised, or 0."""
    expiries: Floats
    """When the clock alone will change it."""


def serialize(
    symbols: Sequence[str], mornings: Rows, rows: Rows, now: float, grace: float
) -> Messages:
    """From each symbol's MORNING and NOWCAST rows."""
    closes = 60.0 * mornings["close"]
    silences = np.where(rows["silent_at"] > 0, 60.0 * rows["silent_at"], math.inf)
    silent = (silences <= now) & (now < closes)
    moments = np.stack([silences, closes, closes + grace])
    expiries = np.where(moments > now, moments, math.inf).min(axis=0)
    doubts = rows["doubts"] | np.where(silent, int(Doubt.SILENT), 0)
    columns = mornings["date"], rows["time"], rows["bars_seen"], doubts, now >= closes + grace
    shared = list(map(_shared_part, *(column.tolist() for column in columns)))

    names = list(map(_symbol_part, symbols))
    raised = [rows[f"{name}_alarm"] for name in ALARM_KINDS if name != "silence"]
    alarms = np.column_stack([*raised, silent * rows["silent_at"]])
    for (name, kind), minutes in zip(ALARM_KINDS.items(), alarms.T, strict=True):
        if not len(at := np.flatnonzero(minutes)):
            continue
        numbers = {field: rows[column][at] for field, column in _ALARM_FIGURES[name].items()}
        parts = _doubles(Alarm, numbers) if numbers else [b""] * len(at)
        for i, minute, part in zip(at.tolist(), minutes[at].tolist(), parts, strict=True):
            alarm = names[i] + _alarm_part(kind, minute) + part
            shared[i] += _heading(len(alarm), _ALARMS_TAG) + alarm
    figures = _doubles(Nowcast, {name: rows[name] for name in FIGURES})
    bodies = list(map(b"".join, zip(names, figures, shared, strict=True)))
    fields = list(map(operator.add, map(_heading, map(len, bodies)), bodies))
    return Messages(fields, alarms, expiries)


def _doubles(message: Any, columns: dict[str, Floats]) -> list[bytes]:
    """A message's fields of that type, whose numbers are below 16, for each row."""
    table = np.empty((len(next(iter(columns.values()))), len(columns)), _DOUBLE)
    table["tag"] = [message.DESCRIPTOR.fields_by_name[name].number << 3 | 1 for name in columns]
    table["value"] = np.column_stack(list(columns.values()))
    return table.view(f"V{len(columns) * _DOUBLE.itemsize}").ravel().tolist()


@functools.lru_cache(1 << 17)
def _symbol_part(symbol: str) -> bytes:
    return length_delimited(b"\x0a", symbol.encode())


@functools.cache
def _heading(size: int, tag: bytes = b"\x0a") -> bytes:
    """What goes before a field of that many bytes; by default field 1."""
    return length_delimited(tag, bytes(size)).removesuffix(bytes(size))


@functools.lru_cache(4096)
def _alarm_part(kind: Alarm.Kind.ValueType, minute: int) -> bytes:
    return Alarm(kind=kind, time=Timestamp(seconds=60 * minute)).SerializeToString()


@functools.lru_cache(4096)
def _shared_part(date: int, minute: int, bars_seen: int, doubts: int, stale: bool) -> bytes:
    bad = doubts & Doubt.BAD_FORECAST
    return Nowcast(
        date=date_text(date),
        time=Timestamp(seconds=60 * minute),
        bars_seen=bars_seen,
        quality=QUALITY_BAD if bad else QUALITY_DOUBTFUL if doubts else QUALITY_GOOD,
        quality_reasons=[REASONS[each] for each in Doubt(doubts)],
        stale=stale,
    ).SerializeToString()

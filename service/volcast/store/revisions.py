"""The published record: every revision of a symbol's forecast, and a log of when and why.

Both are in the hash `published`, so that an older replica exports and deletes them together:

    ORIGIN            the last revision of that origin
    ORIGIN:REVISION   a Forecast
    #                 the length of the log
    #N                its Nth entry: _SIZES, _STAMP and a Revision
    @                 the latest origin with a revision in the cold tier, which has the log's start

The first release publishes without logging. Each entry holds the size of the hash before and after
it, so a reader sees where such revisions lie, and reads forecasts themselves only there.
"""

import heapq
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from google.protobuf.message import DecodeError

from volcast.market.schedules import day_number
from volcast.store.formats import Fields
from volcast_client.v1.forecasts_pb2 import Forecast
from volcast_client.v1.revisions_pb2 import (
    CAUSE_CLOSE,
    CAUSE_EVENT,
    CAUSE_SETTING,
    CAUSE_UNKNOWN,
    Cause,
    Change,
    Revision,
)

_SIZES = struct.Struct("<ii")
_STAMP = struct.Struct("<diii")
MOVED_THROUGH = b"@"


class Entry(NamedTuple):
    milliseconds: float
    origin: int
    revision: int
    """0 for a withdrawal."""
    copy: int
    """Above 0 if a forecast of this number from another record, merged in, took its field."""
    message: bytes
    """A Revision."""

    @classmethod
    def of(cls, revision: Revision) -> "Entry":
        origin = 0 if revision.withdrawn else day_number(revision.origin_date)
        time = revision.publish_time.ToMilliseconds()
        return cls(time, origin, revision.revision, 0, revision.SerializeToString())

    @classmethod
    def decode(cls, stored: bytes) -> "Entry":
        stamp = _STAMP.unpack_from(stored, _SIZES.size)
        return cls._make([*stamp, stored[_SIZES.size + _STAMP.size :]])

    def encode(self) -> bytes:
        """Without the sizes, which the script that logs it adds."""
        return _STAMP.pack(*self[:4]) + self.message

    @property
    def field(self) -> bytes:
        """Where its forecast is."""
        return b"%d:%d" % (self.origin, self.revision) + (b":%d" % self.copy if self.copy else b"")


Logged = tuple[Entry, bytes]
"""An entry with its forecast, which is empty for a withdrawal."""


def encode_change(change: Change) -> bytes:
    """As it waits for a close. Joined, such values parse as one Revision with all the changes."""
    return Revision(changes=[change]).SerializeToString()


def revision_of(forecast: Forecast, cause: Cause.ValueType, changes: Iterable[Change]) -> Revision:
    return Revision(
        symbol=forecast.symbol,
        origin_date=forecast.origin_date,
        revision=forecast.revision,
        publish_time=forecast.publish_time,
        cause=cause,
        changes=changes,
        annualized_volatility=forecast.annualized_volatility,
    )


def withdrawal_of(
    symbol: str, now: float, cause: Cause.ValueType, changes: Iterable[Change]
) -> Revision:
    withdrawal = Revision(symbol=symbol, cause=cause, changes=changes, withdrawn=True)
    withdrawal.publish_time.FromMilliseconds(int(now * 1000))
    return withdrawal


def decode_revision(stored: bytes) -> Revision:
    revision = Revision.FromString(stored)
    for name in ("caller", "reason"):
        said = dict.fromkeys(getattr(change, name) for change in revision.changes)
        setattr(revision, name, "; ".join(filter(None, said)))
    return revision


def merged_record(held: Fields, incoming: Fields) -> dict[bytes, bytes]:
    """Everything in two records, once. Where two forecasts have one number, it names the held one.

    Raises ValueError if either is damaged.
    """
    try:
        ours, theirs = contents(held), contents(incoming)
    except (KeyError, struct.error, DecodeError) as error:
        raise ValueError(repr(error)) from None
    known = {entry.message for entry, _ in ours}
    return record_of(ours, [pair for pair in theirs if pair[0].message not in known])


def record_of(ours: Sequence[Logged], theirs: Sequence[Logged] = ()) -> dict[bytes, bytes]:
    record, entries = {entry.field: forecast for entry, forecast in ours if forecast}, []
    for entry, forecast in heapq.merge(ours, theirs, key=lambda pair: pair[0].milliseconds):
        placed = entry
        if forecast:
            while record.setdefault(placed.field, forecast) != forecast:
                placed = placed._replace(copy=placed.copy + 1)
            last = int(record.get(b"%d" % entry.origin, 0))
            record[b"%d" % entry.origin] = b"%d" % max(last, entry.revision)
        entries.append(placed)
    return _with_log(record, entries)


def remainder(record: Fields, logged: Sequence[Logged], moved: int) -> dict[bytes, bytes]:
    """A record, whose contents are `logged`, without the first `moved` of those."""
    origins = (entry.origin for entry, _ in logged[:moved])
    rest = {MOVED_THROUGH: b"%d" % max(int(record.get(MOVED_THROUGH, 0)), *origins)}
    for entry, forecast in logged[moved:]:
        if forecast:
            rest |= {field: record[field] for field in (entry.field, b"%d" % entry.origin)}
    return _with_log(rest, [entry for entry, _ in logged[moved:]])


def _with_log(record: dict[bytes, bytes], entries: Sequence[Entry]) -> dict[bytes, bytes]:
    size = len(record) + len(entries) + 1
    for number, entry in enumerate(entries, 1):
        record[b"#%d" % number] = _SIZES.pack(size if number > 1 else 0, size) + entry.encode()
    return record | {b"#": b"%d" % len(entries)}


def contents(record: Fields) -> list[Logged]:
    logged = [Entry.decode(record[field]) for field in log_fields(record)]
    entries = with_unlogged(logged, map(record.get, unlogged_fields(record, logged)))
    return [(entry, record[entry.field] if entry.revision else b"") for entry in entries]


def are_adjacent(entry: bytes | None, following: bytes | None, size: int) -> bool:
    """Whether nothing was published between two stored entries, or the log's ends."""
    size_then = _SIZES.unpack_from(entry)[1] if entry else 0
    return size_then == (_SIZES.unpack_from(following)[0] if following else size)


def log_fields(fields: Iterable[bytes]) -> list[bytes]:
    return sorted((f for f in fields if f[:1] == b"#" and f[1:]), key=lambda f: int(f[1:]))


def unlogged_fields(fields: Iterable[bytes], logged: list[Entry]) -> list[bytes]:
    known = {entry.field for entry in logged}
    others = [field for field in fields if field.count(b":") == 1 and field not in known]
    return sorted(others, key=lambda field: list(map(int, field.split(b":"))))


def with_unlogged(logged: list[Entry], forecasts: Iterable[bytes | None]) -> list[Entry]:
    others = sorted(_inferred_entries(forecasts))
    return list(heapq.merge(others, logged, key=lambda entry: entry.milliseconds))


def _inferred_entries(forecasts: Iterable[bytes | None]) -> Iterator[Entry]:
    """What forecasts, in the order of their numbers, show of their causes."""
    before = Forecast()
    for stored in filter(None, forecasts):
        forecast, cause = Forecast.FromString(stored), CAUSE_UNKNOWN
        if forecast.revision == 1:
            cause = CAUSE_CLOSE
        elif (before.origin_date, before.revision + 1) == (forecast.origin_date, forecast.revision):
            if _settings(before) != _settings(forecast):
                cause = CAUSE_SETTING
            elif before.shock.name != forecast.shock.name:
                cause = CAUSE_EVENT
        yield Entry.of(revision_of(forecast, cause, ()))
        before = forecast


def _settings(forecast: Forecast) -> list[str]:
    return [forecast.measure, forecast.combination, *(each.name for each in forecast.members)]

"""What a close reads, and how its result is committed."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from volcast.errors import ColdTierError
from volcast.market.records import NO_DATE, Flag
from volcast.store.calendars import ShardCalendars, decode_calendars
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database, as_dict
from volcast.store.formats import (
    CHUNK_DAYS,
    Chunk,
    Fields,
    check_store_format,
    decode_dates,
    decode_history,
)
from volcast.store.inputs import AMENDMENT_FIELDS
from volcast.store.jobs import Job, Lane
from volcast.store.keys import AMENDMENTS
from volcast.store.published import Published
from volcast.store.revisions import Entry, revision_of, withdrawal_of
from volcast.store.scripts import Argument, Call, script
from volcast_client.v1.forecasts_pb2 import Forecast
from volcast_client.v1.revisions_pb2 import CAUSE_UNKNOWN, Cause, Change

# Redis holds a pipeline's replies in fresh memory until they are sent.
_SYMBOLS_A_READ = 16


@dataclass(slots=True)
class Snapshot:
    """A symbol as one close sees it, still encoded. Its parts are read one after another, which
    is safe because the version is read first and checked again at the commit."""

    symbol: str
    registration: bytes
    calendars: ShardCalendars
    version: bytes = b"0"
    last_late_bar: float = 0.0
    progress: bytes = b""
    latest: bytes = b""
    operator_inputs: Fields = field(default_factory=dict)
    forecast_at_open: bytes = b""
    state: Fields = field(default_factory=dict)
    pending: dict[int, bytes] = field(default_factory=dict)
    """The dates to look at, with their bars."""
    extent: Literal["none", "recent", "whole"] = "none"
    """How much history was read. With none, the bars and the fields below were not read either."""
    amendments: Fields = field(default_factory=dict)
    inbox: Sequence[tuple[bytes, bytes | None]] = ()
    chunks: Sequence[Chunk] = ()
    series: dict[str, bytes] = field(default_factory=dict)
    """The input series that it names, as far as they are built."""
    closed: int = NO_DATE


@dataclass(slots=True)
class Commit:
    """A close's result. Without `closed` the close failed, and only its progress is stored."""

    progress: bytes = b""
    due: float | None = None
    """When to look at the symbol again, even if nothing comes."""
    closed: int | None = None
    registration: bytes = b""
    """If the close changed it."""
    settled: Collection[int] = ()
    """The pending dates that were dealt with."""
    imported: Collection[int] = ()
    expired: Collection[int] = ()
    """Sessions whose bars are to be dropped."""
    state: dict[bytes, bytes] = field(default_factory=dict)
    """An empty value removes its field."""
    chunks: dict[bytes, Chunk] = field(default_factory=dict)
    forecast: Forecast | None = None
    """To publish. The store gives it its revision and its time."""
    withdraw: bool = False
    """Whether the latest forecast must no longer be served."""
    cause: Cause.ValueType = CAUSE_UNKNOWN
    changes: Sequence[Change] = ()
    changed_dates: Collection[int] = ()
    """Those whose waiting changes were dealt with."""
    origin: int = NO_DATE
    target: int = NO_DATE
    forecast_at_open: bytes = b""
    prefit: bool = False
    """Whether the next close has fits due."""
    changed_from: int | None = None
    """The first date that symbols which read this one must look at again."""
    group_change: tuple[str, int] | None = None
    """Its group's source, and the first date whose cross-section must be computed again."""


Result = tuple[Snapshot, Commit] | Literal["slow", "drop"]
"""Something to commit, or a job to pass to the slow lane, or one whose symbol has gone."""


class Closes:
    def __init__(
        self, database: Database, cold: ColdTier, published: Published, events_per_shard: int
    ) -> None:
        self._database, self._cold, self._published = database, cold, published
        self._events_per_shard = events_per_shard

    async def read(self, shard: int, symbols: Sequence[str]) -> list[Snapshot | None]:
        """None for a symbol that is not registered."""
        starts = range(0, len(symbols), _SYMBOLS_A_READ)
        parts = [await self._read(shard, symbols[at : at + _SYMBOLS_A_READ]) for at in starts]
        return [snapshot for part in parts for snapshot in part]

    async def _read(self, shard: int, symbols: Sequence[str]) -> list[Snapshot | None]:
        names = AMENDMENT_FIELDS.values()
        calls = [script("snapshot", shard, CHUNK_DAYS, len(names), *names, *symbols)]
        calls += [
            Call(shard, ("HGETALL", self._database.shards.key(symbol, "state")))
            for symbol in symbols
        ]
        (stored_format, held, found), *states = await self._database.run(calls)
        check_store_format(stored_format)
        calendars = decode_calendars(shard, held)
        snapshots: list[Snapshot | None] = []
        for symbol, parts, state in zip(symbols, found, states, strict=True):
            registration, version, late, progress, latest, inputs, at_open, *rest = parts
            dates, recent, closed = rest
            snapshot = Snapshot(
                symbol,
                registration,
                calendars,
                version or b"0",
                float(late or 0),
                progress or b"",
                latest or b"",
                as_dict(inputs),
                at_open or b"",
                as_dict(state),
                dict.fromkeys(map(int, dates), b""),
                closed=int(closed or NO_DATE),
            )
            if recent:
                bars, amendments, snapshot.inbox, days, details, chunks = recent
                snapshot.pending = {int(d): b or b"" for d, b in zip(dates, bars, strict=True)}
                snapshot.amendments = as_dict(amendments)
                snapshot.chunks = list(map(Chunk, days, details))
                snapshot.extent = "whole" if chunks == sum(map(bool, days)) else "recent"
            snapshots.append(snapshot if registration else None)
        return snapshots

    async def read_history(self, shard: int, snapshot: Snapshot) -> None:
        names = ("days", "details", AMENDMENTS, "inbox")
        manifest, hashes = await self._cold.hashes(snapshot.symbol, *names)
        days, details, snapshot.amendments, inbox = hashes
        chunks = await self._cold.all_days(manifest, days, details)
        snapshot.chunks, snapshot.extent = list(chunks.values()), "whole"
        snapshot.inbox = [(day, details.get(b"inbox:" + date)) for date, day in inbox.items()]

    async def read_whole(self, shard: int, snapshot: Snapshot, changed: Collection[int]) -> None:
        """These dates become pending, as do those that an older release measured or passed over."""
        await self.read_history(shard, snapshot)
        symbol, ((rows, _), outdated) = snapshot.symbol, decode_history(snapshot.chunks)
        sessions = await self._database.call(
            shard, "GET", self._database.shards.key(symbol, "sessions")
        )
        measured = rows["date"][rows["flags"] & Flag.ABSENT.value == 0].tolist()
        unmeasured = set(decode_dates(sessions or b"")).difference(measured)
        dates = {*snapshot.pending, *changed, *outdated, *unmeasured}
        snapshot.pending = dict.fromkeys(dates, b"") | await self._cold.bars(symbol, dates)

    async def commit(
        self, shard: int, lane: Lane, jobs: Sequence[Job], results: Sequence[Result], now: float
    ) -> list[float | None]:
        """End the jobs. Returns each one's age in seconds, or None if it stored nothing."""
        arguments: list[Argument] = [lane, self._events_per_shard]
        for job, result in zip(jobs, results, strict=True):
            arguments += job
            arguments += [result] if isinstance(result, str) else _arguments(*result, now)
        ages = await self._database.write("commit", shard, *arguments)
        return [age / 1000 if age >= 0 else None for age in ages]

    async def number_revisions(self, results: Sequence[Result]) -> dict[int, ColdTierError]:
        """Before the commit, which checks that each number is still the next. Returns the places
        of the results that could not be given one."""
        done = {at: r for at, r in enumerate(results) if not isinstance(r, str) and r[1].forecast}
        origins = [(snapshot.symbol, commit.origin) for snapshot, commit in done.values()]
        failed = {}
        for at, last in zip(done, await self._published.last_revisions(origins), strict=True):
            if isinstance(last, ColdTierError):
                failed[at] = last
            elif forecast := done[at][1].forecast:
                forecast.revision = last + 1
        return failed


def chunk_arguments(chunks: Mapping[bytes, Chunk], imported: Iterable[int] = ()) -> list[Argument]:
    """The fields to set in `days`, then in `details`, from which imported days' are removed."""
    days = {number: chunk.days for number, chunk in chunks.items()}
    details = {number: chunk.details for number, chunk in chunks.items()}
    details |= {b"inbox:%d" % date: None for date in imported}
    return [*_field_arguments(days), *_field_arguments(details)]


def _field_arguments(fields: Mapping[bytes, bytes | None]) -> list[Argument]:
    return [2 * len(fields), *[part or b"" for pair in fields.items() for part in pair]]


def _arguments(snapshot: Snapshot, commit: Commit, now: float) -> list[Argument]:
    newest = max((date for date in commit.settled if snapshot.pending[date]), default=None)
    forecast, why, entry = commit.forecast or Forecast(), (commit.cause, commit.changes), b""
    if commit.forecast:
        forecast.publish_time.FromMilliseconds(int(now * 1000))
        entry = Entry.of(revision_of(forecast, *why)).encode()
    elif commit.withdraw:
        entry = Entry.of(withdrawal_of(snapshot.symbol, now, *why)).encode()
    arguments: list[Argument | None] = [
        *("commit", snapshot.version, newest, len(snapshot.pending.get(newest or -1, b""))),
        *(commit.closed, commit.due, commit.progress, commit.registration, int(commit.prefit)),
        *(forecast.SerializeToString(), commit.origin, forecast.revision),
        *(commit.target, commit.forecast_at_open, entry),
    ]
    notices = ["close", *(f"changes:{date}" for date in commit.changed_dates)]
    for values in (commit.settled, commit.expired, notices):
        arguments += (len(values), *values)
    arguments += (*_field_arguments(commit.state), *chunk_arguments(commit.chunks, commit.imported))
    arguments += (commit.changed_from, *(commit.group_change or ("", "")))
    return ["" if argument is None else argument for argument in arguments]

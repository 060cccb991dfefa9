"""What a close reads, and how its result is committed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from volcast.market.records import BAR, MEASURES
from volcast.numeric import Rows
from volcast.store.catalog import NO_DATE, Overrides, decode_overrides
from volcast.store.database import Database, as_dict
from volcast.store.formats import CHUNK_DAYS, Fields, check_format, in_order
from volcast.store.jobs import Job, Lane
from volcast.store.keys import bars_key, symbol_key
from volcast.store.scripts import Argument, Call, script

_SESSIONS_A_CALL = 500


@dataclass(slots=True)
class Snapshot:
    """A symbol as one close sees it, still encoded. Its parts are read one after another, which
    is safe because the version is read first and checked again at the commit."""

    symbol: str
    registration: bytes
    overrides: Overrides
    version: bytes = b"0"
    touched: float = 0.0
    """When a bar last came for a session whose closing time had passed."""
    progress: bytes = b""
    latest: bytes = b""
    notices: list[bytes] = field(default_factory=list)
    standing: bytes = b""
    state: Fields = field(default_factory=dict)
    pending: dict[int, bytes] = field(default_factory=dict)
    """The dates to look at, with their bars."""
    extent: Literal["none", "recent", "whole"] = "none"
    """How much history was read. With none, the bars and the fields below were not read either."""
    facts: Fields = field(default_factory=dict)
    inbox: Sequence[bytes] = ()
    days: Sequence[bytes | None] = ()

    def bars(self, date: int) -> Rows:
        return np.frombuffer(self.pending[date], BAR)

    def imported(self) -> Rows:
        return np.frombuffer(bytearray().join(self.inbox), MEASURES)


@dataclass(slots=True)
class Commit:
    """A close's result. Without `closed` the close failed, and only its progress is stored."""

    progress: bytes
    due: float | None = None
    """When to look at the symbol again, even if nothing comes."""
    closed: int | None = None
    settled: Collection[int] = ()
    """The pending dates that were dealt with."""
    expired: Collection[int] = ()
    """Sessions whose bars are to be dropped."""
    state: dict[bytes, bytes] = field(default_factory=dict)
    old_state: Collection[bytes] = ()
    days: dict[bytes, bytes] = field(default_factory=dict)
    old_days: Collection[bytes] = ()
    forecast: bytes = b""
    """To publish. The store adds its revision."""
    origin: int = NO_DATE
    target: int = NO_DATE
    standing: bytes = b""
    prefit: bool = False
    """Whether the next close has fits due."""


Result = tuple[Snapshot, Commit] | Literal["slow", "drop"]
"""Something to commit, or a job to pass to the slow lane, or one whose symbol has gone."""


class Closes:
    def __init__(self, database: Database, events_per_shard: int) -> None:
        self._database = database
        self._events_per_shard = events_per_shard

    async def read(self, shard: int, symbols: Sequence[str]) -> list[Snapshot | None]:
        """None for a symbol that is not registered."""
        calls = [script("snapshot", shard, CHUNK_DAYS, *symbols)]
        calls += [Call(shard, ("HGETALL", symbol_key(symbol, "state"))) for symbol in symbols]
        (stored_format, pairs, found), *states = await self._database.run(calls)
        check_format(stored_format)
        overrides = decode_overrides(pairs)
        snapshots: list[Snapshot | None] = []
        for symbol, parts, state in zip(symbols, found, states, strict=True):
            registration, version, touched, progress, latest, notices, standing, dates, recent = (
                parts
            )
            snapshot = Snapshot(
                symbol,
                registration,
                overrides,
                version or b"0",
                float(touched or 0),
                progress or b"",
                latest or b"",
                notices,
                standing or b"",
                as_dict(state),
                dict.fromkeys(map(int, dates), b""),
            )
            if recent:
                bars, facts, snapshot.inbox, snapshot.days, chunks = recent
                snapshot.pending = {int(d): b or b"" for d, b in zip(dates, bars, strict=True)}
                snapshot.facts = as_dict(facts)
                snapshot.extent = "whole" if chunks == sum(map(bool, snapshot.days)) else "recent"
            snapshots.append(snapshot if registration else None)
        return snapshots

    async def read_whole(self, shard: int, snapshot: Snapshot) -> None:
        symbol, dates = snapshot.symbol, list(snapshot.pending)
        hashes = [("HGETALL", symbol_key(symbol, name)) for name in ("days", "facts", "inbox")]
        days, facts, inbox = await self._database.run([Call(shard, each) for each in hashes])
        snapshot.days, snapshot.facts = in_order(as_dict(days)), as_dict(facts)
        snapshot.inbox, snapshot.extent = inbox[1::2], "whole"
        for at in range(0, len(dates), _SESSIONS_A_CALL):
            some = dates[at : at + _SESSIONS_A_CALL]
            bars = await self._database.call(shard, "MGET", *(bars_key(symbol, d) for d in some))
            snapshot.pending.update(zip(some, (each or b"" for each in bars), strict=True))

    async def commit(
        self, shard: int, lane: Lane, jobs: Sequence[Job], results: Sequence[Result]
    ) -> list[float | None]:
        """End the jobs. Returns each one's age in seconds, or None if it stored nothing."""
        arguments: list[Argument] = [lane, self._events_per_shard]
        for job, result in zip(jobs, results, strict=True):
            arguments += job
            arguments += [result] if isinstance(result, str) else _arguments(*result)
        ages = await self._database.write("commit", shard, *arguments)
        return [age / 1000 if age >= 0 else None for age in ages]


def _arguments(snapshot: Snapshot, commit: Commit) -> list[Argument]:
    newest = max((date for date in commit.settled if snapshot.pending[date]), default=None)
    arguments: list[Argument | None] = [
        *(
            "commit",
            snapshot.version,
            newest,
            0 if newest is None else len(snapshot.pending[newest]),
        ),
        *(commit.closed, commit.due, commit.progress, int(commit.prefit)),
        *(commit.forecast, commit.origin, commit.target, commit.standing),
    ]
    state = [part for pair in commit.state.items() for part in pair]
    days = [part for pair in commit.days.items() for part in pair]
    for values in (commit.settled, commit.expired, state, commit.old_state, days, commit.old_days):
        arguments += (len(values), *values)
    return ["" if argument is None else argument for argument in arguments]

"""Writes bars: one script call for each shard that a batch touches."""

import asyncio
import itertools
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcast.market.calendars import Calendar
from volcast.market.closing import closes_at
from volcast.market.records import BAR, take
from volcast.numeric import Bools, Ints, Rows, kernel
from volcast.store.cold.tier import ColdTier
from volcast.store.database import Database
from volcast.store.keys import shard_key
from volcast.store.revisions import encode_change
from volcast.store.scripts import Argument, script
from volcast_client.v1.revisions_pb2 import Change

# A symbol's bars of one session, as lua/ingest.lua reads them.
_COUNTS, _FLAGS = ("date", "previous_date", "size", "first_start", "runs"), ("is_late", "is_last")
_RUN = np.dtype([*((n, "<i4") for n in _COUNTS), *((n, "<i2") for n in _FLAGS), ("look", "<f8")])
_LONG_RUN = 24
"""Lua copies and hashes every byte that it is given. From about this many bars a run, that costs
more than setting each run as a key for the script to rename."""


class Batch(NamedTuple):
    """Accepted bars of one calendar, sorted by shard, by symbol and by unique start."""

    calendar: Calendar
    symbols: Sequence[str]
    shards: Ints
    """Of each symbol."""
    epochs: dict[int, bytes]
    """By shard, in order: what the bars were checked under. One with no bars is still checked."""
    owners: Ints
    """Each bar's place in `symbols`."""
    bars: Rows
    dates: Ints
    closes: Ints


class Written(NamedTuple):
    new: int
    duplicate: int
    corrected: int
    queued: int
    """Symbols that may now have a session to close."""
    expired: list[int]
    """Positions of the bars whose session has been dropped."""


async def write_bars(
    database: Database, batch: Batch, now: float, grace: float, more_follows: bool, change: Change
) -> dict[int, Written | None]:
    """By shard. None where the epoch has changed, in which case nothing was written there."""
    runs, firsts = find_runs(batch.owners, batch.bars, batch.dates)
    sessions, lasts = batch.calendar.table["date"], firsts[1:] - 1
    closes, ends = batch.closes[lasts], batch.bars["start"][lasts] + batch.bars["minutes"][lasts]
    soonest = now + grace if more_follows else now
    runs["previous_date"] = sessions[sessions.searchsorted(runs["date"]) - 1]
    runs["is_late"] = now >= 60.0 * closes
    runs["look"] = soonest if more_follows else np.maximum(closes_at(closes, ends, now, grace), now)
    owners = batch.owners[firsts[:-1]]
    # Where each shard's runs, bytes and names begin, and then where the last one's end.
    edges = np.append(batch.shards[owners].searchsorted(list(batch.epochs)), len(runs))
    starts, cuts = edges.tolist(), (firsts[edges] * BAR.itemsize).tolist()
    named = np.flatnonzero(runs["is_last"])
    names = list(map(batch.symbols.__getitem__, owners[named].tolist()))
    name_edges = named.searchsorted(edges).tolist()
    headings, heading_edges = _headings(runs, edges)
    packed = batch.bars.view(np.uint8).data
    calls, common = [], (now, soonest, encode_change(change), int(bool(change.reason)))
    for at, (shard, epoch) in enumerate(batch.epochs.items()):
        first, end = starts[at : at + 2]
        symbols = json.dumps(names[name_edges[at] : name_edges[at + 1]], ensure_ascii=False)
        arguments = (epoch, *common, symbols, headings[heading_edges[at] : heading_edges[at + 1]])
        bars = packed[cuts[at] : cuts[at + 1]]
        if len(bars) <= _LONG_RUN * BAR.itemsize * (end - first):
            calls.append(script("ingest", shard, *arguments, bars))
        else:
            staging = _staging(shard, packed, firsts[first : end + 1] * BAR.itemsize)
            calls.append(script("ingest", shard, *arguments)._replace(before=staging))

    def written(reply: list[int], first: int) -> Written:
        spans = [range(firsts[first + run], firsts[first + run + 1]) for run in reply[4:]]
        return Written._make([*reply[:4], [at for span in spans for at in span]])

    replies = await database.run(calls, durable=True)
    return {
        shard: written(reply, first) if reply else None
        for shard, reply, first in zip(batch.epochs, replies, starts, strict=False)
    }


async def recall_sessions(cold: ColdTier, batch: Batch, positions: Ints) -> Bools:
    """Of bars whose sessions were not in Redis: whether each one's now is."""
    owners, dates = batch.owners[positions], batch.dates[positions]
    is_back = np.zeros(len(positions), bool)

    async def recall(first: int, end: int) -> None:
        found = await cold.recall_bars(batch.symbols[owners[first]], set(dates[first:end].tolist()))
        is_back[first:end] = np.isin(dates[first:end], list(found))

    edges = [*np.flatnonzero(np.diff(owners, prepend=-1)).tolist(), len(owners)]
    await asyncio.gather(*itertools.starmap(recall, itertools.pairwise(edges)))
    return is_back


def _headings(runs: Rows, edges: Ints) -> tuple[bytes, list[int]]:
    """One row for each stretch of equal runs between two edges, and the edges' places in them."""
    words = runs.view(np.int64).reshape(len(runs), _RUN.itemsize // 8)
    differs = np.ones(len(runs) + 1, bool)
    differs[1:-1] = np.any([column[1:] != column[:-1] for column in words.T], axis=0)
    differs[edges] = True
    firsts = np.flatnonzero(differs)
    headings = take(runs, firsts[:-1])
    headings["runs"] = np.diff(firsts)
    return headings.tobytes(), (firsts.searchsorted(edges) * _RUN.itemsize).tolist()


def _staging(shard: int, packed: memoryview, cuts: Ints) -> tuple[Argument, ...]:
    command: list[Argument] = ["MSET"]
    prefix = shard_key(shard, "staged:")
    for number, (start, end) in enumerate(itertools.pairwise(cuts.tolist())):
        command += f"{prefix}{number}", packed[start:end]
    return tuple(command)


def find_runs(owners: Ints, bars: Rows, dates: Ints) -> tuple[Rows, Ints]:
    """A row for each symbol's session, and the position of each one's first bar, then the end."""
    runs, firsts = np.zeros(len(bars), _RUN), np.zeros(len(bars) + 1, np.int64)
    count = _find_runs(owners, bars, dates, runs, firsts)
    return runs[:count], firsts[: count + 1]


@kernel
def _find_runs(owners: Ints, bars: Rows, dates: Ints, runs: Rows, firsts: Ints) -> int:
    count = 0
    for i in range(len(bars)):
        is_last = i + 1 == len(bars) or owners[i + 1] != owners[i]
        if is_last or dates[i + 1] != dates[i]:
            run, first = runs[count], firsts[count]
            run["date"], run["size"], run["is_last"] = dates[i], i + 1 - first, is_last
            run["first_start"] = bars[first]["start"]
            count += 1
            firsts[count] = i + 1
    return count

"""Refuses a backfill that would rewrite a symbol's stored history wholesale.

A `strict` check, which the loader asks for, refuses any such load. Otherwise only another
instrument's prices are refused: programs have always been free to restate their own history.
"""

import numpy as np

from volcast.errors import RewriteError
from volcast.market.records import blank_measures, take
from volcast.market.rewrites import MOST_CHANGED_SESSIONS, Rewrite, rewrite_of_bars, rewrite_of_days
from volcast.numeric import Ints, Rows
from volcast.store.bars import Batch
from volcast.store.catalog import Status
from volcast.store.client import Store

# Of more, an even sample is compared: a few bars must not fetch decades of sessions.
_MOST_COMPARED_SESSIONS = 2000


async def check_bars(store: Store, batch: Batch, strict: bool) -> None:
    """A live batch costs no read: no symbol in it has many bars over several sessions."""
    owners, dates, lag = batch.owners, batch.dates, MOST_CHANGED_SESSIONS
    spans = (owners[lag:] == owners[:-lag]) & (dates[lag:] != dates[:-lag])
    if not spans.any():
        return
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    ends = np.append(firsts[1:], len(owners))
    runs = {
        batch.symbols[owners[firsts[run]]]: slice(firsts[run], ends[run])
        for run in np.unique(firsts.searchsorted(np.flatnonzero(spans), "right") - 1)
    }
    for symbol, status in (await store.catalog.statuses(runs)).items():
        await _check_symbol(
            store, symbol, status, batch.bars[runs[symbol]], dates[runs[symbol]], strict
        )


async def check_days(store: Store, symbol: str, status: Status, rows: Rows, strict: bool) -> None:
    """`rows` are imported MEASURES rows, in any order."""
    rows = take(rows, len(rows) - 1 - np.unique(rows["date"][::-1], return_index=True)[1])
    if len(rows) > 1 and rows["date"][0] <= status.closed:
        _refuse(symbol, rewrite_of_days(await _history(store, symbol, rows["date"]), rows), strict)


async def _check_symbol(
    store: Store, symbol: str, status: Status, bars: Rows, dates: Ints, strict: bool
) -> None:
    lasts = np.flatnonzero(np.diff(dates, append=-1))
    sessions = dates[lasts]
    if len(begun := sessions[sessions <= status.newest]) > 1:  # one may be corrected whole
        sample = begun[:: 1 + (len(begun) - 1) // _MOST_COMPARED_SESSIONS].tolist()
        _refuse(symbol, rewrite_of_bars(await store.record.bars(symbol, *sample), bars), strict)
    if sessions[0] <= status.closed:
        held, given = await _history(store, symbol, sessions), blank_measures(len(sessions))
        given["date"], given["close"], given["expected_bars"] = sessions, bars["close"][lasts], 1
        imported = take(held, np.flatnonzero(held["expected_bars"] == 0))
        _refuse(symbol, rewrite_of_days(imported, given), strict)


async def _history(store: Store, symbol: str, dates: Ints) -> Rows:
    return (await store.record.history(symbol, int(dates[0]), int(dates[-1]))).rows


def _refuse(symbol: str, rewrite: Rewrite | None, strict: bool) -> None:
    if rewrite and (strict or rewrite.another_instrument):
        raise RewriteError(
            f"this would rewrite the history of {symbol}: {rewrite}. If it is the right data for "
            "this symbol, load it with --replace (in the API, set allow_rewrite)"
        )

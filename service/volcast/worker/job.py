"""Closes a batch of snapshots together, and encodes what must be committed for each."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

from volcast.engine.close import Closed, Deferred, Request, close_all
from volcast.engine.core import Engine
from volcast.engine.summaries import History
from volcast.evaluate.scoring import Score
from volcast.intraday.morning import announced
from volcast.market.calendars import Calendar
from volcast.market.panels import in_groups, isolated
from volcast.numeric import Rows
from volcast.store import formats, states
from volcast.store.catalog import Registration, encode_registration
from volcast.store.closes import Commit, Snapshot
from volcast.store.editions import StoredCalendar
from volcast.store.sessions import MORNING_FIELD, encode_morning
from volcast.worker.calendar_progress import note_waiting
from volcast.worker.publishing import Publication, drafts
from volcast.worker.stored_symbol import Policy, StoredSymbol, decode_symbols, last_closed
from volcast.worker.track_record import score_new_sessions
from volcast_client.v1.forecasts_pb2 import Member
from volcast_client.v1.revisions_pb2 import Cause

_FAILED = (Member.STATUS_FIT_FAILED, Member.STATUS_NO_SENSIBLE_VALUE)
_CAUSES = {value: name.removeprefix("CAUSE_").lower() for name, value in Cause.items()}


@dataclass(slots=True)
class Outcome:
    """What the metrics need to know of a close."""

    published: bool = False
    cause: str = ""
    """If it published or withdrew a forecast."""
    failed: bool = False
    failed_members: list[str] = field(default_factory=list)
    score: Score | None = None
    lag_seconds: float = 0.0
    concerns: int = 0
    late_input: bool = False


Done = tuple[Commit, Outcome]


def run_jobs(
    jobs: Sequence[tuple[Snapshot, StoredCalendar]], policy: Policy, now: float, quick: bool
) -> list[Done | Deferred | Exception]:
    """With `quick`, fits and rebuilds are deferred, so as not to hold up the fast lane."""
    return isolated(lambda some: _run_together(some, policy, now, quick), jobs)


def _run_together(
    jobs: Sequence[tuple[Snapshot, StoredCalendar]], policy: Policy, now: float, quick: bool
) -> list[Done | Deferred]:
    symbols = decode_symbols(jobs)
    put_off = [_put_off(symbol, policy, now) for symbol in symbols]
    ready = [symbol for symbol, result in zip(symbols, put_off, strict=True) if result is None]
    close_panel = functools.partial(_close_panel, policy, now, quick)
    done = iter(in_groups(close_panel, [(each.engine, each.calendar) for each in ready], ready))
    return [next(done) if result is None else result for result in put_off]


def _put_off(symbol: StoredSymbol, policy: Policy, now: float) -> Done | Deferred | None:
    if symbol.awaits_series:  # it is woken when they are there
        return Commit(symbol.snapshot.progress, now + policy.grace_seconds), Outcome()
    return Deferred() if symbol.needs_whole_history(policy) else None


def _close_panel(
    policy: Policy,
    now: float,
    quick: bool,
    shared: tuple[Engine, Calendar],
    symbols: list[StoredSymbol],
) -> list[Done | Deferred]:
    requests = [symbol.request(now, policy.grace_seconds) for symbol in symbols]
    results = close_all(*shared, requests, quick)
    closes = {at: closed for at, closed in enumerate(results) if isinstance(closed, Closed)}
    scores = score_new_sessions([(symbols[at], closed) for at, closed in closes.items()])
    done: list[Done | Deferred] = [Deferred()] * len(symbols)
    for (at, closed), draft, score in zip(
        closes.items(), drafts(*shared, list(closes.values())), scores, strict=True
    ):
        symbol = symbols[at]
        commit = _commit(symbol, requests[at], closed, policy)
        _store_state(symbol, requests[at], closed, commit, quick)
        Publication(symbol, closed, commit, policy, now).decide(draft)
        commit.progress = symbol.progress.SerializeToString()
        done[at] = commit, _outcome(commit, closed, score)
    return done


def _commit(symbol: StoredSymbol, request: Request, closed: Closed, policy: Policy) -> Commit:
    """With the sessions that were settled, and the progress that this makes."""
    (engine, settlement, history, advance), progress = closed, symbol.progress
    commit = Commit(due=settlement.due, closed=last_closed(history))
    commit.settled = [date for date in symbol.snapshot.pending if date != settlement.open_date]
    commit.imported = request.arrivals.days["date"].tolist()
    if engine is not symbol.engine:
        registration = Registration(symbol.calendar.name, engine.settings)
        commit.registration = encode_registration(registration)
    progress.live, progress.calendar_revision = settlement.live, symbol.calendar_revision
    note_waiting(symbol.calendar, symbol.snapshot, commit, progress)
    if policy.bar_retention_days is not None and len(history.rows):
        _expire_bars(symbol, commit, history.rows, policy.bar_retention_days)
    if advance or not len(history.rows):
        first = advance.first if advance else 0
        commit.chunks = _changed_chunks(symbol, history, first)
        commit.changed_from = int(history.rows["date"][first]) if first else 0
        progress.usable_sessions, progress.problem = advance.state.days if advance else 0, ""
    return commit


def _changed_chunks(
    symbol: StoredSymbol, history: History, first: int
) -> dict[bytes, formats.Chunk]:
    """From the session before `first`, whose chunk may have just been completed."""
    new, old = (
        each.rows["date"][max(first - 1, 0) :].tolist() for each in (history, symbol.history)
    )
    numbers = {date // formats.CHUNK_DAYS for date in (*new, *old, *symbol.outdated)}
    return formats.encode_history(history, numbers)


def _expire_bars(symbol: StoredSymbol, commit: Commit, rows: Rows, retention_days: int) -> None:
    progress, pending = symbol.progress, symbol.snapshot.pending
    since = progress.bars_kept_from or int(rows["date"][0])
    cutoff = int(rows["date"][-1]) - retention_days
    late = {date for date in commit.settled if date < cutoff and pending[date]}
    commit.expired = {*range(since, cutoff), *late}.difference(progress.waiting_dates)
    progress.bars_kept_from = max(since, cutoff)


def _store_state(
    symbol: StoredSymbol, request: Request, closed: Closed, commit: Commit, quick: bool
) -> None:
    engine, _, history, advance = closed
    state = advance.state if advance else symbol.states.latest
    if not (len(history.rows) and state):
        commit.state = dict.fromkeys(symbol.snapshot.state, b"")
        return
    if advance:
        start = advance.start.days if advance.first else None
        commit.state = symbol.states.replaced(engine, start, advance.state_before, state)
    morning = announced(state.morning, symbol.calendar, request.arrivals.amendments)
    commit.state[MORNING_FIELD] = encode_morning(morning)
    if engine.has_fits_due(state):
        commit.prefit = quick
        if not quick:
            commit.state |= states.prepared(engine.prepare(state, symbol.inputs))


def _outcome(commit: Commit, closed: Closed, score: Score | None) -> Outcome:
    outcome = Outcome(score=score)
    if commit.forecast or commit.withdraw:
        outcome.cause = _CAUSES[commit.cause]
    if message := commit.forecast:
        outcome.published, outcome.concerns = True, int(closed.history.summaries["concerns"][-1])
        outcome.late_input = any(each.late for each in message.inputs)
        outcome.failed_members = [m.name for m in message.members if m.status in _FAILED]
    return outcome

"""Decides whether a close publishes a forecast, holds it back or withdraws it, and says why."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from volcast.engine.close import Closed
from volcast.engine.core import Engine
from volcast.engine.forecasts import Forecasts
from volcast.engine.state import State
from volcast.market.calendars import Calendar
from volcast.market.closing import stale_time
from volcast.market.inputs import GROUP_PREFIX
from volcast.market.records import Flag
from volcast.market.schedules import day_number
from volcast.numeric import Rows
from volcast.store import formats
from volcast.store.closes import Commit
from volcast.store.inputs import decode_changes
from volcast.worker import messages
from volcast.worker.causes import explain
from volcast.worker.figure_messages import serialized_figures
from volcast.worker.input_sources import first_change_for_group
from volcast.worker.stored_symbol import Policy, StoredSymbol, last_closed
from volcast.worker.track_record import forecasts_at_open, is_in_time
from volcast_client.v1.revisions_pb2 import CAUSE_ERASE, CAUSE_INPUT, CAUSE_UNKNOWN


class Draft(NamedTuple):
    """The parts of a close's last forecast that are made for a whole panel at once."""

    variance: float
    target: int
    figures: bytes
    at_open: bytes


def drafts(engine: Engine, calendar: Calendar, closes: Sequence[Closed]) -> list[Draft | None]:
    """None for a close that made no forecast."""
    advances = [closed.advance for closed in closes if closed.advance]
    if not advances:
        return [None] * len(closes)
    last = Forecasts.joined([advance.forecasts[-1:] for advance in advances])
    targets = [int(c.history.summaries["target_date"][-1]) for c in closes if c.advance]
    figures = serialized_figures(engine, calendar, last, advances)
    made = map(Draft, last.paths[:, 0].tolist(), targets, figures, forecasts_at_open(last, targets))
    return [next(made) if closed.advance else None for closed in closes]


class Publication:
    """Fills in those parts of one symbol's commit."""

    def __init__(
        self, symbol: StoredSymbol, closed: Closed, commit: Commit, policy: Policy, now: float
    ) -> None:
        self._symbol, self._closed, self._commit = symbol, closed, commit
        self._policy, self._now, self._origin = policy, now, last_closed(closed.history)
        new, old, same = closed.history.rows, symbol.history.rows, closed.settlement.unchanged
        self._changed = len(new) != len(old) or not formats.same_measures(new[same:], old[same:])

    def decide(self, draft: Draft | None) -> None:
        self._explain()
        if draft and not self._waits_for_inputs(draft.target):
            self._publish(draft)
        elif not len(self._closed.history.rows):
            self._commit.withdraw = bool(self._symbol.snapshot.latest)

    def _explain(self) -> None:
        symbol, snapshot, commit = self._symbol, self._symbol.snapshot, self._commit
        changes = decode_changes(snapshot.operator_inputs)
        commit.changed_dates = changes.keys() - {self._closed.settlement.open_date}
        waiting = {date: changes[date] for date in commit.changed_dates if date in snapshot.pending}
        commit.cause, commit.changes = explain(
            waiting, symbol.last_closed, symbol.is_unpublished(self._origin), self._changed
        )
        if symbol.inputs and commit.cause == CAUSE_UNKNOWN:
            commit.cause = CAUSE_INPUT

    def _waits_for_inputs(self, target: int) -> bool:
        """A new origin's forecast is held back for a short time while an input is late."""
        symbol, commit, origin = self._symbol, self._commit, self._origin
        if not (inputs := symbol.inputs):
            return False
        late = {s.name for s in inputs.sources() if inputs.seen(s, origin, target).late}
        since = stale_time(symbol.calendar, origin, 0)
        until = since + self._policy.input_wait_seconds
        waits = bool(late) and since <= self._now < until and symbol.is_unpublished(origin)
        if waits:
            commit.due = min(until, commit.due or until)
        if inputs.market and (group := inputs.market.name).startswith(GROUP_PREFIX):
            old, settlement = symbol.history.rows, self._closed.settlement
            first = first_change_for_group(old, settlement, symbol.calendar)
            if first is not None or (group in late and not waits):  # it waits no longer
                commit.group_change = group, origin if first is None else first
        return waits

    def _publish(self, draft: Draft) -> None:
        symbol, closed, commit = self._symbol, self._closed, self._commit
        latest, erased = symbol.snapshot.latest, commit.cause == CAUSE_ERASE
        assert closed.advance
        if math.isnan(draft.variance):
            problem = _why_no_forecast(closed.engine, closed.advance.state, closed.history.rows)
            symbol.progress.problem, commit.withdraw = problem, erased and bool(latest)
            if erased or not latest:
                return
            message, changed = messages.outdated_message(latest, problem), False
            origin = day_number(message.origin_date)
        else:
            origin, changed = self._origin, erased or self._changed
            message = messages.forecast_message(
                symbol.snapshot.symbol,
                closed,
                draft.figures,
                symbol.calendar,
                symbol.inputs,
                self._policy.grace_seconds,
                symbol.operator_inputs.shock_report,
            )
            commit.target = draft.target
            if is_in_time(symbol.calendar, origin, draft.target, self._now):
                commit.forecast_at_open = draft.at_open
        if changed or not messages.says_the_same(latest, message):
            commit.forecast, commit.origin = message, origin


def _why_no_forecast(engine: Engine, state: State, rows: Rows) -> str:
    needed = max(
        engine.combination.min_days,
        min(m.min_days for m in engine.models[: len(engine.settings.members)]),
    )
    if state.days < needed:
        measure = engine.settings.measure
        hint = "send more history" if state.days else f"check that its data gives {measure}"
        cut_short = (rows["flags"] & int(Flag.MISSING_START | Flag.MISSING_END)) > 0
        if len(rows) >= needed and cut_short.mean() > 0.5:
            hint = "most lack their start or end: trading is thin, or the calendar or zone is wrong"
        return f"a forecast needs {needed} usable sessions and there are {state.days}; {hint}"
    names = (*engine.names, engine.settings.combination)
    reasons = [f"{name}: {note}" for name, note in zip(names, state.notes, strict=False) if note]
    return "; ".join(["no forecast could be made", *reasons])

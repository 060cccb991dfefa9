"""A symbol's snapshot, decoded into what the close takes."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcast.engine.close import Past, Request
from volcast.engine.core import engine_for
from volcast.engine.summaries import History
from volcast.market.closing import Timing
from volcast.market.records import BAR, NO_DATE
from volcast.market.settlement import Arrivals
from volcast.models.inputs.regression import members_for
from volcast.store import formats
from volcast.store.catalog import decode_registration
from volcast.store.closes import Snapshot
from volcast.store.editions import StoredCalendar
from volcast.store.inputs import NO_SESSION, decode_amendments, decode_operator_inputs
from volcast.store.states import StoredStates
from volcast.store.v1.records_pb2 import Progress
from volcast.worker.calendar_progress import changed_dates
from volcast.worker.input_sources import inputs_of
from volcast.worker.messages import date_text
from volcast_client.v1.forecasts_pb2 import Forecast


class Policy(NamedTuple):
    grace_seconds: float
    bar_retention_days: int | None
    input_wait_seconds: float = 0.0


class StoredSymbol:
    def __init__(
        self, snapshot: Snapshot, stored: StoredCalendar, history: History, outdated: list[int]
    ) -> None:
        """`history` and `outdated` are decoded from the snapshot's chunks."""
        self.snapshot, self.history, self.outdated = snapshot, history, outdated
        self.calendar, self.calendar_revision = stored.calendar, stored.edition.revision
        inputs = inputs_of(snapshot, stored.calendar)
        self.awaits_series = inputs == "unbuilt"
        self.inputs = None if isinstance(inputs, str) else inputs
        settings = decode_registration(snapshot.registration).settings
        self.engine = engine_for(settings, members_for(self.inputs))
        self.states = StoredStates(self.engine, snapshot.state)
        self.progress = Progress.FromString(snapshot.progress)
        self.operator_inputs = decode_operator_inputs(snapshot.operator_inputs)
        self.last_closed = last_closed(history)
        self._changed_hours = changed_dates(stored, snapshot)
        self._served_origin = Forecast.FromString(snapshot.latest).origin_date

    def is_unpublished(self, origin: int) -> bool:
        return date_text(origin) > self._served_origin

    def needs_whole_history(self, policy: Policy) -> bool:
        """Before the close can be asked whether it does."""
        snapshot = self.snapshot
        first_expiry = policy.bar_retention_days and not self.progress.bars_kept_from
        unread = not snapshot.pending.keys() >= {*self.outdated, *self._changed_hours}
        return (
            unread
            or snapshot.extent == "none"
            or (snapshot.extent == "recent" and bool(first_expiry))
        )

    def request(self, now: float, grace: float) -> Request:
        snapshot, given, states = self.snapshot, self.operator_inputs, self.states
        return Request(
            self._arrivals(),
            given.news,
            Past(self.history, snapshot.extent == "whole", states.latest, states.before),
            Timing(now, grace, snapshot.last_late_bar, given.closed_by_hand, self.progress.live),
            self.inputs,
            given.choose_measure,
            reissue=NO_SESSION in snapshot.pending
            or self.progress.calendar_revision != self.calendar_revision
            or bool(self.inputs and self.is_unpublished(self.last_closed)),
        )

    def _arrivals(self) -> Arrivals:
        snapshot = self.snapshot
        dates = sorted(snapshot.pending.keys() - {NO_SESSION})
        bars = [snapshot.pending[date] for date in dates]
        edges = itertools.accumulate((len(each) // BAR.itemsize for each in bars), initial=0)
        return Arrivals(
            formats.decode_imported(snapshot.inbox),
            np.array(dates, np.int64),
            np.frombuffer(b"".join(bars), BAR),
            np.array(list(edges), np.int64),
            decode_amendments(snapshot.amendments),
        )


def decode_symbols(stored: Sequence[tuple[Snapshot, StoredCalendar]]) -> list[StoredSymbol]:
    histories = formats.decode_histories(snapshot.chunks for snapshot, _ in stored)
    return [StoredSymbol(*each, *history) for each, history in zip(stored, histories, strict=True)]


def last_closed(history: History) -> int:
    return int(history.rows["date"][-1]) if len(history.rows) else NO_DATE

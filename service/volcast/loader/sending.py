"""One symbol's bars and daily rows, sent as a backfill."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import grpc
import numpy as np

from volcast.errors import first_few
from volcast.files import Series
from volcast.loader.replacing import Replacement, Span
from volcast.market.measures import DAILY_COLUMNS
from volcast.market.records import take
from volcast.numeric import Ints, Rows
from volcast_client import Client, ModelSettings, Refusal, VolcastError

_FIELD_OF_COLUMN = {"intraday_return": "open_to_close_return"}


@dataclasses.dataclass
class Delivery:
    """What the server made of one series."""

    calendar: str
    is_new: bool
    erased: int = 0
    days: int = 0
    new: int = 0
    corrected: int = 0
    duplicate: int = 0
    outside: int = 0
    refusals: list[str] = dataclasses.field(default_factory=list)


class Sender:
    """Check and register all that must go together, then send it, then flush."""

    def __init__(
        self,
        client: Client,
        registered: Iterable[str],
        measure: str | None,
        replace: bool,
        reason: str,
    ) -> None:
        self._client, self._reason = client, reason
        self._models = ModelSettings(measure=measure or "")
        self._replacement = Replacement(client, reason) if replace else None
        self._with_history = set(registered)
        self._calendars: dict[str, str] = {}

    def check(self, series: Series) -> None:
        """Raises FailedPreconditionError if it would rewrite the symbol's history."""
        if self._replacement or series.symbol not in self._with_history:
            return
        try:
            if len(series.days):
                dates, columns = _daily_columns(series.days)
                self._client.import_days(series.symbol, dates, check_only=True, **columns)
            for seconds, columns in _bar_columns(series.bars):
                self._client.ingest_bars(series.symbol, seconds, check_only=True, **columns)
        except VolcastError as error:
            cause: Any = error.__cause__
            # During an upgrade, a replica of the first release has no such check.
            if not (cause and cause.code() == grpc.StatusCode.UNIMPLEMENTED):
                raise

    def register(self, series: Series) -> None:
        calendar = series.calendar.name if series.calendar else None
        symbol = self._client.register_symbol(series.symbol, calendar, self._models)
        self._calendars[series.symbol] = symbol.calendar

    def send(self, series: Series, spans: Iterable[Span]) -> Delivery:
        """`spans` are the dates that each of its files covers."""
        name = series.symbol
        delivery = Delivery(self._calendars[name], name not in self._with_history)
        self._with_history.add(name)
        if self._replacement:
            delivery.erased = self._replacement.erase(series, spans, delivery.is_new)
        # It has been checked whole, and must not now be stopped halfway.
        how: dict[str, Any] = {"more_follows": True, "allow_rewrite": True, "reason": self._reason}
        if len(series.days):
            dates, columns = _daily_columns(series.days)
            response = self._client.import_days(name, dates, **how, **columns)
            delivery.days = response.stored_count
            delivery.refusals += _described(response.refusals, dates)
        for seconds, columns in _bar_columns(series.bars):
            receipt = self._client.ingest_bars(name, seconds, **how, **columns)
            delivery.new += receipt.new_count
            delivery.corrected += receipt.corrected_count
            delivery.duplicate += receipt.duplicate_count
            delivery.outside += receipt.outside_session_count
            delivery.refusals += _described(receipt.refusals, seconds.view("M8[s]"), " UTC")
        return delivery


def _daily_columns(days: Rows) -> tuple[list[str], dict[str, Any]]:
    return days["date"].astype("M8[D]").astype(str).tolist(), _known(days, DAILY_COLUMNS)


def _bar_columns(bars: Rows) -> Iterator[tuple[Ints, dict[str, Any]]]:
    """A batch has one bar length, and has a column for all its bars or for none."""
    kinds = bars["minutes"] * 4 + np.isnan(bars["open"]) * 2 + np.isnan(bars["high"])
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        alike = take(bars, np.flatnonzero(kinds == kind))
        columns = _known(alike, ("open", "high", "low", "close", "volume"))
        yield alike["start"].astype(np.int64) * 60, columns | {"minutes": kind // 4}


def _known(rows: Rows, names: Iterable[str]) -> dict[str, Any]:
    return {_FIELD_OF_COLUMN.get(n, n): rows[n] for n in names if not np.isnan(rows[n]).all()}


def _described(refusals: Iterable[Refusal], labels: Any, suffix: str = "") -> Iterator[str]:
    for refusal in refusals:
        listed = first_few([f"{labels[index]}{suffix}" for index in refusal.indexes])
        yield f"the server refused {listed}: {refusal.message}"

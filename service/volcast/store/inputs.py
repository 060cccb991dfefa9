"""Everything but bars that a close takes in: daily rows, amendments, shocks and events."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from volcast.engine.earnings import EARNINGS
from volcast.engine.news import AppliedShock, News
from volcast.errors import unknown_symbol
from volcast.market.amendments import Amendment
from volcast.market.records import NO_DATE
from volcast.numeric import Rows
from volcast.store.database import Database, as_dict
from volcast.store.formats import Fields, encode_imported
from volcast.store.keys import AMENDMENTS, OPERATOR_INPUTS
from volcast.store.revisions import encode_change
from volcast.store.scripts import Argument, script
from volcast.store.v1 import records_pb2
from volcast_client.v1.inputs_pb2 import InputSettings
from volcast_client.v1.revisions_pb2 import Change, Revision
from volcast_client.v1.shocks_pb2 import Shock

NO_SESSION = 0
"""Marking this date as pending makes the close issue the latest forecast again."""

INPUT_SETTINGS = b"inputs"
"""Among the operator's inputs: the other series that the symbol reads."""

AMENDMENT_FIELDS = dict(zip(Amendment._fields, ("close", "split", "dividend", "roll"), strict=True))
"""Each is stored as NAME:DATE."""

AmendmentWrites = dict[tuple[int, str], float | None]
"""By date and the name of a field of Amendment. None clears it."""

_Write = tuple[str, str, bytes]
"""A collection, a field and its value, which is empty to remove it."""


class OperatorInputs(NamedTuple):
    closed_by_hand: int = NO_DATE
    news: News = News()
    shock_report: bytes = b""
    """A Shock: what the last one applied said of itself."""
    choose_measure: bool = False
    """Whether the user left the measure to the server."""


def decode_operator_inputs(fields: Fields) -> OperatorInputs:
    events, shocks, report = {}, {}, b""
    # The latest shock comes last, to replace any copy: the first release wrote none.
    for field, value in sorted(fields.items(), reverse=True):
        if field.startswith(b"events:"):
            events[field.decode().removeprefix("events:")] = np.frombuffer(value, "<i4").tolist()
        elif field.startswith(b"shock"):
            stored = records_pb2.AppliedShock.FromString(value)
            shocks[stored.origin], report = _sessions_of(stored), stored.report
    signed = np.frombuffer(fields.get(b"after-close", b""), "<i4").tolist()
    news = News(events, shocks, {abs(date): date > 0 for date in signed})
    closed = int(fields.get(b"close", NO_DATE))
    return OperatorInputs(closed, news, report, b"choose-measure" in fields)


def decode_input_settings(fields: Fields) -> InputSettings | None:
    stored = fields.get(INPUT_SETTINGS)
    return InputSettings.FromString(stored) if stored else None


def decode_changes(fields: Fields) -> dict[int, list[Change]]:
    """Those among the operator's inputs, by the date that each made pending."""
    return {
        int(field.removeprefix(b"changes:")): list(Revision.FromString(value).changes)
        for field, value in fields.items()
        if field.startswith(b"changes:")
    }


def decode_amendments(fields: Fields) -> dict[int, Amendment]:
    names = {stored: name for name, stored in AMENDMENT_FIELDS.items()}
    found = defaultdict[int, dict[str, float]](dict)
    for field, value in fields.items():
        stored, _, date = field.decode().partition(":")
        if stored in names:
            found[int(date)][names[stored]] = float(value)
    return {date: Amendment(**values) for date, values in found.items()}


class Inputs:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def import_days(
        self, symbol: str, rows: Rows, change: Change, not_before: float | None
    ) -> None:
        """With `not_before`, computing waits until then, or until something else calls for it."""
        writes: list[_Write] = []
        for row in rows:
            date, (main, details) = row["date"], encode_imported(row)
            writes += [("inbox", str(date), main), ("details", f"inbox:{date}", details)]
        await self._change(symbol, writes, change, later=not_before)

    async def amend(
        self, writes: Mapping[str, tuple[Change, AmendmentWrites]], unchanged: Iterable[str]
    ) -> set[str]:
        """Returns the symbols that are not registered.

        The shards of `unchanged` ones are confirmed too: an unanswered try may have written there.
        """
        calls = []
        for shard, symbols in self._database.shards.group({*writes, *unchanged}).items():
            arguments: list[Argument] = []
            for symbol in writes.keys() & symbols:
                change, values = writes[symbol]
                arguments += (symbol, encode_change(change), 3 * len(values))
                for (date, name), value in values.items():
                    field = f"{AMENDMENT_FIELDS[name]}:{date}"
                    arguments += (date, field, "" if value is None else repr(value))
            calls.append(script("amend", shard, *arguments))
        replies = await self._database.run(calls, durable=True)
        return {symbol.decode() for unknown in replies for symbol in unknown}

    async def amendments(self, symbol: str) -> dict[int, Amendment]:
        return decode_amendments(as_dict(await self._read(symbol, AMENDMENTS)))

    async def close_through(self, symbol: str, date: int, change: Change) -> None:
        await self._change(symbol, [(OPERATOR_INPUTS, "close", b"%d" % date)], change)

    async def set_shock(self, symbol: str, shock: records_pb2.AppliedShock, change: Change) -> None:
        """A copy stays when the next replaces it, so that a rebuilt history has it too."""
        excess, intraday = _sessions_of(shock)
        copy = records_pb2.AppliedShock(
            origin=shock.origin, excess=excess, intraday_excess=intraday
        )
        fields = {"shock": shock, f"shock:{shock.origin}": copy}
        writes = [
            (OPERATOR_INPUTS, name, each.SerializeToString()) for name, each in fields.items()
        ]
        await self._change(symbol, writes, change)

    async def set_events(
        self,
        symbol: str,
        kind: str,
        dates: list[int],
        after_close: Mapping[int, bool],
        change: Change,
    ) -> None:
        fields = {f"events:{kind}": dates}
        if kind == EARNINGS:
            fields["after-close"] = [date if late else -date for date, late in after_close.items()]
        writes = [
            (OPERATOR_INPUTS, name, np.array(values, "<i4").tobytes())
            for name, values in fields.items()
        ]
        await self._change(symbol, writes, change)

    async def news(self, symbol: str) -> News:
        return decode_operator_inputs(as_dict(await self._read(symbol, OPERATOR_INPUTS))).news

    async def _read(self, symbol: str, collection: str) -> list[bytes]:
        return await self._database.call(
            self._database.shards.of(symbol),
            "HGETALL",
            self._database.shards.key(symbol, collection),
        )

    async def _change(
        self,
        symbol: str,
        writes: Iterable[_Write],
        change: Change,
        later: float | None = None,
    ) -> None:
        flat: list[str | bytes] = [part for each in writes for part in each]
        arguments = (symbol, encode_change(change), "" if later is None else later, *flat)
        if not await self._database.write("change", self._database.shards.of(symbol), *arguments):
            raise unknown_symbol(symbol)


def _sessions_of(stored: records_pb2.AppliedShock) -> AppliedShock:
    length = Shock.FromString(stored.report).length_sessions if stored.report else None
    return AppliedShock(stored.excess[:length], stored.intraday_excess[:length])

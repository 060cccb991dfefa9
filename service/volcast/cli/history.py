"""volcast history, session and record."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from volcast.cli.connection import SymbolName, SymbolNames, flag, with_client
from volcast.cli.output import Json, note, number, plain, show, show_json, table
from volcast.files import write_csv
from volcast.views import history_row

if TYPE_CHECKING:
    from volcast_client import Client


@with_client
def history(
    client: "Client",
    symbol: SymbolName,
    output: Annotated[Path | None, flag("CSV", "Write here, not to standard output.")] = None,
    first: Annotated[str | None, flag("DATE", "The first session.", "--from")] = None,
    last: Annotated[str | None, flag("DATE", "The last session.", "--to")] = None,
) -> None:
    """Write each closed session's measures, and the forecast made at its close, as CSV."""
    from volcast_client.v1.history_pb2 import ListHistoryResponse

    rows = [history_row(symbol, day) for day in client.list_history(symbol, first, last)]
    names = history_row(symbol, ListHistoryResponse.Day())
    write_csv({name: [row[name] for row in rows] for name in names}, output)


@with_client
def session(
    client: "Client",
    symbol: SymbolName,
    date: Annotated[
        str | None, flag("DATE", "Else the latest session with data.", "--date")
    ] = None,
    json: Json = False,
) -> None:
    """Show a session's measures; for an open one, those of its bars so far."""
    fields = plain(client.get_session(symbol, date))
    if json:
        show_json({"symbol": symbol} | fields)
        return
    state = "closed" if fields["closed"] else "open"
    bars = f"{fields['bars']} of {fields['expected_bars']} bars" if fields["expected_bars"] else ""
    known = [(name, f"{value: .6g}") for name, value in fields.items() if isinstance(value, float)]
    heading = ", ".join(filter(None, [state, bars, *fields["flags"]]))
    show(f"{symbol} on {fields['date']}: {heading}", *table(known, "  "))


@with_client
def record(
    client: "Client",
    symbols: SymbolNames,
    sessions: Annotated[
        int, typer.Option(metavar="N", min=1, max=2**31 - 1, help="The latest sessions to score.")
    ] = 250,
    json: Json = False,
) -> None:
    """Score the forecasts that stood when their sessions opened."""
    rows: list[tuple[object, ...]] = [
        (
            "symbol",
            "sessions",
            "from",
            "to",
            "QLIKE",
            "HAR's",
            "in 90% interval",
            "99% VaR breaches",
        )
    ]
    for symbol in symbols:
        fields = plain(client.get_track_record(symbol, sessions))
        if not fields["sessions"]:
            note(f"{symbol}: nothing to score yet; a backfill does not count")
        if json:
            show_json({"symbol": symbol} | fields)
        rows.append(
            (
                symbol,
                *(fields[name] for name in ("sessions", "first_date", "last_date")),
                number(fields["qlike"], ".4f"),
                number(fields["har_qlike"], ".4f"),
                number(fields["interval_coverage"], ".1%"),
                f"{fields['value_at_risk_breaches']} of {fields['value_at_risk_sessions']}",
            )
        )
    if not json:
        show(*table(rows))

"""volcast sample."""

import datetime
import time
from pathlib import Path
from typing import Annotated

import typer

from volcast.cli.connection import flag
from volcast.cli.output import note
from volcast.errors import InputError
from volcast.files.writing import Columns, write_csv, write_csv_parts

_STOCKS, _COMING_SESSIONS = 5, 63


def sample(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The CSV file to write; - for standard output.")
    ],
    events: Annotated[
        Path | None, flag("FILE", "Also write the earnings dates, past and coming.")
    ] = None,
    sessions: Annotated[
        int, typer.Option(metavar="N", min=1, max=5000, help="How many New York sessions.")
    ] = 300,
    end: Annotated[
        datetime.datetime | None,
        typer.Option(metavar="DATE", formats=["%Y-%m-%d"], help="Else the last whole session."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Gives other prices.")] = 0,
    overwrite: Annotated[bool, flag(None, "Replace files that exist.", "--overwrite")] = False,
) -> None:
    """Write the five-minute bars of five simulated symbols, to try the other commands on."""
    import numpy as np

    from volcast.market.calendars import get_calendar
    from volcast.market.schedules import day_number, iso_date
    from volcast.market.simulation import CALENDAR, STOCKS, SessionBars, earnings_dates, simulate

    for path in (file, events):
        if path and path.is_file() and not overwrite:
            raise InputError(f"{path} exists; give another name, or --overwrite")
    table, stocks = get_calendar(CALENDAR).table, STOCKS[:_STOCKS]
    if end:
        stop = int(table["date"].searchsorted(day_number(end.date().isoformat()), "right"))
    else:
        stop = int(table["close"].searchsorted(time.time() / 60, "right"))
    if stop < sessions:
        raise InputError(f"the calendar has only {stop:,} sessions by that date")
    chosen, symbols = table[stop - sessions : stop], [stock.symbol for stock in stocks]

    def rows(bars: SessionBars) -> Columns:
        times = np.datetime_as_string(bars.start_unix_seconds.astype("M8[s]"), timezone="UTC")
        columns = {name: values[:_STOCKS].ravel() for name, values in bars.columns.items()}
        keys = {"symbol": np.repeat(symbols, len(times)), "time": np.tile(times, _STOCKS)}
        return keys | columns | {"volume": columns["volume"].astype(int)}

    write_csv_parts(map(rows, simulate(chosen, seed)), file)
    first, last = map(iso_date, chosen["date"][[0, -1]])
    note(f"{file}: simulated bars of {', '.join(symbols)}, from {first} to {last}")
    if events:
        known = table[stop - sessions : stop + _COMING_SESSIONS]
        pairs = [(s.symbol, iso_date(date)) for s in stocks for date in earnings_dates(s, known)]
        write_csv(dict(zip(("symbol", "date"), zip(*pairs, strict=True), strict=True)), events)
        note(f"{events}: {len(pairs)} earnings dates")

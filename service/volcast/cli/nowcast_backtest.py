"""The part of volcast backtest that --nowcast adds."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from volcast.cli.file_options import progress, track
from volcast.cli.output import note
from volcast.errors import InputError
from volcast.files.writing import write_csv, write_csv_parts

if TYPE_CHECKING:
    import pandas as pd

    from volcast.evaluate.portfolio import PortfolioBacktest
    from volcast.evaluate.symbol_backtest import SymbolBacktest
    from volcast.evaluate.tables import Table
    from volcast.intraday.alarms import Thresholds


def replay_nowcasts(
    tested: Sequence["SymbolBacktest"],
    limits: "Thresholds",
    period: tuple["pd.Timestamp", "pd.Timestamp"],
    output: Path | None,
) -> dict[str, "Table"]:
    """One symbol at a time, since a market's nowcasts need not fit in memory."""
    import pandas as pd

    from volcast.evaluate.tables import Table

    accuracy, alarms, without = [], [], []

    def frames() -> Iterator[pd.DataFrame]:
        for each in track(tested, "Nowcasting", len(tested)):
            replayed = each.nowcasts(limits, rehearsed=bool(output))
            if not len(dates := replayed.dates()):
                without.append(each.symbol)
                continue
            wanted = (period[0].to_datetime64() <= dates) & (dates <= period[1].to_datetime64())
            accuracy.append(replayed.accuracy(wanted))
            alarms.append(replayed.alarm_rates(wanted))
            if output:
                yield replayed.frame()

    write_csv_parts(frames(), output)
    if not alarms:
        raise InputError("--nowcast needs bars of sessions that have a forecast; the data has none")
    if without:
        note(f"warning: {len(without):,} symbols have no bars to nowcast, such as {without[0]}")
    found = {
        "nowcast": Table("Nowcast of the variance to come", "", pd.concat(accuracy)),
        "alarms": Table("Sessions with an alarm", "", pd.DataFrame(alarms)),
    }
    return {name: table for name, table in found.items() if not table.frame.empty}


def replay_book(book: "PortfolioBacktest", output: Path | None) -> dict[str, "Table"]:
    from volcast.evaluate.tables import Table

    with progress("Nowcasting the portfolio"):
        accuracy = book.nowcast_accuracy()
    if output:
        write_csv(book.nowcasts(), output)
    about = "Scored on the return to the close. A QLIKE below zero is better than the baseline's."
    return {} if accuracy.empty else {"nowcast": Table("Nowcast to the close", about, accuracy)}

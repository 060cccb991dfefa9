"""volcast measures."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from volcast.cli.file_options import (
    Amendments,
    Files,
    KeepGoing,
    Listing,
    read_files,
    with_file_options,
)
from volcast.cli.file_report import MOST_TOLD_IN_FULL
from volcast.cli.output import note
from volcast.files import FileOptions
from volcast.files.writing import Columns, write_csv_parts


@with_file_options
def measures(
    files: Files,
    options: FileOptions,
    output: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write here, not to standard output.")
    ] = None,
    amendments: Amendments = None,
    keep_going: KeepGoing = False,
    listing: Listing = None,
) -> None:
    """Realized variance and the other daily measures of files, a row a session. No server."""
    from volcast.files.amendments import read_amendments

    amended = read_amendments(amendments) if amendments else None
    read = read_files(files, options, keep_going, listing)
    count = len(read.spool.symbols)
    sessions: Counter[str] = Counter()
    flagged: dict[str, Counter[str]] = {}

    def tables() -> Iterator[Columns]:
        for series in read.series("Measuring", amended):
            table = series.measure_table()
            who = series.symbol if count <= MOST_TOLD_IN_FULL else f"{count:,} symbols"
            sessions[who] += len(table["flags"])
            flagged.setdefault(who, Counter()).update(" ".join(table["flags"]).split())
            yield table

    write_csv_parts(tables(), output)
    for who, counts in flagged.items():
        del counts["short_session"]
        if listed := ", ".join(f"{number:,} {name}" for name, number in counts.items()):
            note(f"{who}: of {sessions[who]:,} sessions, flagged {listed}")
    read.report.exit_if_some_failed()

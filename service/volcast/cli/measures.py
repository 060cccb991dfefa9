"""volcast measures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from volcast.cli.file_options import Files, progress, read_files, with_file_options
from volcast.files import FileOptions, write_csv


@with_file_options
def measures(
    files: Files,
    options: FileOptions,
    output: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write here, not to standard output.")
    ] = None,
) -> None:
    """Realized variance and the other daily measures of files, a row a session. No server."""
    series = read_files(files, options)

    import numpy as np

    from volcast.market.derived import flag_names, public_measures
    from volcast.market.records import blank_measures

    with progress("Measuring sessions"):
        parts = [each.measures() for each in series]
    rows = np.concatenate([blank_measures(0), *parts])
    flags = {value: " ".join(flag_names(value)) for value in np.unique(rows["flags"]).tolist()}
    table: dict[str, Any] = {
        "symbol": np.repeat([each.symbol for each in series], [len(part) for part in parts]),
        "date": rows["date"].astype("M8[D]").astype(str),
        **public_measures(rows),
        "flags": [flags[value] for value in rows["flags"].tolist()],
    }
    write_csv(table, output)
    for each, part in zip(series, parts, strict=True):
        counts: dict[str, int] = {}
        for value, count in zip(*np.unique(part["flags"], return_counts=True), strict=True):
            for name in flags[value].split():
                counts[name] = counts.get(name, 0) + int(count)
        counts.pop("short_session", None)
        if counts:
            listed = ", ".join(f"{count} {name}" for name, count in counts.items())
            typer.echo(f"{each.symbol}: of {len(part)} sessions, flagged {listed}", err=True)

"""volcast backtest."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volcast.cli.file_options import (
    Amendments,
    Files,
    KeepGoing,
    Listing,
    progress,
    read_files,
    track,
    with_file_options,
)
from volcast.cli.file_report import MOST_TOLD_IN_FULL, Causes
from volcast.cli.nowcast_backtest import replay_book, replay_nowcasts
from volcast.errors import InputError
from volcast.files import FileOptions, write_csv
from volcast.files.sheets import parse_number, read_sheet_columns

if TYPE_CHECKING:
    import pandas as pd

    from volcast.evaluate.straddle import Straddle


def _flag(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def _input_flag(metavar: str, text: str) -> Any:
    return _flag(metavar, text, "Inputs from other series")


def _straddle_flag(metavar: str, text: str) -> Any:
    return _flag(metavar, text, "Straddle simulation")


@with_file_options
def backtest(
    files: Files,
    options: FileOptions,
    models: Annotated[
        str, _flag("A,B", "Models and combinations; combined is the served forecast.")
    ] = "combined",
    members: Annotated[
        str | None, _flag("A,B", "The models that a combination blends; else the service's.")
    ] = None,
    window: Annotated[int | None, _flag("N", "Sessions that a fit reads; else 1000.")] = None,
    horizons: Annotated[str, _flag("1,5", "Sessions over which variance is averaged.")] = "1",
    measure: Annotated[
        str | None,
        _flag(
            "NAME",
            "realized_variance, garman_klass, parkinson, squared_return or absolute_return; "
            "else the first that the data gives.",
        ),
    ] = None,
    start: Annotated[str | None, _flag("DATE", "The first target date in the statistics.")] = None,
    end: Annotated[str | None, _flag("DATE", "The last target date in the statistics.")] = None,
    events: Annotated[
        str | None, _flag("CSV", "Scheduled events: symbol, date and optionally kind.")
    ] = None,
    amendments: Amendments = None,
    portfolio: Annotated[
        str | None, _flag("POSITIONS", "Test this book instead of each symbol: symbol, value.")
    ] = None,
    market: Annotated[
        str | None, _input_flag("FILE|all", "One series, or the tested symbols' cross-section.")
    ] = None,
    implied: Annotated[
        str | None, _input_flag("FILE", "Implied volatility: date, close and optionally symbol.")
    ] = None,
    inputs_calendar: Annotated[
        str | None, _input_flag("NAME", "The calendar of those files; else XNYS.")
    ] = None,
    known_at: Annotated[
        str, _input_flag("close|open", "Use what is known at the origin's close, or the next open.")
    ] = "close",
    output: Annotated[
        Path | None, _flag("CSV", "Write every forecast here; - for standard output.")
    ] = None,
    report: Annotated[Path | None, _flag("HTML", "Write a page of charts and every table.")] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Print every table, not only the summary. Slower.")
    ] = False,
    nowcast: Annotated[
        bool, typer.Option("--nowcast", help="Score the nowcast; --output gets a row for each bar.")
    ] = False,
    false_alarm_rate: Annotated[
        float | None, _flag("X", "With --nowcast, the share of sessions that alarm; else 0.01.")
    ] = None,
    straddle_prices: Annotated[
        str | None, _straddle_flag("CSV", "The underlying's prices, by date.")
    ] = None,
    straddle_volatility: Annotated[
        str | None, _straddle_flag("CSV", "Implied volatility by date, in percent a year.")
    ] = None,
    straddle_rate: Annotated[
        str | None, _straddle_flag("CSV|N", "The risk-free rate, in percent a year; else 0.")
    ] = None,
    straddle_threshold: Annotated[
        float | None,
        _straddle_flag("X", "The least change that trades, over mean variance; else 0.35."),
    ] = None,
    straddle_cost: Annotated[
        float | None, _straddle_flag("X", "Cost each way, as a share of the price; else 0.02.")
    ] = None,
    straddle_days: Annotated[int | None, _straddle_flag("N", "Days held; else 5.")] = None,
    keep_going: KeepGoing = False,
    listing: Listing = None,
) -> None:
    """Forecast from every past session with the service's engine, and score it. No server."""
    sheets = (events, amendments, portfolio, market, implied)
    _check_destinations([*files, *filter(None, sheets)], output, report)

    from volcast.api import backtest_of, several, without_events
    from volcast.evaluate.backtest import Backtest
    from volcast.evaluate.portfolio import check_held, check_horizons
    from volcast.evaluate.result import GARCH, require_one_symbol, scoring_period
    from volcast.evaluate.symbol_backtest import Plan
    from volcast.evaluate.tables import tables
    from volcast.files.amendments import read_amendments
    from volcast.files.events import read_events
    from volcast.files.input_series import InputSeries
    from volcast.files.positions import read_positions
    from volcast.intraday.alarms import thresholds

    chosen = _given(members=members and several(members), window=window, measure=measure)
    plan = Plan(several(models), _horizons(horizons), **chosen)
    period, limits = scoring_period(start, end), thresholds(**_given(rate=false_alarm_rate))
    if false_alarm_rate and (portfolio or not nowcast):
        raise InputError("--false-alarm-rate needs --nowcast, without --portfolio")
    rule = _given(threshold=straddle_threshold, cost=straddle_cost, holding_days=straddle_days)
    straddle = _straddle(straddle_prices, straddle_volatility, straddle_rate, rule)
    calendar = read_events(events) if events else None
    amended = read_amendments(amendments) if amendments else None
    positions = read_positions(portfolio) if portfolio else None
    if positions:
        check_horizons(plan.horizons)
    if positions and straddle:
        raise InputError("a straddle is on one symbol; leave out --portfolio")
    doubts: list[str] = []
    inputs = InputSeries(market, implied, inputs_calendar, known_at, doubts.append)
    read = read_files(files, options, keep_going, listing)
    wanted = (
        each
        for each in read.series("Measuring", amended)
        if not positions or each.symbol in positions
    )
    tested = [backtest_of(series, plan, calendar) for series in wanted]
    if positions:
        check_held(positions, tested)
    inputs.give_to(tested)
    if straddle:
        require_one_symbol(len(tested))

    few = len(tested) <= MOST_TOLD_IN_FULL
    for number, each in enumerate(track(tested, "Forecasting", len(tested)), 1):
        for model in (*plan.models, GARCH) if (full or report) and not positions else plan.models:
            each.run(model)
        if few:
            task = f"{each.symbol} ({number} of {len(tested)})"
            typer.echo(f"{task}: forecast from {len(each.dates):,} sessions", err=True)
    result = Backtest(tested, start, end)
    causes = Causes("time")
    for problem in (*doubts, *without_events(calendar, tested), *result.problems):
        if few:
            typer.echo(f"warning: {problem}", err=True)
        else:
            subject, _, message = problem.partition(": ")
            causes.add(subject, [message])
    for line in causes.lines("warning"):
        typer.echo(line, err=True)
    with progress("Forecasting the portfolio") if positions else contextlib.nullcontext():
        book = result.portfolio(positions) if positions else None
    if book:
        typer.echo(book.span, err=True)
    intraday = {}
    if nowcast:
        intraday = (
            replay_book(book, output) if book else replay_nowcasts(tested, limits, period, output)
        )
    if output and not nowcast:
        write_csv((book or result).forecasts, output)
    if report:
        with progress("Writing the report"):
            page = book.report() if book else result.report(straddle)
        try:
            report.write_text(page, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {report}: {error.strerror}") from error
    with progress("Testing the forecasts"):
        found = (book.tables(full) if book else tables(result, full, straddle)) | intraday
    if "accuracy" not in found:
        typer.echo("warning: too few days have a forecast and an outcome to score", err=True)
    typer.echo("\n\n".join(table.text() for table in found.values()), err=str(output) == "-")
    read.report.exit_if_some_failed()


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _horizons(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"--horizons takes whole numbers such as 1,5, not {text!r}") from None


def _check_destinations(files: list[str], *destinations: Path | None) -> None:
    """Before the long work, so that a slip of the hand costs neither time nor data."""
    taken = {Path(name).resolve() for name in files if name != "-"}
    for path in filter(None, destinations):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"cannot write {path}: name a file in a folder that exists")
        if path.resolve() in taken:
            raise InputError(f"{path} is already an input or an output; name another file")
        taken.add(path.resolve())


def _straddle(
    prices: str | None, volatility: str | None, rate: str | None, rule: dict[str, Any]
) -> "Straddle | None":
    from volcast.evaluate.straddle import Straddle, bad_prints

    if not (prices or volatility or rate or rule):
        return None
    if not (prices and volatility):
        raise InputError("a straddle needs both --straddle-prices and --straddle-volatility")
    try:
        rates = float(rate or 0)
    except ValueError:
        rates = _read_quotes(str(rate))
    straddle = Straddle(_read_quotes(prices), _read_quotes(volatility), rates, **rule)
    for day in bad_prints(straddle):
        typer.echo(f"{prices}: warning: left out {day:%Y-%m-%d} as a bad print", err=True)
    return straddle


def _read_quotes(path: str) -> "pd.Series":
    """A CSV's open, else its close, else its only values, by the dates in its first column."""
    import pandas as pd

    _, lines, columns = read_sheet_columns(path, [])
    first, *others = columns
    names = [name for name in ("open", "close") if name in others][:1] or others
    if len(names) != 1:
        raise InputError(
            f"{path} needs dates first, then a column open or close, or just one other"
        )
    typer.echo(f"{path}: column {names[0]!r}", err=True)
    rows = zip(lines, columns[names[0]], strict=True)
    values = [parse_number(text, f"{path}, line {line}") if text else None for line, text in rows]
    return pd.Series(values, columns[first], float)

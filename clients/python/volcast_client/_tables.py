"""Sends what the service package's reader finds in a DataFrame or a file."""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from volcast_client import _batches
from volcast_client._errors import AlreadyExistsError, InvalidArgumentError, NotFoundError
from volcast_client._operations import flush, get_calendar, get_symbol, list_symbols
from volcast_client._plans import Call, Plan
from volcast_client.v1.ingest_pb2 import Receipt, Refusal
from volcast_client.v1.symbols_pb2 import ModelSettings, RegisterSymbolRequest, Symbol

if TYPE_CHECKING:
    from volcast.files import FileOptions, Reading, Series

Reader = Callable[["FileOptions", float], "Reading"]
"""Reads one table, given the options and the time. It may be called more than once."""

_DAY_SECONDS = 86_400


@dataclasses.dataclass(frozen=True)
class FrameReport:
    """What became of a DataFrame."""

    symbols: list[Symbol]
    """As they now stand. Check each one's `problem` and `open_date`."""
    understanding: str
    """How the frame was read."""
    warnings: list[str]
    refused: dict[int, str]
    """Why each unusable row was left out, by its position from 0."""


@dataclasses.dataclass
class Delivery:
    """What the server made of one series."""

    bars: Receipt = dataclasses.field(default_factory=Receipt)
    days: int = 0
    refusals: list[str] = dataclasses.field(default_factory=list)


def ingest_frame(frame: Any, *, measure: str | None = None, **options: Any) -> Plan[FrameReport]:
    """Read a pandas DataFrame by the rules for files, send it, and wait for the forecasts.

    `options` are the file options of `volcast ingest`, such as `symbol`, `calendar`, `timezone` and
    `stamp`. New symbols are registered. This needs the `volcast` package beside the client.
    """
    try:
        from volcast import files
        from volcast.errors import InputError
    except ImportError as error:
        raise ImportError(
            "ingest_frame needs the service's package, volcast, whose reader it uses; install "
            "that, or pass the columns to ingest_bars or import_days"
        ) from error
    try:
        wanted = files.FileOptions(**options)
        calendars = yield from registered_calendars(wanted.symbol)
        readings = yield from read_table(
            lambda chosen, now: files.read_frame(frame, chosen, now), wanted, calendars
        )
    except InputError as error:
        raise InvalidArgumentError(str(error)) from error
    series = [each for reading in readings for each in reading.series]
    warnings = [each for reading in readings for each in reading.warnings]
    for each in series:
        yield from register(each, measure, each.symbol not in calendars)
    for each in series:
        warnings += [f"{each.symbol}: {line}" for line in (yield from send(each)).refusals]
    symbols = yield from flush(each.symbol for each in series)
    refused = {line - 1: why for each in readings for line, why in each.refused.items()}
    return FrameReport(
        symbols, " | ".join(each.understanding for each in readings), warnings, refused
    )


def registered_calendars(symbol: str | None) -> Plan[dict[str, str]]:
    """The calendar of one symbol if it is registered, or with None, of all that are."""
    try:
        known = [(yield from get_symbol(symbol))] if symbol else (yield from list_symbols())
    except NotFoundError:
        return {}
    return {each.name: each.calendar for each in known}


def read_table(
    read: Reader, options: "FileOptions", calendars: dict[str, str]
) -> Plan[list["Reading"]]:
    """Read each symbol with the calendar that it has on the server, or else is about to get."""
    from volcast.files import UNNAMED
    from volcast.market.calendars import DEFAULT_CALENDAR

    fallback = (yield from get_calendar(options.calendar or DEFAULT_CALENDAR)).calendar
    names = [options.symbol] if options.symbol else []
    if not names and set(calendars.values()) - {fallback}:
        names = yield functools.partial(_symbols_in, read, options)
    wanted = {name: calendars.get(name, fallback) for name in names}
    for name, calendar in wanted.items():
        if options.calendar and calendar != fallback:
            raise AlreadyExistsError(
                f"{name} is registered on the calendar {calendar}, not {fallback}; leave the "
                "calendar out, or delete the symbol first"
            )
    used = set(wanted.values()) or {fallback}
    parts: dict[str | None, str] = (
        {options.symbol: min(used)} if len(used) == 1 else dict(wanted.items())
    )

    readings = []
    for symbol, calendar in parts.items():
        overrides = yield from _overrides(calendar)
        chosen = dataclasses.replace(options, symbol=symbol, overrides=overrides)
        named = dataclasses.replace(chosen, calendar=calendar)
        # Told of no calendar, the reader says that the default may be what is wrong.
        assumed = calendar == fallback and not options.calendar
        reading = yield functools.partial(read, chosen if assumed else named, time.time())
        if assumed:
            yield functools.partial(_warn_of_other_dates, reading, calendar, overrides)
        if any(each.symbol == UNNAMED for each in reading.series) and not options.symbol:
            raise InvalidArgumentError("the rows do not name their symbol; give it as an option")
        if assumed and any(each.symbol not in calendars for each in reading.series):
            _check_assumption(reading)
        readings.append(reading)
    return readings


def register(series: "Series", measure: str | None, new: bool) -> Plan[Symbol]:
    """A new symbol with only daily prices takes the best measure that they give."""
    if new and not measure and not len(series.bars):
        measure = yield functools.partial(_best_measure, series)
    request = RegisterSymbolRequest(
        symbol=series.symbol,
        calendar=series.calendar or "",
        models=ModelSettings(measure=measure or ""),
    )
    return (yield Call("RegisterSymbol", request)).symbol


def send(series: "Series") -> Plan[Delivery]:
    """Send a series as a backfill, which a flush must follow."""
    import numpy as np

    delivery = Delivery()
    if len(days := series.days):
        dates = days["date"].astype("M8[D]").astype(str)
        stored_as = {"open_to_close_return": "intraday_return"}
        columns = {name: days[stored_as.get(name, name)] for name in _batches.DAILY_COLUMNS}
        response = yield from _batches.import_days(
            series.symbol, dates.tolist(), more_follows=True, **_known(columns)
        )
        delivery.days = response.stored_count
        delivery.refusals += _described(response.refusals, dates)

    # A batch has one bar length, and has a column for all its bars or for none.
    bars = series.bars
    kinds = bars["minutes"] * 4 + np.isnan(bars["open"]) * 2 + np.isnan(bars["high"])
    for kind in np.unique(kinds):
        alike = bars[kinds == kind]
        seconds = alike["start"].astype(np.int64) * 60
        columns = _known({name: alike[name] for name in ("open", "high", "low", "close", "volume")})
        receipt = yield from _batches.ingest_bars(
            series.symbol, seconds, minutes=int(kind // 4), more_follows=True, **columns
        )
        _batches.add_receipt(delivery.bars, receipt, 0)
        delivery.refusals += _described(receipt.refusals, seconds.view("M8[s]"), " UTC")
    return delivery


def _symbols_in(read: Reader, options: "FileOptions") -> list[str]:
    from volcast.errors import InputError

    # A market that never shuts takes any symbol's rows, in whichever zone they are.
    lenient = dataclasses.replace(options, calendar="24/7", stamp=None)
    try:
        reading = read(lenient, time.time() + _DAY_SECONDS)
    except InputError:
        reading = read(options, time.time())
    return [each.symbol for each in reading.series]


def _check_assumption(reading: "Reading") -> None:
    """A symbol keeps its calendar for good, so a doubtful default is not enough to register it."""
    from volcast.files.intraday import MISFIT
    from volcast.market.calendars import DEFAULT_CALENDAR

    for warning in reading.warnings:
        if MISFIT in warning:
            raise InvalidArgumentError(
                f"{warning}. Nothing was sent; name the calendar, even if it is {DEFAULT_CALENDAR}"
            )


def _warn_of_other_dates(reading: "Reading", calendar: str, overrides: tuple[Any, ...]) -> None:
    """With no calendar named, every daily row is kept, as in a backtest."""
    import numpy as np

    from volcast.market import calendars

    sessions = calendars.get_calendar(calendar, overrides).table["date"]
    for each in reading.series:
        dates = each.days["date"]
        if others := np.setdiff1d(dates[dates >= sessions[0]], sessions).size:
            reading.warnings.append(
                f"{each.symbol} has rows on dates that are not sessions of {calendar} ({others:,} "
                f"in all). They are kept, but its target dates follow {calendar}; if its market "
                "is another, delete it and send it again with --calendar"
            )


def _overrides(calendar: str) -> Plan[tuple[Any, ...]]:
    """Without them, the reader would drop the bars of a session that an operator added."""
    import numpy as np

    from volcast.market.calendars import Override

    overrides = []
    for each in (yield from get_calendar(calendar)).overrides:
        hours = each.hours
        times = hours.open_time, hours.close_time, hours.break_start_time, hours.break_end_time
        date = int(np.datetime64(each.date, "D").astype(int))
        overrides.append(Override(date, *(moment.seconds // 60 for moment in times)))
    return tuple(overrides)


def _best_measure(series: "Series") -> str:
    from volcast.engine.settings import best_measure

    return best_measure(series.measures())


def _known(columns: dict[str, Any]) -> dict[str, Any]:
    return {name: values for name, values in columns.items() if (values == values).any()}


def _described(refusals: Iterable[Refusal], labels: Any, suffix: str = "") -> Iterator[str]:
    for refusal in refusals:
        indexes = refusal.indexes
        listed = ", ".join(f"{labels[index]}{suffix}" for index in indexes[:5])
        others = f" and {len(indexes) - 5:,} more" if len(indexes) > 5 else ""
        yield f"the server refused {listed}{others}: {refusal.message}"

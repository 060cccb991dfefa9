"""The offline engine as functions over DataFrames."""

import dataclasses
import os
import time
import warnings
from collections.abc import Iterable
from datetime import date
from typing import Any, TypeAlias

import pandas as pd

from volcast.engine.news import News
from volcast.engine.settings import DEFAULT_MEMBERS
from volcast.errors import InputError, first_few
from volcast.evaluate.backtest import Backtest
from volcast.evaluate.latest import latest_covariance, latest_forecasts
from volcast.evaluate.result import require_a_forecast, scoring_period
from volcast.evaluate.straddle import Straddle
from volcast.evaluate.symbol_backtest import Plan, SymbolBacktest
from volcast.files import FileOptions, Series, read_frame
from volcast.files.amendments import read_amendments
from volcast.files.events import EventCalendar, read_events
from volcast.files.input_series import InputSeries
from volcast.market.calendars import DEFAULT_CALENDAR, get_calendar, iso_date
from volcast.market.schedules import day_number
from volcast.models.base import DEFAULT_WINDOW

__all__ = ["Backtest", "Straddle", "backtest", "covariance", "forecast", "measures"]

Sheet: TypeAlias = pd.DataFrame | str | os.PathLike[str] | None


def measures(data: pd.DataFrame, *, amendments: Sheet = None, **file_options: Any) -> pd.DataFrame:
    """Realized variance and the other daily measures: the table of `volcast measures`.

    It has a row for each symbol and session. Arguments, errors and warnings are as for `backtest`.
    """
    notes: list[str] = []
    found = _amended(_read(data, file_options, notes), amendments, notes)
    table = pd.concat([pd.DataFrame(each.measure_table()) for each in found], ignore_index=True)
    _warn(notes)
    return table.astype({"date": "datetime64[s]", "sampling_minutes": float})


def forecast(
    data: pd.DataFrame,
    model: str = "combined",
    *,
    members: str | Iterable[str] = DEFAULT_MEMBERS,
    window: int = DEFAULT_WINDOW,
    measure: str | None = None,
    events: Sheet = None,
    amendments: Sheet = None,
    market: Sheet = None,
    implied: Sheet = None,
    inputs_calendar: str | None = None,
    known_at: str = "close",
    **file_options: Any,
) -> pd.DataFrame:
    """The forecast that the service would serve after ingesting `data`, a row a symbol.

    So a session that is still running is left out, and daily rows with no calendar follow XNYS.
    `model` is one model or combination. Other arguments, errors and warnings are as for `backtest`.

    Returns:
        symbol, origin_date, target_date: The last session used, and the one that is forecast.
        measure, variance, annualized_volatility: Open to close for realized variance.
        lower_90, upper_90: The 90% interval of `variance`.
        variance_5, variance_10, variance_22: The mean daily variance over that many sessions.
        close_to_close_variance, var_99, expected_shortfall_99: Of one day's log return; losses
            are a long position's, and positive. NaN if the data has no such returns.
        quality, quality_reasons: A symbol with no forecast is `bad`, and its figures are NaN.
    """
    notes: list[str] = []
    plan = Plan((_one(model),), (1,), several(members), window, measure)
    inputs = InputSeries(market, implied, inputs_calendar, known_at, notes.append)
    found = _as_served(_read(data, file_options, notes), notes)
    tested = _backtests(found, plan, events, amendments, inputs, notes)
    _warn(notes + require_a_forecast(tested))
    return latest_forecasts(tested, model)


def covariance(
    data: pd.DataFrame,
    model: str = "combined",
    *,
    correlation: bool = False,
    members: str | Iterable[str] = DEFAULT_MEMBERS,
    window: int = DEFAULT_WINDOW,
    measure: str | None = None,
    events: Sheet = None,
    amendments: Sheet = None,
    market: Sheet = None,
    implied: Sheet = None,
    inputs_calendar: str | None = None,
    known_at: str = "close",
    **file_options: Any,
) -> pd.DataFrame:
    """The next day's close-to-close covariances, or correlations: those of `volcast covariance`.

    The table is square, indexed by symbol, and positive definite. Other arguments are as for
    `forecast`. A symbol with no forecast of its returns is an InputError. One that is doubtful or
    bad, has few returns, or ends before others of its calendar, is used with a warning.
    """
    notes: list[str] = []
    plan = Plan((_one(model),), (1,), several(members), window, measure)
    inputs = InputSeries(market, implied, inputs_calendar, known_at, notes.append)
    found = _as_served(_read(data, file_options, notes), notes)
    tested = _backtests(found, plan, events, amendments, inputs, notes)
    notes += require_a_forecast(tested)
    table = latest_covariance(tested, model, correlation, notes.append)
    _warn(notes)
    return table


def backtest(
    data: pd.DataFrame,
    models: str | Iterable[str] = "combined",
    *,
    horizons: int | Iterable[int] = 1,
    members: str | Iterable[str] = DEFAULT_MEMBERS,
    window: int = DEFAULT_WINDOW,
    measure: str | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    events: Sheet = None,
    amendments: Sheet = None,
    market: Sheet = None,
    implied: Sheet = None,
    inputs_calendar: str | None = None,
    known_at: str = "close",
    **file_options: Any,
) -> Backtest:
    """Forecast from every session of `data` with the service's engine, out of sample.

    Args:
        data: Bars or daily rows, of one symbol or several, read by the rules for files.
        models: Names of models and combinations; `combined` is the served forecast.
        horizons: Each is a number of sessions, 1 to 22, over which variance is averaged.
        members: The models that a combination blends.
        window: The sessions that a fit reads.
        measure: What stands for a day's variance; by default the most precise that `data` gives.
        start: The first target date in the statistics. Earlier days still train the models.
        end: The last such date.
        events: A calendar of scheduled events, or its file: `symbol`, `date` and optionally `kind`.
        amendments: Splits, dividends and futures rolls, or their file, as for `amend --load`.
        market: One series as daily rows or bars, or "all" for the cross-section of `data`.
        implied: Implied volatility: `date`, `close` and optionally `symbol`.
        inputs_calendar: The calendar of those two; by default XNYS.
        known_at: "close", or "open" for the revision with what closed during the night.
        file_options: `symbol`, `calendar`, `timezone`, `stamp`, or any other file option.

    Raises:
        InputError: The data or a setting cannot be used, or no model gives any forecast.

    Refused rows, doubts about the data and models that fail are raised as warnings.
    """
    notes: list[str] = []
    plan = Plan(several(models), several(horizons), several(members), window, measure)
    scoring_period(start, end)
    inputs = InputSeries(market, implied, inputs_calendar, known_at, notes.append)
    found = _read(data, file_options, notes)
    tested = _backtests(found, plan, events, amendments, inputs, notes)
    _warn(notes)
    result = Backtest(tested, start, end)
    _warn(result.problems)
    return result


def backtest_of(series: Series, plan: Plan, events: EventCalendar | None = None) -> SymbolBacktest:
    listed = events.of(series.symbol) if events else {}
    dates = {kind: list(map(day_number, each)) for kind, each in listed.items()}
    times = events.after_close(series.symbol) if events else {}
    after_close = {day_number(day): late for day, late in times.items()}
    news = News(dates, after_close=after_close)
    return SymbolBacktest(series.symbol, series.arrivals(), series.calendar, plan, news)


def without_events(
    events: EventCalendar | None, tested: Iterable[Series | SymbolBacktest]
) -> list[str]:
    """A warning, if a calendar has no dates for some symbols, as when their names differ."""
    names = [each.symbol for each in tested if events and not events.of(each.symbol)]
    return [f"the events have no dates for {first_few(names)}"] if names else []


def several(values: Any) -> tuple[Any, ...]:
    """One value, many, or names between commas."""
    if isinstance(values, str):
        return tuple(name.strip() for name in values.split(","))
    return tuple(values) if isinstance(values, Iterable) else (values,)


def _one(model: object) -> str:
    if not isinstance(model, str):
        raise InputError(f"name one model, not {model!r}; `backtest` compares several")
    return model


def _read(data: pd.DataFrame, options: dict[str, Any], notes: list[str]) -> list[Series]:
    known = [each.name for each in dataclasses.fields(FileOptions)]
    if unknown := sorted(options.keys() - set(known)):
        raise TypeError(f"unknown argument {unknown[0]!r}; the file options are {', '.join(known)}")
    reading = read_frame(data, FileOptions(**options))
    if not reading.series:
        raise InputError("; ".join(["the data holds no session", *reading.warnings]))
    notes += reading.warnings
    if reading.refused:
        row, reason = next(iter(reading.refused.items()))
        notes.append(f"refused {len(reading.refused):,} of the rows, first row {row}: {reason}")
    return reading.series


def _as_served(found: list[Series], notes: list[str]) -> list[Series]:
    """What a server would have closed by now, on the calendars that it would register."""
    now, served = time.time(), []
    for series in found:
        if series.calendar is None:
            default, dates = get_calendar(DEFAULT_CALENDAR), series.days["date"]
            if others := default.count_other_dates(dates):
                notes.append(
                    f"{series.symbol}: {others:,} of its dates are not sessions of {default.name}, "
                    "which its target date, annualizing and correlations assume; name its calendar"
                )
            series = series._replace(calendar=default)
        closed = series.closed_by(now)
        if len(closed.bars) < len(series.bars):
            running = iso_date(series.span()[1])
            notes.append(f"{series.symbol}: the session of {running} is running, and is left out")
        served.append(closed)
    return served


def _amended(found: list[Series], amendments: Sheet, notes: list[str]) -> list[Series]:
    if amendments is None:
        return found
    symbols = [series.symbol for series in found]
    return list(read_amendments(amendments).applied(found, symbols, notes.append))


def _backtests(
    found: list[Series],
    plan: Plan,
    events: Sheet,
    amendments: Sheet,
    inputs: InputSeries,
    notes: list[str],
) -> list[SymbolBacktest]:
    calendar = None if events is None else read_events(events)
    notes += without_events(calendar, found)
    tested = [backtest_of(each, plan, calendar) for each in _amended(found, amendments, notes)]
    inputs.give_to(tested)
    return tested


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)

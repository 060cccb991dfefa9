"""What the service would be serving after each symbol's last session, as DataFrames."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from volcast.engine.quality import REASONS, Concern, quality_names
from volcast.engine.summaries import HORIZONS
from volcast.errors import InputError, first_few
from volcast.evaluate import scores
from volcast.evaluate.symbol_backtest import SymbolBacktest
from volcast.market.records import Flag
from volcast.risk.base import ONE_DAY_99
from volcast.risk.portfolio.book import volatilities
from volcast.risk.portfolio.correlation import forecast_correlation, too_few_returns

_FLAG_OF_DOUBT = {
    Concern.UNCONFIRMED_JUMP: Flag.UNCONFIRMED_JUMP,
    Concern.POSSIBLE_SPLIT: Flag.POSSIBLE_SPLIT,
}


def latest_forecasts(tested: Sequence[SymbolBacktest], model: str) -> pd.DataFrame:
    """A row a symbol. One with no forecast keeps its row, and is bad."""
    return pd.DataFrame([_row(each, model) for each in tested])


def latest_covariance(
    tested: Sequence[SymbolBacktest], model: str, correlation: bool, warn: Callable[[str], None]
) -> pd.DataFrame:
    """Square, in the symbols' order. Each must have a forecast of its returns."""
    held = sorted(tested, key=lambda each: each.symbol)  # as a book holds them
    sizes = np.array([each.run(model).forecasts[-1:].return_sizes()[0] for each in held])
    deviations = volatilities(sizes)[0]
    if lacking := [held[place].symbol for place in np.flatnonzero(np.isnan(deviations))]:
        raise InputError(
            f"there is no close-to-close forecast of {first_few(lacking)}; a symbol needs closes "
            "or returns, and enough sessions for a forecast"
        )
    histories = [each.return_history(model) for each in held]
    histories = [each.window(each.origin) for each in histories]
    newest: dict[str | None, pd.Timestamp] = {}
    for each in sorted(held, key=lambda each: each.target_dates[-1]):
        newest[each.calendar.name if each.calendar else None] = each.target_dates[-1]
    for each, history in zip(held, histories, strict=True):
        if (row := _row(each, model))["quality"] != "good":
            warn(f"{each.symbol}: its forecast is {row['quality']}: {row['quality_reasons']}")
        if reason := too_few_returns(history):
            warn(f"{each.symbol}: {reason}")
        if row["target_date"] < newest[each.calendar.name if each.calendar else None]:
            warn(f"{each.symbol}: its forecast is for {row['target_date']:%Y-%m-%d}, now over")
    matrix = forecast_correlation(histories).matrix().astype(np.float64)
    if not correlation:
        matrix *= np.outer(deviations, deviations)
    names, order = ([each.symbol for each in symbols] for symbols in (held, tested))
    return pd.DataFrame(matrix, names, names).loc[order, order].rename_axis("symbol")


def _row(tested: SymbolBacktest, model: str) -> dict[str, Any]:
    assert tested.calendar
    run = tested.run(model)
    forecast, concerns = run.forecasts[-1:], run.summaries["concerns"][-1:]
    variance, (lower, upper) = forecast.paths[0, 0], scores.interval(forecast.quantiles(), 90)
    quality, reasons = str(quality_names(concerns)[0]), _reasons(tested, Concern(int(concerns[0])))
    if np.isnan(variance):
        quality, reasons = "bad", run.problems or [f"{model} gave no forecast"]
    return {
        "symbol": tested.symbol,
        "origin_date": tested.dates[-1],
        "target_date": tested.target_dates[-1],
        "measure": tested.measure,
        "variance": variance,
        "annualized_volatility": np.sqrt(variance * tested.calendar.sessions_per_year),
        "lower_90": lower[0],
        "upper_90": upper[0],
        **{f"variance_{days}": forecast.means(days)[0] for days in HORIZONS[1:]},
        "close_to_close_variance": forecast.close_to_close()[0],
        "var_99": forecast.value_at_risk()[0, ONE_DAY_99],
        "expected_shortfall_99": forecast.expected_shortfall()[0, ONE_DAY_99],
        "quality": quality,
        "quality_reasons": "; ".join(reasons),
    }


def _reasons(tested: SymbolBacktest, concerns: Concern) -> list[str]:
    reasons = []
    for concern in concerns:
        flagged = tested.dates[tested.rows["flags"] & int(_FLAG_OF_DOUBT.get(concern, 0)) > 0]
        when = f" on {flagged[-1]:%Y-%m-%d}" if len(flagged) else ""
        reasons.append(REASONS[concern].format(when=when))
    return reasons

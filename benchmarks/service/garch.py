"""The baseline of the close and the backtest: arch's GARCH(1,1), in CPU seconds a day."""

import multiprocessing
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from arch import arch_model

from benchmarks.service import table
from benchmarks.service.market import HISTORY_DAYS, WORKERS, indices
from volcast.engine.settings import DEFAULT_MEMBERS
from volcast.models.base import DEFAULT_WINDOW
from volcast.models.registry import create_model
from volcast.numeric import Floats

REFIT_DAYS = min(create_model(name).refit_days for name in DEFAULT_MEMBERS)


class Costs(NamedTuple):
    on_schedule: float
    """Refitted every REFIT_DAYS, as the default members are."""
    refitted_daily: float


def close() -> Costs:
    """Between fits, each close runs the stored parameters over the window."""
    stored = _fit(_spans(HISTORY_DAYS)[0]).params
    refit = _mean_seconds(lambda returns: _fit(returns).forecast(), HISTORY_DAYS)
    update = _mean_seconds(lambda returns: arch_model(returns).fix(stored).forecast(), HISTORY_DAYS)
    return Costs((refit + (REFIT_DAYS - 1) * update) / REFIT_DAYS, refit)


def close_on_every_core() -> Costs:
    """As a market would be fitted, and as ours is closed. A core is slower when both are busy."""
    with multiprocessing.get_context("spawn").Pool(WORKERS) as pool:
        return Costs(*np.mean(pool.starmap(close, [()] * (3 * WORKERS), 1), axis=0))


def backtest() -> Costs:
    """One call forecasts from all the days that a fit serves."""
    block = _mean_seconds(
        lambda returns: _fit(returns, last_obs=DEFAULT_WINDOW).forecast(start=DEFAULT_WINDOW),
        DEFAULT_WINDOW + REFIT_DAYS,
    )
    daily = _mean_seconds(lambda returns: _fit(returns).forecast(), DEFAULT_WINDOW)
    return Costs(block / REFIT_DAYS, daily)


def compare(work: str, ours: float, costs: Costs, target: float, daily_target: float) -> None:
    table.faster(
        f"{work}, against arch on the same refit schedule", ours, costs.on_schedule, target
    )
    table.faster("The same, against arch refitted daily", ours, costs.refitted_daily, daily_target)


def _fit(returns: Floats, **options: int) -> Any:
    return arch_model(returns).fit(disp="off", **options)


def _spans(days: int) -> list[Floats]:
    spans = [rows[start:][:days] for rows in indices() for start in (0, 700, 1400)]
    return [100 * np.nan_to_num(rows["close_return"]) for rows in spans]


def _mean_seconds(work: Callable[[Floats], object], days: int) -> float:
    def seconds(returns: Floats) -> float:
        began = time.process_time()
        work(returns)
        return time.process_time() - began

    spans = _spans(days)
    with warnings.catch_warnings(action="ignore"):
        work(spans[0])
        return statistics.fmean(map(seconds, spans))

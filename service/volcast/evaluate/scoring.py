"""The one rule for what a forecast is scored against: in a backtest, the live record and alerts."""

from typing import NamedTuple

import numpy as np

from volcast.evaluate.losses import qlike
from volcast.market.derived import PROXIES
from volcast.market.records import Flag
from volcast.numeric import Bools, Floats, Rows

_UNTRUSTED = int(Flag.SKIPPED | Flag.BAD_TICK)
_LEAST_SPAN = 0.8

# The forecast that stood when its session opened, with HAR's and its own 90% interval.
FORECAST_AT_OPEN = np.dtype(
    [("date", "<i4")] + [(name, "<f8") for name in ("variance", "har", "low", "high", "var_99")]
)


class Score(NamedTuple):
    """One session's. None where it cannot be told."""

    loss: float | None = None
    har_loss: float | None = None
    covered: bool | None = None
    breached: bool | None = None


def reported(rows: Rows, measure: str) -> Floats:
    """Each session's variance as users are shown it."""
    return rows["realized_variance"] if measure == "realized_variance" else PROXIES[measure](rows)


def trusted(rows: Rows) -> Bools:
    """Whether a session's variance can be taken for the whole day's."""
    whole = rows["end_bar"] - rows["first_bar"] >= _LEAST_SPAN * rows["expected_bars"]
    return whole & (rows["flags"] & _UNTRUSTED == 0)


def outcomes(rows: Rows, measure: str) -> Floats:
    """What forecasts of variance are scored against; NaN for a session that is not trusted."""
    return np.where(trusted(rows), reported(rows, measure), np.nan)


def losses(rows: Rows) -> Floats:
    """What value at risk is scored against. A holder bears a loss however thin its session was."""
    return -rows["close_return"]


def scores(forecasts: Rows, rows: Rows, measure: str) -> list[Score]:
    """Each FORECAST_AT_OPEN against its session's MEASURES row."""
    outcome, lost = outcomes(rows, measure), losses(rows)
    measured, low = outcome > 0, forecasts["low"]
    compared = measured & ~np.isnan(forecasts["har"])
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = (
            (compared, qlike(outcome, forecasts["variance"])),
            (compared, qlike(outcome, forecasts["har"])),
            (measured & ~np.isnan(low), (low <= outcome) & (outcome <= forecasts["high"])),
            (~np.isnan(lost + forecasts["var_99"]), lost > forecasts["var_99"]),
        )
    unknown = np.array(None)
    return list(map(Score, *(np.where(known, each, unknown).tolist() for known, each in figures)))

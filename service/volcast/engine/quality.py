"""How far a forecast can be trusted, and why."""

import enum
import math

import numpy as np

from volcast.engine.forecasts import Forecasts
from volcast.market.panels import Panel
from volcast.market.realized import for_kernel
from volcast.market.records import Flag
from volcast.numeric import Floats, Ints, Rows, kernel
from volcast.risk.excess import EXTREME_DEVIATIONS

DOUBT_SESSIONS = 22
"""How long a move that may not have been real goes on mattering."""


class Concern(enum.IntFlag):
    """Stored with each day's summary, so the values stay."""

    OLDER_DATA = 1
    RESUMED = 2
    INCOMPLETE = 4
    BAD_PRICES = 8
    UNCONFIRMED_JUMP = 16
    POSSIBLE_SPLIT = 32
    BAD_AMENDMENT = 64
    EVENT_LEFT_OUT = 128
    NO_RECENT_DATA = 256
    IMPLAUSIBLE = 512
    INFERRED_SPLIT = 1024
    BORROWED = 2048


BAD = Concern.NO_RECENT_DATA | Concern.IMPLAUSIBLE
"""Any other concern makes a forecast doubtful."""

REASONS = {
    Concern.OLDER_DATA: "the last session had too little data, so it rests on an earlier one",
    Concern.RESUMED: "trading has resumed after sessions with too little data",
    Concern.INCOMPLETE: "less than half of the last session was seen",
    Concern.BAD_PRICES: "the last session had prices that were taken for errors or another unit",
    Concern.UNCONFIRMED_JUMP: (
        "a jump in price{when} had nothing to confirm it, and risk takes it as real; correct or "
        "erase the data, or give the official close"
    ),
    Concern.POSSIBLE_SPLIT: (
        "a gap in price{when} may be a split or the like, and is taken as real; amend that session "
        "with its split ratio, which is 1 if it was real"
    ),
    Concern.BAD_AMENDMENT: "the last session's amendment does not fit its prices, and is unused",
    Concern.EVENT_LEFT_OUT: "an event of the next session could not be estimated, and is left out",
    Concern.BORROWED: "it has too few sessions of its own, so it rests on its group's level",
    Concern.NO_RECENT_DATA: "there has been no usable data for five sessions or more",
    Concern.IMPLAUSIBLE: "it is far outside what the history and the latest prices support",
    Concern.INFERRED_SPLIT: (
        "the gap before the last session looks like a split, and is taken as one; amend that "
        "session with its split ratio, which is 1 if the move was real"
    ),
}

_LONG_SILENCE = 5
_LEAST_SEEN = 0.5
# Multiples of variance. With real data, forecasts stay well inside them: see docs/quality.md.
_ABOVE_PRICES, _ABOVE_HISTORY, _BELOW = 12.0, 500.0, 30.0
_ONE_DAY = 25.0
"""A single day's measure may lie this many times further out than a forecast."""
_USUAL_DAYS, _SLOW_DECAY, _FAST_DECAY = 100.0, 0.9, 0.5

_BAD_PRICES = int(Flag.BAD_TICK | Flag.UNIT_CHANGE)
_JUMP, _POSSIBLE_SPLIT = int(Flag.UNCONFIRMED_JUMP), int(Flag.POSSIBLE_SPLIT)
_SPLIT, _BAD_AMENDMENT = int(Flag.SPLIT), int(Flag.BAD_AMENDMENT)


def quality_names(concerns: Ints) -> np.ndarray:
    return np.select([concerns & int(BAD) > 0, concerns > 0], ["bad", "doubtful"], "good")


def assess(forecasts: Forecasts, panel: Panel, recent: Rows) -> None:
    """Set the concerns of the forecasts made on a panel's sessions, and update its RECENT rows."""
    figures = np.column_stack(
        [forecasts.paths[:, 0], forecasts.close_to_close(), forecasts.observed, forecasts.ages]
    )
    forecasts.concerns[:] = _assess(for_kernel(panel.rows), panel.owners(), figures, recent)


@kernel
def _assess(rows: Rows, owners: Ints, figures: Floats, recent: Rows) -> Ints:
    concerns = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        row, carried = rows[i], recent[owners[i]]
        variance, close_variance, observed, age = figures[i]
        found = _about_data(row, age, carried["age"], close_variance) | _in_doubt(row, carried)
        if _is_implausible(variance, observed, row["close_return"] ** 2, carried):
            found |= Concern.IMPLAUSIBLE.value
        concerns[i], carried["age"] = found, age
    return concerns


@kernel
def _about_data(row: np.void, age: float, last_age: float, close_variance: float) -> int:
    found = 0
    extreme = row["close_return"] ** 2 > (EXTREME_DEVIATIONS / 2) ** 2 * close_variance
    if age > 0:
        found = Concern.OLDER_DATA.value if age < _LONG_SILENCE else Concern.NO_RECENT_DATA.value
    elif last_age > 1 or (last_age > 0 and (extreme or row["flags"] & _POSSIBLE_SPLIT)):
        found = Concern.RESUMED.value
    elif row["end_bar"] - row["first_bar"] < _LEAST_SEEN * row["expected_bars"]:
        found = Concern.INCOMPLETE.value
    if row["flags"] & _BAD_PRICES:
        found |= Concern.BAD_PRICES.value
    undeclared = math.isnan(row["split_ratio"]) and math.isnan(row["declared_ratio"])
    if row["flags"] & _SPLIT and undeclared and not last_age:
        found |= Concern.INFERRED_SPLIT.value
    if row["flags"] & _BAD_AMENDMENT:
        found |= Concern.BAD_AMENDMENT.value
    return found


@kernel
def _in_doubt(row: np.void, carried: np.void) -> int:
    """A move that the models have seen stays in doubt; one that was held out does not."""
    carried["doubt_sessions"] = max(carried["doubt_sessions"] - 1, 0)
    found = Concern.UNCONFIRMED_JUMP.value if row["flags"] & _JUMP else 0
    lasting = 0 if abs(row["held_out_return"]) > 0 else found
    lasting |= Concern.POSSIBLE_SPLIT.value if row["flags"] & _POSSIBLE_SPLIT else 0
    if lasting:
        carried["doubt"], carried["doubt_date"] = lasting, row["date"]
        carried["doubt_sessions"] = DOUBT_SESSIONS
    return found | (int(carried["doubt"]) if carried["doubt_sessions"] else 0)


@kernel
def _is_implausible(variance: float, observed: float, square: float, carried: np.void) -> bool:
    """The last guard. It knows of no fault in particular, and trusts returns over the measure."""
    usual = carried["usual_volatility"] ** 2
    square = 0.0 if math.isnan(square) else square
    carried["largest_square"] = largest = max(_SLOW_DECAY * carried["largest_square"], square)
    carried["latest_square"] = latest = max(_FAST_DECAY * carried["latest_square"], square)
    if observed > 0:
        carried["sessions_seen"] += 1
        volatility = math.sqrt(min(observed, _ABOVE_PRICES * usual) if usual else observed)
        gain = 1 / min(carried["sessions_seen"], _USUAL_DAYS)
        carried["usual_volatility"] += gain * (volatility - carried["usual_volatility"])
    if not usual:  # a first session, which has a forecast only if it is borrowed
        return False
    if not largest:  # there are no returns
        return variance > _ABOVE_HISTORY * usual or variance < usual / _ABOVE_HISTORY
    lowest, highest = min(usual, latest) / _BELOW, _ABOVE_PRICES * max(usual, largest)
    if variance < lowest or variance > highest or variance > _ABOVE_HISTORY * usual:
        return True
    return variance > 0 and (observed < lowest / _ONE_DAY or observed > highest * _ONE_DAY)

"""Whether a session has broken away from the morning's forecast.

    variance   log(variance so far / expected so far), over its usual spread: the symbol's
               forecast error, and the noise of so few bars
    jump       |r| / sqrt(expected variance of that bar x local bipower variance)
    gap        |move from the last close| / sqrt(the close-to-close forecast x the symbol's
               usual size of gap)

The second is Lee and Mykland's (2008) test on returns adjusted for the time of day. Real returns
have far fatter tails than its theory allows, so all thresholds are quantiles of a session's
largest statistic in real data.
"""

import math
from typing import NamedTuple

import numpy as np

from volcast.errors import InputError
from volcast.intraday import priors
from volcast.intraday.moves import Traced, minute_of
from volcast.market.records import BAR_MINUTES
from volcast.numeric import Rows, kernel

LEAST_RATE, MOST_RATE = min(priors.ALARM_RATES), max(priors.ALARM_RATES)
DEFAULT_RATE, DEFAULT_SILENCE_MINUTES = 0.01, 20

_EPISODE_BARS = 12
"""A jump within this many bars of the last belongs to the same episode."""
_LARGEST_SQUARE = 16.0
"""Local variances. No bar counts for more, so that one jump does not raise both alarms."""
_PRIOR_SHARE, _USUAL_BARS = 0.1, 78
_LEAST_GAP_SIZE, _GAP_SIZE_A_SHARE = 0.25, 2.0
"""A gap's usual size is about twice its share of the day's variance."""
_LIQUID_COVERAGE, _LIQUID_DAYS = 0.99, 5


class Thresholds(NamedTuple):
    variance: float
    jump: float
    gap: float
    silence_minutes: int


def thresholds(
    rate: float = DEFAULT_RATE, silence_minutes: int = DEFAULT_SILENCE_MINUTES
) -> Thresholds:
    """`rate` is the share of sessions that should raise each kind of alarm."""
    if not LEAST_RATE <= rate <= MOST_RATE:
        raise InputError(f"the false-alarm rate must be {LEAST_RATE} to {MOST_RATE}, not {rate}")
    variance, jump, gap = (
        float(np.interp(math.log(rate), np.log(priors.ALARM_RATES), quantiles))
        for quantiles in (priors.VARIANCE_THRESHOLDS, priors.JUMP_THRESHOLDS, priors.GAP_THRESHOLDS)
    )
    return Thresholds(variance, jump, gap, silence_minutes)


@kernel
def find_alarms(
    morning: np.void, moves: Rows, traced: Traced, limits: Thresholds, out: np.void
) -> None:
    """Set a NOWCAST row's alarms. A kind has one a session, but jumps one for each episode."""
    if traced.moves and traced.gap:
        _test_gap(morning, moves[: min(traced.moves, 2)], traced, limits.gap, out)
    seen = expected = _PRIOR_SHARE * morning["variance"]
    # A session of more bars has more chances of a large one.
    chances = math.sqrt(morning["regular_bars"] * math.sqrt(morning["coverage"]) / _USUAL_BARS)
    noise, last_jump = 0.0, -np.inf
    for this in moves[: traced.moves]:
        if not this["believed"]:
            continue
        square, local = this["move"] ** 2, this["expected"] * this["local"]
        seen, expected = seen + min(square, _LARGEST_SQUARE * local), expected + this["expected"]
        noise += 2 * this["expected"] ** 2
        if seen > expected:
            spread = math.sqrt(morning["dispersion"] + noise / expected**2)
            statistic = math.log(seen / expected) / spread
            out["variance_statistic"] = max(out["variance_statistic"], statistic)
            if statistic > limits.variance and not out["variance_alarm"]:
                out["variance_alarm"] = minute_of(morning, this["end"])
                out["variance_alarm_ratio"] = seen / expected
        statistic = math.sqrt(square / local) / chances
        out["jump_statistic"] = max(out["jump_statistic"], statistic)
        if statistic > limits.jump:
            if this["end"] - last_jump > _EPISODE_BARS:
                out["jump_alarm"], out["jump"] = minute_of(morning, this["end"]), this["move"]
                out["jump_alarm_ratio"] = square / this["expected"]
            last_jump = this["end"]


@kernel
def _test_gap(morning: np.void, first: Rows, traced: Traced, limit: float, out: np.void) -> None:
    """The first bar may be a wrong one, so it needs heavy volume or a second that bears it out."""
    least, price = abs(traced.gap), traced.gap
    for this in first:
        price += this["move"]
        least = min(least, max(price if traced.gap > 0 else -price, 0.0))
        if this["busy"]:
            break
    else:
        least = least if len(first) > 1 else 0.0
    night = morning["close_to_close"] * max(morning["gap_size"], _LEAST_GAP_SIZE)
    out["gap_statistic"] = least / math.sqrt(night + _GAP_SIZE_A_SHARE * traced.gap_trading)
    if out["gap_statistic"] > limit:
        out["gap_alarm"], out["gap"] = minute_of(morning, first[0]["end"]), traced.gap
        out["gap_alarm_ratio"] = traced.gap**2 / morning["close_to_close"]


@kernel
def silent_at(morning: np.void, elapsed: float, minutes: int) -> int:
    """When the feed counts as silent if no bar follows. 0 if never, as for a thin symbol."""
    due = elapsed + (morning["bar_minutes"] + minutes) / BAR_MINUTES
    liquid = morning["coverage"] >= _LIQUID_COVERAGE and morning["bar_days"] >= _LIQUID_DAYS
    return minute_of(morning, due) if liquid and due < morning["expected_bars"] else 0

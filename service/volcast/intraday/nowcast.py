"""The nowcast: one function of a session's bars and the morning's state, for many at once.

The service calls it with each symbol's bars so far, and a backtest with every beginning of every
session. It keeps nothing between calls.
"""

import math

import numpy as np

from volcast.intraday import priors
from volcast.intraday.alarms import Thresholds, find_alarms, silent_at
from volcast.intraday.morning import MORNING
from volcast.intraday.moves import MOVE, minute_of, trace
from volcast.intraday.profile import ALL_DAY_BARS, fill_shares, share_at
from volcast.intraday.quality import Doubt
from volcast.intraday.regression import FEATURES, fill_features, multiplier
from volcast.intraday.tomorrow import provisional, rehearsed_bars
from volcast.market.bars import read_only
from volcast.market.cleaning import POINT, SLOT
from volcast.market.records import BAR, BAR_MINUTES
from volcast.market.schedules import DAY_MINUTES
from volcast.numeric import Floats, Ints, Rows, kernel

FIGURES = (
    "remaining_variance",
    "realized_variance",
    "expected_variance",
    "morning_variance",
    "ratio",
    "next_30_minutes_variance",
    "next_60_minutes_variance",
    "value_at_risk",
    "expected_shortfall",
    "tomorrow_variance",
)
"""As in the API's Nowcast, which says what each is."""

STRETCH_BARS = 30 // BAR_MINUTES

# Times are minutes, and 0 where there is none.
NOWCAST = np.dtype(
    [
        *((name, "<f8") for name in FIGURES),
        ("time", "<i4"),  # the end of the last bar, or else the open
        ("bars_seen", "<i4"),
        ("doubts", "<i4"),
        ("silent_at", "<i4"),
        ("rehearsed_bars", "<i4"),  # of the rehearsal that `tomorrow_variance` is yet to be given
        ("variance_alarm", "<i4"),
        ("jump_alarm", "<i4"),  # the latest
        ("gap_alarm", "<i4"),
        ("gap_alarm_ratio", "<f8"),
        ("gap", "<f8"),
        ("variance_alarm_ratio", "<f8"),
        ("jump_alarm_ratio", "<f8"),
        ("jump", "<f8"),
        # For fitting and scoring.
        ("elapsed", "<f8"),
        ("moves", "<i8"),
        ("variance_statistic", "<f8"),
        ("jump_statistic", "<f8"),
        ("gap_statistic", "<f8"),
        ("usual", "<f8", (3,)),  # by the morning's forecast: two half hours, and the rest
        ("features", "<f8", (len(FEATURES),)),
    ]
)

_MOST_BARS = 2 * DAY_MINUTES // BAR_MINUTES
_INCOMPLETE = int(Doubt.INCOMPLETE)
_COEFFICIENTS = np.array(
    [
        [table.get(name, (0.0,) * 4) for name in FEATURES]
        for table in (priors.EXCHANGE_COEFFICIENTS, priors.ALL_DAY_COEFFICIENTS)
    ]
)


def has_forecast(mornings: Rows) -> np.ndarray:
    """Which MORNING rows can be nowcast from."""
    return (mornings["variance"] > 0) & (mornings["close"] > 0)


def nowcast(
    mornings: Rows, bars: Rows, owners: Ints, firsts: Ints, ends: Ints, limits: Thresholds
) -> Rows:
    """NOWCAST row i, from mornings[owners[i]] and the BAR rows bars[firsts[i]:ends[i]].

    Those are sorted by unique start, and each morning has a forecast.
    """
    rows, spans = np.zeros(len(owners), NOWCAST), np.column_stack([owners, firsts, ends])
    given = read_only(mornings, MORNING), read_only(bars, BAR), read_only(spans, np.int64)
    _nowcast(*given, _COEFFICIENTS, limits, rows)
    # Where a fall raises the variance that follows it, losses have the longer tail.
    skew = 1 + priors.SKEW * mornings["leverage"][owners].clip(0, None).astype(np.float64)
    rows["value_at_risk"] *= priors.VALUE_AT_RISK * skew
    rows["expected_shortfall"] *= priors.EXPECTED_SHORTFALL * skew
    return rows


def expected_rest(morning: Rows, bars: Rows, now: Rows) -> Rows:
    """BAR rows that end a session with the variance that its NOWCAST row expects, and no trend.

    They are as sparse as its bars so far, since a close skips a session that has too few.
    """
    elapsed, last = math.ceil(now["elapsed"][0]), int(morning["expected_bars"][0])
    count = math.ceil((last - elapsed) * min(now["bars_seen"][0] / max(elapsed, 1), 1))
    rest, price = np.empty(count, BAR), bars["close"][-1]
    rest["minutes"], rest["volume"] = BAR_MINUTES, bars["volume"].mean()
    _fill_rest(read_only(morning, MORNING), elapsed, now["remaining_variance"][0], price, rest)
    return rest


@kernel
def _fill_rest(mornings: Rows, elapsed: int, variance: float, price: float, rest: Rows) -> None:
    morning, shares, drift, start = mornings[0], np.empty(_MOST_BARS), 0.0, elapsed
    fill_shares(morning, shares)
    for i in range(len(rest)):
        bar, end = rest[i], elapsed + (i + 1) * (morning["expected_bars"] - elapsed) // len(rest)
        size = math.sqrt(variance * (shares[end] - shares[start]) / (1 - shares[elapsed]))
        bar["start"], start = minute_of(morning, float(end)) - BAR_MINUTES, end
        bar["open"] = price * math.exp(drift)
        drift += size if drift < 0 else -size
        bar["close"] = price * math.exp(drift)
        bar["low"], bar["high"] = min(bar["open"], bar["close"]), max(bar["open"], bar["close"])


@kernel
def _nowcast(
    mornings: Rows, bars: Rows, spans: Ints, tables: Floats, limits: Thresholds, rows: Rows
) -> None:
    work = np.empty(_MOST_BARS, SLOT), np.empty(_MOST_BARS + 2, POINT), np.empty(_MOST_BARS + 2)
    moves, shares, x = np.empty(_MOST_BARS, MOVE), np.empty(_MOST_BARS), np.empty(tables.shape[1])
    for i in range(len(spans)):
        morning, out = mornings[spans[i, 0]], rows[i]
        if i == 0 or spans[i, 0] != spans[i - 1, 0]:
            fill_shares(morning, shares)
        session = bars[spans[i, 1] : spans[i, 2]]
        seen = trace(morning, session, shares, work, moves)
        forecast, passed = morning["variance"], share_at(shares, seen.elapsed)
        fill_features(morning, moves, seen, x)
        for k in range(len(x)):
            out["features"][k] = x[k]

        coefficients = tables[1 if morning["regular_bars"] > ALL_DAY_BARS else 0]
        start, remaining, last = seen.elapsed, 0.0, float(morning["expected_bars"])
        for k in range(3):
            end = last if k == 2 else min(start + STRETCH_BARS, last)
            usual = out["usual"][k] = forecast * (share_at(shares, end) - share_at(shares, start))
            distance = (start + end) / 2 - seen.elapsed
            factor = multiplier(coefficients, x, seen.moves, distance) if seen.bars else 1.0
            remaining += usual * factor
            if k == 0:
                out["next_30_minutes_variance"] = remaining
            elif k == 1:
                out["next_60_minutes_variance"] = remaining
            start = end

        # What was not seen, or not believed, counts as the morning expected it.
        so_far, unseen, move = 0.0, forecast * passed, seen.gap
        for this in moves[: seen.moves]:
            if this["counted"]:
                so_far, unseen = so_far + this["move"] ** 2, unseen - this["expected"]
                move += this["move"]
        total = so_far + max(unseen, 0.0) + remaining
        out["remaining_variance"], out["realized_variance"] = remaining, seen.realized_variance
        out["expected_variance"], out["morning_variance"] = total, forecast
        out["ratio"] = total / forecast
        out["value_at_risk"] = out["expected_shortfall"] = math.sqrt(remaining)
        out["tomorrow_variance"] = (
            provisional(morning, total, move, remaining) if seen.bars else morning["next_variance"]
        )
        out["time"], out["bars_seen"] = minute_of(morning, seen.elapsed), seen.bars
        out["rehearsed_bars"] = rehearsed_bars(morning, session, out["time"])
        out["elapsed"], out["moves"] = seen.elapsed, seen.moves
        out["doubts"] = morning["doubts"] | seen.doubts
        if seen.elapsed > 2 and unseen > forecast * passed / 2:
            out["doubts"] |= _INCOMPLETE
        find_alarms(morning, moves, seen, limits, out)
        out["silent_at"] = silent_at(morning, seen.elapsed, limits.silence_minutes)

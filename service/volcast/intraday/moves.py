"""From a running session's bars to its moves, each beside what the morning expected of it.

The path is cleaned as a closed session's is. But the bar that would show a price to be wrong may
not have come yet, so a suspect move is believed only on volume, or once it has stood.
"""

import math
from typing import NamedTuple

import numpy as np

from volcast.intraday.profile import share_at
from volcast.intraday.quality import Doubt
from volcast.market import cleaning
from volcast.market.amendments import SMALLEST_SPLIT
from volcast.market.corporate_actions import Evidence, read_gap
from volcast.market.level_shifts import BEYOND_NEWS
from volcast.market.realized import PARKINSON_SCALE, is_return, sum_of_squares
from volcast.market.records import BAR_MINUTES
from volcast.numeric import Floats, Rows, kernel

MOVE = np.dtype(
    [
        ("end", "<f8"),  # in bars from the open; it spans any that are missing before it
        ("expected", "<f8"),  # its variance, by the morning's forecast and the time of day
        ("move", "<f8"),
        ("range", "<f8"),  # Parkinson's variance of its bar; NaN if unknown
        ("volume", "<f8"),  # over the usual
        ("local", "<f8"),  # the bipower variance just before it, over what was expected
        ("busy", "?"),  # its volume has surged
        ("believed", "?"),
        ("waiting", "?"),  # not believed, nor yet shown to be wrong
        ("counted", "?"),  # in the variance so far
    ],
    align=True,
)
_FINDINGS = np.dtype([("held_out_return", "<f8"), ("unconfirmed_jump", "<f8")])

# In logs, and in local standard deviations.
_SUSPECT_MOVE, _SUSPECT_DEVIATIONS, _UNREVERSED_SHARE = 0.01, 6.0, 0.2
_RANGE_DEVIATIONS = 1.6
_SURGE, _DOUBTED_MOVES, _OPENING_MOVES = 3.0, 4, 2
_LOCAL_GAIN, _LOCAL_FLOOR = 0.06, 0.25

_BAD_PRICES, _UNCONFIRMED_JUMP = int(Doubt.BAD_PRICES), int(Doubt.UNCONFIRMED_JUMP)
_LARGE_GAP, _POSSIBLE_SPLIT = int(Doubt.LARGE_GAP), int(Doubt.POSSIBLE_SPLIT)


class Traced(NamedTuple):
    bars: int
    moves: int
    elapsed: float
    """Bars from the open to the end of the last one seen."""
    realized_variance: float
    gap: float
    """From the last close. 0 if unknown, and without any split."""
    gap_trading: float
    """The variance expected of any trading that the gap spans, for lack of bars."""
    volume: float
    """So far, over the usual by this time of day. NaN if unknown."""
    doubts: int


@kernel
def trace(
    morning: np.void,
    bars: Rows,
    shares: Floats,
    work: tuple[Rows, Rows, Floats],
    moves: Rows,
) -> Traced:
    """Write the session's MOVE rows. `work` has room for SLOT rows, POINT rows and numbers."""
    slots, points, scratch = work
    count = cleaning.fill_slots(bars, morning, cleaning.sampling_minutes(bars, morning), slots)
    if count == 0:
        return Traced(0, 0, 0.0, 0.0, 0.0, 0.0, np.nan, 0)
    length = cleaning.trace_path(slots, count, points)
    plain = sum_of_squares(slots, points, length)
    if cleaning.mark_stale(slots, count):
        length = cleaning.trace_path(slots, count, points)
    found = np.zeros(1, _FINDINGS)[0]
    length, damaged = cleaning.drop_bad_ticks(slots, points, length, scratch, found, True)
    doubts = _UNCONFIRMED_JUMP if found["unconfirmed_jump"] else _BAD_PRICES if damaged else 0

    elapsed, volume = float(slots[count - 1]["number"] + slots[count - 1]["width"]), 0.0
    last = bars[len(bars) - 1]
    if last["minutes"] == 1:  # its five minutes may not be over
        elapsed = min(elapsed, bars_by(morning, last["start"] + 1))
    usual = 0.0
    for slot in slots[:count]:
        end = min(slot["number"] + slot["width"], elapsed)
        share = share_at(shares, end) - shares[slot["number"]]
        volume, usual = (
            volume + slot["volume"],
            usual + _volume_share(morning, share, end - slot["number"]),
        )
    gap, split = _gap(morning, points[0]["price"] if length else np.nan)
    daily_volume = math.exp(morning["log_volume"] + split) if morning["volume_days"] else np.nan
    volume /= usual * daily_volume

    made, start, gap_trading = 0, 0.0, np.float64(morning["unseen_variance"])
    for i in range(length):
        slot = slots[points[i]["slot"]]
        is_open = i + 1 < length and points[i + 1]["slot"] == points[i]["slot"]
        end = min(slot["number"] + (0 if is_open else slot["width"]), elapsed)
        if not i:
            gap_trading += morning["variance"] * share_at(shares, end)
        elif end > start and is_return(slots, points, i):
            move, share = moves[made], share_at(shares, end) - share_at(shares, start)
            move["end"], move["move"] = end, points[i]["move"]
            move["expected"] = morning["variance"] * share
            # A bar stands for the missing ones before it too, beyond those that usually are.
            bars_spanned = (end - start) / (end - slot["number"]) if end > slot["number"] else 1.0
            weight = bars_spanned * morning["coverage"]
            move["range"] = weight * PARKINSON_SCALE * math.log(slot["high"] / slot["low"]) ** 2
            usual = daily_volume * _volume_share(morning, share, end - start)
            move["volume"] = weight * slot["volume"] / usual
            made += 1
        start = end

    doubts |= _judge(moves, made, gap, found["unconfirmed_jump"])
    for move in moves[: min(made, _OPENING_MOVES)]:
        gap = 0.0 if not move["believed"] and _reverses(move["move"], gap) else gap
    if math.isnan(morning["split"]):
        usual_range = _RANGE_DEVIATIONS * math.sqrt(morning["variance"])
        unbroken = morning["unseen_variance"] < morning["variance"] / 2
        no_return, flags = read_gap(
            gap, Evidence(np.nan, usual_range, usual_range, volume, unbroken)
        )
        if no_return:
            gap, volume, doubts = gap - no_return, np.nan, doubts | _LARGE_GAP
        elif flags:
            doubts |= _POSSIBLE_SPLIT
    plain = plain if plain > 0 else 0.0
    return Traced(count, made, elapsed, plain, gap, gap_trading, volume, doubts)


@kernel
def _gap(morning: np.void, opening: float) -> tuple[float, float]:
    """The move from the last close, and the log ratio of the split that was taken out of it."""
    gap, split = math.log(opening / morning["last_price"]), np.float64(morning["split"])
    if math.isnan(gap):
        return 0.0, 0.0
    adjusted_already = abs(split) > SMALLEST_SPLIT and abs(gap + split) > abs(gap)
    return (gap, 0.0) if math.isnan(split) or adjusted_already else (gap + split, split)


@kernel
def bars_by(morning: np.void, minute: int) -> float:
    """The bars of trading from a session's open to a time."""
    lunch = min(max(minute, morning["break_start"]), morning["break_end"]) - morning["break_start"]
    return (minute - morning["open"] - lunch) / BAR_MINUTES


@kernel
def minute_of(morning: np.void, bars: float) -> int:
    """When that many bars of trading have passed."""
    minute = morning["open"] + round(bars * BAR_MINUTES)
    lunch = morning["break_end"] - morning["break_start"]
    return minute + (lunch if minute > morning["break_start"] else 0)


@kernel
def _judge(moves: Rows, count: int, gap: float, doubted: float) -> int:
    """Set each move's local variance, and whether it is believed and counted."""
    doubts, bipower, last_size, pace = 0, 1.0, math.sqrt(2 / math.pi), 1.0
    for i in range(count):
        this = moves[i]
        move, size = this["move"], abs(this["move"]) / math.sqrt(this["expected"])
        this["local"] = _LOCAL_FLOOR + (1 - _LOCAL_FLOOR) * bipower
        this["believed"], this["waiting"], this["counted"] = True, False, True
        this["busy"] = this["volume"] > _SURGE * pace
        if abs(move) > _SUSPECT_MOVE and size > _SUSPECT_DEVIATIONS * math.sqrt(this["local"]):
            undoes = (i < _OPENING_MOVES and _reverses(move, gap)) or (
                i > 0 and not moves[i - 1]["believed"] and _reverses(move, moves[i - 1]["move"])
            )
            if this["busy"] and abs(move) < BEYOND_NEWS:
                pass
            elif undoes or (i + 1 < count and _reverses(moves[i + 1]["move"], move)):
                this["believed"] = this["counted"] = False
                doubts |= _BAD_PRICES
            elif i + 1 == count or abs(move - doubted) < 1e-9:
                this["believed"], this["waiting"] = False, True
                this["counted"] = count - i > _DOUBTED_MOVES
                doubts |= _UNCONFIRMED_JUMP
        if this["believed"]:
            bipower += _LOCAL_GAIN * (math.pi / 2 * size * last_size - bipower)
            last_size = size
        if this["volume"] > 0:
            pace += 0.2 * (this["volume"] - pace)
    return doubts


@kernel
def _volume_share(morning: np.void, share: float, bars: float) -> float:
    """Of some bars that hold a share of the variance. Volume is spread more evenly than that."""
    return (share + bars / morning["regular_bars"]) / 2


@kernel
def _reverses(move: float, earlier: float) -> bool:
    return abs(move + earlier) < _UNREVERSED_SHARE * abs(earlier)

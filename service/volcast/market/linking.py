"""The kernel that links each session to those before it.

No move is lost: close_return runs from the last closing price, however old. Corporate actions and
changes of unit aside, these returns add up to the whole change in price.
"""

import math
from typing import NamedTuple

import numpy as np

from volcast.market.amendments import SMALLEST_SPLIT
from volcast.market.corporate_actions import ORDINARY_VOLUME, Evidence, read_gap
from volcast.market.level_shifts import BEYOND_NEWS, decades
from volcast.market.records import Flag
from volcast.numeric import Floats, Rows, kernel

LOOKBACK = 10
"""Linking a session reads no more than this many earlier ones that have data."""

_THIN, _SKIPPED, _MISSING_END = int(Flag.THIN), int(Flag.SKIPPED), int(Flag.MISSING_END)
_BAD_TICK, _SPLIT, _POSSIBLE_SPLIT = int(Flag.BAD_TICK), int(Flag.SPLIT), int(Flag.POSSIBLE_SPLIT)
_UNCONFIRMED_JUMP, _BAD_AMENDMENT = int(Flag.UNCONFIRMED_JUMP), int(Flag.BAD_AMENDMENT)
_SET_HERE = _SPLIT | _POSSIBLE_SPLIT | _UNCONFIRMED_JUMP | _BAD_AMENDMENT | int(Flag.UNIT_CHANGE)

# All in logs. A declared ratio under SMALLEST_SPLIT is applied, but not flagged.
# How far an official close may lie from the last traded price, and from one earlier in the day.
_AUCTION_MOVE, _AFTERNOON_MOVE = math.log(1.25), math.log(2)
# A day's move, or its reach beyond its open and close, is suspect past both of these.
_SUSPECT_MOVE, _SUSPECT_RANGES = 0.15, 8.0
_HALVING = math.log(1.8)


class Before(NamedTuple):
    """What came before a session. NaN where unknown."""

    row: int
    """The last session with data, or -1."""
    usual_range: float
    usual_volume: float
    split: float
    """The log ratio of the splits declared since then."""
    cash: float
    """What dividends and rolls since then add to its closing price."""


@kernel
def link(rows: Rows, first: int) -> None:
    scratch = np.empty((2, LOOKBACK))
    for i in range(first, len(rows)):
        row, before = rows[i], _look_back(rows, i, scratch)
        imported = row["expected_bars"] == 0
        row["flags"] &= ~(_SET_HERE | _BAD_TICK) if imported else ~_SET_HERE
        row["clean_range"] = row["clean_body"] = np.nan
        if abs(before.split) > SMALLEST_SPLIT and (imported or row["close"] > 0):
            row["flags"] |= _SPLIT
        last = rows[before.row]["closing_price"] if before.row >= 0 else np.nan
        if last + before.cash <= last / 100:
            row["flags"] |= _BAD_AMENDMENT
        else:
            last += before.cash
        volume = row["volume"] / before.usual_volume
        opening = _set_closing_price(row, last / math.exp(_or_zero(before.split)), before, volume)

        if imported and (i == 0 or math.isnan(row["close"])):  # it has its own return, or none
            if abs(row["close_return"]) > BEYOND_NEWS and math.isnan(before.split):
                row["flags"] |= _POSSIBLE_SPLIT
            continue
        change = math.log(row["closing_price"] / last)
        gap = change if math.isnan(opening) else math.log(opening / last)
        if math.isnan(before.split):
            unbroken = before.row == i - 1 and not (row["flags"] | rows[i - 1]["flags"]) & _THIN
            ranges = _range(row), _range(rows[before.row]), before.usual_range
            no_return, flags = read_gap(gap, Evidence(*ranges, volume, unbroken))
            row["flags"] |= flags
        elif row["flags"] & _SPLIT and abs(gap + before.split) > abs(gap):
            no_return = 0.0  # the prices had been adjusted already
        else:
            no_return = -before.split
        row["close_return"] = change - no_return


@kernel
def _look_back(rows: Rows, i: int, scratch: Floats) -> Before:
    last, seen, split, cash = -1, 0, np.nan, 0.0
    scratch[:] = np.nan
    for j in range(i, -1, -1):
        row = rows[j]
        if j < i and (row["expected_bars"] == 0 or row["closing_price"] > 0):
            last = max(last, j)
            if not row["flags"] & _SKIPPED:
                spread = _range(row)
                scratch[0, seen] = abs(row["close_return"]) if math.isnan(spread) else spread
                scratch[1, seen] = row["volume"]
            seen += 1
            if seen == LOOKBACK:
                break
        elif last < 0:
            declared = row["declared_ratio"]
            ratio = math.log(row["split_ratio"] if math.isnan(declared) else declared)
            split = split if math.isnan(ratio) else _or_zero(split) + ratio
            cash += _or_zero(row["price_adjustment"])
    return Before(last, _median(scratch[0]), _median(scratch[1]), split, cash)


@kernel
def _set_closing_price(row: np.void, expected: float, before: Before, volume: float) -> float:
    """Given the price that a session would open at with no news. Returns its opening price."""
    opening, close = row["open"], row["close"]
    if row["expected_bars"] == 0:
        shift, doubt = _check_day(row, before.usual_range, volume)
        close /= math.exp(shift)
    else:
        shift, doubt = _or_zero(row["held_out_return"]), abs(row["unconfirmed_jump"]) > 0
    # The session is on the scale of its first prices, and those may have been the wrong ones.
    gap = math.log(opening / expected)
    if shift and abs(gap + shift) < abs(gap) / 2:
        opening, close, shift, doubt = (
            opening * math.exp(shift),
            close * math.exp(shift),
            0.0,
            False,
        )

    official = row["official_close"]
    if not math.isnan(official):
        move = math.log(official / (expected if math.isnan(close) else close))
        most = _AUCTION_MOVE if close > 0 and not row["flags"] & _MISSING_END else _AFTERNOON_MOVE
        if abs(move) > most and not (doubt and abs(move - shift) < most):
            row["flags"] |= _BAD_AMENDMENT
        else:
            close, doubt = official, False
    row["closing_price"] = close
    row["flags"] |= _UNCONFIRMED_JUMP if doubt else 0
    return opening


@kernel
def _check_day(row: np.void, usual_range: float, volume: float) -> tuple[float, bool]:
    """Keep an imported day's wrong prices from its range.

    Returns the change of unit from its open to its close, and whether that move is in doubt.
    """
    body, usual = math.log(row["close"] / row["open"]), _or_zero(usual_range)
    busy, power = volume > ORDINARY_VOLUME, decades(body)
    if abs(power) > 1 or (power and not busy):
        shift = power * math.log(10)
        row["clean_body"], row["clean_range"] = body - shift, max(abs(body - shift), usual)
        row["flags"] |= _BAD_TICK
        return shift, False

    opening = row["close"] if math.isnan(body) else row["open"]
    top, bottom = max(opening, row["close"]), min(opening, row["close"])
    upper, lower = math.log(row["high"] / top), math.log(bottom / row["low"])
    core = math.log(top / bottom)
    most = max(_SUSPECT_MOVE, _SUSPECT_RANGES * usual, 3 * core) if usual and not busy else np.inf
    most = min(most, BEYOND_NEWS + core)
    if upper > most or lower > most:
        upper, lower = usual / 4 if upper > most else upper, usual / 4 if lower > most else lower
        row["clean_range"] = core + max(upper, 0.0) + max(lower, 0.0)
        row["flags"] |= _BAD_TICK
    smallest = _HALVING if math.isnan(volume) else _SUSPECT_MOVE
    return 0.0, usual > 0 and core > max(smallest, _SUSPECT_RANGES * usual) and not busy


@kernel
def _range(row: np.void) -> float:
    spread = row["clean_range"] if row["clean_range"] >= 0 else math.log(row["high"] / row["low"])
    return math.sqrt(row["clean_variance"]) if math.isnan(spread) else spread


@kernel
def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@kernel
def _median(values: Floats) -> float:
    """Of those that are positive, by counting; NaN if none is."""
    median, count = np.nan, 0
    for value in values:
        count += value > 0
    for value in values:
        below = 0
        for other in values:
            below += 0 < other < value
        if value > 0 and below <= count // 2 and not value < median:
            median = value
    return median

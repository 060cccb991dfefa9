"""From measured sessions to the days that models see.

A half day, or a day whose start or end is missing, is divided by the share of a day's variance
that its hours usually hold. That intraday pattern is the mean profile of earlier complete days.
The returns of skipped sessions join the next that is seen, scaled to one day.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcast.engine.state import DAY_COLUMNS
from volcast.market.derived import PROXIES
from volcast.market.panels import Panel
from volcast.market.realized import for_kernel
from volcast.market.records import PROFILE_PARTS, Flag
from volcast.models.base import PATH_DAYS
from volcast.numeric import Floats, Ints, Rows, kernel

_SKIPPED = int(Flag.SKIPPED)
_PATTERN_DAYS = 250
_LEVEL_DECAY = 0.97
# A day's squared return or range can be zero, which a model of logs cannot take.
_PROXY_FLOOR = 0.01

# An intraday profile holds its shares, the number of days behind them, and the measure's level.
_PROFILES, _LEVEL = PROFILE_PARTS, PROFILE_PARTS + 1
FIRST_PROFILE: Floats = np.array([*[1 / PROFILE_PARTS] * PROFILE_PARTS, 0.0, 0.0])


class Adjusted(NamedTuple):
    days: Floats
    """(DAY_COLUMNS, sessions), with a NaN variance for a session that models skip."""
    target_shares: Floats
    """(sessions, PATH_DAYS): each coming session's variance as a share of a full day's."""


def adjust(
    intraday_profiles: Floats, recent: Rows, panel: Panel, upcoming: Sequence[Rows], measure: str
) -> Adjusted:
    """`upcoming` holds the sessions that follow each symbol's: one, or PATH_DAYS if known.

    Each symbol's intraday profile and RECENT row are brought up to date in place.
    """
    rows, owners = panel.rows, panel.owners()
    result = Adjusted(np.empty((DAY_COLUMNS, len(rows))), np.ones((len(rows), PATH_DAYS)))
    pairs = zip(panel.parts(), upcoming, strict=True)
    timeline = Panel.of([part for own, later in pairs for part in (own, later[:PATH_DAYS])])
    starts = np.array(timeline.edges[::2])
    _adjust(
        for_kernel(timeline.rows),
        np.arange(len(rows)) + (starts - panel.edges)[owners],
        starts[owners + 1],
        owners,
        rows["profile"].astype(np.float64),
        PROXIES[measure](rows).astype(np.float64),
        measure == "realized_variance",
        recent,
        intraday_profiles,
        *result,
    )
    return result


@kernel
def _adjust(
    timeline: Rows,
    places: Ints,
    ends: Ints,
    owners: Ints,
    profiles: Floats,
    measures: Floats,
    realized: bool,
    recent: Rows,
    intraday_profiles: Floats,
    days: Floats,
    target_shares: Floats,
) -> None:
    """Session i is timeline[places[i]], and those that follow it end before ends[i]."""
    for i in range(len(places)):
        row, intraday_profile = timeline[places[i]], intraday_profiles[owners[i]]
        variance = np.nan if row["flags"] & _SKIPPED else measures[i]
        from_bars = realized and row["expected_bars"] > 0
        if from_bars and variance > 0:
            variance /= _share(
                intraday_profile, row["first_bar"], row["end_bar"], row["regular_bars"]
            )
        if not realized and not math.isnan(variance):
            level = intraday_profile[_LEVEL] if intraday_profile[_LEVEL] > 0 else variance
            variance = max(variance, _PROXY_FLOOR * level)
            intraday_profile[_LEVEL] = _LEVEL_DECAY * level + (1 - _LEVEL_DECAY) * variance

        total = row["clean_variance"]
        jump = row["clean_variance"] - row["bipower_variation"]
        days[0, i] = variance if variance > 0 else np.nan
        days[1, i] = _return_seen(row, recent[owners[i]], variance > 0)
        days[2, i] = row["date"]
        days[3, i] = timeline[places[i] + 1]["date"]
        days[4, i] = np.float32((0.0 if jump < 0 else jump) / total)
        days[5, i] = np.float32(row["downside_semivariance"] / total)
        days[6, i] = np.float32(math.sqrt(row["quarticity"]) / total)
        days[7, i] = np.float32(row["last_hour_variance"] / total)

        if not math.isnan(profiles[i, 0]):
            intraday_profile[_PROFILES] += 1
            gain = 1 / min(intraday_profile[_PROFILES] + 1, _PATTERN_DAYS)
            for part in range(PROFILE_PARTS):
                intraday_profile[part] += gain * (profiles[i, part] - intraday_profile[part])
        if from_bars:
            for ahead in range(min(PATH_DAYS, ends[i] - places[i] - 1)):
                coming = timeline[places[i] + 1 + ahead]
                bars, full = coming["expected_bars"], coming["regular_bars"]
                if bars > 0:
                    target_shares[i, ahead] = _share(intraday_profile, 0, bars, full)


@kernel
def _return_seen(row: np.void, recent: np.void, usable: bool) -> float:
    move, sessions = row["close_return"], recent["unseen_sessions"]
    if usable:
        move = (move + recent["unseen_return"]) / math.sqrt(1 + sessions)
        recent["unseen_return"] = recent["unseen_sessions"] = 0.0
    elif row["expected_bars"] > 0 or not math.isnan(move):
        recent["unseen_return"] += 0.0 if math.isnan(move) else move
        recent["unseen_sessions"] += 1
    return move


@kernel
def _share(pattern: Floats, first: int, end: int, bars: int) -> float:
    """The share of a day's variance that falls from bar `first` up to bar `end` of `bars`."""
    if end - first >= bars:
        return 1.0
    start, stop = first * PROFILE_PARTS / bars, end * PROFILE_PARTS / bars
    inside = total = 0.0
    for part in range(PROFILE_PARTS):
        inside += pattern[part] * max(0.0, min(stop, part + 1.0) - max(start, float(part)))
        total += pattern[part]
    return inside / total

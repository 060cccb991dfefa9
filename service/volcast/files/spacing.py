"""How long a file's rows are: as a flag or the file states, as their spacing shows, or else as
those of the files beside it.
"""

import re

import numpy as np

from volcast.errors import InputError
from volcast.files.notes import Notes
from volcast.files.stamps import DAY
from volcast.files.tables import Table, cell_text, share
from volcast.market.bars import LENGTHS
from volcast.market.records import BAR_LENGTHS
from volcast.numeric import Floats, Ints, kernel

DAILY = 1440
OTHER_LENGTH = 0
_MINUTE, _FIVE, _NIGHT = 60, 300, 20 * 3600
_SHORTEST_DAY = 3 * 3600
# This many bars show their own length, whatever the rest of the file has. So do a few even gaps.
_TELLING_BARS, _TELLING_EVEN_GAPS = 20, 4
# So few rows, one a day, could be a handful of corrected bars.
_FEW_ROWS = 5
_INTERVAL = re.compile(r"(?i)(?P<before>[mhd]?)(?P<count>\d{0,4})(?:\.0)? ?(?P<unit>[mhd][a-z]*)?")
_UNIT_MINUTES = {"": 1, "m": 1, "min": 1, "h": 60, "hour": 60, "d": DAILY, "day": DAILY}
_UNIT_MINUTES |= {"minute": 1, "daily": DAILY}


def stated_minutes(table: Table, column: int) -> int | None:
    """What a column of intervals says, such as 5, 5min, M5, 1h or D, if it says one thing."""
    if not (
        table.text.is_constant(column) if table.text else len(table.column(column).unique()) == 1
    ):
        return None
    found = _INTERVAL.fullmatch(cell_text(table.cells(column, slice(1)), 0))
    if not found or not found[0]:
        return None
    if found[0].isalpha():
        return DAILY if found[0].lower() in ("d", "day", "daily") else None
    unit = _UNIT_MINUTES.get((found["before"] or found["unit"] or "").lower().removesuffix("s"), 0)
    minutes = unit * int(found["count"] or 0)
    return minutes if minutes in (*BAR_LENGTHS, DAILY) else None


def is_daily(clocks: list[Floats], given: int | None, notes: Notes) -> bool:
    """Whether rows, by symbol, are days rather than bars. `given` is a stated length of bars."""
    few = max(map(len, clocks)) <= _FEW_ROWS
    if given and few:
        return False
    if any(share(abs(np.diff(clock[:200])) < _NIGHT / 2) > 0.5 for clock in clocks[:1]) and (
        np.ptp(clocks[0][:200] % DAY) > 0 and len(clocks[0]) > _TELLING_BARS
    ):
        return False  # the usual case, told quickly
    times = np.concatenate(clocks) % DAY
    if not times.any():
        return True
    gaps = np.concatenate([np.diff(np.unique(clock)) for clock in clocks])
    if not share(gaps >= _NIGHT) > 0.9:
        return False
    # Days keep to a time, or two with daylight saving. A stock that rarely trades does not.
    regular = np.sort(np.unique(times, return_counts=True)[1])[-2:].sum() > 0.8 * len(times)
    if (few or not regular) and (given or notes.precedent("bar_minutes")):
        return False
    if few or not regular:
        notes.warn("its rows, one a day, were read as days; if they are bars, give --bar-minutes")
    return True


def marks_last_instants(seconds: Floats) -> bool:
    """Whether stamps are like 09:34:59.999: the end of a bar, less an instant."""
    sample = seconds[:: 1 + len(seconds) // 200]
    return share(sample % _MINUTE >= 59) > 0.9


def bar_minutes(seconds: Floats, given: int | None, notes: Notes) -> Ints:
    """Of each of one symbol's bars, or OTHER_LENGTH. The stamps are sorted and unique."""
    gaps = np.diff(seconds)
    gaps = gaps[gaps < _NIGHT]
    if not given:
        return _by_day(seconds, _usual_minutes(seconds, gaps, notes))
    # The first bar of an hour's length may be a half.
    if len(short := gaps[gaps < given * _MINUTE]) > max(1, len(seconds) / 2):
        raise InputError(
            f"its bars are {_apart(_commonest(short))}, and not {given} minutes long as is stated; "
            "leave out --bar-minutes"
        )
    if len(gaps) >= _TELLING_BARS:
        notes.shown["bar_minutes"] = given
    return np.full(len(seconds), given)


def _usual_minutes(seconds: Floats, gaps: Floats, notes: Notes) -> int:
    whole = seconds.astype(np.int64)
    if len(seconds) > 3 and share((whole % _MINUTE != 0) | (whole != seconds)) >= 0.5:
        raise InputError(
            f"its stamps are not on whole minutes, and mostly {_apart(_commonest(gaps))}; move "
            "them to the bars' starts"
        )
    finest = 5 if share(whole % _FIVE == 0) > 0.5 else 1
    if len(gaps) < _TELLING_BARS and finest == 5 and (usual := notes.precedent("bar_minutes")):
        fits = usual <= 5 or not (gaps < usual * _MINUTE / 2).any()
        if fits and not (usual == 1 and (gaps == _FIVE).sum() >= _TELLING_EVEN_GAPS):
            return usual
    minutes = finest if share(gaps <= finest * _MINUTE) >= 0.1 else _longer(gaps, finest)
    if len(gaps) >= _TELLING_BARS:
        notes.shown["bar_minutes"] = minutes
    return minutes


def _longer(gaps: Floats, finest: int) -> int:
    """A thin market leaves uneven gaps. Even ones, or all multiples of one, are longer bars."""
    step = _commonest(gaps)
    count = int((gaps == step).sum())
    even = count >= _TELLING_EVEN_GAPS and count >= 0.55 * len(gaps)
    even |= len(gaps) > 0 and count == len(gaps) and step > 3600
    if not (even or (len(gaps) >= _TELLING_BARS and share(gaps % step == 0) > 0.9)):
        return finest
    if finest == 5 and step / _MINUTE in BAR_LENGTHS:
        return int(step / _MINUTE)
    if step / _MINUTE in BAR_LENGTHS:
        raise InputError(
            f"its bars are {_apart(step)} but do not start on multiples of five minutes, such as "
            "09:35; check --timezone, or move the stamps to the bars' starts"
        )
    raise InputError(
        f"its bars are {_apart(step)}, and realized variance needs bars of {LENGTHS}; if they are "
        "that short and trading is only sparse, give --bar-minutes"
    )


def _commonest(gaps: Floats) -> float:
    sizes, counts = np.unique(gaps, return_counts=True)
    return float(sizes[counts.argmax()]) if len(gaps) else DAY


def _apart(seconds: float) -> str:
    if seconds == _MINUTE:
        return "one minute apart"
    return f"{seconds:g} seconds apart" if seconds % 60 else f"{seconds / 60:g} minutes apart"


@kernel
def _by_day(seconds: Floats, usual: int) -> Ints:
    """The `usual` length, but on the days that plainly have another."""
    minutes = np.full(len(seconds), usual)
    first = 0
    while first < len(seconds):
        midnight = (seconds[first] // DAY + 1) * DAY
        end, fives, ones, even, step, next_to = first, 0, 0, 0, 0.0, 0
        while end < len(seconds) and seconds[end] < midnight:
            whole = int(seconds[end])
            fives += whole % _FIVE == 0
            ones += whole % _MINUTE == 0
            gap = seconds[end] - seconds[end - 1] if end > first else np.inf
            next_to += gap <= _FIVE
            if end > first + 1 and gap == seconds[end - 1] - seconds[end - 2]:
                even, step = even + 1, gap
            end += 1
        count, own = end - first, usual
        if count >= _TELLING_BARS and fives < 0.5 * count and ones > 0.9 * count:
            own = 1
        elif count >= _TELLING_BARS and fives == count and (usual == 1 or next_to > 0.1 * count):
            own = 5
        if even >= max(_TELLING_EVEN_GAPS, 0.6 * (count - 2)) and step > own * _MINUTE:
            short = 0
            for i in range(first + 1, end):  # np.diff would take seconds to compile
                short += seconds[i] - seconds[i - 1] <= own * _MINUTE
            if short <= 0.05 * count and usual <= 5 and count * step >= _SHORTEST_DAY:
                own = OTHER_LENGTH
                for length in BAR_LENGTHS:
                    own = length if step == length * _MINUTE and fives == count else own
        minutes[first:end] = own
        first = end
    return minutes

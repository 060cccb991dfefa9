"""How long a file's bars are, told from the spacing of their stamps."""

import numpy as np

from volcast.errors import InputError
from volcast.files.stamps import DAY
from volcast.numeric import Floats, Ints

COARSE = 0
_MINUTE, _FIVE = 60, 300
# A day with this many bars shows its own bar length, whatever the rest of the file has.
_TELLING_BARS, _TELLING_COARSE_GAPS = 20, 5
_NEED = "realized variance needs bars of one or five minutes"


def is_daily(clocks: list[Floats]) -> bool:
    """Whether rows, by symbol, are days rather than bars."""
    if all((clock % DAY == 0).all() for clock in clocks):
        return True
    gaps = np.concatenate([np.diff(np.unique(clock)) for clock in clocks])
    return bool(len(gaps)) and bool((gaps >= 20 * 3600).mean() > 0.9)


def marks_last_instants(seconds: Floats) -> bool:
    """Whether stamps are like 09:34:59.999: the end of a bar, less an instant."""
    return bool((seconds % _MINUTE >= 59).mean() > 0.9)


def bar_minutes(seconds: Floats, given: int | None) -> Ints:
    """The length of each of one symbol's bars: 1, 5 or COARSE. The stamps are sorted, unique."""
    usual = _usual_minutes(seconds, given)
    days = np.unique(seconds // DAY, return_inverse=True)[1]
    counts = np.bincount(days)
    on_grid = np.bincount(days, seconds % _FIVE == 0) / counts
    minutes = np.full(len(counts), usual)
    if given is None:
        by_minute = np.bincount(days, seconds % _MINUTE == 0) / counts
        minutes[(counts >= _TELLING_BARS) & (on_grid < 0.5) & (by_minute > 0.9)] = 1
        minutes[(counts >= _TELLING_BARS) & (on_grid == 1)] = 5

    # A thin market leaves uneven gaps. Long, even ones all day are longer bars.
    gaps = np.diff(seconds)
    within = days[1:] == days[:-1]
    own = minutes[days[1:]] * _MINUTE
    short = np.bincount(days[1:], within & (gaps <= own), len(counts))
    even = np.bincount(days[2:], within[1:] & within[:-1] & (gaps[1:] == gaps[:-1]), len(counts))
    telling = even >= np.maximum(_TELLING_COARSE_GAPS - 1, 0.6 * (counts - 2))
    minutes[telling & (short <= 0.05 * counts)] = COARSE
    return minutes[days]


def _usual_minutes(seconds: Floats, given: int | None) -> int:
    if given:
        if given == 5 and (np.diff(seconds) == _MINUTE).sum() > len(seconds) / 2:
            raise InputError("its bars are one minute apart; leave out --bar-minutes 5")
        return given
    gaps = np.diff(seconds)
    gaps = gaps[gaps < 20 * 3600]
    if not len(gaps):
        return 5 if seconds[0] % _FIVE == 0 else 1
    sizes, counts = np.unique(gaps, return_counts=True)
    commonest = sizes[counts.argmax()]
    if len(seconds) > 3 and (seconds % _MINUTE != 0).mean() >= 0.5:
        raise InputError(
            f"its stamps are not on whole minutes, and mostly {commonest:g} seconds apart; "
            f"{_NEED}, so resample ticks or shorter bars first"
        )
    minutes = 5 if (seconds % _FIVE == 0).mean() > 0.5 else 1
    if (gaps <= minutes * _MINUTE).mean() >= 0.1:
        return minutes
    if commonest == _FIVE:
        raise InputError(
            "its bars are five minutes apart but do not start on multiples of five minutes, such "
            "as 09:35; check --timezone, or move the stamps to the bars' starts"
        )
    raise InputError(
        f"its bars are {commonest / _MINUTE:g} minutes apart, and {_NEED}; if they are that short "
        "and trading is only sparse, give --bar-minutes"
    )

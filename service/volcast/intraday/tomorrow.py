"""The provisional forecast for the next session.

Running the models after every bar would cost a hundred times the rest of the nowcast, so their
answer to a session is imitated. With v its variance over the morning's forecast, and u its return
in standard deviations, bounded:

    log(published / the morning's forecast for that session) = b . (1, log v, u, u^2)

Each close moves a symbol's b towards what was really published (normalized least mean squares).
An extreme return adds its aftershock.

Near the end of the session the close itself is rehearsed (engine/rehearsal.py), and the imitation
only adds what has happened since. The rehearsal of the whole session is the published forecast.
"""

import math

import numpy as np

from volcast.numeric import Floats, Rows, kernel
from volcast.risk.excess import AFTERSHOCK_INTRADAY_PART, AFTERSHOCK_SHARE, EXTREME_DEVIATIONS

REHEARSAL_MINUTES = (10, 35)
"""Before the close. Each rehearsal serves from the next bar on, so there is time to make it."""

_STEP, _LARGEST_ERROR = 0.08, 0.5


@kernel
def rehearsed_bars(morning: np.void, bars: Rows, time: int) -> int:
    """How many of a session's BAR rows are in the rehearsal that serves at a time. 0 for none."""
    count = len(bars)
    if count and bars[count - 1]["start"] + bars[count - 1]["minutes"] >= morning["close"]:
        return count
    for minutes in REHEARSAL_MINUTES:
        cutoff = morning["close"] - minutes
        if time > cutoff:
            while count and bars[count - 1]["start"] + bars[count - 1]["minutes"] > cutoff:
                count -= 1
            return count
    return 0


def anchored(imitated: Floats, rehearsals: Floats) -> Floats:
    """`rehearsals` has a row for each: what it gave, and the imitation then. NaN for none."""
    published, then = rehearsals.T
    return np.where(published > 0, published * np.where(then > 0, imitated / then, 1), imitated)


@kernel
def provisional(morning: np.void, variance: float, move: float, remaining: float) -> float:
    """From the session's expected variance, its return so far, and the variance still to come."""
    values, response = terms(morning, variance, move, remaining), morning["response"]
    change = 0.0
    for k in range(len(values)):
        change += response[k] * values[k]
    ordinary = morning["next_variance"] * math.exp(change)
    bound = EXTREME_DEVIATIONS**2 * ordinary * morning["close_to_close"] / morning["variance"]
    extreme = move * move - bound if move * move > bound else 0.0
    return ordinary + AFTERSHOCK_INTRADAY_PART * AFTERSHOCK_SHARE * extreme


@kernel
def learn_response(morning: np.void, variance: float, move: float, published: float) -> None:
    error = math.log(published / provisional(morning, variance, move, 0.0))
    if math.isnan(error):
        return
    values, response, length = terms(morning, variance, move, 0.0), morning["response"], 1.0
    for term in values:
        length += term * term
    for k in range(len(values)):
        response[k] += _STEP * min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR) * values[k] / length


@kernel
def terms(
    morning: np.void, variance: float, move: float, remaining: float
) -> tuple[float, float, float, float]:
    scale = morning["close_to_close"]
    u = 0.0 if math.isnan(move) else 3 * math.tanh(move / math.sqrt(scale) / 3)
    surprise = min(max(math.log(variance / morning["variance"]), -4.0), 4.0)
    return 1.0, surprise, u, min(u * u + remaining / scale, 9.0) / 2

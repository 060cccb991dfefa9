"""Events on a calendar, which take a symbol's earlier events of their kind as donors.

A date does not say whether the news comes before the close or after it. So an event has two
sessions, the first on or after its date and the next, and each is judged by the same session of
the earlier events. The quiet one of the two earns little or no excess.
"""

import numpy as np
from numpy.typing import ArrayLike

from volcast.market.calendars import iso_date
from volcast.models.base import DEFAULT_WINDOW
from volcast.numeric import Floats, Ints
from volcast.risk.shocks.episode import MIN_RETURNS, Episode, Series, columns, refuse
from volcast.risk.shocks.estimate import Donor, ShockEstimate, fading_path
from volcast.risk.shocks.garch_x import fit_garch_x
from volcast.risk.shocks.intraday import DEFAULT_INTRADAY_SHARE, lifts, recent_levels

FEWEST_EVENTS, MOST_EVENTS = 4, 20
_LONGEST_CLOSURE_DAYS = 10


def past_donors(target: Episode, events: ArrayLike, lag: int = 0, length: int = 1) -> list[Episode]:
    """The target's latest usable events as donors, oldest first, with nothing after its shock date.

    Each shock starts `lag` sessions after the first session on or after its event's date: 0 for
    news before the close, 1 for news after it.
    """
    series = _so_far(target)
    dates, returns, variances, _ = series
    return [
        Episode(_label(target, date), dates, returns, int(dates[first - 1]), {}, variances)
        for first, date in _usable_events(series, events, lag, length).items()
    ]


def scheduled_shock(target: Episode, events: ArrayLike, next_session: int) -> ShockEstimate | None:
    """The shock if `next_session` is one of an event's two; otherwise None.

    `target.shock_date` is the origin, and `events` holds the dates of one kind, past and future.

        effect_i = r_i^2 - sigma_i^2,   excess = max(m - se^2 / m, 0)

    with m and se the mean and standard error of the effects, and sigma from one GARCH(1,1). Unlike
    the paper's, the effects keep their sign and have equal weights: a floor at zero would add half
    a day's variance for events that move nothing, and each is too noisy for a few to be picked.
    """
    series, dates = _so_far(target), np.asarray(events, np.int64)
    origin, before = series.dates[-1], series.dates[-2:][0]
    if ((origin < dates) & (dates <= next_session)).any():
        lag = 0
    elif ((before < dates) & (dates <= origin)).any():
        lag = 1
    else:
        return None
    if fault := series.fault(0):
        refuse("target", target, fault)
    length = 2 - lag
    usable = _usable_events(series, dates, lag, length)
    if len(usable) < FEWEST_EVENTS:
        fault = f"needs {FEWEST_EVENTS} earlier events with history, and has {len(usable)}"
        refuse("target", target, fault)

    firsts = np.array(list(usable))
    span = series.returns[max(min(firsts[0] - MIN_RETURNS, series.first - DEFAULT_WINDOW), 0) :]
    forecasts = fit_garch_x(span[~np.isnan(span)]).variances(span)
    expected = forecasts[firsts - (series.first - len(span))]
    effects = series.returns[firsts[:, None] + np.arange(length)] ** 2 - expected[:, None]
    measured = _intraday_excess(series, firsts, length)
    # Realized variance shows a small shock that squared returns are too noisy to show.
    excess = np.fmax(_shrunk_means(effects), measured)
    intraday = np.where(np.isnan(measured), DEFAULT_INTRADAY_SHARE * excess, measured)

    left_out = np.column_stack([np.delete(effects[:, 0], i) for i in range(len(firsts))])
    without = np.fmax(_shrunk_means(left_out), measured[0])
    unadjusted, spread = float(forecasts[-1]), np.append(without, excess[0])
    return ShockEstimate(
        unadjusted=unadjusted,
        excess_path=fading_path(excess),
        intraday_path=fading_path(intraday),
        donors=tuple(
            Donor(_label(target, date), 1 / len(usable), effect)
            for date, effect in zip(usable.values(), effects[:, 0].tolist(), strict=True)
        ),
        leave_one_out=(unadjusted + float(spread.min()), unadjusted + float(spread.max())),
    )


def _so_far(target: Episode) -> Series:
    dates, returns, variances, first = columns("target", target)
    return Series(dates[:first], returns[:first], variances[:first], first)


def _label(target: Episode, date: int) -> str:
    return f"{target.name} {iso_date(date)}"


def _usable_events(series: Series, events: ArrayLike, lag: int, length: int) -> dict[int, int]:
    """Each event's date by the row at which its shock starts, oldest first."""
    dates = np.unique(np.asarray(events, np.int64))
    dates = dates[dates <= series.dates[-1]]
    rows = series.dates.searchsorted(dates)
    # An event in a hole in the data has no session of its own.
    traded = series.dates[rows] - dates <= _LONGEST_CLOSURE_DAYS
    usable: dict[int, int] = {}
    for row, date in zip(rows[traded][::-1].tolist(), dates[traded][::-1].tolist(), strict=True):
        if len(usable) == MOST_EVENTS:
            break
        if not series._replace(first=row + lag).fault(length):
            usable[row + lag] = date
    return dict(reversed(usable.items()))


def _shrunk_means(values: Floats) -> Floats:
    """Each column's mean, shrunk to zero as far as it could be noise (James and Stein)."""
    means, noise = values.mean(axis=0), values.var(axis=0, ddof=1) / len(values)
    return np.maximum(means - noise / np.where(means > 0, means, np.inf), 0.0)


def _intraday_excess(series: Series, firsts: Ints, length: int) -> Floats:
    each = lifts(series, firsts, length)
    each = each[~np.isnan(each).any(axis=1)]
    if len(each) < FEWEST_EVENTS:
        return np.full(length, np.nan)
    return _shrunk_means(each) * recent_levels(series)[-1]

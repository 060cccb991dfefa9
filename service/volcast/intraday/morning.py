"""The morning's state: all that a session's nowcasts need besides its bars.

Each close makes it from the one before, the session that closed, and the new forecast.
"""

import math
from collections.abc import Mapping

import numpy as np

from volcast.intraday import priors
from volcast.intraday.profile import fill_shares
from volcast.intraday.tomorrow import learn_response
from volcast.market.amendments import Amendment
from volcast.market.calendars import SESSION, Calendar
from volcast.market.panels import Panel
from volcast.market.realized import for_kernel
from volcast.market.records import BAR_MINUTES, PROFILE_PARTS, Flag, take
from volcast.numeric import Floats, Ints, Rows, kernel

MORNING = np.dtype(
    [
        ("variance", "<f8"),  # the forecast, open to close; NaN if there is none
        ("close_to_close", "<f8"),
        ("next_variance", "<f8"),  # the forecast for the session after
        ("last_price", "<f8"),
        *SESSION.descr,  # `close` is 0 if the calendar lacks the session
        ("origin", "<i4"),  # the session that it was made on
        ("doubts", "<i4"),  # the Doubt that the forecast's quality gives
        ("bar_minutes", "<i4"),
        ("split", "<f4"),  # the log of the ratio declared since the last price; NaN if none was
        ("unseen_variance", "<f4"),  # of the trading since that price, which no bar showed
        # Running means, and the sessions behind them.
        ("days", "<f4"),
        ("log_level", "<f4"),  # of the variance
        ("dispersion", "<f4"),  # the squared log of variance over forecast
        ("leverage", "<f4"),  # how much of that surprise comes with a fall
        ("response", "<f4", (len(priors.RESPONSE),)),  # see tomorrow.py
        ("bar_days", "<f4"),
        ("coverage", "<f4"),  # of the bars between a session's first and last
        ("range_ratio", "<f4"),  # realized range over realized variance
        ("gap_size", "<f4"),  # of the night
        ("volume_days", "<f4"),
        ("log_volume", "<f4"),
        ("profile_days", "<f4"),
        ("profile", "<f4", (PROFILE_PARTS,)),
    ]
)

FIRST_MORNING: Rows = np.zeros(1, MORNING)
FIRST_MORNING[["variance", "close_to_close", "next_variance", "last_price", "split"]] = np.nan
FIRST_MORNING[["bar_minutes", "coverage", "range_ratio"]] = BAR_MINUTES, 1.0, 0.9
FIRST_MORNING[["dispersion", "leverage", "gap_size"]] = 0.25, 0.08, 0.5
FIRST_MORNING["response"] = priors.RESPONSE

_UNTRUSTED = int(Flag.SKIPPED | Flag.BAD_TICK | Flag.STALE_PRICES)
_PARTIAL = int(Flag.MISSING_START | Flag.MISSING_END | Flag.SHORT_SESSION)
_SPLIT = int(Flag.SPLIT)
_HOURS, _NO_SESSIONS = list(SESSION.names or ()), np.frombuffer(b"", SESSION)


def mornings_after(
    before: Rows, panel: Panel, figures: Floats, targets: Ints, calendar: Calendar | None
) -> Rows:
    """The MORNING that follows each of a panel's sessions, given each symbol's before its first.

    `figures` has a row for each: its variance as the models saw it, then the `variance`,
    `close_to_close`, `next_variance` and `doubts` of the forecast made on it for `targets`.
    """
    rows, owners = panel.rows, panel.owners()
    mornings, sessions = take(before, owners), np.zeros(len(rows), SESSION)
    if calendar:
        sessions = take(calendar.table, calendar.table["date"][:-1].searchsorted(targets))
    profiles = rows["profile"].astype(np.float64)
    _carry(
        for_kernel(rows), owners, profiles, figures, targets.astype(np.int64), sessions, mornings
    )
    return mornings


def announced(
    morning: Rows, calendar: Calendar | None, amendments: Mapping[int, Amendment]
) -> Rows:
    """A MORNING row with its session's hours and amendments, which may have changed since."""
    return amended(rescheduled(morning, calendar), amendments)


def amended(mornings: Rows, amendments: Mapping[int, Amendment]) -> Rows:
    """MORNING rows that allow for their sessions' splits, dividends and rolls."""
    result = mornings
    for at, date in enumerate(mornings["date"].tolist() if amendments else ()):
        if said := amendments.get(date):
            result = mornings.copy() if result is mornings else result
            _amend(result, at, said.split_ratio, said.price_adjustment)
    return result


def rescheduled(morning: Rows, calendar: Calendar | None) -> Rows:
    """A MORNING row with the hours that its session has now."""
    date = int(morning["date"][0])
    hours = calendar.table[calendar.span(date, date)] if calendar else _NO_SESSIONS
    if not (len(hours) and morning["close"][0]) or hours.tobytes() in morning.tobytes():
        return morning
    moved = morning.copy()
    moved[_HOURS] = hours
    old, new = (fill_shares(m[0], np.empty(m["expected_bars"][0] + 1)) for m in (morning, moved))
    moved["variance"] *= new / old
    return moved


@kernel
def gap_size(gap: float) -> float:
    """Of a gap in standard deviations of the day."""
    return math.log(1 + 4 * min(gap * gap, 36.0))


@kernel
def _carry(
    rows: Rows,
    owners: Ints,
    profiles: Floats,
    figures: Floats,
    targets: Ints,
    sessions: Rows,
    mornings: Rows,
) -> None:
    for i in range(len(rows)):
        if i and owners[i] == owners[i - 1]:
            mornings[i] = mornings[i - 1]
        row, morning, session = rows[i], mornings[i], sessions[i]
        observed, variance, close_to_close, next_variance, doubts = figures[i]
        if row["flags"] & _SPLIT:  # volumes are in the new shares from now on
            ratio = row["close_return"] - math.log(row["closing_price"] / morning["last_price"])
            morning["log_volume"] += 0.0 if math.isnan(ratio) else ratio
        if observed > 0:
            _learn_from_day(morning, row, observed, variance)
        if row["bars"] > 0:
            _learn_from_bars(morning, row, profiles[i])
        if row["closing_price"] > 0:
            morning["last_price"], morning["split"] = row["closing_price"], np.nan
            left = 1 - (row["end_bar"] - morning["late_bars"]) / row["expected_bars"]
            unseen = left * variance if row["bars"] and not row["official_close"] > 0 else 0.0
        else:
            _amend(mornings, i, row["declared_ratio"], row["price_adjustment"])
            unseen = morning["unseen_variance"] + close_to_close
        morning["unseen_variance"] = unseen if unseen > 0 else 0.0
        morning["variance"] = variance
        morning["close_to_close"] = close_to_close if close_to_close > 0 else variance
        morning["next_variance"], morning["doubts"] = next_variance, doubts

        morning["origin"], morning["date"], morning["close"] = row["date"], targets[i], 0
        if session["date"] == targets[i]:
            morning["open"], morning["close"] = session["open"], session["close"]
            morning["break_start"] = session["break_start"]
            morning["break_end"], morning["late_bars"] = session["break_end"], session["late_bars"]
            morning["expected_bars"] = session["expected_bars"]
            morning["regular_bars"] = session["regular_bars"]


@kernel
def _amend(mornings: Rows, at: int, ratio: float, cash: float) -> None:
    """As a close links a session to the last price. NaN where nothing was declared."""
    morning = mornings[at]
    if morning["last_price"] + cash > morning["last_price"] / 100:
        morning["last_price"] += cash
    if ratio > 0:
        earlier = 0.0 if math.isnan(morning["split"]) else morning["split"]
        morning["split"] = earlier + math.log(ratio)


@kernel
def _learn_from_day(morning: np.void, row: np.void, observed: float, forecast: float) -> None:
    morning["days"] += 1
    days = morning["days"]
    morning["log_level"] = _mean(morning["log_level"], math.log(observed), days, 100)
    if not morning["variance"] > 0 or row["flags"] & (_UNTRUSTED | _PARTIAL):
        return
    surprise = math.log(observed / morning["variance"])
    morning["dispersion"] = _mean(morning["dispersion"], min(surprise**2, 4.0), days + 20, 100)
    move = row["close_return"] if math.isnan(row["intraday_return"]) else row["intraday_return"]
    if not math.isnan(move):
        fall = min(max(-move / math.sqrt(morning["variance"]), -3.0), 3.0)
        together = fall * min(max(surprise + 0.15, -1.5), 1.5)
        morning["leverage"] = _mean(morning["leverage"], together, days + 20, 250)
    learn_response(morning, observed, row["close_return"], forecast)


@kernel
def _learn_from_bars(morning: np.void, row: np.void, profile: Floats) -> None:
    morning["bar_days"] += 1
    morning["bar_minutes"] = max(row["coarse_minutes"], BAR_MINUTES)
    days, variance = morning["bar_days"], row["clean_variance"]
    coverage = min(row["bars"] / max(row["end_bar"] - row["first_bar"], 1), 1.0)
    morning["coverage"] = _mean(morning["coverage"], coverage, days, 20)
    if row["flags"] & _UNTRUSTED or not variance > 0:
        return
    ratio = min(row["realized_range"] / variance, 3.0) if row["realized_range"] > 0 else 0.0
    morning["range_ratio"] = _mean(morning["range_ratio"], ratio, days, 30)
    if row["flags"] & _PARTIAL:
        return
    gap = (row["close_return"] - row["intraday_return"]) / math.sqrt(morning["close_to_close"])
    if not math.isnan(gap):
        morning["gap_size"] = _mean(morning["gap_size"], gap_size(gap), days, 60)
    if row["volume"] > 0:
        morning["volume_days"] += 1
        log_volume, volume_days = math.log(row["volume"]), morning["volume_days"]
        morning["log_volume"] = _mean(morning["log_volume"], log_volume, volume_days, 10)
    if not math.isnan(profile[0]):
        morning["profile_days"] += 1
        shares = morning["profile"]
        for part in range(PROFILE_PARTS):
            shares[part] = _mean(shares[part], profile[part], morning["profile_days"], 250)


@kernel
def _mean(mean: float, value: float, count: float, memory: int) -> float:
    """A plain mean of `count` values, which turns exponential at `memory`."""
    return mean + (value - mean) / min(count, memory)

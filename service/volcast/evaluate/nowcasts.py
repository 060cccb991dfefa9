"""Replays the nowcast after every bar of a history, and scores it."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from volcast.engine.close import Closed, Past, Request, close
from volcast.engine.core import Engine
from volcast.engine.rehearsal import Unfinished, rehearse
from volcast.evaluate import scoring
from volcast.evaluate.losses import qlike
from volcast.intraday.alarms import Thresholds
from volcast.intraday.morning import amended
from volcast.intraday.nowcast import FIGURES, has_forecast, nowcast
from volcast.intraday.quality import quality_names
from volcast.intraday.tomorrow import anchored
from volcast.market.calendars import Calendar
from volcast.market.records import BAR_MINUTES
from volcast.market.settlement import Arrivals
from volcast.numeric import Bools, Floats, Ints, Rows

SCORED_MINUTES = (5, 30, 60, 120, 240)
"""Of trading since the open. The last hour is scored too."""
ALARM_KINDS = ("variance", "jump", "gap", "silence")

_HOUR_BARS = 60 // BAR_MINUTES


class Closing(NamedTuple):
    """How a symbol's whole history is closed."""

    engine: Engine
    calendar: Calendar
    request: Request


class Replayed(NamedTuple):
    """A symbol's nowcasts. Arrays have a row for each bar of each session that had a forecast."""

    symbol: str
    rows: Rows
    """NOWCAST."""
    mornings: Rows
    owners: Ints
    """Each row's place in `mornings`."""
    remaining: Floats
    """The realized variance that was in fact still to come."""
    return_to_close: Floats
    trusted: Bools
    """Whether its session can be scored."""
    next_times: Ints
    """When the following bar ended, or else the session."""

    def dates(self) -> np.ndarray:
        return self.mornings["date"][self.owners].astype("datetime64[D]")

    def alarms(self) -> dict[str, Bools]:
        """Whether each kind was raised on a bar or, for a silence, before the next came."""
        first, raised = np.diff(self.owners, prepend=-1) != 0, {}
        for kind in ALARM_KINDS[:-1]:
            times = self.rows[f"{kind}_alarm"]
            # No session's times reach into the next, so the running maximum needs no reset.
            before = np.maximum.accumulate(np.append(0, times[:-1]))
            raised[kind] = (times > before) | (first & (times > 0))
        silent_at = self.rows["silent_at"]
        return raised | {"silence": (silent_at > 0) & (silent_at < self.next_times)}

    def frame(self) -> pd.DataFrame:
        """docs/nowcast.md explains the columns."""
        rows, alarms = self.rows, np.full(len(self.rows), "", object)
        for kind, raised in self.alarms().items():
            alarms[raised] = [f"{each} {kind}".strip() for each in alarms[raised]]
        return pd.DataFrame(
            {
                "symbol": self.symbol,
                "date": self.dates().astype(str),
                "time": as_utc(rows["time"]),
                "bars_seen": rows["bars_seen"],
                **{name: rows[name] for name in FIGURES},
                "quality": quality_names(rows["doubts"]),
                "alarms": alarms,
                "baseline_variance": rows["usual"].sum(axis=1),
                "realized_remaining_variance": np.where(self.trusted, self.remaining, np.nan),
                "return_to_close": np.where(self.trusted, self.return_to_close, np.nan),
            }
        )

    def accuracy(self, wanted: Bools) -> pd.DataFrame:
        """Of the remaining variance, by time of day, over the rows wanted."""
        rows, scored = self.rows, wanted & self.trusted & (self.remaining > 0)
        left = self.mornings["expected_bars"][self.owners] - rows["elapsed"]
        table = []
        for name, at in times_of_day(rows["elapsed"], left).items():
            if (chosen := scored & at & (rows["remaining_variance"] > 0)).any():
                outcome, made = self.remaining[chosen], rows[chosen]
                loss = qlike(outcome, made["remaining_variance"]).mean()
                table.append(
                    {
                        "symbol": self.symbol,
                        "after": name,
                        "days": len(outcome),
                        "qlike": loss,
                        "qlike_vs_baseline": loss / qlike(outcome, made["usual"].sum(1)).mean(),
                        "outcome_ratio": (outcome / made["remaining_variance"]).mean(),
                        "breach_rate": np.mean(
                            -self.return_to_close[chosen] > made["value_at_risk"]
                        ),
                    }
                )
        return pd.DataFrame(table)

    def alarm_rates(self, wanted: Bools) -> dict[str, object]:
        """The share of the sessions wanted that raised each kind."""
        days = len(np.unique(self.owners[wanted]))
        rates = {
            f"{kind}_alarm_rate": len(np.unique(self.owners[wanted & raised])) / max(days, 1)
            for kind, raised in self.alarms().items()
        }
        return {"symbol": self.symbol, "days": days, **rates}


def times_of_day(elapsed: Floats, left: Floats) -> dict[str, Bools]:
    """Which nowcasts fall at each scored time, given the bars since the open and to the close."""
    times = {f"{minutes} min": elapsed * BAR_MINUTES == minutes for minutes in SCORED_MINUTES}
    return times | {"1 h left": left == _HOUR_BARS}


def as_utc(minutes: Ints) -> np.ndarray:
    return np.datetime_as_string(minutes.astype("datetime64[m]"), "s", "UTC")


def replay_bars(
    symbol: str,
    mornings: Rows,
    data: Arrivals,
    history: Rows,
    limits: Thresholds,
    given: Closing | None,
) -> Replayed:
    """`mornings` has the MORNING made on each MEASURES row of `history`, which `data` gave.

    With nothing `given` the close is not rehearsed, which only `tomorrow_variance` needs.
    """
    mornings = amended(mornings, data.amendments)
    places = mornings["date"].searchsorted(data.dates).clip(max=len(mornings) - 1)
    usable = (mornings["date"][places] == data.dates) & has_forecast(mornings)[places]
    positions = np.arange(data.edges[0], data.edges[-1])
    sessions = data.edges.searchsorted(positions, "right") - 1
    # One-minute bars give a row for every five.
    completes = np.diff(data.bars["start"][positions] // BAR_MINUTES, append=-1) != 0
    positions, sessions = (each[usable[sessions] & completes] for each in (positions, sessions))
    owners = places[sessions]
    rows = nowcast(mornings, data.bars, owners, data.edges[sessions], positions + 1, limits)
    if given:
        rehearsals = _rehearsals(given, mornings[owners], sessions, rows["rehearsed_bars"])
        rows["tomorrow_variance"] = anchored(rows["tomorrow_variance"], rehearsals)

    finals = sessions.searchsorted(sessions, "right") - 1
    closes, so_far = data.bars["close"][positions], rows["realized_variance"]
    measured = (owners + 1).clip(max=len(history) - 1)
    session_closes, is_final = mornings["close"][owners], finals == np.arange(len(rows))
    # A session that is cut off has no outcome.
    whole = session_closes - rows["time"][finals] <= _HOUR_BARS * BAR_MINUTES / 4
    return Replayed(
        symbol,
        rows,
        mornings,
        owners,
        so_far[finals] - so_far,
        np.log(closes[finals] / closes),
        scoring.trusted(history)[measured] & whole,
        np.where(is_final, session_closes, np.roll(rows["time"], -1)),
    )


def _rehearsals(given: Closing, mornings: Rows, sessions: Ints, counts: Ints) -> Floats:
    """A Rehearsal for each row. The history is closed a session at a time, as a worker does it."""
    engine, calendar, request = given
    data, found, closed = request.arrivals, np.full((len(counts), 2), np.nan), 0
    for session, some in itertools.groupby(np.flatnonzero(counts), sessions.__getitem__):
        rows, bars = list(some), data.bars[data.edges[session] :]
        request = request._replace(past=_closed_through(given, request.past, closed, session))
        closed, morning = session, mornings[rows[0] : rows[0] + 1]
        distinct, places = np.unique(counts[rows], return_inverse=True)
        parts = [Unfinished(request, morning, bars[:count]) for count in distinct]
        found[rows] = np.array(rehearse(engine, calendar, parts))[places]
    return found


def _closed_through(given: Closing, past: Past, first: int, end: int) -> Past:
    """After the sessions of bars from `first` up to `end`, and the imported days before that."""
    engine, calendar, (data, news, *_) = given
    days, inputs = data.days[data.days["date"] < data.dates[end]], given.request.inputs
    some = data._replace(
        days=days[days["date"] >= data.dates[first]] if first else days,
        dates=data.dates[first:end],
        edges=data.edges[first : end + 1],
    )
    closed = close(engine, calendar, some, news, past, inputs=inputs)
    assert isinstance(closed, Closed)
    state = closed.advance.state if closed.advance else past.state
    state = engine.prepare(state, inputs) if state and engine.has_fits_due(state) else state
    return Past(closed.history, True, state)

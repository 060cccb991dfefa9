"""What the engine carries from one close to the next."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from volcast.engine.schedule import Fit
from volcast.engine.window import Window
from volcast.intraday.morning import FIRST_MORNING
from volcast.market.records import NO_DATE
from volcast.models.base import Days
from volcast.numeric import Floats, Rows
from volcast.risk.shocks import EventEffects
from volcast.risk.shocks.earnings import EarningsRecord

DAY_COLUMNS = len(Days.COLUMNS)

# What each session hands to the next, whether or not the models saw it. All start at zero.
RECENT = np.dtype(
    [
        ("unseen_return", "<f8"),  # of the sessions since the last that the models saw
        ("unseen_sessions", "<f8"),
        ("aftershock", "<f8"),  # what is left of the part of squared returns that was extreme
        ("sessions_seen", "<f8"),
        ("usual_volatility", "<f8"),
        ("largest_square", "<f8"),  # of past returns, each fading over weeks
        ("latest_square", "<f8"),  # the same over days
        ("age", "<f8"),  # of the last forecast
        ("doubt", "<f8"),  # a Concern that outlasts its session
        ("doubt_date", "<f8"),
        ("doubt_sessions", "<f8"),  # for which it still matters
    ]
)


class EventFit(NamedTuple):
    """What the events of one kind did, up to and including the one dated `through`."""

    through: int
    effects: tuple[EventEffects, EventEffects] | None
    failure: str = ""


class EarningsFit(NamedTuple):
    """What earnings reports did, up to and including the one dated `through`."""

    through: int = NO_DATE
    record: EarningsRecord = EarningsRecord()


class State(NamedTuple):
    """Never changed in place, so an earlier state stays valid as a checkpoint."""

    days: int
    """Usable sessions so far."""
    window: Window
    fits: tuple[Fit, ...]
    """The members', then the combination's, then the risk layer's."""
    phase: int
    intraday_profile: Floats
    """What `adjust` has learnt."""
    recent: Rows
    """One RECENT row."""
    latest: Floats
    """The row of Forecasts made on the last usable day, before the calendar's adjustment."""
    notes: tuple[str, ...]
    """Why each stage gave nothing on that day; empty where it gave a value."""
    age: int
    """Sessions since that day."""
    schedule: int = 0
    """A digest of the events and coming sessions that past forecasts were made with."""
    event_fits: Mapping[str, EventFit] = MappingProxyType({})
    earnings: EarningsFit = EarningsFit()
    morning: Rows = FIRST_MORNING
    """One MORNING row, for the nowcasts of the next session."""
    inputs: int = 0
    """The digest of the other series' values that past forecasts were made with."""

"""A whole history through the engine, with no server."""

from typing import NamedTuple

import numpy as np

from volcast.engine.core import Engine
from volcast.engine.forecasts import Forecasts
from volcast.market.calendars import Calendar
from volcast.market.records import blank_measures
from volcast.models.base import PATH_DAYS
from volcast.numeric import Ints, Rows


class Replay(NamedTuple):
    forecasts: Forecasts
    """Row i was made at the close of session i."""
    target_dates: Ints
    failures: dict[str, str]


def sessions_after(date: int, calendar: Calendar | None) -> Rows:
    """The sessions that follow a date; the next weekday where no calendar knows of any."""
    upcoming = calendar.upcoming(date, PATH_DAYS) if calendar else blank_measures(0)
    if not len(upcoming):
        upcoming = blank_measures(1)
        upcoming["date"] = np.busday_offset(np.datetime64(date + 1, "D"), 0, "forward").astype(int)
    return upcoming


def replay(engine: Engine, rows: Rows, calendar: Calendar | None = None) -> Replay:
    """Forecast from every one of a symbol's linked MEASURES rows, of which there must be one."""
    dates = rows["date"]
    # Daily rows that include weekends are those of a market that never shuts.
    if calendar is None and (~np.is_busday(dates[-28:].astype("datetime64[D]"))).sum() > 5:
        upcoming = blank_measures(1)
        upcoming["date"] = dates[-1] + 1
    else:
        upcoming = sessions_after(int(dates[-1]), calendar)
    step = engine.advance(engine.start(), rows, upcoming)
    return Replay(step.forecasts, np.append(dates[1:], upcoming["date"][0]), step.failures)

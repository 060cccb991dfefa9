"""How bars and imported days make one history. The service and the backtest share these rules."""

import numpy as np

from volcast.market.calendars import Calendar
from volcast.market.measures import absent_sessions
from volcast.market.records import Flag
from volcast.numeric import Ints, Rows


def ranks(rows: Rows) -> Ints:
    """Which row a date keeps: usable bars outrank an imported day, which outranks thin bars."""
    return np.where(
        rows["expected_bars"] == 0, 1, np.where(rows["flags"] & int(Flag.SKIPPED), 0, 2)
    )


def with_absent(calendar: Calendar, rows: Rows, through: int = 0) -> Rows:
    """Sorted MEASURES rows with the sessions that they lack, up to `through` if that is later.

    Between two imported days nothing is added: their dates are the sessions. Next to a day of
    bars, the calendar says what is missing.
    """
    if not len(rows):
        return rows
    dates = rows["date"].astype(np.int64)
    sessions = calendar.between(int(dates[0]), max(int(dates[-1]), through))
    if sessions.tobytes() == dates.tobytes():
        return rows
    missing = np.setdiff1d(sessions, dates, assume_unique=True)
    places, from_bars = dates.searchsorted(missing), np.append(rows["expected_bars"] > 0, True)
    wanted = from_bars[places - 1] | from_bars[places]
    return np.insert(rows, places[wanted], absent_sessions(calendar, missing[wanted]))

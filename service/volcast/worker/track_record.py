"""The live record: keeps the forecasts that stood when their sessions opened, and scores them."""

from collections.abc import Sequence

import numpy as np

from volcast.engine.close import Closed
from volcast.engine.core import BENCHMARK
from volcast.engine.forecasts import Forecasts
from volcast.evaluate.scoring import FORECAST_AT_OPEN, Score, scores
from volcast.market.calendars import Calendar
from volcast.market.panels import in_groups
from volcast.market.records import NO_DATE, joined
from volcast.numeric import Rows
from volcast.risk.base import INTERVAL_90, ONE_DAY_99
from volcast.worker.stored_symbol import StoredSymbol

# FX and crypto open as they close, so there a forecast must have some time to be published.
PUBLISHING_MINUTES = 15


def forecasts_at_open(forecasts: Forecasts, targets: Sequence[int]) -> list[bytes]:
    """A FORECAST_AT_OPEN row for each."""
    rows = np.empty(len(forecasts), FORECAST_AT_OPEN)
    rows["date"], rows["variance"] = targets, forecasts.paths[:, 0]
    rows["har"] = forecasts.member_paths[:, forecasts.members.index(BENCHMARK), 0]
    rows["low"], rows["high"] = forecasts.quantiles()[:, INTERVAL_90].T
    rows["var_99"] = forecasts.value_at_risk()[:, ONE_DAY_99]
    return list(rows.view(f"V{rows.itemsize}").tolist())


def is_in_time(calendar: Calendar, origin: int, target: int, now: float) -> bool:
    """Whether a forecast that is published now counts as having stood at its session's open."""
    session, before = calendar.session(target), calendar.session(origin)
    return session is not None and now < 60 * max(
        session.open, before.close + PUBLISHING_MINUTES if before else 0
    )


def score_new_sessions(closes: Sequence[tuple[StoredSymbol, Closed]]) -> list[Score | None]:
    """When a session first closes, score the forecast that stood at its open."""
    sessions = [(each.snapshot.forecast_at_open, _awaited(each, closed)) for each, closed in closes]
    measures = (
        closed.engine.settings.measure if len(row) else None
        for (_, closed), (_, row) in zip(closes, sessions, strict=True)
    )
    return in_groups(_score, measures, sessions)


def _awaited(symbol: StoredSymbol, closed: Closed) -> Rows:
    """That session's MEASURES row, or no row."""
    date, rows = int.from_bytes(symbol.snapshot.forecast_at_open[:4], "little"), closed.history.rows
    at = rows["date"].searchsorted(date)
    is_new = NO_DATE < symbol.last_closed < date and at < len(rows) and rows["date"][at] == date
    return rows[at : at + 1] if is_new else rows[:0]


def _score(measure: str | None, sessions: list[tuple[bytes, Rows]]) -> Sequence[Score | None]:
    if measure is None:
        return [None] * len(sessions)
    forecasts = np.frombuffer(b"".join([at_open for at_open, _ in sessions]), FORECAST_AT_OPEN)
    return scores(forecasts, joined([row for _, row in sessions]), measure)

"""What a close hands to the nowcast."""

from collections.abc import Sequence

import numpy as np

from volcast.engine.core import Engine
from volcast.engine.forecasts import Forecasts
from volcast.engine.quality import BAD
from volcast.intraday.morning import MORNING, mornings_after
from volcast.intraday.quality import Doubt
from volcast.market.calendars import Calendar
from volcast.market.panels import Panel
from volcast.market.records import joined
from volcast.numeric import Ints, Rows
from volcast.risk.figures import PRIOR_CLOSE_RATIO

_BAD, _BAD_FORECAST, _DOUBTFUL = int(BAD), int(Doubt.BAD_FORECAST), int(Doubt.DOUBTFUL_FORECAST)


def mornings_of(
    before: Sequence[Rows],
    panel: Panel,
    forecasts: Forecasts,
    targets: Ints,
    calendar: Calendar | None,
    engine: Engine,
) -> Rows:
    """A MORNING row for each of the forecasts that were made on a panel's sessions."""
    # A measure made of close-to-close returns holds the night too.
    by_day = 1 / PRIOR_CLOSE_RATIO if engine.settings.measure.endswith("_return") else 1.0
    concerns, figures = forecasts.concerns.astype(np.int64), np.empty((len(forecasts), 5))
    figures[:, 0], figures[:, 1] = by_day * forecasts.observed, by_day * forecasts.paths[:, 0]
    figures[:, 2], figures[:, 3] = forecasts.close_to_close(), by_day * forecasts.paths[:, 1]
    figures[:, 4] = np.where(concerns & _BAD, _BAD_FORECAST, _DOUBTFUL * (concerns > 0))
    return mornings_after(joined(before, MORNING), panel, figures, targets, calendar)

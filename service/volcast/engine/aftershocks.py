"""What an extreme move adds to the days after it.

Models bound each return, so that one wild day cannot rule their fits. Past that bound a larger
move must still mean more risk. With r the return and c the close-to-close forecast made after it:

    a[t] = 0.5 a[t-1] + max(r[t]^2 - 3.5^2 c[t], 0)

The next session's close-to-close variance gains 0.015 a[t], a third of it between the open and the
close, and each later one half as much. docs/quality.md has the evidence.
"""

import numpy as np

from volcast.engine.forecasts import Forecasts
from volcast.market.panels import Panel
from volcast.market.realized import for_kernel
from volcast.market.records import Flag
from volcast.models.base import PATH_DAYS
from volcast.numeric import Floats, Ints, Rows, kernel
from volcast.risk.excess import AFTERSHOCK_INTRADAY_PART, AFTERSHOCK_SHARE, EXTREME_DEVIATIONS

_DECAY = 0.5
_PATH = AFTERSHOCK_SHARE * _DECAY ** np.arange(PATH_DAYS)
_NEGLIGIBLE = 0.01
"""As a share of the forecast. Below it an aftershock has ended."""
_UNCONFIRMED_JUMP = int(Flag.UNCONFIRMED_JUMP)


def add_aftershocks(forecasts: Forecasts, panel: Panel, recent: Rows, measure: str) -> None:
    """To the forecasts made on a panel's sessions, in place, as are its symbols' RECENT rows."""
    sizes = _aftershocks(for_kernel(panel.rows), panel.owners(), forecasts.close_to_close(), recent)
    if len(origins := np.flatnonzero(sizes)):
        excess = np.outer(sizes[origins], _PATH)
        forecasts.add(origins, excess, AFTERSHOCK_INTRADAY_PART * excess, measure)


@kernel
def _aftershocks(rows: Rows, owners: Ints, variances: Floats, recent: Rows) -> Floats:
    sizes = np.zeros(len(rows))
    for i in range(len(rows)):
        row, carried, bound = rows[i], recent[owners[i]], EXTREME_DEVIATIONS**2 * variances[i]
        size = _DECAY * carried["aftershock"]
        size = size if AFTERSHOCK_SHARE * size > _NEGLIGIBLE * variances[i] else 0.0
        if row["close_return"] ** 2 > bound:
            size += row["close_return"] ** 2 - bound
        carried["aftershock"] = sizes[i] = size
        # A jump that was held out of the close counts until the next session shows what it was.
        if row["flags"] & _UNCONFIRMED_JUMP and row["held_out_return"] ** 2 > bound:
            sizes[i] += row["held_out_return"] ** 2 - bound
    return sizes

"""Whether a forecast makes sense."""

import numpy as np

from volcast.numeric import Bools, Floats

RECENT_DAYS = 22
_WIDEST_RATIO = 1000.0


def drop_senseless(paths: Floats, recent: Floats) -> Bools:
    """Blank each path that is not within a factor of 1,000 of the last month's mean variance.

    `paths` is (origins, forecasters, days). Gives which were.
    """
    with np.errstate(over="ignore"):
        ratios = paths / recent[:, None, None]
    senseless: Bools = ~np.all((ratios > 1 / _WIDEST_RATIO) & (ratios < _WIDEST_RATIO), axis=2)
    paths[senseless] = np.nan
    return senseless

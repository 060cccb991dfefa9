"""The real series that the nowcast is measured on, and which of them settled its design."""

from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.series import SHARED
from volcast.api import backtest_of
from volcast.evaluate.nowcasts import Replayed
from volcast.evaluate.symbol_backtest import Plan
from volcast.files import FileOptions, read_file
from volcast.intraday.alarms import thresholds
from volcast.intraday.profile import ALL_DAY_BARS
from volcast.numeric import Bools

LONG = {"SPY": "XNYS", "SPX500_CFD": "XNYS", "TQQQ": "XNYS", "NIFTY": "XBOM"}
OTHER = {"EURUSD": "FX", "BTCUSDT": "24/7", "LABU": "XNYS", "AAPL": "XNYS", "SSEC": "XSHG"}
_DESIGN = ("SPY", "NIFTY", "EURUSD", "LABU")
_UNSCORED_SESSIONS = 60


class Series(NamedTuple):
    group: str
    design: bool
    """Whether the priors were fitted on it. The rest only confirm them."""
    replayed: Replayed

    @property
    def all_day(self) -> bool:
        return bool(self.replayed.rows["elapsed"].max() > ALL_DAY_BARS)

    @property
    def scored(self) -> Bools:
        return self.replayed.owners + 1 >= _UNSCORED_SESSIONS

    @property
    def outcomes(self) -> Bools:
        return self.scored & self.replayed.trusted & (self.replayed.remaining > 0)

    @property
    def finals(self) -> Bools:
        """The last row of each scored session."""
        return self.scored & (np.diff(self.replayed.owners, append=-1) != 0)


def everything(rehearsed: bool = True) -> list[Series]:
    found = [
        Series(group, name in _DESIGN, _replayed(f"bars/{name}.csv.gz", calendar, rehearsed))
        for group, names in (("long", LONG), ("other", OTHER))
        for name, calendar in names.items()
    ]
    for place, path in enumerate(sorted((SHARED / "data/panel").iterdir())):
        replayed = _replayed(f"panel/{path.name}", "XNYS", rehearsed)
        found.append(Series("panel", place % 2 == 0, replayed))
    return found


def _replayed(path: str, calendar: str, rehearsed: bool) -> Replayed:
    (series,) = read_file(SHARED / "data" / path, FileOptions(calendar=calendar)).series
    return backtest_of(series, Plan()).nowcasts(thresholds(), rehearsed)

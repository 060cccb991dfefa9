"""The served forecast away from its design, as QLIKE over that of `log_har`.

python -m benchmarks.accuracy.robustness [era] [unseen] [currency] [simulated]
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.accuracy.ingredients import losses
from benchmarks.accuracy.priors import pooled_season, pooled_slopes
from benchmarks.accuracy.series import SHARED, Series, bars, everything
from benchmarks.accuracy.simulated import MARKETS, simulated
from volcast.engine.settings import DEFAULT_MEMBERS
from volcast.market.measures import daily_measures, link_sessions
from volcast.models.base import Days
from volcast.models.leverage.regressions import LeverageLog
from volcast.models.leverage.seasons import Season, fit_season

_HORIZONS = (1, 5, 10, 22)
_SPLIT = np.datetime64("2011-01-01").astype(int)
_SEEDS = range(2, 8)
"""Seeds 0 and 1 had a part in the design."""


class _Repooled(LeverageLog):
    def __init__(self, pool: list[Series]) -> None:
        super().__init__()
        self._prior = pooled_season(pool)
        self.priors = pooled_slopes(pool, self._prior)

    def _season(self, days: Days) -> Season:
        return fit_season(days.variance, days.date, self._prior)


def _table(scored: list[Series], model: LeverageLog | None = None) -> pd.DataFrame:
    """A row a series and a column a horizon."""
    ratios = [
        np.divide(
            losses(series, DEFAULT_MEMBERS, "combined", _HORIZONS, model),
            losses(series, ("log_har",), "equal", _HORIZONS),
        )
        for series in scored
    ]
    return pd.DataFrame(ratios, [series.group for series in scored], _HORIZONS)


def _means(table: pd.DataFrame) -> pd.DataFrame:
    return np.exp(np.log(table).groupby(level=0, sort=False).mean())


def era() -> pd.DataFrame:
    """The indices from 2011, with the shipped priors and with priors from earlier days only."""
    found = everything()
    early = [each._replace(rows=each.rows[each.rows["date"] < _SPLIT]) for each in found]
    model = _Repooled([each for each in early if each.design and len(each.rows) > 100])
    late = [
        each._replace(
            group="design" if each.design else "confirming",
            skip=max(each.skip, int(each.rows["date"].searchsorted(_SPLIT))),
        )
        for each in found
        if each.group == "indices"
    ]
    return pd.concat({"shipped": _means(_table(late)), "to 2010": _means(_table(late, model))})


def unseen() -> pd.DataFrame:
    """The realized variances among the reference files."""
    bpq, spy = (
        pd.read_csv(SHARED / f"data/reference/{name}.csv.gz")
        for name in ("sp500_bpq2016", "spy_realized_measures")
    )
    early = bpq[bpq.date < "2000"]
    return _table(
        [
            _series("S&P 500, 1997-2013", bpq.date, realized_variance=bpq.RV / 1e4),
            _series("the same before 2000", early.date, realized_variance=early.RV / 1e4),
            _series("SPY, 2014-2019", spy.date, realized_variance=spy.RV5, close=spy.CLOSE),
        ]
    )


def _series(name: str, dates: pd.Series, **columns: pd.Series) -> Series:
    rows, _ = daily_measures(np.array(dates, "datetime64[D]").astype(int), **columns)
    link_sessions(rows)
    return Series(name, name, rows, False, 250)


def currency() -> pd.DataFrame:
    return _table([bars(f"EURUSD from day {skip}", "EURUSD", "FX", skip) for skip in (100, 250)])


def unlike_equities() -> pd.DataFrame:
    table = _table([simulated(name, seed) for name in MARKETS for seed in _SEEDS])
    return _means(table).assign(worst_next_day=table[1].groupby(level=0).max())


def main() -> None:
    tables = {"era": era, "unseen": unseen, "currency": currency, "simulated": unlike_equities}
    for name in sys.argv[1:] or tables:
        print(tables[name]().round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

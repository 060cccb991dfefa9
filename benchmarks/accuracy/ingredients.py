"""What each ingredient of the served forecast adds, as QLIKE over that of `log_har`.

python -m benchmarks.accuracy.ingredients [horizons] [members] [features] [rivals]

Rows use the series that had no part in the design. Outcomes are the days as models see them.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.accuracy.priors import pooled_slopes
from benchmarks.accuracy.series import Series, everything
from volcast.engine.core import Engine
from volcast.engine.settings import DEFAULT_MEMBERS
from volcast.evaluate.losses import qlike
from volcast.evaluate.symbol_backtest import ahead
from volcast.models.base import Days, Model
from volcast.models.leverage.features import FEATURES, RETURN_FEATURES
from volcast.models.leverage.origins import Origins
from volcast.models.leverage.priors import SEASON, SLOPES
from volcast.models.leverage.regressions import LeverageLog
from volcast.models.leverage.seasons import EFFECTS, Season
from volcast.numeric import Floats

_FEATURE_GROUPS = {
    "returns": RETURN_FEATURES,
    "spikes and dips": ("spike", "dip"),
    "seasonal lags": ("quarterly_lags", "yearly_lags"),
    "quarticity and last hour": ("quarticity", "last_hour"),
}
_REPEATS = ("no returns", "squared_return")
"""Other views of the same markets, left out of the long tables."""
Row = tuple[str, list[float]]


class _Reduced(LeverageLog):
    """`leverage_log` without some features or the calendar, its priors pooled again to match."""

    def __init__(self, pool: list[Series], dropped: tuple[str, ...] = (), calendar: bool = True):
        super().__init__()
        self._kept, self._calendar = ~np.isin(FEATURES, dropped), calendar
        self.priors = pooled_slopes(pool, SEASON if calendar else None, self._kept)

    def _season(self, days: Days) -> Season:
        return super()._season(days) if self._calendar else Season(*np.ones((2, EFFECTS)))

    def _features(self, origins: Origins) -> Floats:
        return origins.own * self._kept


class _Unpooled(LeverageLog):
    priors = np.zeros_like(SLOPES)
    ridges = (30.0, 60.0, 160.0)


def losses(
    series: Series,
    members: tuple[str, ...],
    combination: str = "combined",
    horizons: tuple[int, ...] = (1,),
    first_member: Model | None = None,
) -> list[float]:
    engine = Engine(series.settings(members, combination), companions=False)
    if first_member:
        engine.models[0] = first_member
    forecasts = series.forecasts(engine)
    # Only full days: the outcome of a half day is scaled up here, and its forecast is not.
    short = series.rows["expected_bars"] < series.rows["regular_bars"]
    outcomes = np.where(short, np.nan, forecasts.observed)
    return [
        np.nanmean(qlike(ahead(outcomes, days) / days, forecasts.means(days))[series.skip :])
        for days in horizons
    ]


def horizon_rows(scored: list[Series], _: list[Series]) -> Iterator[Row]:
    horizons = (1, 5, 10, 22)
    ours, theirs = (
        np.array([losses(series, members, horizons=horizons) for series in scored])
        for members in (DEFAULT_MEMBERS, ("log_har",))
    )
    for days, ratios in zip(horizons, (ours / theirs).T, strict=True):
        yield f"{days}-day mean", ratios


def member_rows(scored: list[Series], _: list[Series]) -> Iterator[Row]:
    variants = {
        "combined": (DEFAULT_MEMBERS, "combined"),
        "equal weights": (DEFAULT_MEMBERS, "equal"),
        "leverage_log alone": (("leverage_log",), "equal"),
        "without leverage_log": (DEFAULT_MEMBERS[1:], "combined"),
    }
    for extra in "leverage_level", "log_har", "garch":
        variants[f"with {extra}"] = ((*DEFAULT_MEMBERS, extra), "combined")
    baseline = _baseline(scored)
    for name, variant in variants.items():
        yield name, [losses(series, *variant)[0] for series in scored] / baseline


def rival_rows(scored: list[Series], _: list[Series]) -> Iterator[Row]:
    baseline = _baseline(scored)
    for name in "leverage_log", "realized_garch", "heavy":
        yield name, [losses(series, (name,), "equal")[0] for series in scored] / baseline
    for name in "combined", "ols_simplex", "ols", "equal", "similarity":
        yield name, [losses(series, DEFAULT_MEMBERS, name)[0] for series in scored] / baseline


def feature_rows(scored: list[Series], pool: list[Series]) -> Iterator[Row]:
    models = {
        "leverage_log": LeverageLog(),
        "without the calendar": _Reduced(pool, calendar=False),
        "without pooled slopes": _Unpooled(),
        **{f"without {name}": _Reduced(pool, group) for name, group in _FEATURE_GROUPS.items()},
    }
    baseline = _baseline(scored)
    for name, model in models.items():
        found = [losses(series, ("leverage_log",), "equal", (1,), model)[0] for series in scored]
        yield name, found / baseline


def _baseline(scored: list[Series]) -> Floats:
    return np.array([losses(series, ("log_har",), "equal")[0] for series in scored])


def main() -> None:
    tables = {"horizons": horizon_rows, "members": member_rows, "features": feature_rows}
    tables["rivals"] = rival_rows
    found = everything()
    scored, pool = ([each for each in found if each.design == design] for design in (False, True))
    for name in sys.argv[1:] or tables:
        chosen = [each for each in scored if name == "horizons" or each.group not in _REPEATS]
        if name == "rivals":  # their fits are slow
            chosen = [each for each in chosen if each.symbol in ("AEX", "DJI", "NSEI", "OMXSPI")]
        logs = np.log(pd.DataFrame(dict(tables[name](chosen, pool))))
        means = logs.groupby(np.array([series.group for series in chosen]), sort=False).mean()
        print(np.exp(means).T.round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

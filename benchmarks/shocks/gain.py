"""What shocks add to the served forecast on earnings and FOMC dates, with no look-ahead.

python -m benchmarks.shocks.gain
"""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.accuracy.series import SHARED, Series, everything
from volcast.engine.core import Engine
from volcast.engine.forecasts import Forecasts
from volcast.engine.offline import replay
from volcast.engine.settings import ModelSettings
from volcast.errors import InputError
from volcast.evaluate.losses import qlike
from volcast.numeric import Floats, Ints
from volcast.risk.shocks import (
    Episode,
    ShockEstimate,
    apply_shock,
    estimate_shock,
    past_donors,
    scheduled_shock,
)
from volcast.risk.shocks.garch_x import fit_garch_x

US_INDICES = ("SPX", "DJI", "IXIC")
FIRST_SCORED = 250
SHARES = {"none": 0.0, "a quarter": 0.25, "all": 1.0, "measured": None}


def cases() -> Iterator[tuple[str, Series, Ints]]:
    earnings = pd.read_csv(SHARED / "data/daily/earnings_dates.csv.gz")
    fomc = pd.read_csv(SHARED / "data/daily/fomc_dates.csv.gz").query("scheduled_fomc == 1")
    for series in everything():
        if series.group == "garman_klass":
            group, events = "earnings", earnings[earnings.symbol == series.symbol]
        elif series.group == "indices":
            group, events = "FOMC, US" if series.symbol in US_INDICES else "FOMC, others", fomc
        else:
            continue
        if len(events):
            yield group, series, events.date.to_numpy("datetime64[D]").astype(int)


def loss(returns: Floats, variances: Floats) -> float:
    """QLIKE less a term that no forecast affects, and that a return of zero would make infinite."""
    return float(np.nansum(np.log(variances) + returns**2 / variances))


def shocked(served: Forecasts, shock: ShockEstimate, share: float | None = None) -> Forecasts:
    result = Forecasts(served.members, served.values.copy())
    result.paths[0], result.multipliers[0] = apply_shock(
        shock, served.paths[0], served.multipliers[0], share
    )
    return result


def score(series: Series, events: Ints) -> Iterator[dict[str, float]]:
    """A record for each of the two sessions of each event."""
    engine = Engine(ModelSettings(measure=series.measure), companions=False)
    forecasts = replay(engine, series.rows).forecasts
    dates, returns = series.rows["date"], series.rows["close_return"]
    rows = dates.searchsorted(events)
    for row, lag in ((row, lag) for row in np.unique(rows) for lag in (0, 1)):
        day = row + lag
        if not FIRST_SCORED <= row < len(dates) - 22 or np.isnan(forecasts.observed[day]):
            continue
        served = forecasts[day - 1 : day]
        target = Episode(series.symbol, dates, returns, dates[day - 1], {}, forecasts.observed)
        started = time.process_time()
        try:
            shock = scheduled_shock(target, events, dates[day])
        except InputError:  # too few earlier events
            continue
        assert shock is not None
        middle = time.process_time()
        paper = estimate_shock(target, past_donors(target, events, lag))
        record = {"event": events[rows == row][0], "lag": lag}
        record |= {"scheduled ms": 1e3 * (middle - started)}
        record |= {"paper ms": 1e3 * (time.process_time() - middle)}

        plain, ours, outcome = served.close_to_close(), shocked(served, shock), returns[day]
        for name, variance in {
            "scheduled": ours.close_to_close(),
            "paper's weights": shocked(served, paper).close_to_close(),
            "paper's mean": plain + paper.arithmetic_mean - paper.unadjusted,
        }.items():
            record[name] = loss(outcome, variance) - loss(outcome, plain)
        for name, each in {"served": served, "shocked": ours}.items():
            record[f"r2 / {name}"] = outcome**2 / each.close_to_close()[0]
            record[f"breaches % {name}"] = 100 * (-outcome > each.value_at_risk()[0, 2])
        for name, share in SHARES.items():
            path = shocked(served, shock, share).paths[0]
            record[name] = qlike(forecasts.observed[day : day + 1], path[:1])[0]
        record |= {"excess": shock.excess, "intraday": shock.intraday_path[0]}

        if lag:
            history = returns[:day][-1000:]
            garch = fit_garch_x(history[~np.isnan(history)])
            later, base = (
                returns[day + 1 : day + 22],
                (served.paths[0] / served.paths[0, 0] * plain)[1:],
            )
            persistent = shock.excess * min(garch.alpha + garch.beta, 1) ** np.arange(1, 22)
            for name, tail in {"fading": shock.excess_path[1:], "GARCH decay": persistent}.items():
                record[name] = (loss(later, base + tail) - loss(later, base)) / len(later)
        yield record


def t_statistic(records: pd.DataFrame, column: str) -> float:
    """Symbols that share an event's date count as one observation."""
    by_event = records.groupby("event")[column].mean()
    return float(by_event.mean() / by_event.sem())


def main() -> None:
    table = pd.DataFrame(
        {"group": group, "symbol": series.symbol} | record
        for group, series, events in cases()
        for record in score(series, events)
    )
    groups = table.groupby("group")
    methods = ["scheduled", "paper's weights", "paper's mean"]
    sums = groups[["intraday", "excess"]].sum()
    for title, figures in {
        "Symbols and sessions": groups.symbol.agg(["nunique", "size"]),
        "Change in close-to-close QLIKE": groups[methods].mean(),
        "Its t statistic": groups.apply(
            lambda g: pd.Series({m: t_statistic(g, m) for m in methods})
        ),
        "Calibration": groups[list(table.filter(regex="^(r2|breaches)"))].mean(),
        "QLIKE of variance, by the share of the excess added": groups[list(SHARES)].mean(),
        "Measured intraday share": sums.intraday / sums.excess,
        "Change in QLIKE on the 21 later days": groups[["fading", "GARCH decay"]].mean(),
        "Change in QLIKE by stock": table[table.group == "earnings"]
        .groupby("symbol")
        .scheduled.mean(),
        "CPU time, median": table[["scheduled ms", "paper ms"]].median(),
    }.items():
        print(f"\n{title}\n{figures.round(3).to_string()}")


if __name__ == "__main__":
    main()

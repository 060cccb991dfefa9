"""How often outcomes fall outside the served intervals and value at risk, in percent.

python -m benchmarks.accuracy.coverage
"""

import numpy as np
import pandas as pd

from benchmarks.accuracy.series import Series, dow_stocks, everything
from volcast.evaluate.scores import interval
from volcast.evaluate.symbol_backtest import ahead
from volcast.market.calendars import get_calendar
from volcast.market.measures import absent_sessions
from volcast.risk.base import CONFIDENCES, RISK_HORIZONS

_FIRST_YEAR = 250
_NEW_YORK = ("SPY", "SPX500_CFD", "TQQQ", "LABU", "AAPL", "SPX", "DJI", "IXIC")


def outcomes(series: Series) -> pd.DataFrame:
    """A row an origin: 100 where the event happened, 0 where not, NaN where it is unknown."""
    forecasts = series.forecasts()
    short = series.rows["expected_bars"] < series.rows["regular_bars"]
    variance = ahead(np.where(short, np.nan, forecasts.observed), 1)
    low, high = interval(forecasts.quantiles(), 90)
    table = {"inside 90%": 100 * np.heaviside((variance - low) * (high - variance), 1)}
    limits, shortfalls = forecasts.value_at_risk().T, forecasts.expected_shortfall().T
    for index, horizon in enumerate(RISK_HORIZONS):
        losses = -ahead(series.rows["close_return"], horizon)
        for column, confidence in enumerate(CONFIDENCES, index * len(CONFIDENCES)):
            breaches = np.heaviside(losses - limits[column], 0)
            table[f"{horizon}d {confidence:.1%}"] = 100 * breaches
            if confidence == 0.975:
                ratios = np.where(breaches == 1, losses / shortfalls[column], np.nan)
                table[f"{horizon}d loss/shortfall"] = ratios
    return pd.DataFrame(table)


def half_days(series: Series) -> pd.DataFrame:
    """A row for each New York half day: its outcomes over their forecasts."""
    forecasts, rows, calendar = series.forecasts(), series.rows[1:], get_calendar("XNYS")
    sessions = absent_sessions(calendar, calendar.between(*map(int, rows["date"][[0, -1]])))
    short = sessions["date"][sessions["expected_bars"] < sessions["regular_bars"]]
    variance = rows["realized_variance"] if series.calendar else forecasts.observed[1:]
    returns = rows["close_return"]
    table = {
        "variance": variance / forecasts.paths[:-1, 0],
        "squared return": returns**2 / forecasts.close_to_close()[:-1],
        "1d 95%": 100 * np.heaviside(-returns - forecasts.value_at_risk()[:-1, 0], 0),
    }
    return pd.DataFrame(table)[np.isin(rows["date"], short)].dropna()


def main() -> None:
    found = [series for series in everything() if series.group != "no returns"] + dow_stocks()
    tables = {(series.group, series.symbol): outcomes(series) for series in found}
    halves = pd.concat(
        half_days(series).assign(kind="bars" if series.calendar else "daily rows")
        for series in found
        if series.symbol in _NEW_YORK and series.measure == "realized_variance"
    )
    days = pd.concat(tables, names=["group", "symbol", "day"])
    others = [(series.group, series.symbol) for series in found if not series.design]
    confirming = days.index.droplevel("day").isin(others)
    young = days[days.index.get_level_values("day") < _FIRST_YEAR]
    for title, table in (
        ("Every forecast", days.groupby("group", sort=False).mean()),
        (f"The first {_FIRST_YEAR} sessions", young.groupby("group", sort=False).mean()),
        ("Confirming series", days[confirming].groupby("group", sort=False).mean()),
        ("Each index", days.loc["indices"].groupby("symbol").mean()),
        ("Half days", halves.groupby("kind").agg(["mean", "sem", "count"])),
    ):
        print(title, table.round(2).to_string(), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()

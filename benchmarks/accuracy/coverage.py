"""How often outcomes fall outside the served intervals and value at risk, in percent.

python -m benchmarks.accuracy.coverage
"""

import numpy as np
import pandas as pd

from benchmarks.accuracy.series import Series, everything
from volcast.evaluate.scores import interval
from volcast.evaluate.walk import ahead
from volcast.risk.base import CONFIDENCES, RISK_HORIZONS

_FIRST_YEAR = 250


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


def main() -> None:
    tables = {
        (series.group, series.symbol): outcomes(series)
        for series in everything()
        if series.group != "no returns"
    }
    days = pd.concat(tables, names=["group", "symbol", "day"])
    young = days[days.index.get_level_values("day") < _FIRST_YEAR]
    for title, table in (
        ("Every forecast", days.groupby("group", sort=False).mean()),
        (f"The first {_FIRST_YEAR} sessions", young.groupby("group", sort=False).mean()),
        ("Each index", days.loc["indices"].groupby("symbol").mean()),
    ):
        print(title, table.round(2).to_string(), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()

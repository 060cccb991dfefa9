"""Tyuleubekov (2019), Table 5.4: from the thesis's one origin, and from every later one.

To keep the run to minutes, each member is fitted twice, not on the service's schedule: on 2015-16,
to make the out-of-sample record of 2017 that the combinations learn from, and on 2015-17.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import print_table, read, sessions

from volcast.combine.base import Track
from volcast.combine.registry import create_combination
from volcast.engine.adjust import FIRST_PROFILE, adjust
from volcast.engine.close import sessions_after
from volcast.engine.state import RECENT
from volcast.evaluate.inference import average_ranks
from volcast.market.measures import PRICE_COLUMNS
from volcast.market.panels import Panel
from volcast.models.base import PATH_DAYS, Days, FitError
from volcast.models.registry import create_model
from volcast.numeric import Floats

MEMBERS = (
    *("historical_average", "sma", "adjusted_ewma", "arima", "arfima", "garch_blend"),
    *("nnar", "mlp1", "mlp2", "knn_multistep"),
)
COMBINATIONS = ("equal", "ols", "ols_arima", "ols_nnar", "ols_knn")
MEASURES = ("parkinson", "garman_klass")
HORIZON = 5


def days_of(prices: pd.DataFrame, measure: str) -> Days:
    rows = sessions(prices.loc["2015":, list(PRICE_COLUMNS)])
    start = np.array([FIRST_PROFILE]), np.zeros(1, RECENT)
    values = adjust(*start, Panel.of([rows]), [sessions_after(rows["date"], None)], measure).days
    return Days(np.ascontiguousarray(values[:, np.isfinite(values[0])]))


def last_day_of(year: int, days: Days) -> int:
    return int(np.searchsorted(days.date, np.datetime64(f"{year + 1}-01-01").astype(int))) - 1


def forecasts(label: str, days: Days) -> Iterator[tuple[str, Floats]]:
    """Each method's paths from the last day of 2017 on. One that cannot be fitted has none."""
    start, origin = last_day_of(2016, days), last_day_of(2017, days)
    models = [create_model(name) for name in MEMBERS]
    paths = np.full((len(days), len(models), PATH_DAYS), np.nan)
    for index, (name, model) in enumerate(zip(MEMBERS, models, strict=True)):
        for first, end in (start, origin), (origin, len(days)):
            try:
                paths[first:end, index] = model.forecast(
                    model.fit(days[: first + 1]), days[:end], first
                )
            except FitError as error:
                print(f"{label}: {name}: {error}", file=sys.stderr)
        yield name, paths[origin:, index]
    record, biased = paths[:, :, 0].T.copy(), np.array([model.biased for model in models])
    for name in COMBINATIONS:
        combination = create_combination(name)
        fitted = combination.fit(Track(days[: origin + 1], record[:, : origin + 1], biased))
        blend = combination.combine(fitted, Track(days, record, biased), origin, paths[origin:])
        yield name, blend.paths


def errors(symbol: str, measure: str, days: Days) -> Iterator[dict[str, object]]:
    """Of volatility, as in the thesis, over the five days after an origin."""
    later = np.sqrt(days.variance[last_day_of(2017, days) + 1 :])
    outcomes = np.lib.stride_tricks.sliding_window_view(later, HORIZON)
    for model, paths in forecasts(f"{symbol}, {measure}", days):
        misses = np.abs(np.sqrt(paths[: len(outcomes), :HORIZON]) - outcomes)
        rmse = np.sqrt(np.mean(misses**2, axis=1))
        yield {
            "measure": measure,
            "symbol": symbol,
            "model": model,
            "RMSE": rmse[0],
            "MAE": misses[0].mean(),
            "MAPE": 100 * np.mean(misses[0] / outcomes[0]),
            "RMSE, all origins": rmse.mean(),
        }


def main() -> None:
    results = pd.DataFrame(
        row
        for symbol, prices in read("daily/stocks_ohlc").groupby("symbol")
        for measure in MEASURES
        for row in errors(symbol, measure, days_of(prices, measure))
    )
    figures = {}
    for measure, rows in results.groupby("measure", sort=False):
        table = rows.drop(columns=["measure", "symbol"]).groupby("model").mean()
        for column, heading in ("RMSE", "rank"), ("RMSE, all origins", "rank, all origins"):
            by_symbol = rows.pivot(index="symbol", columns="model", values=column)
            table[heading] = average_ranks(by_symbol)
        for model, row in table.sort_values("RMSE, all origins").iterrows():
            figures[measure, model] = dict(row)
    styles = {"RMSE": ".4f", "MAE": ".4f", "MAPE": ".1f", "rank": ".1f"}
    styles |= {"RMSE, all origins": ".5f", "rank, all origins": ".1f"}
    print_table("tyuleubekov", "5.4", "Table 5.4: five days ahead", figures, styles)


if __name__ == "__main__":
    main()

"""What inputs and earnings add, with the shared score.py's baseline and unscored days.

python -m benchmarks.accuracy.inputs
"""

import runpy

import numpy as np
import pandas as pd

from benchmarks.accuracy.input_cases import LAST_DESIGN_DATE, Case, index_cases, stock_cases
from benchmarks.accuracy.series import SHARED, ten_stocks
from volcast.engine.core import Engine
from volcast.engine.offline import replay
from volcast.evaluate.losses import qlike
from volcast.evaluate.symbol_backtest import ahead
from volcast.models.inputs.regression import members_for


def scores(case: Case) -> dict[str, float]:
    """QLIKE over log-HAR's, each member's over the blend's, and 99% VaR breaches in percent."""
    series, members = case.series, members_for(case.inputs)
    engine = Engine(series.settings(), companions=False, input_members=members)
    forecasts, summaries, *_ = replay(engine, series.rows, None, case.news, case.inputs)
    variance, dates = series.rows["realized_variance"], series.rows["date"]
    baselines = runpy.run_path(str(SHARED / "tools/score.py"))["baselines"]
    rival = baselines(pd.Series(variance)[variance > 0]).log_har.reindex(range(len(dates)))
    scored = np.flatnonzero(variance > 0)[series.skip :]

    def loss(made: np.ndarray, days: np.ndarray = scored) -> float:
        return qlike(variance[days], made[days - 1]).mean()

    served, rival = forecasts.paths[:, 0], np.roll(rival.to_numpy(), -1)
    later = scored[dates[scored] > LAST_DESIGN_DATE]
    found = {"all years": loss(served) / loss(rival)}
    if len(later):
        found["from 2016"] = loss(served, later) / loss(rival, later)
    # A member is given the blend's allowance for earnings, and the blend's forecast if it has none.
    news = served / summaries["unadjusted_variance"]
    for name, own in zip(engine.members, forecasts.member_paths[:, :, 0].T, strict=True):
        found[name] = loss(np.where(np.isnan(own), served, own * news)) / loss(served)
    found["hindsight"] = min(found[name] for name in engine.members)
    firsts = dates.searchsorted(case.news.events.get("earnings", []))
    events = np.isin(np.arange(len(dates)), [firsts - 1, firsts])
    for column, horizon in ((2, 1), (5, 10)):
        lost = -ahead(series.rows["close_return"], horizon)
        breaches = 100 * np.heaviside(lost - forecasts.value_at_risk()[:, column], 0)
        found[f"{horizon}d VaR"] = np.nanmean(breaches)
        if horizon == 1 and events.any():
            found["1d VaR, events"] = np.nanmean(breaches[events])
    return found


def main() -> None:
    for cases in (stock_cases(), index_cases(), stock_cases(group=ten_stocks())):
        table = pd.DataFrame({(c.series.design, c.series.symbol): scores(c) for c in cases}).T
        rates, logs = table.filter(like="VaR"), np.log(table.filter(regex="^(?!.*VaR)"))
        design = table.index.get_level_values(0).to_numpy(bool)
        parts = {"design": design, "confirming": ~design, "all": slice(None)}
        means = {
            name: pd.concat([np.exp(logs[chosen].mean()), rates[chosen].mean()])
            for name, chosen in parts.items()
        }
        shown = pd.concat([table.droplevel(0), pd.DataFrame(means).T])
        print(shown.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()

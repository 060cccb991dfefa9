"""The nowcast against a baseline and Engle and Sokalska's model, and its alarms' rates.

The baseline is the morning's forecast times the share of variance that usually remains: the mean
over the last 250 sessions, bar by bar. It shares no code with the nowcast's own profile.
"""

import numpy as np
import pandas as pd
from arch import arch_model
from scipy.stats import binom

from benchmarks.nowcast.series import Series, everything
from volcast.evaluate.losses import qlike
from volcast.intraday.alarms import thresholds

AFTER_BARS = (6, 12, 24, 48)
RATES, KINDS = (0.05, 0.01), ("variance", "jump", "gap")
MINUTES_LEFT = (60, 30, 10, 5, 0)
DAYS = (("SPY", "2020-02-24"), ("TQQQ", "2025-04-07"))


def rivals(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each row's remaining variance by the baseline, and by multiplicative component GARCH.

    In that, r^2 = forecast x share x q, with q a GARCH(1,1). It is fitted on the whole series,
    which favours it.
    """
    replayed = series.replayed
    rows, days = replayed.rows, np.unique(replayed.owners, return_inverse=True)[1]
    bar, first = rows["elapsed"].astype(int) - 1, np.diff(days, prepend=-1) != 0
    square = np.where(
        first, rows["realized_variance"], np.diff(rows["realized_variance"], prepend=0)
    )
    squares = np.zeros((days[-1] + 1, bar.max() + 1))
    squares[days, bar] = square
    hours = replayed.mornings[replayed.owners[first]]
    full = replayed.trusted[first] & (hours["expected_bars"] == hours["regular_bars"])
    full &= bar[first] < 3
    shares = pd.DataFrame(squares / squares.sum(axis=1, keepdims=True)).where(
        pd.Series(full), axis=0
    )
    usual = shares.rolling(250, min_periods=1).mean().shift().bfill().to_numpy() + 1e-6
    usual = usual * (np.arange(usual.shape[1]) < hours["expected_bars"][:, None])
    expected = usual / usual.sum(axis=1, keepdims=True) * hours["variance"][:, None]
    passed = expected.cumsum(axis=1)[days, bar]
    baseline = rows["morning_variance"] - passed

    spans = np.where(first, passed, np.diff(passed, prepend=0))
    sizes = np.sqrt(np.clip(square / spans, 0, 400))
    fit = arch_model(sizes, mean="Zero", rescale=False).fit(disp="off", show_warning=False)
    omega, alpha, beta = fit.params
    following = omega + alpha * sizes**2 + beta * fit.conditional_volatility**2
    persistence = min(alpha + beta, 0.9999)
    fading = np.zeros_like(expected)
    for n in reversed(range(expected.shape[1] - 1)):
        fading[:, n] = expected[:, n + 1] + persistence * fading[:, n + 1]
    level = omega / (1 - persistence)
    return baseline, level * baseline + (following - level) * fading[days, bar]


def figures(series: Series) -> dict[str, object]:
    replayed, (baseline, garch) = series.replayed, rivals(series)
    rows, finals, outcome = replayed.rows, series.finals, replayed.remaining
    found: dict[str, object] = {"sessions": finals.sum()}
    times = {n: at for n in AFTER_BARS if (at := series.outcomes & (rows["elapsed"] == n)).any()}
    for name, made in (("garch", garch), ("nowcast", rows["remaining_variance"])):
        ratios = {
            f"{5 * n} min": qlike(outcome[at], made[at]).mean()
            / qlike(outcome[at], baseline[at]).mean()
            for n, at in times.items()
        }
        found[name] = np.mean(list(ratios.values()))
    found |= ratios
    for kind in KINDS:
        for rate in RATES:
            limit = getattr(thresholds(rate), kind)
            found[f"{kind} {rate}"] = np.mean(rows[f"{kind}_statistic"][finals] > limit)
    return found | {"silence": replayed.alarm_rates(series.scored)["silence_alarm_rate"]}


def tomorrow_errors(series: Series) -> dict[int, float]:
    """The median distance from the published forecast, in logs, by the minutes left."""
    rows, mornings, owners = series.replayed.rows, series.replayed.mornings, series.replayed.owners
    errors = abs(np.log(rows["tomorrow_variance"] / mornings["variance"][owners + 1]))
    left = mornings["close"][owners] - rows["time"]
    return {m: np.nanmedian(errors[series.scored & (left == m)]) for m in MINUTES_LEFT}


def rates_by_series(every: list[Series], kind: str, rate: float) -> dict[str, object]:
    """A series is outside if a binomial test at 5% puts its rate beyond a factor of 1.5."""
    some = [series for series in every if kind != "gap" or not series.all_day]
    largest = [series.replayed.rows[f"{kind}_statistic"][series.finals] for series in some]
    limit = getattr(thresholds(rate), kind)
    alarms, days = np.array([((each > limit).sum(), len(each)) for each in largest]).T
    chances = np.minimum(
        binom.sf(alarms - 1, days, 1.5 * rate), binom.cdf(alarms, days, rate / 1.5)
    )
    long = (alarms / days)[days >= 300]
    return {
        "kind": kind,
        "rate": rate,
        "series": len(some),
        "outside": (chances < 0.025).sum(),
        "dispersion": np.mean((alarms - days * rate) ** 2 / (days * rate * (1 - rate))),
        "least of the long": long.min(),
        "most": long.max(),
    }


def main(every: list[Series]) -> None:
    table = pd.DataFrame(map(figures, every))
    table["part"] = ["design" if series.design else "confirm" for series in every]
    table["series"] = ["panel" if s.group == "panel" else s.replayed.symbol for s in every]
    shown = table.groupby(["series", "part"], sort=False)
    print(shown.mean().assign(sessions=shown["sessions"].sum()).round(3).to_string())
    for part, some in table.groupby("part"):
        rates = some.loc[:, f"variance {RATES[0]}" : "silence"].T @ some.sessions
        print(part, some.sessions.sum(), (rates / some.sessions.sum()).round(4).to_dict())

    by_series = (rates_by_series(every, kind, rate) for rate in RATES for kind in KINDS)
    print(pd.DataFrame(by_series).round(4).to_string(index=False))
    errors = pd.DataFrame(map(tomorrow_errors, every))
    print("tomorrow", errors.agg(["min", "median", "max"]).round(4).to_string(), sep="\n")

    for group in ("long", "panel"):
        scores = [s.replayed.accuracy(s.scored) for s in every if s.group == group]
        by_time = pd.concat(scores).groupby("after", sort=False)[["outcome_ratio", "breach_rate"]]
        print(group, by_time.mean().T.round(3).to_string(), sep="\n")

    for symbol, date in DAYS:
        replayed = next(s.replayed for s in every if s.replayed.symbol == symbol)
        day = replayed.frame()[replayed.dates() == np.datetime64(date)]
        shown = day[(day.alarms != "") | day.bars_seen.isin([1, 6, day.bars_seen.max()])]
        print(shown[["symbol", "time", "ratio", "alarms"]].to_string(index=False, header=False))


if __name__ == "__main__":
    main(everything())

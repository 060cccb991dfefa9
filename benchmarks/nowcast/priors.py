"""Fits the numbers of volcast/intraday/priors.py on the design series, and prints them.

Value at risk and the response depend on the coefficients, so run it twice after a change.
"""

import numpy as np

from benchmarks.nowcast.series import Series, everything
from volcast.intraday import priors, regression, tomorrow
from volcast.intraday.nowcast import STRETCH_BARS

_RIDGES = (30.0, 100.0)
"""The second is stronger, since one series alone runs round the clock."""
_STEPS, _LARGEST_RATIO = 25, 40.0
_STRETCH_WEIGHTS = (0.3, 0.3, 1.0)
# So that each series counts about as much as the market that it stands for.
_WEIGHTS = {"LABU": 0.3}


def stretches(series: Series) -> tuple[np.ndarray, ...]:
    """Regressors, outcomes over the usual, and weights: a row for each stretch of some nowcasts."""
    replayed = series.replayed
    rows, last = replayed.rows, replayed.mornings["expected_bars"][replayed.owners]
    elapsed, step = rows["elapsed"], 12 if series.all_day else 6
    at = np.flatnonzero(series.outcomes & ((elapsed <= 3) | (elapsed % step == 0)))
    order, parts = 1000.0 * replayed.owners + elapsed, []
    for k, weight in enumerate(_STRETCH_WEIGHTS):
        start = np.minimum(elapsed[at] + k * STRETCH_BARS, last[at])
        end = last[at] if k == 2 else np.minimum(start + STRETCH_BARS, last[at])
        first, final = (
            order.searchsorted(1000.0 * replayed.owners[at] + bar, "right") - 1
            for bar in (start, end)
        )
        outcome = replayed.remaining[first] - replayed.remaining[final]
        terms = regression.basis.py_func(rows["moves"][at], (start + end) / 2 - elapsed[at])
        basis = np.column_stack(np.broadcast_arrays(*terms))
        x = (rows["features"][at][:, :, None] * basis[:, None, :]).reshape(len(at), -1)
        weights = weight * np.minimum((end - start) / (2 * STRETCH_BARS if k == 2 else 6), 1)
        weights *= _WEIGHTS.get(replayed.symbol, 1.5 if series.group == "panel" else 1.0)
        some = end > start
        parts.append((x[some], outcome[some] / rows["usual"][at, k][some], weights[some]))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def coefficients(x: np.ndarray, y: np.ndarray, weights: np.ndarray, ridge: float) -> np.ndarray:
    """Those that minimize QLIKE, with a ridge: a gamma regression, by Fisher scoring."""
    inverse = np.linalg.inv((x.T * weights) @ x + ridge * np.eye(x.shape[1]))
    fitted = inverse @ (x.T @ (weights * np.log(y + 0.1)))
    for _ in range(_STEPS):
        errors = np.minimum(y * np.exp(-x @ fitted), _LARGEST_RATIO) - 1
        fitted += 0.8 * inverse @ (x.T @ (weights * errors) - ridge * fitted)
    return fitted.reshape(-1, 4)


def response(design: list[Series]) -> np.ndarray:
    x, y = [], []
    for series in design:
        replayed, at = series.replayed, series.finals & series.replayed.trusted
        for row, owner in zip(replayed.rows[at], replayed.owners[at], strict=True):
            morning, after = replayed.mornings[owner : owner + 2]
            move = np.log(after["last_price"] / morning["last_price"])
            x.append(tomorrow.terms(morning, row["expected_variance"], move, 0.0))
            y.append(np.log(after["variance"] / morning["next_variance"]))
    return np.linalg.lstsq(np.array(x), np.array(y))[0]


def tails(design: list[Series]) -> np.ndarray:
    """The skew with the least quantile loss at 99%, then its value at risk and shortfall."""
    parts = []
    for series in design:
        replayed = series.replayed
        at = series.outcomes & (replayed.rows["elapsed"] % (12 if series.all_day else 3) == 0)
        losses = -replayed.return_to_close[at] / np.sqrt(replayed.rows["remaining_variance"][at])
        parts.append((losses, replayed.mornings["leverage"][replayed.owners[at]].clip(0)))
    losses, leverage = map(np.concatenate, zip(*parts, strict=True))
    tried = []
    for skew in np.arange(0, 3, 0.1):
        scaled = losses / (1 + skew * leverage)
        worst = np.quantile(scaled, 0.99)
        excess = losses - worst * (1 + skew * leverage)
        loss = np.mean(excess * (0.99 - (excess < 0)))
        tried.append((loss, skew, worst, scaled[scaled > worst].mean()))
    return np.array(min(tried)[1:])


def rounded(values: np.ndarray, digits: int = 3) -> tuple[float, ...]:
    return tuple((np.round(values, digits) + 0.0).tolist())


def main(design: list[Series]) -> None:
    for all_day, label in enumerate(("EXCHANGE", "ALL_DAY")):
        some = [s for s in design if s.all_day == all_day]
        x, y, weights = map(np.concatenate, zip(*map(stretches, some), strict=True))
        table = coefficients(x, y, weights, _RIDGES[all_day])
        print(f"{label}_COEFFICIENTS = {{")
        for name, row in zip(regression.FEATURES, table, strict=True):
            if abs(row).max() > 0.005:
                print(f'    "{name}": {rounded(row)},')
        print("}")
    print(f"RESPONSE = {rounded(response(design))}")

    print(f"SKEW, VALUE_AT_RISK, EXPECTED_SHORTFALL = {rounded(tails(design), 2)}")
    print(f"ALARM_RATES = {priors.ALARM_RATES}")
    for kind in ("variance", "jump", "gap"):
        some = [s for s in design if kind != "gap" or not s.all_day]
        largest = np.concatenate([s.replayed.rows[f"{kind}_statistic"][s.finals] for s in some])
        quantiles = np.quantile(largest, 1 - np.array(priors.ALARM_RATES))
        print(f"{kind.upper()}_THRESHOLDS = {rounded(quantiles, 2)}")


if __name__ == "__main__":
    main([series for series in everything(rehearsed=False) if series.design])

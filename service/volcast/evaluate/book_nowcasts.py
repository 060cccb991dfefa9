"""Replays a book's nowcast at every time that one of its symbols had a bar, and scores it."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from volcast.evaluate.nowcasts import Replayed, as_utc, times_of_day
from volcast.evaluate.symbol_backtest import SymbolBacktest
from volcast.intraday.alarms import Thresholds
from volcast.intraday.book import VARIANCES, BookNowcast, book_nowcast
from volcast.intraday.quality import quality_names
from volcast.numeric import Bools, Floats, Ints, Rows
from volcast.risk.portfolio.correlation import forecast_correlation

SYMBOL = "portfolio"

# A symbol's nowcast as it stood at some time, and what followed.
_STANDING = np.dtype(
    [
        *((name, "<f8") for name in (*VARIANCES, "baseline", "return_to_close", "elapsed", "left")),
        *((name, "<i4") for name in ("owner", "date", "bars_seen", "doubts")),
        ("is_new", "?"),
    ]
)


class BookReplay:
    """Per unit of gross value, with a row for each time at which every symbol has a nowcast."""

    def __init__(
        self, held: Sequence[SymbolBacktest], weights: Floats, model: str, limits: Thresholds
    ) -> None:
        replays = [each.nowcasts(limits, rehearsed=False) for each in held]
        times = np.unique(np.concatenate([each.rows["time"] for each in replays]))
        standing = np.column_stack(
            [_standing(*pair, times) for pair in zip(held, replays, strict=True)]
        )
        every_size = [each.run(model).forecasts.return_sizes() for each in held]
        histories = [each.return_history(model) for each in held]
        figures = np.full((len(times), len(BookNowcast._fields) + 1), np.nan)
        known = standing["morning_variance"].min(axis=1) > 0
        _, firsts = np.unique(standing["owner"], axis=0, return_index=True)
        for first, end in itertools.pairwise([*np.sort(firsts), len(times)]):
            owners = standing["owner"][first].tolist()
            sizes = np.array([each[owner] for each, owner in zip(every_size, owners, strict=True)])
            if not np.isfinite(sizes).all():
                continue
            origins = (int(each.rows["date"][at]) for each, at in zip(held, owners, strict=True))
            correlation = forecast_correlation(
                [each.window(origin) for each, origin in zip(histories, origins, strict=True)]
            )
            for row in first + np.flatnonzero(known[first:end]):
                variances = np.column_stack([standing[name][row] for name in VARIANCES])
                usual = weights * np.sqrt(standing["baseline"][row])
                now = book_nowcast(weights, sizes, correlation, variances)
                figures[row] = *now, usual @ correlation.times(usual)
        made = np.isfinite(figures[:, 0])
        self._times, self._standing = times[made], standing[made]
        self._figures = dict(zip((*BookNowcast._fields, "baseline"), figures[made].T, strict=True))
        self._returns = self._standing["return_to_close"] @ weights
        # Times of day are those of the first symbol that has just had a bar.
        self._leading = self._standing[np.arange(made.sum()), self._standing["is_new"].argmax(1)]

    def dates(self) -> np.ndarray:
        return self._leading["date"].astype("datetime64[D]")

    def frame(self) -> pd.DataFrame:
        """docs/nowcast.md explains the columns."""
        return pd.DataFrame(
            {
                "symbol": SYMBOL,
                "date": self.dates().astype(str),
                "time": as_utc(self._times),
                "bars_seen": self._standing["bars_seen"].max(axis=1),
                "remaining_variance": self._figures["volatility"] ** 2,
                **{name: self._figures[name] for name in BookNowcast._fields},
                "quality": quality_names(np.bitwise_or.reduce(self._standing["doubts"], axis=1)),
                "baseline_variance": self._figures["baseline"],
                "return_to_close": self._returns,
            }
        )

    def accuracy(self, wanted: Bools) -> pd.DataFrame:
        """By time of day. The outcome is the squared return to the close, so QLIKE is
        ln(f) + r^2 / f, and is compared by its difference."""
        figures, table = self._figures, []
        scored = wanted & np.isfinite(self._returns) & (figures["volatility"] > 0)
        for name, at in times_of_day(self._leading["elapsed"], self._leading["left"]).items():
            if (chosen := scored & at).any():
                returns, made = self._returns[chosen], figures["volatility"][chosen] ** 2
                loss, usual = (
                    np.mean(np.log(each) + returns**2 / each)
                    for each in (made, figures["baseline"][chosen])
                )
                table.append(
                    {
                        "symbol": SYMBOL,
                        "after": name,
                        "days": len(returns),
                        "qlike_less_baseline": loss - usual,
                        "outcome_ratio": np.mean(returns**2 / made),
                        "breach_rate": np.mean(-returns > figures["var_99"][chosen]),
                    }
                )
        return pd.DataFrame(table)


def _standing(tested: SymbolBacktest, replayed: Replayed, times: Ints) -> Rows:
    """A _STANDING row for each time. Once a session is over it is the next one's, with no bars."""
    mornings, rows, found = replayed.mornings, replayed.rows, np.zeros(len(times), _STANDING)
    closes = np.maximum.accumulate(mornings["close"])
    owners = found["owner"] = closes.searchsorted(times).clip(max=len(mornings) - 1)
    known = (times <= mornings["close"][owners]) & (times > np.append(0, closes)[owners])
    for name in (*VARIANCES, "baseline"):
        found[name] = np.where(known, mornings["variance"][owners], np.nan)
    found["date"], found["doubts"] = mornings["date"][owners], mornings["doubts"][owners]
    found["return_to_close"] = np.append(tested.rows["intraday_return"], np.nan)[owners + 1]

    latest = rows["time"].searchsorted(times, "right") - 1
    begun = np.flatnonzero(latest >= 0)
    begun = begun[known[begun] & (replayed.owners[latest[begun]] == owners[begun])]
    latest = latest[begun]
    for name in (*VARIANCES, "elapsed", "bars_seen", "doubts"):
        found[name][begun] = rows[name][latest]
    found["baseline"][begun] = rows["usual"].sum(axis=1)[latest]
    outcomes = np.where(replayed.trusted, replayed.return_to_close, np.nan)
    found["return_to_close"][begun] = outcomes[latest]
    found["left"] = mornings["expected_bars"][owners] - found["elapsed"]
    found["is_new"][begun] = rows["time"][latest] == times[begun]
    return found

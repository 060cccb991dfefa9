"""The result's tables as people read them, on a terminal or in the report."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from volcast.evaluate.nowcasts import ALARM_KINDS
from volcast.evaluate.result import Results
from volcast.evaluate.straddle import Straddle, bad_prints

ALL_SYMBOLS = "(all)"
_P_VALUE = "p"

# Per column: its heading and its format.
_COLUMNS = {
    "symbol": ("Symbol", ""),
    "model": ("Model", ""),
    "measure": ("Measure", ""),
    "sessions": ("Sessions", ""),
    "traffic_light": ("Basel zone", ""),
    "origin_date": ("Origin", "%Y-%m-%d"),
    "target_date": ("Target", "%Y-%m-%d"),
    "horizon": ("Horizon", ".0f"),
    "days": ("Days", ",.0f"),
    "forecast_variance": ("Variance", ".3e"),
    "daily_volatility": ("Daily vol", ".2%"),
    "var_99": ("99% VaR", ".2%"),
    "expected_shortfall_99": ("99% shortfall", ".2%"),
    "qlike": ("QLIKE", ".4f"),
    "qlike_vs_har": ("vs HAR", ".3f"),
    "qlike_vs_riskmetrics": ("Less RiskMetrics'", "+.4f"),
    "dm_statistic": ("DM", ".2f"),
    "dm_p_value": ("DM p", _P_VALUE),
    "patton_1": ("b = 1", ".2e"),
    "patton_0": ("b = 0", ".2e"),
    "patton_minus_1": ("b = -1", ".2e"),
    "rmse": ("RMSE", ".2e"),
    "mae": ("MAE", ".2e"),
    "mape": ("MAPE", ".1%"),
    "hmse": ("HMSE", ".3f"),
    "log_loss": ("Log loss", ".3f"),
    "crps": ("CRPS", ".2e"),
    "mz_intercept": ("Intercept", ".1e"),
    "mz_slope": ("Slope", ".2f"),
    "mz_r2": ("R2", ".3f"),
    "mz_wald": ("Wald", ".1f"),
    "mz_p_value": ("Wald p", _P_VALUE),
    "hit_rises": ("Rises called", ".1%"),
    "hit_falls": ("Falls called", ".1%"),
    "average_rank": ("Average rank", ".2f"),
    "p_value": ("MCS p", _P_VALUE),
    "confidence": ("Level", ".1%"),
    "periods": ("Periods", ",.0f"),
    "breaches": ("Breaches", ",.0f"),
    "breach_rate": ("Breach rate", ".2%"),
    "garch_breach_rate": ("GARCH breach rate", ".2%"),
    "mean_var": ("Mean VaR", ".2%"),
    "kupiec_p_value": ("Kupiec p", _P_VALUE),
    "independence_p_value": ("Indep. p", _P_VALUE),
    "christoffersen_p_value": ("Christ. p", _P_VALUE),
    "recent_breaches": ("Last 250", ".0f"),
    "shortfall_ratio": ("Loss / shortfall", ".2f"),
    "shortfall_p_value": ("Shortfall p", _P_VALUE),
    "inside_50": ("In 50%", ".1%"),
    "inside_90": ("In 90%", ".1%"),
    "inside_98": ("In 98%", ".1%"),
    "above_90": ("Above 90%", ".1%"),
    "after": ("After", ""),
    "qlike_vs_baseline": ("vs baseline", ".3f"),
    "qlike_less_baseline": ("Less baseline's", "+.3f"),
    "outcome_ratio": ("Outcome / nowcast", ".2f"),
    **{f"{kind}_alarm_rate": (kind.title(), ".2%") for kind in ALARM_KINDS},
    "buy_share": ("Buys", ".1%"),
    "sell_share": ("Sells", ".1%"),
    "excess_return": ("Excess return", ".1%"),
    "excess_return_t": ("t", ".2f"),
    "volatility": ("Volatility", ".1%"),
    "sharpe": ("Sharpe", ".2f"),
    "sortino": ("Sortino", ".2f"),
    "omega": ("Omega", ".2f"),
    "alpha": ("Alpha", ".1%"),
    "leland_alpha": ("Leland", ".1%"),
}
TEXT_COLUMNS = ("symbol", "model", "measure", "sessions", "traffic_light")


class Table(NamedTuple):
    title: str
    note: str
    frame: pd.DataFrame

    def headings(self) -> list[str]:
        return [_COLUMNS[column][0] for column in self.frame]

    def cells(self) -> list[list[str]]:
        return [
            [cell(column, value) for column, value in row.items()]
            for row in self.frame.to_dict("records")
        ]

    def text(self) -> str:
        """Aligned columns that are never wrapped or cut, so that they survive a pipe."""
        rows = [self.headings(), *self.cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pads = [str.ljust if column in TEXT_COLUMNS else str.rjust for column in self.frame]
        lines = (
            "  ".join(pad(text, width) for pad, text, width in zip(pads, row, widths, strict=True))
            for row in rows
        )
        return "\n".join([self.title, *(line.rstrip() for line in lines)])


def cell(column: str, value: object) -> str:
    style = _COLUMNS[column][1]
    if pd.isna(value):
        return "-"
    if style == _P_VALUE:
        return "<0.001" if float(value) < 0.001 else f"{value:.3f}"  # type: ignore[arg-type]
    return format(value, style)


def tables(result: Results, full: bool, straddle: Straddle | None = None) -> dict[str, Table]:
    """The summary, or with `full` every table. Those with no rows are left out."""
    accuracy, risk = result.accuracy(), result.value_at_risk(garch=full)
    if not full and not risk.empty:
        risk = risk[(risk.horizon == 1) & (risk.confidence == 0.99)]
    found = {
        "accuracy": _table(
            "Accuracy",
            "QLIKE is the loss that ranks variance forecasts most reliably; lower is better. Under "
            "1 in “vs HAR” beats the HAR benchmark, and a Diebold-Mariano (DM) p below 0.05 says "
            "that the difference is more than luck.",
            _with_overall(accuracy),
            "symbol horizon model days qlike qlike_vs_har dm_statistic dm_p_value rmse mz_r2",
        ),
        "risk": _table(
            "Value at risk" if full else "Value at risk, 99%, one day",
            "A p below 0.05 rejects: the breach rate (Kupiec), the independence of breaches, both "
            "at once (Christoffersen), or the depth of the expected shortfall. The Basel zone "
            "counts the last 250 periods. Ten-day periods do not overlap. Only periods for which "
            "every model has a VaR are counted.",
            risk,
            "symbol horizon confidence model periods breaches breach_rate mean_var kupiec_p_value "
            "independence_p_value christoffersen_p_value shortfall_ratio shortfall_p_value "
            "recent_breaches traffic_light"
            if full
            else "symbol model periods breach_rate kupiec_p_value christoffersen_p_value "
            "shortfall_p_value traffic_light",
        ),
        "event_days": _table(
            "Event days",
            "An event's sessions are the first on or after its date, and the next. HAR knows of no "
            "events. The breaches are of one-day 99% VaR.",
            result.event_days(),
            "symbol sessions model days qlike qlike_vs_har breach_rate",
        ),
        **(_further_tables(result, accuracy) if full else {}),
        **({"straddles": _straddle_table(result, straddle)} if straddle else {}),
        "latest": _table(
            "Latest forecast",
            "Variance is open to close for intraday data, and a daily mean over the horizon. VaR "
            "and expected shortfall are one-day, close-to-close losses in log return.",
            result.forecasts.groupby(["symbol", "horizon", "model"], sort=False)
            .tail(1)
            .assign(daily_volatility=lambda rows: np.sqrt(rows.forecast_variance)),
            "symbol target_date horizon model forecast_variance daily_volatility var_99 "
            "expected_shortfall_99 measure",
        ),
    }
    return {name: table for name, table in found.items() if not table.frame.empty}


def _further_tables(result: Results, accuracy: pd.DataFrame) -> Mapping[str, Table]:
    several = not accuracy.empty and accuracy.symbol.nunique() > 1
    return {
        "intervals": _table(
            "Intervals",
            "How often next-day variance fell inside each central interval. It should be above "
            "the 90% interval on 5% of days.",
            result.intervals(garch=True),
            "symbol model days inside_50 inside_90 inside_98 above_90",
        ),
        "confidence_set": _table(
            "Model confidence set",
            "Models with a p of 0.10 or more cannot be told from the best, at 90% confidence.",
            result.confidence_set(),
            "symbol horizon model qlike p_value",
        ),
        "losses": _table(
            "Other losses",
            "Lower is better. The first three are Patton's, whose b = -2 is QLIKE. MAE, MAPE, "
            "HMSE and log loss reward a forecast that is too low.",
            accuracy,
            "symbol horizon model patton_1 patton_0 patton_minus_1 mae mape hmse log_loss crps",
        ),
        "bias": _table(
            "Bias and direction",
            "The outcome regressed on the forecast (Mincer-Zarnowitz). An unbiased forecast has "
            "intercept 0 and slope 1; a Wald p below 0.05 rejects that.",
            accuracy,
            "symbol horizon model mz_intercept mz_slope mz_r2 mz_wald mz_p_value hit_rises "
            "hit_falls",
        ),
        "ranks": _table(
            "Average ranks",
            "By QLIKE, over the symbols; 1 is best.",
            result.ranks() if several else pd.DataFrame(),
            "horizon model average_rank",
        ),
    }


def _straddle_table(result: Results, straddle: Straddle) -> Table:
    ignored = ", ".join(bad_prints(straddle).strftime("%Y-%m-%d"))
    return _table(
        "Straddle trading",
        f"Black-Scholes straddles held {straddle.holding_days} days, traded when the forecast "
        f"change exceeds {straddle.threshold:.0%} of mean variance, at a cost of "
        f"{straddle.cost:.1%} each way. “+knn” trades only when the nearest-neighbour forecast "
        "agrees. Returns are annualized."
        + (f" Prices left out as bad prints: {ignored}." if ignored else ""),
        result.straddles(straddle),
        "symbol model days buy_share sell_share excess_return excess_return_t volatility sharpe "
        "sortino omega alpha leland_alpha",
    )


def _table(title: str, note: str, frame: pd.DataFrame, columns: str) -> Table:
    return Table(title, note, frame.reindex(columns=columns.split()))


def _with_overall(accuracy: pd.DataFrame) -> pd.DataFrame:
    """Adds each model's geometric mean of its ratio to HAR, where there are several symbols."""
    if accuracy.empty or accuracy.symbol.nunique() == 1:
        return accuracy
    overall = accuracy.groupby(["horizon", "model"], sort=False, as_index=False).agg(
        days=("days", "sum"), qlike_vs_har=("qlike_vs_har", lambda r: np.exp(np.log(r).mean()))
    )
    return pd.concat([accuracy, overall.assign(symbol=ALL_SYMBOLS)], ignore_index=True)

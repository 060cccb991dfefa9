"""Trading straddles on a forecast (Andrada-Felix et al., section 5.1).

A signal at the close of day t buys or sells an at-the-money straddle of 22 days at the price of
day t + 1, and unwinds it h days later. Options are priced by Black-Scholes at the implied
volatility. Every day opens its own position, so returns overlap.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from volcast.errors import InputError
from volcast.evaluate.inference import default_lags, mean_t_statistic, robust_line
from volcast.numeric import Floats

MATURITY_DAYS = 22
YEAR_DAYS = 252
_OLDEST_RATE = pd.Timedelta(days=35)
_BAD_PRINT = math.log(1.4)


@dataclass(frozen=True)
class Straddle:
    """The market and the rule of a straddle simulation. The defaults are the paper's.

    The series are indexed by date. Implied volatility and the rate are percent a year, as quoted.
    """

    prices: pd.Series
    implied_volatility: pd.Series
    rate: pd.Series | float = 0.0
    threshold: float = 0.35
    """The least forecast change that trades, as a share of the window's mean variance."""
    cost: float = 0.02
    """A share of the straddle's price, paid on opening and again on closing."""
    holding_days: int = 5

    def __post_init__(self) -> None:
        if not 1 <= self.holding_days < MATURITY_DAYS:
            raise InputError(
                f"a straddle is held for 1 to {MATURITY_DAYS - 1} days, not {self.holding_days}"
            )
        if not 0 <= self.cost < 1:
            raise InputError(f"the straddle cost is a share of its price (0.02), not {self.cost}")
        if not 0 <= self.threshold < math.inf:
            raise InputError(f"the straddle threshold must be 0 or more, not {self.threshold}")
        if not isinstance(self.rate, pd.Series) and not math.isfinite(self.rate):
            raise InputError(f"the rate must be a number, not {self.rate}")
        for name, series in ("prices", self.prices), ("volatilities", self.implied_volatility):
            if not (_by_date(series, name) > 0).all():
                raise InputError(f"the straddle's {name} must all be positive")
        if _by_date(self.implied_volatility, "volatilities").median() < 2:
            raise InputError("the implied volatility looks like a fraction; give it in percent")


class Trades(NamedTuple):
    """Returns over the holding period, per origin. NaN where the market has no quote."""

    bought: Floats
    sold: Floats
    riskless: Floats
    underlying: Floats


def straddle_price(
    spot: Floats, strike: Floats, volatility: Floats, rate: Floats, years: float
) -> Floats:
    """Black-Scholes call plus put: S (2 Phi(d1) - 1) - K exp(-r T) (2 Phi(d2) - 1)."""
    deviation = volatility * math.sqrt(years)
    d1 = (np.log(spot / strike) + rate * years) / deviation + deviation / 2
    discounted = strike * np.exp(-rate * years)
    return spot * (2 * ndtr(d1) - 1) - discounted * (2 * ndtr(d1 - deviation) - 1)


def bad_prints(straddle: Straddle) -> pd.DatetimeIndex:
    """The dates of prices that jump over 40% and jump back the next day. They are not traded."""
    jumps = np.log(_by_date(straddle.prices, "prices")).diff()
    back = jumps.shift(-1)
    return jumps.index[(jumps * back < 0) & (np.minimum(abs(jumps), abs(back)) > _BAD_PRINT)]


def trades(straddle: Straddle, sessions: pd.DatetimeIndex) -> Trades:
    """Equation 10, for a signal at the close of each of these consecutive sessions."""
    if isinstance(straddle.rate, pd.Series):
        rates = _by_date(straddle.rate, "rates")
        rate = rates.reindex(sessions, method="ffill", tolerance=_OLDEST_RATE)
    else:
        rate = pd.Series(straddle.rate, index=sessions)
    quotes = pd.DataFrame(
        {
            "spot": _by_date(straddle.prices, "prices").drop(bad_prints(straddle)),
            "volatility": _by_date(straddle.implied_volatility, "volatilities") / 100,
            "rate": rate / 100,
        },
        index=sessions,
    )
    held = straddle.holding_days
    strike, volatility, rate = quotes.shift(-1).to_numpy().T
    spot, last_volatility, last_rate = quotes.shift(-1 - held).to_numpy().T
    opening = straddle_price(strike, strike, volatility, rate, MATURITY_DAYS / YEAR_DAYS)
    years_left = (MATURITY_DAYS - held) / YEAR_DAYS
    growth = straddle_price(spot, strike, last_volatility, last_rate, years_left) / opening
    costs = (1 + growth) * straddle.cost
    riskless = rate * held / YEAR_DAYS
    return Trades(growth - 1 - costs, 1 - growth - costs, riskless, spot / strike - 1)


def performance(signals: Floats, market: Trades, holding_days: int) -> dict[str, float]:
    """Table 3's statistics, for signals of 1 (buy), -1 (sell) or 0 (earn the rate).

    Returns are annualized fractions. The t statistics allow for the overlap.
    """
    buys, sells = signals > 0, signals < 0
    returns = np.select([buys, sells], [market.bought, market.sold], market.riskless)
    excess = returns - market.riskless
    per_year = YEAR_DAYS / holding_days
    lags = default_lags(len(excess), holding_days)
    (alpha, _), covariance = robust_line(excess, market.underlying - market.riskless, lags)
    mean, deviation = excess.mean(), excess.std(ddof=1)
    downside = np.sqrt(np.mean(np.minimum(returns, 0) ** 2))
    figures = {
        "buy_share": buys.mean(),
        "sell_share": sells.mean(),
        "excess_return": per_year * mean,
        "excess_return_t": mean_t_statistic(excess, lags),
        "buy_return": per_year * np.mean(excess * buys),
        "sell_return": per_year * np.mean(excess * sells),
        "volatility": math.sqrt(per_year) * deviation,
        **_tail(excess),
        "sharpe": math.sqrt(per_year) * _ratio(mean, deviation),
        "sortino": math.sqrt(per_year) * _ratio(mean, downside),
        "omega": _ratio(np.maximum(excess, 0).sum(), np.maximum(-excess, 0).sum()),
        "alpha": per_year * alpha,
        "alpha_t": _ratio(alpha, math.sqrt(covariance[0, 0])),
        "leland_alpha": per_year * _leland_alpha(excess, market),
    }
    return {name: float(value) for name, value in figures.items()}


def _leland_alpha(excess: Floats, market: Trades) -> float:
    """Alpha with a beta that prices skewness (Leland, 1999):

    B = cov(r, (1 + m)^-b) / cov(m, (1 + m)^-b),  b = ln(E[1 + m] / (1 + rf)) / var(ln(1 + m))
    """
    gross = 1 + market.underlying
    aversion = np.log(gross.mean() / (1 + market.riskless.mean())) / np.log(gross).var()
    marginal_utility = gross**-aversion
    beta = np.cov(excess, marginal_utility)[0, 1] / np.cov(gross, marginal_utility)[0, 1]
    return float(excess.mean() - beta * np.mean(market.underlying - market.riskless))


def _tail(returns: Floats) -> dict[str, float]:
    """Skewness, kurtosis, and the 99% VaR of one position by Cornish and Fisher's expansion."""
    deviation = returns.std()
    scores = (returns - returns.mean()) / (deviation or math.nan)
    skew, kurtosis, z = np.mean(scores**3), np.mean(scores**4), ndtri(0.01)
    quantile = z + (z**2 - 1) * skew / 6 + (z**3 - 3 * z) * (kurtosis - 3) / 24
    quantile -= (2 * z**3 - 5 * z) * skew**2 / 36
    loss = -(returns.mean() + deviation * quantile)
    return {"skewness": skew, "kurtosis": kurtosis, "var_99": loss}


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan


def _by_date(series: pd.Series, name: str) -> pd.Series:
    if not isinstance(series, pd.Series) or pd.api.types.is_numeric_dtype(series.index):
        raise InputError(f"the straddle's {name} must be a pandas Series indexed by date")
    try:
        dates = pd.to_datetime(series.index, format="ISO8601").tz_localize(None).normalize()
        values = pd.Series(series.to_numpy(float), index=dates).dropna().sort_index()
    except (TypeError, ValueError) as error:
        message = f"the straddle's {name} must be numbers, by dates such as 2024-01-31"
        raise InputError(message) from error
    if values.empty or not np.isfinite(values).all() or values.index.hasnans:
        raise InputError(f"the straddle's {name} are empty, infinite or lack a date")
    if values.index.has_duplicates:
        twice = values.index[values.index.duplicated()][0]
        raise InputError(f"the straddle's {name} hold {twice:%Y-%m-%d} twice")
    return values

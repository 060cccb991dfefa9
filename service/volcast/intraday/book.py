"""A book's risk to the close: its daily correlations and tails, at its symbols' nowcasts."""

import math
from typing import NamedTuple

import numpy as np

from volcast.numeric import Floats
from volcast.risk.base import ONE_DAY_99
from volcast.risk.portfolio.book import risk_given, volatilities
from volcast.risk.portfolio.correlation import Correlation

VARIANCES = ("remaining_variance", "expected_variance", "morning_variance")
"""The figures of each symbol's nowcast that a book needs."""

_LEAST_SCALE = 1e-9
"""A session can be over a moment before it closes, and a tail needs some volatility."""


class BookNowcast(NamedTuple):
    """As in the API's PortfolioNowcast."""

    volatility: float
    var_99: float
    expected_shortfall_99: float
    ratio: float
    """NaN if the book has no risk."""


def book_nowcast(
    values: Floats, sizes: Floats, correlation: Correlation, variances: Floats
) -> BookNowcast:
    """`sizes` and `variances` have a row for each position: its RETURN_SIZES, and its VARIANCES."""
    remaining, expected, morning = np.sqrt(variances).T
    scales = np.maximum(remaining / volatilities(sizes)[0], _LEAST_SCALE)
    risk = risk_given(values, sizes * scales[:, None], correlation)
    now, before = (float(e @ correlation.times(e)) for e in (values * expected, values * morning))
    figures = risk.volatility[0], *(each[0, ONE_DAY_99] for each in risk[1:3])
    sized = [float(each) if remaining.any() else 0.0 for each in figures]
    return BookNowcast._make([*sized, now / before if before else math.nan])

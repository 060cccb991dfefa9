"""The correlation forecast, held as R = L L' + D so that its size is that of the returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volcast.numeric import Floats
from volcast.risk.portfolio.exponential import daily_weights
from volcast.risk.portfolio.realized import with_realized
from volcast.risk.portfolio.returns import ReturnHistory, Singles, daily_panel, without_weekends
from volcast.risk.portfolio.shrinkage import shrunk
from volcast.risk.portfolio.synchronize import synchronized
from volcast.risk.portfolio.unequal_histories import completed

_LEAST_SPECIFIC = 1e-5
_LARGEST_RETURN = 6.0
"""In standard deviations, so that one day's news about one symbol cannot rule its correlations."""

_FEWEST_RETURNS = 40


class Correlation(NamedTuple):
    loadings: Singles
    """L: (symbols, observations)."""
    specific: Floats
    """The diagonal of D."""
    panel: Singles
    """(symbols, days): the synchronized, standardized returns behind it, with NaN."""

    def times(self, vector: Floats) -> Floats:
        """R x, without forming R."""
        if not (scale := np.abs(vector).max()):
            return vector
        common = self.loadings @ ((vector / scale).astype(np.float32) @ self.loadings)
        return scale * common.astype(np.float64) + self.specific * vector

    def matrix(self) -> Floats:
        loadings = self.loadings.astype(np.float64)
        matrix = loadings @ loadings.T
        np.fill_diagonal(matrix, 1.0)
        return matrix


def too_few_returns(history: ReturnHistory) -> str | None:
    """Why a symbol's correlations are doubtful, if they are."""
    count = np.isfinite(history.standardized).sum()
    return f"its correlations rest on only {count} returns" if count < _FEWEST_RETURNS else None


def forecast_correlation(histories: Sequence[ReturnHistory]) -> Correlation:
    _, panel = without_weekends(*daily_panel(histories))
    if not panel.size:
        return positive_definite(panel, panel)
    panel = synchronized(panel, np.array([each.hours[1] for each in histories]))
    weights = daily_weights(panel.shape[1])
    rows = completed(panel.clip(-_LARGEST_RETURN, _LARGEST_RETURN), weights)
    rows = shrunk(with_realized(rows, histories), 1 / float(weights @ weights))
    return positive_definite(rows, panel)


def positive_definite(rows: Singles, panel: Singles) -> Correlation:
    """L L' has no negative eigenvalue, whatever the rows, and D is kept above zero."""
    common = np.einsum("ij,ij->i", rows, rows, dtype=np.float64)
    kept = np.minimum(common, 1 - _LEAST_SPECIFIC)
    scales = np.sqrt(kept / np.where(common > 0, common, 1)).astype(np.float32)
    return Correlation(rows * scales[:, None], 1 - kept, panel)

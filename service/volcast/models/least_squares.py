"""Least-squares weights with no intercept: free, non-negative, or on the simplex.

A slight ridge picks the smallest weights among equally good ones, so that duplicate columns
share their weight and the order of the columns never matters.
"""

import numpy as np
from scipy.optimize import nnls

from volcast.numeric import Floats

_RIDGE = 1e-4


def _ridged(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
    count = columns.shape[1]
    size = np.linalg.norm(columns) / np.sqrt(count) or 1.0
    design = np.vstack([columns / size, _RIDGE * np.eye(count)])
    return design, np.append(target / size, np.zeros(count))


def free_weights(columns: Floats, target: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(*_ridged(columns, target))[0], np.float64)


def nonnegative_weights(columns: Floats, target: Floats) -> Floats:
    return nnls(*_ridged(columns, target), maxiter=30 * columns.shape[1])[0]


def simplex_weights(columns: Floats, target: Floats) -> Floats:
    """Non-negative weights that sum to one.

    On the simplex the residual is A w, with A = columns - target. The non-negative u that
    minimises |A u|^2 + (sum(u) - 1)^2 is exactly a multiple of the best w.
    """
    errors, zeros = _ridged(columns - target[:, None], np.zeros(len(target)))
    count = columns.shape[1]
    design = np.vstack([errors, np.ones(count)])
    weights = nnls(design, np.append(zeros, 1.0), maxiter=30 * count)[0]
    return weights / weights.sum()

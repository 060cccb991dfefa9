"""Every combination by name."""

import importlib

from volcast.combine.base import Combination
from volcast.errors import InputError
from volcast.models.base import DEFAULT_WINDOW

COMBINATIONS = {
    "combined": "adaptive.Adaptive",
    "equal": "equal.Equal",
    "similarity": "similarity.FittedSimilarity",
    "ols": "ols.Ols",
    "ols_nonnegative": "ols.NonNegativeOls",
    "ols_simplex": "ols.SimplexOls",
    "ols_arima": "stacked.ArimaOnOls",
    "ols_nnar": "stacked.NnarOnOls",
    "ols_knn": "stacked.KnnOnOls",
}


def create_combination(name: str, window: int = DEFAULT_WINDOW) -> Combination:
    if name not in COMBINATIONS:
        raise InputError(f"unknown combination {name!r}; choose from {', '.join(COMBINATIONS)}")
    module, _, attribute = COMBINATIONS[name].rpartition(".")
    return getattr(importlib.import_module(f"volcast.combine.{module}"), attribute)(window)

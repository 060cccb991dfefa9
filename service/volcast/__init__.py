"""Streaming volatility forecasts from five-minute bars.

The names in `__all__` are the public Python interface; every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from volcast.errors import InputError

if TYPE_CHECKING:
    from volcast.api import Backtest, Straddle, backtest, covariance, forecast, measures

__all__ = ["Backtest", "InputError", "Straddle", "backtest", "covariance", "forecast", "measures"]


def __getattr__(name: str) -> Any:
    """Load the numerical stack on first use, so that client commands start at once."""
    if name not in __all__:
        raise AttributeError(f"module 'volcast' has no attribute {name!r}")
    return getattr(importlib.import_module("volcast.api"), name)


def __dir__() -> list[str]:
    return __all__

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def daily():
    """Makes simulated daily rows with persistent volatility."""

    def make(days=400, symbol="SIM", seed=0):
        rng = np.random.default_rng(seed)
        level = np.convolve(rng.normal(0, 0.2, days + 99), 0.95 ** np.arange(100), "valid")
        variance = 1e-4 * np.exp(level + rng.normal(0, 0.3, days))
        columns = {
            "symbol": symbol,
            "date": pd.bdate_range("2020-01-06", periods=days),
            "realized_variance": variance,
            "return": np.sqrt(variance) * rng.normal(size=days),
        }
        return pd.DataFrame(columns)

    return make

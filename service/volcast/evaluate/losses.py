"""What each day's forecast f cost, given the outcome y. Both are positive variances."""

import numpy as np
from scipy.special import ndtr

from volcast.numeric import Floats

PATTON_POWERS = (1, 0, -1, -2)


def patton(realized: Floats, forecast: Floats, b: int) -> Floats:
    """The losses that rank forecasts rightly on a noisy measure (Patton, 2011):

    (y^(b+2) - f^(b+2)) / ((b+1)(b+2)) - f^(b+1) (y - f) / (b+1)

    with its limits at b = -1 and -2. At b = 0 it is half the squared error.
    """
    if b == -2:
        return qlike(realized, forecast)
    if b == -1:
        return forecast - realized + realized * np.log(realized / forecast)
    spread = (realized ** (b + 2) - forecast ** (b + 2)) / (b + 2)
    return (spread - forecast ** (b + 1) * (realized - forecast)) / (b + 1)


def qlike(realized: Floats, forecast: Floats) -> Floats:
    """y/f - ln(y/f) - 1."""
    ratio = realized / forecast
    return ratio - np.log(ratio) - 1


def mean_losses(realized: Floats, forecast: Floats) -> dict[str, float]:
    """Every loss of a point forecast, over a sample. Patton's b = -2 is `qlike`."""
    error = realized - forecast
    means = {
        "qlike": np.mean(qlike(realized, forecast)),
        "patton_1": np.mean(patton(realized, forecast, 1)),
        "patton_0": np.mean(patton(realized, forecast, 0)),
        "patton_minus_1": np.mean(patton(realized, forecast, -1)),
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.mean(np.abs(error)),
        "mape": np.mean(np.abs(error) / realized),
        "adjusted_mape": np.mean(np.abs(error) / (realized + forecast)),
        "hmse": np.mean((error / realized) ** 2),
        "log_loss": np.mean(np.log(realized / forecast) ** 2),
    }
    return {name: float(value) for name, value in means.items()}


def lognormal_crps(realized: Floats, forecast: Floats, spread: Floats) -> Floats:
    """The integral of (F(x) - 1{x >= y})^2, for a lognormal F with mean f and log deviation s:

    y (2 Phi(z) - 1) - 2 f (Phi(z - s) + Phi(s / sqrt 2) - 1),  z = ln(y/f) / s + s/2
    """
    z = np.log(realized / forecast) / spread + spread / 2
    tails = ndtr(z - spread) + ndtr(spread / np.sqrt(2)) - 1
    return realized * (2 * ndtr(z) - 1) - 2 * forecast * tails


def past_spread(realized: Floats, forecast: Floats, horizon: int, fewest: int = 22) -> Floats:
    """Per origin, the deviation of the log errors whose outcomes were known by then.

    It gives any point forecast a density with no look-ahead. NaN before `fewest` errors.
    """
    errors = np.log(realized / forecast)
    known = np.isfinite(errors)
    errors = np.where(known, errors, 0.0)
    count, total, squares = np.cumsum([known, errors, errors**2], axis=1)
    count[count < fewest] = np.nan
    variance = (squares - total**2 / count) / (count - 1)
    deviation = np.sqrt(np.where(variance > 0, variance, np.nan))
    return np.concatenate([np.full(horizon, np.nan), deviation])[: len(errors)]

"""Lundquist and Eck's Figures 4 and 5: how often the adjusted forecast beats the unadjusted.

    python -m benchmarks.shocks.simulation

Each series is a GARCH(1,1) whose variance gains delta'x + u on its last day. The paper gives
alpha, beta and the law of x; the other settings are ours.
"""

import numpy as np
import pandas as pd

from volcast.evaluate.losses import qlike
from volcast.risk.shocks import Episode, estimate_shock

RUNS, DONORS, COVARIATES, DAYS, OMEGA = 200, 5, 5, 756, 0.2
SIGNALS, NOISES = (0.0, 0.125, 0.5, 2.0), (0.5, 2.0)


def win_rates(alpha: float, beta: float) -> pd.DataFrame:
    """A row a signal (the mean of delta), a column a noise (the deviation of u)."""
    random = np.random.default_rng(0)
    shape = (RUNS, DONORS + 1)
    returns, variance = random.standard_normal((DAYS + 1, *shape)), np.full(shape, OMEGA)
    for day in range(DAYS):
        returns[day] *= np.sqrt(variance)
        variance = OMEGA + alpha * returns[day] ** 2 + beta * variance
    last_draws, u = returns[-1].copy(), random.standard_normal(shape)
    x = random.normal(1.0, 0.1, (*shape, COVARIATES))
    slopes = np.linspace(0.5, 1.5, COVARIATES)

    rates = pd.DataFrame(index=list(SIGNALS), columns=list(NOISES), dtype=float)
    for signal in SIGNALS:
        for noise in NOISES:
            truth = np.maximum(variance + signal * x @ slopes + noise * u, OMEGA)
            returns[-1] = last_draws * np.sqrt(truth)
            wins = []
            for run in range(RUNS):
                target, *donors = (
                    Episode(
                        str(i),
                        dates := np.arange(DAYS + 1) + (i == 0),
                        returns[:, run, i],
                        dates[-2],
                        {f"x{j}": value for j, value in enumerate(x[run, i])},
                    )
                    for i in range(DONORS + 1)
                )
                shock = estimate_shock(target, donors)
                losses = qlike(truth[run, :1], np.array([shock.adjusted, shock.unadjusted]))
                wins.append(0.5 + np.sign(np.round(losses[1] - losses[0], 6)) / 2)  # a tie is half
            rates.loc[signal, noise] = np.mean(wins)
    return rates


if __name__ == "__main__":
    for alpha, beta in (0.1, 0.82), (0.82, 0.1):
        print(f"\nalpha {alpha}, beta {beta}\n{win_rates(alpha, beta).round(2).to_string()}")

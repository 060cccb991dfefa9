"""CPU time of each default stage on a full window, in microseconds.

python -m benchmarks.accuracy.cost
"""

import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.accuracy.series import bars
from volcast.combine.adaptive import Adaptive
from volcast.combine.base import Track
from volcast.engine.settings import DEFAULT_MEMBERS
from volcast.models.registry import create_model
from volcast.risk.base import Record
from volcast.risk.figures import RiskFigures

_FITTED, _DAYS = 1022, 1050


def _microseconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, timer=time.process_time, number=10, repeat=10)) / 10 * 1e6


def main() -> None:
    days = bars("bars", "TQQQ", "XNYS", 0).days()[:_DAYS]
    models = [create_model(name) for name in DEFAULT_MEMBERS]
    paths = np.array([model.forecast(model.fit(days[:_FITTED]), days, 0) for model in models])
    track = Track(days, paths[:, :, 0].copy(), np.array([model.biased for model in models]))
    record = Record(days, track.forecasts[0], paths[0, :, :10].mean(axis=1))
    combination, risk, latest = Adaptive(), RiskFigures(), paths[None, :, -1].copy()
    stages = {
        **{
            name: (model, days, model.forecast)
            for name, model in zip(DEFAULT_MEMBERS, models, strict=True)
        },
        "combined": (combination, track, partial(combination.combine, paths=latest)),
        "risk": (risk, record, risk.apply),
    }
    print(f"{'':14}{'a close':>8}{'fits a day':>12}")
    for name, (stage, history, apply) in stages.items():
        close = _microseconds(partial(apply, stage.fit(history), history, _DAYS - 1))
        fit = _microseconds(partial(stage.fit, history)) / stage.refit_days
        print(f"{name:14}{close:8.0f}{fit:12.0f}")


if __name__ == "__main__":
    main()

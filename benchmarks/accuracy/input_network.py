"""Train the member `network` on the design series to 2015, and print its weights as a module.

python -m benchmarks.accuracy.input_network > weights.tmp
mv weights.tmp service/volcast/models/inputs/network_weights.py

The decay was chosen with every third year held out. A weaker one scores better on other series
of the same years, but only because the market's features then identify the date.
"""

import numpy as np

from benchmarks.accuracy.input_cases import Case, index_cases, stock_cases
from benchmarks.accuracy.input_priors import design_days, design_origins, wrapped
from volcast.models.inputs.network import network_inputs
from volcast.models.leverage.regressions import fit_errors, samples
from volcast.numeric import Floats

_UNITS, _DECAY, _RATE, _BATCH, _STEPS = 24, 1e-3, 0.01, 512, 5000
_BLOCK_WEIGHTS = np.array([1.0, 0.2, 0.05])
"""The later blocks' days overlap, so they say less."""
_WITHOUT = [{}] * 5 + [
    {"overnight": False},
    {"market": None},
    {"implied": None},
    {"market": None, "overnight": False},
    {"implied": None, "overnight": False},
]
"""Half of the examples lack something, as a symbol's inputs may."""

_MODULE = '''"""The weights of `network`. Written by benchmarks/accuracy/input_network.py.

Trained over 2000-2015 on eight Dow stocks with their cross-section, and eight indices with the
S&P 500, all with VIX. HIDDEN has a row a unit, and OUTPUT a row for each block of days ahead.
"""

import numpy as np

# fmt: off
HIDDEN = np.array([
{}
])
OUTPUT = np.array([
{}
])
# fmt: on'''


def examples(case: Case) -> list[tuple[Floats, Floats]]:
    """For each of _WITHOUT: the network's inputs, and the outcomes of each block."""
    origins = design_origins(design_days(case))
    found = []
    for dropped in _WITHOUT:
        table = network_inputs(origins._replace(inputs=case.inputs._replace(**dropped)))
        blocks = list(samples(table, origins.levels, origins.adjusted))
        rows = blocks[-1][0].astype(np.float32)
        found.append((rows, np.column_stack([outcomes[: len(rows)] for _, outcomes in blocks])))
    return found


def train(table: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """Adam on QLIKE with weight decay. The first unit is a constant, and free of the decay."""
    random = np.random.default_rng(0)
    sizes = np.sqrt((table**2).sum(axis=0, dtype=float) / (table != 0).sum(axis=0)).clip(0.1)
    hidden = random.normal(0, 0.05, (_UNITS, table.shape[1]))
    output = np.outer(np.ones(len(_BLOCK_WEIGHTS)), 0.1 * (-1.0) ** np.arange(_UNITS))
    hidden[0], free = np.eye(table.shape[1])[0], np.arange(_UNITS) > 0
    moments = [np.zeros((2, *weights.shape)) for weights in (hidden, output)]
    for step in range(1, _STEPS + 1):
        drawn = random.integers(len(table), size=_BATCH)
        rows = table[drawn] / sizes
        units = np.maximum(rows @ hidden.T, 0)
        errors = -fit_errors(outcomes[drawn] * np.exp(-units @ output.T)) * _BLOCK_WEIGHTS / _BATCH
        gradients = (
            (((errors @ output) * (units > 0)).T @ rows + _DECAY * hidden) * free[:, None],
            errors.T @ units + _DECAY * output * free,
        )
        for weights, gradient, moment in zip((hidden, output), gradients, moments, strict=True):
            moment[0] += 0.1 * (gradient - moment[0])
            moment[1] += 0.01 * (gradient**2 - moment[1])
            spread = np.sqrt(moment[1] / (1 - 0.99**step)) + 1e-6
            weights -= _RATE * (1 - step / _STEPS) * moment[0] / spread
    alive = np.abs(output).max(axis=0) > 0.005
    return (hidden / sizes)[alive], output[:, alive]


def main() -> None:
    cases = (*stock_cases(design_only=True), *index_cases(design_only=True))
    found = [example for case in cases for example in examples(case)]
    weights = train(*map(np.concatenate, zip(*found, strict=True)))
    print(_MODULE.format(*("\n".join(wrapped(row, 4) for row in table) for table in weights)))


if __name__ == "__main__":
    main()

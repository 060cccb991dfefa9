"""Pool the design series to 2015 into the priors of the members that read inputs.

python -m benchmarks.accuracy.input_priors > priors.tmp
mv priors.tmp service/volcast/models/inputs/priors.py
"""

from collections import defaultdict

import numpy as np

from benchmarks.accuracy.input_cases import LAST_DESIGN_DATE, Case, index_cases, stock_cases
from volcast.engine.close import sessions_after
from volcast.engine.core import engine_for
from volcast.engine.news import look_ahead
from volcast.models.base import DEFAULT_WINDOW, Days
from volcast.models.inputs.regression import OVERNIGHT, WithInputs, complete
from volcast.models.leverage.features import FEATURES
from volcast.models.leverage.origins import Origins, origins_of
from volcast.models.leverage.priors import SEASON, SLOPES
from volcast.models.leverage.regressions import characteristics, gamma_regression, samples
from volcast.models.leverage.seasons import fit_season
from volcast.numeric import Floats

_NAMES = ("market", "implied", "market_implied")
_RIDGES = (30.0, 150.0, 500.0)

_MODULE = '''"""What inputs change in the priors. Written by benchmarks/accuracy/input_priors.py.

Pooled over 2000-2015 from eight Dow stocks with their cross-section, and eight indices with the
S&P 500, all with VIX. Each table has a row for each block of days ahead: the changes to the slopes
of the symbol's own features, then the slopes of the inputs'.
"""

import numpy as np

# fmt: off
CHANGES = {{
{}
}}
# fmt: on'''


def design_days(case: Case) -> Days:
    """As models see them, with earnings divided out."""
    rows, days = case.series.rows, case.series.days()
    start = engine_for(case.series.settings()).start()
    sessions = np.append(rows["date"], sessions_after(rows["date"], None)["date"])
    ahead = look_ahead(case.news, rows, True, 0, sessions, start, case.series.measure)
    if ahead.report_factors is not None:
        factors = ahead.report_factors[:, np.isin(rows["date"], days.date)]
        days.variance[:] /= factors[0]
        days.close_return[:] /= np.sqrt(factors[1])
    return Days(np.ascontiguousarray(days.values[:, days.date <= LAST_DESIGN_DATE]), case.inputs)


def design_origins(days: Days) -> Origins:
    return origins_of(days, fit_season(days.variance, days.date, SEASON).factors.tobytes())


def wrapped(values: Floats, indent: int) -> str:
    """As a list in Python, on as many lines as it needs."""
    cells, margin = [f"{value + 0:6.3f}" for value in values.round(3)], " " * indent
    rows = (", ".join(cells[at : at + 11]) for at in range(0, len(cells), 11))
    return f"{margin}[" + f",\n {margin}".join(rows) + "],"


def main() -> None:
    pools = defaultdict(lambda: ([], [], []))
    for case in (*stock_cases(design_only=True), *index_cases(design_only=True)):
        days = design_days(case)
        origins = design_origins(days)
        for name in (*_NAMES, *(OVERNIGHT + name for name in _NAMES)):
            model = WithInputs(name, DEFAULT_WINDOW)
            blocks = samples(model._features(origins), origins.levels, origins.adjusted)
            pool, priors = pools[model.prior_name(days)], characteristics(days) @ SLOPES
            for parts, block, prior in zip(pool, blocks, priors, strict=True):
                table, outcomes = complete(*block)
                parts.append((table, outcomes * np.exp(-table[:, : len(FEATURES)] @ prior)))
    lines = []
    for name, pool in sorted(pools.items()):
        lines.append(f'    "{name}": np.array([')
        for parts, ridge in zip(pool, _RIDGES, strict=True):
            table, outcomes = map(np.concatenate, zip(*parts, strict=True))
            zeros = np.zeros(table.shape[1])
            slopes = gamma_regression(table, outcomes, zeros, zeros + ridge, steps=6)
            lines.append(wrapped(slopes, 8))
        lines.append("    ]),")
    print(_MODULE.format("\n".join(lines)))


if __name__ == "__main__":
    main()

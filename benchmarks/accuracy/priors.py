"""Pool the design series into the leverage models' priors, and print them as a module.

python -m benchmarks.accuracy.priors > priors.tmp
mv priors.tmp service/volcast/models/leverage/priors.py
"""

import numpy as np

from benchmarks.accuracy.series import Series, everything
from volcast.models.leverage import seasons
from volcast.models.leverage.features import FEATURES, features
from volcast.models.leverage.regressions import characteristics, gamma_regression, samples
from volcast.numeric import Floats

# How often a day counts. Bars are scarce; squared returns are noisy; "no returns" repeats indices.
_WEIGHTS = {
    "indices": 1.0,
    "bars": 3.0,
    "other bars": 2.0,
    "garman_klass": 0.7,
    "squared_return": 0.15,
    "no returns": 0.4,
}
_RIDGES = ((3.0, 20.0, 20.0), (30.0, 30.0, 30.0), (150.0, 150.0, 150.0))
"""For each block and characteristic. The later blocks' days overlap, so they say less."""
_SHAPE_RIDGES = (3.0, 100.0, 600.0)
"""Only the few years of bars give the last two features."""
_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_MODULE = '''"""Priors pooled over many markets. Written by benchmarks/accuracy/priors.py."""

import numpy as np

# fmt: off
SEASON = np.array([
{season}
])

# For each block of days ahead: the prior, its change with noise, and its change without returns.
SLOPES = np.array([
{slopes}
]).T.reshape(3, 3, -1)
# fmt: on'''


def pooled_season(pool: list[Series]) -> Floats:
    """From the indices, whose long records hold enough holidays. They say nothing of weekends."""
    histories = [series.days() for series in pool if series.group == "indices"]
    parts = [seasons.season_regression(days.variance, days.date) for days in histories]
    design, surprises = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
    design[:, [5, 6, seasons.Kind.ORDINARY]] = 0
    ridge = 10 * np.eye(seasons.EFFECTS)
    effects = np.linalg.solve(design.T @ design + ridge, design.T @ surprises)
    effects[:5] -= effects[:5].mean()
    return effects.round(2)


def pooled_slopes(pool: list[Series], season: Floats | None, kept: Floats | float = 1) -> Floats:
    """(blocks, characteristics, features), with the features multiplied by `kept`."""
    parts = []
    for series in pool:
        days = series.days()
        adjusted = days.variance
        if season is not None:
            fitted = seasons.fit_season(days.variance, days.date, season)
            adjusted = adjusted / seasons.past_factors(fitted.factors, days.date)
        table, levels = features(days, adjusted, 0)
        parts.append([])
        for rows, outcomes in samples(
            np.kron(characteristics(days), table * kept), levels, adjusted
        ):
            drawn = np.arange(0, len(rows) - 1, 1 / _WEIGHTS[series.group]).astype(int)
            parts[-1].append((rows[drawn], outcomes[drawn]))
    slopes = []
    for index, block in enumerate(zip(*parts, strict=True)):
        rows, outcomes = map(np.concatenate, zip(*block, strict=True))
        ridge = np.repeat(_RIDGES[index], len(FEATURES))
        ridge[FEATURES.index("quarticity") : len(FEATURES)] = _SHAPE_RIDGES[index]
        slopes.append(gamma_regression(rows, outcomes, np.zeros(len(ridge)), ridge, steps=15))
    return np.reshape(slopes, (len(slopes), -1, len(FEATURES)))


def _lines(table: Floats, names: tuple[str, ...], form: str) -> str:
    return "\n".join(
        f"    {form.format(', '.join(f'{value + 0:6.3f}' for value in row))},  # {name}"
        for row, name in zip(table.round(3), names, strict=True)
    )


def main() -> None:
    pool = [series for series in everything() if series.design]
    season = pooled_season(pool)
    slopes = pooled_slopes(pool, season).reshape(-1, len(FEATURES)).T
    effects = (*_DAY_NAMES, *(kind.name.lower() for kind in seasons.Kind), "reopening")
    print(
        _MODULE.format(
            season=_lines(season[:, None], effects, "{}"), slopes=_lines(slopes, FEATURES, "[{}]")
        )
    )


if __name__ == "__main__":
    main()

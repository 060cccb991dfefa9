"""Lundquist and Eck's similarity-based correction, for donors that a user names (section 3):

    adjusted = GARCH forecast + sum_i w_i effect_i,   w = argmin |v - V w| on the simplex

v and the columns of V are the volatility profiles of the target and the donors: the last 30
squared demeaned returns and the covariates, each standardized across the events.
"""

import math
from collections.abc import Sequence

import numpy as np

from volcast.errors import InputError
from volcast.market.calendars import iso_date
from volcast.models.base import PATH_DAYS
from volcast.models.least_squares import simplex_weights
from volcast.numeric import Floats
from volcast.risk.shocks.episode import Episode, Series, checked, refuse
from volcast.risk.shocks.estimate import Donor, ShockEstimate, fading_path
from volcast.risk.shocks.garch_x import fit_garch_x
from volcast.risk.shocks.intraday import DEFAULT_INTRADAY_SHARE, lifts, recent_levels

PROFILE_DAYS = 30
MAX_DONORS = 50
MAX_COVARIATES = 20
_WIDEST_VOLATILITY_RATIO = 20.0


def estimate_shock(target: Episode, donors: Sequence[Episode], length: int = 1) -> ShockEstimate:
    """For a shock of `length` sessions. Nothing after the target's shock date is used."""
    if not 1 <= length <= PATH_DAYS:
        raise InputError(f"a shock lasts 1 to {PATH_DAYS} sessions, not {length}")
    if not 1 <= len(donors) <= MAX_DONORS:
        raise InputError(f"name 1 to {MAX_DONORS} donors, not {len(donors)}")
    own = checked("target", target)
    others = _donor_series(target, own, donors, length)
    profiles = np.hstack([[_squares(s) for s in (own, *others)], _covariates(target, donors)])

    effects = np.array([_fixed_effect(series, length) for series in others])
    standardized = _standardized(profiles)
    weights = _weights(standardized)
    garch = fit_garch_x(own.history())
    unadjusted = float(garch.variances(own.history())[-1])
    # While the shock lasts, each day's effect adds to what persists of the earlier ones.
    build_up = np.cumsum(min(garch.alpha + garch.beta, 1.0) ** np.arange(length))
    path = fading_path(weights @ effects * build_up)

    lowest, highest = _leave_one_out(profiles, effects)
    gaps = standardized[0] - weights @ standardized[1:]
    # Centring makes the last singular value zero.
    singular = np.linalg.svd(standardized, compute_uv=False)[: len(donors)]
    return ShockEstimate(
        unadjusted=unadjusted,
        excess_path=path,
        intraday_path=path * _intraday_share(own, others, weights, path[:length]),
        donors=tuple(map(Donor, (d.name for d in donors), weights.tolist(), effects.tolist())),
        leave_one_out=(unadjusted + lowest, unadjusted + highest),
        profile_distance=math.sqrt(np.mean(gaps**2)),
        singular_values=tuple((singular / (singular.sum() or 1.0)).tolist()),
    )


def _donor_series(
    target: Episode, own: Series, donors: Sequence[Episode], length: int
) -> list[Series]:
    found: dict[str, Series] = {}
    future = f"is in the future: its shock must be over by {iso_date(target.shock_date)}"
    for donor in donors:
        if donor.name in found:
            refuse("donor", donor, "is named twice")
        if donor.shock_date >= target.shock_date:
            refuse("donor", donor, future)
        series = found[donor.name] = checked("donor", donor, length)
        if series.dates[series.first + length - 1] > target.shock_date:
            refuse("donor", donor, future)
        ratio = series.history().std() / own.history().std()
        if not 1 / _WIDEST_VOLATILITY_RATIO < ratio < _WIDEST_VOLATILITY_RATIO:
            fault = f"is {ratio:.3g} times as volatile as the target; is one of them in percent?"
            refuse("donor", donor, fault)
    return list(found.values())


def _covariates(target: Episode, donors: Sequence[Episode]) -> Floats:
    episodes = (target, *donors)
    names = sorted({name for episode in episodes for name in episode.covariates})
    if len(names) > MAX_COVARIATES:
        raise InputError(f"give at most {MAX_COVARIATES} covariates, not {len(names)}")
    table = np.array([[e.covariates.get(name, np.nan) for name in names] for e in episodes], float)
    for row, column in np.argwhere(~np.isfinite(table)):
        fault = f"has no value for the covariate {names[column]!r}"
        refuse("donor" if row else "target", episodes[row], fault)
    return table


def _squares(series: Series) -> Floats:
    history = series.history()
    return (history[-PROFILE_DAYS:] - history.mean()) ** 2


def _fixed_effect(series: Series, length: int) -> float:
    shock = series.returns[series.first : series.first + length]
    return fit_garch_x(np.append(series.history(), shock), length).effect


def _standardized(profiles: Floats) -> Floats:
    """A row an event, the target first. A variable that is the same for all becomes zero."""
    sizes = np.abs(profiles).max(axis=0)
    scaled = profiles / np.where(sizes > 0, sizes, 1.0)
    spread = scaled.std(axis=0, ddof=1)
    return (scaled - scaled.mean(axis=0)) / np.where(spread > 1e-12, spread, np.inf)


def _weights(standardized: Floats) -> Floats:
    return simplex_weights(standardized[1:].T, standardized[0])


def _leave_one_out(profiles: Floats, effects: Floats) -> tuple[float, float]:
    """The range of the excess over the paper's multiverse (8.1)."""
    events, variables = np.arange(len(profiles)), np.arange(profiles.shape[1])
    excesses = []
    for donor in (-1, *events[1:]) if len(effects) > 1 else (-1,):
        kept = events != donor
        standardized = _standardized(profiles[kept])
        for covariate in (-1, *variables[PROFILE_DAYS:]):
            weights = _weights(standardized[:, variables != covariate])
            excesses.append(float(weights @ effects[kept[1:]]))
    return min(excesses), max(excesses)


def _intraday_share(own: Series, others: list[Series], weights: Floats, excess: Floats) -> float:
    each = np.array([lifts(s, np.array([s.first]), len(excess)).mean() for s in others])
    intraday = weights[weights > 0] @ each[weights > 0] * recent_levels(own)[-1]
    if np.isnan(intraday) or not excess.any():
        return DEFAULT_INTRADAY_SHARE
    return float(np.clip(intraday / excess.mean(), 0.0, 1.0))

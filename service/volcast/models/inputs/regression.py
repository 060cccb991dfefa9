"""`leverage_log` with the features of other series beside its own."""

from collections.abc import Iterator

import numpy as np

from volcast.market.inputs import Inputs
from volcast.models.base import Days, Model
from volcast.models.inputs.features import AT_CLOSE, IMPLIED, MARKET
from volcast.models.inputs.network import Network
from volcast.models.inputs.priors import CHANGES
from volcast.models.leverage.features import FEATURES, RETURN_FEATURES
from volcast.models.leverage.origins import Origins
from volcast.models.leverage.regressions import (
    LeverageLog,
    characteristics,
    gamma_regression,
    later_slopes,
)
from volcast.numeric import Floats

NETWORK, OVERNIGHT = "network", "overnight_"

_BEFORE_OPEN = {
    "market": [MARKET.index(name) for name in ("surprise", "return", "falls_days")],
    "implied": [IMPLIED.index(name) for name in ("change", "days", "days_by_year")],
}
_MEAN_MOVE = 0.75
_OF_RETURNS = np.isin(FEATURES, RETURN_FEATURES)
# By how much the prior's leverage, and all that the inputs add, may differ for one symbol.
_DEVIATIONS = np.array([0.3, 0.4])


def members_for(inputs: Inputs | None) -> tuple[str, ...]:
    """The network, then a regression for each input, for both, and for the night as well."""
    if inputs is None:
        return ()
    roles = [role for role in ("market", "implied") if getattr(inputs, role)]
    joint = "_".join(roles)
    return tuple(dict.fromkeys([NETWORK, *roles, joint, *[OVERNIGHT + joint] * inputs.overnight]))


def create_input_member(name: str, window: int) -> Model:
    return Network(window) if name == NETWORK else WithInputs(name, window)


def superseded(members: tuple[str, ...]) -> list[int]:
    """The places of those that the last member extends by the night's news, if it reads any.

    They are out of date whenever it has a forecast.
    """
    extended = ("leverage_log", "market", "implied", "market_implied")
    reads_night = members[-1].startswith(OVERNIGHT)
    return [place for place, name in enumerate(members) if reads_night and name in extended]


class WithInputs(LeverageLog):
    """v[t+h] = s[t+h] m[t] exp(b_h . x[t] + c_h . y[t]), with y from the inputs that it is named
    for. It has no forecast at an origin that lacks one of them.

    The prior is that of `leverage_log` plus pooled changes, which depend on whether the inputs
    close during the symbol's own session. The next-day regression also estimates a multiplier on
    all those changes, so a symbol that the inputs say little about sheds them.
    """

    ridges = (1000.0, 2000.0, 5000.0)

    def __init__(self, name: str, window: int) -> None:
        super().__init__(window)
        self._name, self._overnight = name, name.startswith(OVERNIGHT)
        self._roles = name.removeprefix(OVERNIGHT).split("_")

    def prior_name(self, days: Days) -> str:
        assert days.inputs
        source = getattr(days.inputs, self._roles[0])
        earlier = not (self._overnight or days.inputs.share_session(source, days.date))
        return "earlier_" * earlier + self._name

    def _features(self, origins: Origins) -> Floats:
        table, inputs, dates, targets = origins.own, origins.inputs, origins.dates, origins.targets
        assert inputs
        parts = [table, origins.target_effects]
        for role in self._roles:
            source = getattr(inputs, role)
            parts.append(inputs.at_close(source, dates).take(AT_CLOSE[role], axis=1))
            if role == "implied":  # a move that options price into a weekend says more
                parts.append(parts[-1][:, :1] * (targets - dates > 1)[:, None])
            if self._overnight:
                night = inputs.before_open(source, dates, targets)
                parts.append(night.take(_BEFORE_OPEN[role], axis=1))
                if role == "market":
                    parts.append(_against_own_day(night, table))
        return np.concatenate(parts, axis=1)

    def _slopes(self, days: Days, blocks: list[tuple[Floats, Floats]]) -> Iterator[Floats]:
        changes = CHANGES[self.prior_name(days)]
        priors, leverage = changes.copy(), np.zeros(changes.shape)
        own = days.shared(characteristics) @ self.priors
        priors[:, : len(FEATURES)] += own
        leverage[:, : len(FEATURES)] = own * _OF_RETURNS
        patterns = np.stack([leverage, changes], axis=2)
        ridges = np.outer(self.ridges, np.ones(changes.shape[1]))
        ridges[:, 0] /= 4
        (table, outcomes), *later = (complete(*block) for block in blocks)
        next_day = gamma_regression(
            np.column_stack([table, table @ patterns[0]]),
            outcomes,
            np.append(priors[0], [0.0, 0.0]),
            np.append(ridges[0], _DEVIATIONS**-2),
        )
        shifts = patterns @ next_day[-2:]
        yield next_day[:-2] + shifts[0]
        for block, sample in enumerate(later, 1):
            yield later_slopes(*sample, priors[block] + shifts[block], ridges[block])


def _against_own_day(night: Floats, own: Floats) -> Floats:
    """A move or a spike in the night says less if the symbol's own session had it already."""
    move, surprise = (night[:, MARKET.index(name)] for name in ("return", "surprise"))
    own_move, own_day = (own[:, FEATURES.index(name)] for name in ("return", "day"))
    sizes = (np.abs(move) - _MEAN_MOVE, np.maximum(own_day, 0) ** 2)
    further_fall = np.minimum(move - own_move / 2, 0) ** 2
    return np.column_stack(
        [*sizes, further_fall, (move * own_move).clip(-6, 6), surprise * own_day]
    )


def complete(table: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """Without the days that lack an input."""
    known = np.isfinite(table @ np.ones(table.shape[1]))
    return (table, outcomes) if known.all() else (table[known], outcomes[known])

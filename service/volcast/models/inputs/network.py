"""A small neural network, pooled over markets, on a symbol's own features and its inputs'."""

from collections.abc import Iterator

import numpy as np

from volcast.models.base import Days
from volcast.models.inputs.features import AT_CLOSE
from volcast.models.inputs.network_weights import HIDDEN, OUTPUT
from volcast.models.leverage.features import FEATURES
from volcast.models.leverage.origins import Origins
from volcast.models.leverage.regressions import LeverageLog, gamma_regression, row_products
from volcast.numeric import Floats

_OWN = FEATURES.index("quarticity")
"""The series that it was trained on have no intraday shapes."""
_HIDDEN, _OUTPUT = HIDDEN.T.copy(), OUTPUT.T.copy()


class Network(LeverageLog):
    """v[t+h] = s[t+h] m[t] exp(a_h + b_h n_h[t]),  n[t] = V max(W x[t], 0).

    W and V are shipped, and the symbol fits only a_h and b_h, shrunk to 0 and 1. Where the
    regressions add their features' effects up, this lets one depend on another, so its errors
    differ from theirs. It forecasts with whichever inputs an origin has.
    """

    ridges = (175.0, 500.0, 1250.0)

    def _features(self, origins: Origins) -> Floats:
        units = np.maximum(row_products(network_inputs(origins), _HIDDEN), 0.0)
        return np.column_stack([np.ones(len(units)), row_products(units, _OUTPUT)])

    def _slopes(self, days: Days, blocks: list[tuple[Floats, Floats]]) -> Iterator[Floats]:
        for block, (table, outcomes) in enumerate(blocks):
            slopes, used = np.zeros(table.shape[1]), [0, 1 + block]
            slopes[used] = gamma_regression(
                table[:, used], outcomes, np.array([0.0, 1.0]), np.full(2, self.ridges[block])
            )
            yield slopes


def network_inputs(origins: Origins) -> Floats:
    """x, a row an origin.

    Each input has a place for a close during the symbol's session, for one before it, and for one
    in the night after it. A place holds 1 and the input's features, or zeros.
    """
    own, inputs, dates, targets = origins.own, origins.inputs, origins.dates, origins.targets
    assert inputs
    parts = [own[:, :_OWN], origins.target_effects, (targets - dates > 1)[:, None]]
    for role, columns in AT_CLOSE.items():
        places = np.full((3, len(own), 1 + len(columns)), np.nan)
        if source := getattr(inputs, role):
            earlier = ~inputs.in_session(source, dates)
            latest = inputs.at_close(source, dates).take(columns, axis=1)
            places[earlier.astype(int), np.arange(len(own)), 1:] = latest
            if inputs.overnight:
                places[2, :, 1:] = inputs.before_open(source, dates, targets).take(columns, axis=1)
        missing = np.isnan(places)
        places[missing], places[:, :, 0] = 0.0, ~missing[:, :, 1]
        parts += list(places)
    return np.concatenate(parts, axis=1)

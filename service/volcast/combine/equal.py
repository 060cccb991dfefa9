"""Equal weights on the members that have a forecast."""

import numpy as np

from volcast.combine.base import Blend, Combination, Track, weighted_paths
from volcast.numeric import Floats


class Equal(Combination):
    def combine(self, parameters: Floats, track: Track, first: int, paths: Floats) -> Blend:
        present = ~np.isnan(paths[:, :, 0])
        weights = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
        return Blend(weighted_paths(weights, paths), weights, np.ones_like(weights))

"""Array types and the decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from volcast.kernels.compiler import Kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Rows = NDArray[np.void]
"""A structured array; the function that takes or returns it names its dtype."""

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk and free of the GIL. Division follows NumPy."""
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function))


@kernel
def trailing_means(values: Floats, origins: int, lengths: Ints) -> Floats:
    """(lengths, origins): at each of the last values, the mean of so many, or of all there are."""
    means = np.empty((len(lengths), origins))
    for origin in range(origins):
        end = len(values) - origins + origin + 1
        for i in range(len(lengths)):
            first, total = max(0, end - lengths[i]), 0.0
            for value in values[first:end]:
                total += value
            means[i, origin] = total / (end - first)
    return means

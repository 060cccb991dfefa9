"""Kernels behave as Numba's own do, though their callees are compiled another way."""

import gc

import numba
import numpy as np
import pytest

from volcast.kernels import cache
from volcast.numeric import kernel


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)


def moments(compiled):
    @compiled
    def moment(values, power, centred=False):
        if power < 0:
            raise ValueError("a negative power", power)
        mean, total = values[0] if centred else 0.0, 0.0
        for value in values:
            total += (value - mean) ** power / 3
        return total

    @compiled
    def several(values, power):
        return (
            moment(values, 2, True) + moment(values, 3, centred=False) + moment(values, power, True)
        )

    return moment, several


def test_a_callee_is_compiled_once_and_gives_the_bits_and_errors_of_numba():
    values = np.random.default_rng(0).normal(size=1000)
    (moment, several), (_, plain) = moments(kernel), moments(numba.njit(error_model="numpy"))
    assert several(values, 4) == plain(values, 4)
    assert len(moment._callee.signatures) == 1
    assert gc.isenabled()
    for each in (several, loaded := moments(kernel)[1]):
        with pytest.raises(ValueError, match="a negative power', -2"):
            each(values, -2)
    assert loaded.stats.cache_hits
    assert moment(values[:1], 2) == values[0] ** 2 / 3

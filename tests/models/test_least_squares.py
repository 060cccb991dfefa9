import numpy as np
import pytest
from scipy.optimize import minimize

from volcast.models.least_squares import free_weights, nonnegative_weights, simplex_weights

COLUMNS = np.random.default_rng(0).random((60, 4))
TARGET = COLUMNS @ [0.9, -0.4, 0.5, 0.2] + 0.05 * np.random.default_rng(1).standard_normal(60)
POSITIVE = {"bounds": [(0, None)] * 4}
CONSTRAINTS = {
    free_weights: {},
    nonnegative_weights: POSITIVE,
    simplex_weights: POSITIVE | {"constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}},
}


@pytest.mark.parametrize("solve", CONSTRAINTS)
@pytest.mark.parametrize("unit", [1, 1e-8])
def test_the_weights_are_a_general_optimiser_s_in_any_unit(solve, unit):
    expected = minimize(
        lambda weights: np.sum((COLUMNS @ weights - TARGET) ** 2),
        np.full(4, 0.25),
        method="SLSQP",
        tol=1e-12,
        **CONSTRAINTS[solve],
    ).x
    np.testing.assert_allclose(solve(unit * COLUMNS, unit * TARGET), expected, atol=1e-5)


@pytest.mark.parametrize("solve", CONSTRAINTS)
def test_duplicate_columns_share_their_weight(solve):
    single, double = solve(COLUMNS, TARGET), solve(COLUMNS[:, [0, 1, 2, 3, 0]], TARGET)
    np.testing.assert_allclose(double[[0, 4]], single[0] / 2, atol=1e-5)


def test_the_simplex_is_shared_equally_when_every_column_is_perfect():
    np.testing.assert_allclose(simplex_weights(np.ones((5, 4)), np.ones(5)), 0.25, atol=1e-6)

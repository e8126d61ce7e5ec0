import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales


@given(st.integers(0, 10**6), st.integers(2, 12))
def test_a_reducible_matrix_balances_alike_in_any_units(seed, n):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.standard_normal((n, n)))
    C = rng.standard_normal((1, n))
    units = 10 ** rng.uniform(-4, 4, n)
    ratio = state_scales(units[:, None] * A / units, 1e3 * C / units) / units / state_scales(A, C)
    assert ratio.max() / ratio.min() < 4.1  # each of the two is rounded to a power of two


def test_scales_are_powers_of_two():
    s = state_scales(np.array([[0, 1e6], [-1e-3, 0]]), np.array([[1.0, 0]]))
    assert np.array_equal(np.log2(s), np.round(np.log2(s)))


def test_dependent_and_zero_outputs_are_merged():
    C = np.array([[1.0, 2, 0], [1e6, 2e6, 0], [0, 0, 0], [0, 0, 1e-9]])
    rows = orthonormal_outputs(C) @ C
    np.testing.assert_allclose(rows @ rows.T, np.eye(2), atol=1e-14)

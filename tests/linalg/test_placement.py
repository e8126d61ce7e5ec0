import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obstoolbox.linalg.placement import place
from obstoolbox.linalg.spectra import match_poles
from tests.checks import pole_error
from tests.plants import random_plant


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 2), st.integers(1, 4))
def test_distinct_poles(seed, reals, pairs, p):
    upper = -1 + 1j * np.arange(1, pairs + 1)
    poles = np.concatenate([-0.5 * np.arange(1, reals + 1), upper, upper.conj()])
    plant = random_plant(seed, len(poles), 1, p)
    assert pole_error(plant.A - place(plant.A, plant.C, poles) @ plant.C, poles) < 1e-5


@pytest.mark.parametrize("p", [1, 2, 3, 6])
@pytest.mark.parametrize(
    "poles",
    [[-1] * 6, [-1] * 5 + [-2], [-1, -1, -2, -2, -3, -3], [-1 + 1j, -1 - 1j] * 3],
    ids=["six", "five", "doubles", "pairs"],
)
def test_repeated_poles_give_their_polynomial(poles, p):
    plant = random_plant(3, 6, 1, p)
    L = place(plant.A, plant.C, np.array(poles))
    np.testing.assert_allclose(np.poly(plant.A - L @ plant.C), np.poly(poles), rtol=1e-7)


def test_an_unobservable_pair_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="observable"):
        place(np.diag([1.0, 2.0]), np.array([[1.0, 0]]), np.array([-1, -2]))


def test_rounding_scatter_passes_and_a_real_miss_does_not():
    wanted = np.full(8, -1 + 0j)
    scattered = np.roots(np.poly(wanted) + 1e-13)
    assert np.abs(scattered + 1).max() > 1e-2
    error, cleaned = match_poles(scattered, wanted, discrete=False)
    assert error < 1e-3
    assert np.array_equal(cleaned, wanted)
    assert match_poles(wanted * 1.01, wanted, discrete=False)[0] > 1e-3
    assert match_poles(np.array([-0.99, -1.01]), wanted[:2], discrete=False)[0] > 1e-3


def test_slow_discrete_poles_are_judged_by_their_speed():
    assert match_poles(np.array([0.9999]), np.array([0.9998 + 0j]), discrete=True)[0] > 0.1

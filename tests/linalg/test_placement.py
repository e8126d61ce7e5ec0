import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obstoolbox.linalg.placement import place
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

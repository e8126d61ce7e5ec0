import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

import obstoolbox as ot
from obstoolbox.families.fractional.stability import inside_curve, largest_disc, trace_circle
from tests.families.fractional.reference import (
    MIXED,
    growth,
    in_other_units,
    random_fractional,
    summed,
)

ORDERS = [0.3, 0.5, 0.9, 1.0, 1.4, 1.9]


def curve(alpha):
    z = np.exp(1j * np.linspace(1e-9, 2 * np.pi - 1e-9, 20_001))
    return np.append(z * (1 - 1 / z) ** alpha, 0)


@pytest.mark.parametrize("alpha", ORDERS)
def test_the_polar_form_is_the_curve(alpha):
    points = np.random.default_rng(0).uniform([-4, -2], [1, 2], (1000, 2))
    polygon = Path(np.column_stack([curve(alpha).real, curve(alpha).imag]))
    assert np.array_equal(inside_curve(points @ [1, 1j], alpha), polygon.contains_points(points))


@pytest.mark.parametrize("alpha", ORDERS)
def test_the_real_axis_is_stable_between_minus_two_to_the_alpha_and_zero(alpha):
    values = -(2**alpha) * np.array([1 + 1e-9, 1, 1 - 1e-9, 1e-9, 0, -1e-9])
    verdicts = [ot.fractional_system(a, 1, 1, alpha=alpha).is_stable for a in values]
    assert verdicts == [False, False, True, True, False, False]


@pytest.mark.parametrize("alpha", ORDERS)
def test_the_largest_disc_holds_that_of_the_small_gain_bound(alpha):
    radius = largest_disc(alpha, -alpha)
    assert radius == pytest.approx(np.abs(curve(alpha) + alpha).min(), rel=1e-3)
    assert radius > 1 - abs(1 - alpha) - 1e-6


def test_the_schur_trap_is_unstable():
    trap = ot.fractional_system([[0.3]], None, [[1]], alpha=0.5)
    error = ot.fractional_response(trap, range(101), x0=1).states[0]
    assert (round(error[10], 2), round(error[100])) == (1.18, 1507)
    assert not trap.is_stable
    assert [check.name for check in ot.verify([[0]], trap).failures] == ["stability"]


def test_an_eigenvalue_in_the_right_half_plane_can_be_stable():
    plant = ot.fractional_system([[0.05, 0.5], [-0.5, 0.05]], None, [1, 0], alpha=0.5)
    X = summed(plant.E, plant.A, plant.B, plant.alpha, np.zeros((0, 1000)), [1, 0])
    assert plant.is_stable
    assert np.abs(X[:, -1]).max() < 1e-4


@settings(max_examples=40)
@given(
    st.integers(0, 10_000),
    st.sampled_from([0.3, 0.5, 1.4, MIXED, (0.2, 0.7), (1.0, 1.6)]),
    st.sampled_from([(), (1,)]),
    st.floats(0.2, 1),
)
def test_the_verdict_is_that_of_the_roots_in_any_units(seed, alpha, chains, shift):
    base = random_fractional(seed, alpha, chains=chains)
    plant = ot.fractional_system(base.A - shift * base.E, None, base.C, alpha=base.alpha, E=base.E)
    assert plant.is_stable == (growth(plant) < 1)
    assert in_other_units(plant, seed, 5)[0].is_stable == plant.is_stable


def test_the_winding_number_counts_the_modes_outside():
    A, alpha = np.diag([0.3, -1.5, -0.5, 1e-6]), np.array([0.5, 0.4, 1.2, 0.3])
    assert trace_circle(np.eye(4), A, alpha).turns == 1
    assert trace_circle(np.eye(4), A, alpha, growth=1.0).turns == 4


@pytest.mark.parametrize("alpha", [0.5, (0.5, 0.8, 0.3)])
def test_a_hidden_chain_of_sums_is_not_stable(alpha):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    assert not ot.fractional_system(Q @ np.eye(3, k=1) @ Q.T, None, Q, alpha=alpha).is_stable

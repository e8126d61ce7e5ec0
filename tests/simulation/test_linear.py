"""The linear kernel, against plain stepping, closed forms and python-control."""

import itertools

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from obstoolbox.simulation.solvers.discretisation import Discretiser, discretise
from obstoolbox.simulation.solvers.linear import LinearKernel
from obstoolbox.simulation.solvers.recursion import Recursion
from tests.plants import load, names, random_plant

seeds = st.integers(0, 10**6)


def stepped(A, B, U, x):
    states = []
    for u in U.T:
        states.append(x)
        x = A @ x + B @ u
    return np.array(states).T


def recursion_states(A, B, U, x0):
    return Recursion(A, B, np.eye(len(A)), np.zeros_like(B)).run([U], x0)[0]


def assert_rows_close(found, wanted, tol):
    assert (np.abs(found - wanted).max(axis=1) <= tol * np.abs(wanted).max(axis=1)).all()


@given(seeds, st.integers(1, 7), st.integers(0, 3), st.sampled_from([1, 2, 63, 96, 97, 1500]))
def test_the_recursion_is_plain_stepping_in_any_units(seed, n, m, samples):
    rng = np.random.default_rng(seed)
    A, units = rng.standard_normal((n, n)), 10 ** rng.uniform(-8, 8, n)
    A *= 0.999 / np.abs(np.linalg.eigvals(A)).max() * units[:, None] / units
    B, x0 = units[:, None] * rng.standard_normal((n, m)), units * rng.standard_normal(n)
    U = rng.standard_normal((m, samples))
    assert_rows_close(recursion_states(A, B, U, x0), stepped(A, B, U, x0), 1e-10)


@pytest.mark.parametrize("order", [4, 6, 8])
def test_a_far_from_normal_matrix_loses_no_more_than_plain_stepping(order):
    A, B = scipy.linalg.companion(np.poly([0.9] * order)), np.eye(order, 1)
    U, x0 = np.random.default_rng(0).standard_normal((1, 3000)), np.zeros(order)
    exact = stepped(*(M.astype(np.longdouble) for M in (A, B, U, x0)))
    plain = np.abs(stepped(A, B, U, x0) - exact).max()
    bound = 100 * plain + 1e-11 * np.abs(exact).max()
    assert np.abs(recursion_states(A, B, U, x0) - exact).max() <= bound


def test_an_unstable_mode_that_is_not_excited_stays_at_zero():
    A, B = np.diag([50, 0.5]), np.array([[0], [1.0]])
    states = recursion_states(A, B, np.ones((1, 5000)), np.zeros(2))
    assert_array_equal(states[0], 0)
    assert states[1, -1] == 2


@given(seeds, st.integers(1, 5), st.integers(1, 3))
def test_continuous_time_is_forced_response(seed, n, m):
    plant, rng = random_plant(seed, n, m, 2), np.random.default_rng(seed)
    T, U, x0 = np.linspace(3, 6, 200), rng.standard_normal((m, 200)), rng.standard_normal(n)
    found = LinearKernel(plant.A, plant.B, plant.C, plant.D, 0, x0).advance(T, U)
    assert_rows_close(found, ct.forced_response(plant, T, U, x0).outputs, 1e-11)


GRIDS = {
    "random": np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 9, 300))],
    "logarithmic": np.r_[0, np.geomspace(1e-9, 9, 200)],
    "even with a gap": np.delete(np.linspace(0, 9, 1500), np.s_[600:700]),
    "two times": np.array([0, 9.0]),
}


@pytest.mark.parametrize("T", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize("rate", [1, 1e7])
def test_a_ramp_is_exact_on_any_grid_however_stiff(T, rate):
    A, B = np.diag([-1.0, -rate]), np.array([[1.0], [rate]])
    found = LinearKernel(A, B, np.eye(2), np.zeros((2, 1)), 0, np.zeros(2)).advance(T, T[None])
    assert_allclose(found, [T + np.expm1(-T), T + np.expm1(-rate * T) / rate], 1e-8, 1e-13)


@pytest.mark.parametrize("period", [0, 0.01])
def test_a_record_in_pieces_is_the_record_as_a_whole(period):
    plant, T = random_plant(1, 3, 2, 2), 0.01 * np.arange(700)
    plant = plant.sample(period) if period else plant
    U, arguments = np.array([np.sin(T), T]), (plant.A, plant.B, plant.C, plant.D, period, [1, 2, 3])
    kernel = LinearKernel(*arguments)
    cuts = itertools.pairwise([0, 1, 2, 300, 301, 700])
    pieces = np.hstack([kernel.advance(T[a:b], U[:, a:b]) for a, b in cuts])
    assert_rows_close(pieces, LinearKernel(*arguments).advance(T, U), 1e-11)


def test_a_held_input_gives_the_zero_order_hold():
    plant = random_plant(2, 4, 2, 1)
    Phi, B0, B1 = discretise(plant.A, plant.B, 0.3)
    assert_allclose(Phi, plant.sample(0.3).A, atol=1e-14)
    assert_allclose(B0 + B1, plant.sample(0.3).B, atol=1e-14)


def test_near_steps_share_an_exponential_without_loss():
    plant, steps = random_plant(3, 4, 2, 1), np.linspace(0.01, 2, 150)
    for step, *together in zip(steps, *Discretiser(plant.A, plant.B)(steps), strict=True):
        for found, wanted in zip(together, discretise(plant.A, plant.B, step), strict=True):
            assert_allclose(found, wanted, atol=1e-13)


@pytest.mark.parametrize("name", names(60, with_E=False))
def test_real_plants(name):
    plant = load(name)
    speed = np.abs(plant.poles()).max()
    T = np.arange(400) * (plant.dt or 0.1 / (speed if speed > 1e-3 else 1))
    U = np.random.default_rng(0).standard_normal((plant.ninputs, len(T)))
    x0 = np.ones(plant.nstates)
    found = LinearKernel(plant.A, plant.B, plant.C, plant.D, plant.dt, x0).advance(T, U)
    assert_rows_close(found, ct.forced_response(plant, T, U, x0, squeeze=False).outputs, 1e-8)

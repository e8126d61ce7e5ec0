"""A plant in another basis, in other units or on another time scale is the same plant."""

from typing import NamedTuple

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import obstoolbox as ot
from obstoolbox.systems.statespace import state_space
from tests import plants
from tests.checks import forward_error, is_stable, pole_error


class Case(NamedTuple):
    plant: ct.StateSpace
    seen: int  # the dimension of the observable part
    K: np.ndarray


def dynamics(rng, shape, n):
    """An A that almost every single output observes."""
    if shape == "dense":
        return rng.standard_normal((n, n)) / np.sqrt(n)
    values = {"zero": np.zeros(n), "repeated": np.full(n, -0.5), "mixed": rng.choice([0, -1, 1], n)}
    return np.diag(values[shape]) + np.eye(n, k=1)


def build(seed, shape, n, hidden, m, p, discrete, change):
    rng, size = np.random.default_rng(seed), n + hidden
    A = block_diag(dynamics(rng, shape, n), np.diag(-rng.uniform(0.2, 0.8, hidden)))
    A[n:, :n] = rng.standard_normal((hidden, n))
    B, C, D, K = (rng.standard_normal(s) for s in ((size, m), (p, size), (p, m), (2, size)))
    C[:, n:], C[0, 0] = 0, 1
    S, units, speed = np.eye(size), np.ones((p, 1)), 1.0
    if "basis" in change:
        S = np.linalg.qr(rng.standard_normal((size, size)))[0]
    inverse = S.T
    if "units" in change:
        scale, units = 10 ** rng.uniform(-3, 3, size), 10 ** rng.uniform(-3, 3, (p, 1))
        S, inverse = scale[:, None] * S, inverse / scale
    if "time" in change:
        speed = 10 ** rng.uniform(-5, 5)
    A, B = (S @ M * (1 if discrete else speed) for M in (A @ inverse, B))
    plant = state_space(A, B, units * C @ inverse, units * D, discrete / speed)
    return Case(plant, n, K @ inverse)


def cases(hidden):
    return st.builds(
        build,
        seed=st.integers(0, 10**6),
        shape=st.sampled_from(["dense", "zero", "repeated", "mixed"]),
        n=st.integers(1, 5),
        hidden=st.integers(0, hidden),
        m=st.integers(0, 2),
        p=st.sampled_from([1, 1, 2, 3, 6]),
        discrete=st.booleans(),
        change=st.sets(st.sampled_from(["basis", "units", "time"])),
    )


def check(observer, plant, K=None):
    """By the forced response, and by the free one, which is all that a plant without inputs has."""
    assert is_stable(observer.A, plant.dt)
    assert not plant.ninputs or forward_error(observer, plant, K) < 1e-6
    K, p = np.eye(plant.nstates) if K is None else K, plant.noutputs
    poles = np.r_[np.linalg.eigvals(plant.A), np.linalg.eigvals(observer.A)]
    s = (1 + 1j) * (np.abs(poles).max() + bool(plant.dt) or 1)
    X = np.linalg.inv(s * np.eye(plant.nstates) - plant.A)  # from every initial state
    drive = observer.B[:, :p] @ plant.C @ X + observer.transform
    Z = np.linalg.solve(s * np.eye(observer.order) - observer.A, drive)
    error = observer.C @ Z + observer.D[:, :p] @ plant.C @ X - K @ X
    assert np.linalg.norm(error) < 1e-6 * np.linalg.norm(K) * np.linalg.norm(X)


@given(cases(hidden=2))
def test_the_observable_dimension(case):
    result = ot.observability(case.plant)
    assert (result.dimension, result.detectable) == (case.seen, True)


@pytest.mark.parametrize("design", [ot.luenberger_observer, ot.reduced_observer])
@given(case=cases(hidden=2))
def test_state_observers(design, case):
    observer = design(case.plant)
    check(observer, case.plant)
    assert len(observer.fixed_poles) == case.plant.nstates - case.seen


@given(cases(hidden=2))
def test_the_kalman_filter(case):
    plant = case.plant
    G = np.abs(case.K).max(axis=0) ** -1  # noise of the size of each state
    R = np.sum((plant.C * G) ** 2, axis=1)
    speed = 1 if plant.dt else np.linalg.norm(plant.A * G / G[:, None]) or 1
    check(ot.kalman_observer(plant, G**2 * speed, R / speed), plant)


@pytest.mark.parametrize("method", ["best", "kaczorek", "zhang_chen"])
@given(case=cases(hidden=0))
def test_functional_observers(method, case):
    observer = ot.functional_observer(case.plant, case.K, method=method)
    check(observer, case.plant, case.K)
    assert method != "best" or observer.order <= max(case.seen - case.plant.noutputs, 0)


@pytest.mark.parametrize("kind", ["reduced", "full", "polynomial"])
@given(case=cases(hidden=0))
def test_perfect_observers(kind, case):
    observer = ot.perfect_observer(case.plant, kind)
    assert not len(observer.poles())
    plant = case.plant
    assert not plant.ninputs or forward_error(observer, plant) < 1e-6
    for mode, x in zip(*(part.T for part in np.linalg.eig(plant.A)), strict=True):
        V = observer(mode, squeeze=False)[:, : plant.noutputs]
        assert np.linalg.norm(V @ plant.C @ x - x) < 1e-6


@given(cases(hidden=2))
def test_lipschitz_observers(case):
    G, H = 1 / np.abs(case.K).max(axis=0), case.K[:1]
    observer = ot.lipschitz_observer(ot.lipschitz_system(case.plant, lambda x, u: 0.0, G=G, H=H))
    assert is_stable(case.plant.A - observer.gain @ case.plant.C, case.plant.dt)
    assert observer.gamma > 0


@pytest.mark.parametrize("leak", [1e-16, 1e-13, 1e-8, 1e-4])
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("p", [1, 2, 5])
def test_a_slight_leak_in_a_chain_of_integrators_changes_nothing(leak, dt, p):
    rng = np.random.default_rng(1)
    A = block_diag(np.eye(4, k=1) + (dt - leak) * np.eye(4), -0.5)
    plant = ct.ss(A, rng.standard_normal((5, 1)), rng.standard_normal((p, 5)), 0, dt)
    plant, _ = plants.rescaled(plant, 0)
    assert ot.observability(plant).dimension == 5
    poles = np.linspace(0.3, 0.6, 5) - 1 + dt
    placed = ot.luenberger_observer(plant, poles)
    assert pole_error(placed.A, poles) < 1e-3
    for observer in (placed, ot.luenberger_observer(plant), ot.reduced_observer(plant)):
        check(observer, plant)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_fast_observers_of_a_mass_with_almost_no_friction(dt):
    plant = ct.ss([[0, 1, 0], [0, -1e-7, 1], [0, 0, 0]], [[0], [1], [0]], [[1, 0, 0]], 0)
    plant = plant.sample(dt) if dt else plant
    K = np.array([[1, 2, 3]])
    check(ot.luenberger_observer(plant, decay=10), plant)
    check(ot.reduced_observer(plant, decay=10), plant)
    check(ot.kalman_observer(plant, 1, 1e-4), plant)
    check(ot.functional_observer(plant, K, decay=10), plant, K)


def test_a_finely_sampled_motor_is_not_given_a_needlessly_high_gain():
    A = [[0, 1, 0, 0], [0, -0.01, 500, -1e4], [0, -50, -2000, 0], [0, 0, 0, 0]]
    plant = ct.ss(A, [0, 0, 1000, 0], np.eye(4)[[0, 2]], 0).sample(1e-6)
    poles = np.exp(-1e-6 * np.array([300, 400]))
    observer = ot.reduced_observer(plant, poles)
    assert pole_error(observer.A - np.eye(2), poles - 1) < 1e-3
    assert forward_error(observer, plant) < 1e-7

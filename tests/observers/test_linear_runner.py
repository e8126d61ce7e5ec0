"""Linear observers over data, against direct recursions and an ODE solver."""

from itertools import pairwise

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import obstoolbox as ot
from tests.plants import random_plant


def stable_plant(dt, seed=1):
    plant = random_plant(seed, 4, 2, 2)
    A = plant.A - (np.linalg.eigvals(plant.A).real.max() + 0.2) * np.eye(4)
    plant = ct.ss(A, plant.B, plant.C, plant.D)
    return plant.sample(dt) if dt else plant


def noise(samples, seed=0):
    return np.random.default_rng(seed).standard_normal((2, 2, samples))


def by_recursion(observer, y, u):
    plant, x, estimates = observer.plant, np.zeros(4), []
    for y_k, u_k in zip(y.T, u.T, strict=True):
        correction = observer.gain @ np.nan_to_num(y_k - plant.C @ x - plant.D @ u_k)
        current = observer.form == "current"
        estimates.append(x + correction * current)
        x = plant.A @ estimates[-1] + plant.B @ u_k + correction * (not current)
    return np.transpose(estimates)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("samples", [2, 50, 1500])
@pytest.mark.parametrize("design", ["luenberger_observer", "reduced_observer"])
def test_equals_forced_response(dt, samples, design):
    observer = getattr(ot, design)(stable_plant(dt))
    (y, u), T, z0 = noise(samples), 0.1 * np.arange(samples), np.arange(observer.order) + 1.0
    expected = ct.forced_response(observer, T, np.vstack([y, u]), z0).outputs
    assert_allclose(observer.estimate(y, u, T, z0), expected, atol=1e-10)


def test_order_zero():
    observer = ot.reduced_observer(ct.ss(-np.eye(2), np.eye(2), [[2, 0], [1, 1]], np.eye(2)))
    for samples in (3, 700):
        y, u = noise(samples)
        expected = np.linalg.solve(observer.plant.C, y - u)
        assert_allclose(observer.estimate(y, u, 0.1), expected, atol=1e-12)


@pytest.mark.parametrize("form", ["predictor", "current"])
def test_a_missing_measurement_has_no_innovation(form):
    observer = ot.kalman_observer(stable_plant(0.1), np.eye(4), np.eye(2), form=form)
    y, u = noise(3000)
    y[0, [0, 7, 8, 1400, 2999]] = y[:, 1000:1100] = y[1, 2200:2800] = np.nan
    assert_allclose(observer.estimate(y, u), by_recursion(observer, y, u), atol=1e-11)


def test_uneven_samples_and_a_gap_against_an_ode_solver():
    plant = stable_plant(0)
    observer = ot.luenberger_observer(plant)
    (y, u), T = noise(12), np.cumsum(np.random.default_rng(1).uniform(0.01, 0.5, 12))
    y[0, :5] = np.nan

    def slope(t, x, used):
        y_t, u_t = ([np.interp(t, T, row) for row in np.nan_to_num(s)] for s in (y, u))
        innovation = used * (y_t - plant.C @ x - plant.D @ u_t)
        return plant.A @ x + plant.B @ u_t + observer.gain @ innovation

    states = [np.ones(4)]
    for k in range(11):
        used = ~np.isnan(y[:, k])
        run = solve_ivp(slope, T[k : k + 2], states[-1], args=(used,), rtol=1e-11, atol=1e-13)
        states.append(run.y[:, -1])
    assert_allclose(observer.estimate(y, u, T, x0=1).T, states, atol=1e-8)


def test_a_sensor_that_fills_every_fifth_row_still_corrects():
    plant = ct.ss([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]], 0.5)
    T = np.linspace(0, 40, 4001)
    run = ct.forced_response(plant, T, np.sin(2 * T), [1, 1])
    y = np.where(np.arange(4001) % 5, np.nan, run.outputs)
    with pytest.warns(UserWarning, match="missing so often"):
        estimates = ot.luenberger_observer(plant, -4).estimate(y, run.inputs, T)
    assert_allclose(estimates[:, -100:], run.states[:, -100:], atol=1e-8)


@pytest.mark.parametrize("samples", [300, 900])
def test_held_inputs(samples):
    plant, u = stable_plant(0), np.sign(noise(samples)[0])
    run = ct.forced_response(plant.sample(0.01), U=u)
    observer, y = ot.luenberger_observer(plant), np.array(run.outputs)
    y[0, 20:40] = np.nan
    held, linear = (
        np.abs(observer.estimate(y, u, 0.01, hold_inputs=hold) - run.states).max()
        for hold in (True, False)
    )
    assert held < 1e-4
    assert linear > 1e-2


@given(
    dt=st.sampled_from([0, 0.1]),
    uneven=st.booleans(),
    share=st.sampled_from([0, 0.001, 0.3]),
    cuts=st.sets(st.integers(1, 1499), max_size=5),
)
def test_any_cut_gives_the_result_of_one_piece(dt, uneven, share, cuts):
    observer = ot.luenberger_observer(stable_plant(dt))
    rng = np.random.default_rng(len(cuts))
    (y, u), T = noise(1500), 5 + 0.1 * (np.arange(1500) + uneven * rng.uniform(-0.1, 0.1, 1500))
    y[rng.random(y.shape) < share] = np.nan
    stream = observer.stream()
    spans = [slice(a, b) for a, b in pairwise([0, *sorted(cuts), 1500])]
    pieces = [stream.estimate(y[:, span], u[:, span], T[span]) for span in spans]
    assert_allclose(np.hstack(pieces), observer.estimate(y, u, T), atol=1e-10)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("form", ["predictor", "current"])
def test_a_descriptor_plant_is_predicted_through_a_gap(dt, form):
    # x3 = x1 + 2 u is algebraic, and both outputs see it.
    slow = ct.ss([[0, 1], [-2, -1]], [[0], [1]], np.eye(2), 0)
    slow = slow.sample(dt) if dt else slow
    A = np.block([[slow.A, np.zeros((2, 1))], [1, 0, -1]])
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    C = np.array([[0, 0, 1], [0, 1, 1]])
    plant = ot.dss(Q @ A @ Q.T, Q @ np.vstack([slow.B, 2]), C @ Q.T, 0, Q[:, :2] @ Q[:, :2].T, dt)
    observer = ot.luenberger_observer(plant, form=form if dt else "predictor")
    T = (dt or 0.001) * np.arange(400)
    u = 1 + np.sin(T)
    states = ct.forced_response(slow, T, u).states
    x = np.vstack([states, states[0] + 2 * u])
    y = C @ x
    y[0, 50:200] = y[1, 150:390] = np.nan
    assert observer.order == 2
    assert_allclose(observer.estimate(y, u, T), Q @ x, atol=1e-7)


def test_a_gap_that_the_observer_cannot_survive():
    observer = ot.luenberger_observer(ct.ss(2, 1, 1, 0, 1), 0.5)
    y = np.ones(2000)
    y[10:15] = np.nan
    assert np.isfinite(observer.estimate(y, 0)).all()
    y[100:120] = np.nan
    with pytest.warns(UserWarning, match="unstable without the measurements .* time 110"):
        observer.estimate(y, 0)
    y[100:] = np.nan
    with pytest.warns(UserWarning, match="unstable"), pytest.raises(ValueError, match="row 1123"):
        observer.estimate(y, 0)


def test_an_output_that_holds_a_derivative_of_the_input_is_not_predicted():
    # x3 = u, and x2 = u'.
    E = [[1, 0, 0], [0, 0, 1], [0, 0, 0]]
    plant = ot.dss(np.diag([-1, 1, 1]), [[1], [0], [-1]], np.eye(3)[:2], 0, E)
    observer, y = ot.luenberger_observer(plant), np.array([[1.0] * 5, [0] * 5])
    y[0, 2] = np.nan
    assert_allclose(observer.estimate(y, 1, 0.1, x0=[1, 0, 0]).T, [[1, 0, 1]] * 5, atol=1e-12)
    y[1, 3] = np.nan
    with pytest.raises(ValueError, match=r"row 3, column 'y\[1\]'.* do not determine it"):
        observer.estimate(y, 1, 0.1)

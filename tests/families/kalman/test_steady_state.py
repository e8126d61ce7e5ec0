import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes

DOUBLE_INTEGRATOR = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]


@pytest.mark.parametrize(
    ("form", "gain"),
    [
        ("current", [[0.6861406616345072], [0.18614066163450713]]),
        ("predictor", [[0.18614066163450713], [0.09307033081725356]]),
    ],
)
def test_both_forms_with_a_singular_A(form, gain):
    plant = ct.ss([[0, 1], [0, 0.5]], [[0], [1]], [[1, 0]], 0, 1)
    np.testing.assert_allclose(ot.kalman_observer(plant, np.eye(2), [[1]], form=form).gain, gain)


def test_a_noise_matrix_symmetric_only_to_rounding():
    G = np.array([[0.1, -0.1, 0.6], [0.1, -0.5, 0.4], [1.3, 0.9, -0.7], [-1.3, -0.6, 0]])
    Q, C = np.diag([1.1, 2.3, 3.7]), np.eye(4)[:1]
    P = scipy.linalg.solve_continuous_are(-np.eye(4), C.T, G @ Q @ G.T, 1)
    observer = ot.kalman_observer((-np.eye(4), None, C), Q, 1, G=G)
    np.testing.assert_allclose(observer.gain, P @ C.T)


@given(st.integers(0, 10**6), st.sampled_from([(0, "predictor"), (1, "predictor"), (1, "current")]))
def test_the_filter_with_a_cross_term_has_the_least_error_and_states_it(seed, case):
    dt, form = case
    plant, rng = plants.random_plant(seed, 4, 1, 2, dt), np.random.default_rng(seed + 1)
    G, root = rng.standard_normal((4, 3)), rng.standard_normal((5, 7))
    joint = root @ root.T
    observer = ot.kalman_observer(
        plant, joint[:3, :3], joint[3:, 3:], G=G, N=joint[:3, 3:], form=form
    )

    def covariance(H, M):
        F, noise = plant.A - H @ plant.C, np.hstack([G, -H]) @ root
        if not dt:
            return scipy.linalg.solve_continuous_lyapunov(F, -noise @ noise.T)
        P, kept = scipy.linalg.solve_discrete_lyapunov(F, noise @ noise.T), np.eye(4) - M @ plant.C
        return kept @ P @ kept.T + M @ joint[3:, 3:] @ M.T

    H, M = observer.B[:, :2], observer.D[:, :2]
    best = covariance(H, M)
    np.testing.assert_allclose(observer.covariance, best, atol=1e-7 * np.abs(best).max())
    for sign in (1, -1):
        dH, dM = sign * 1e-3 * rng.standard_normal((2, 4, 2))
        assert np.trace(covariance(H + dH, M + dM * (form == "current"))) > np.trace(best)
    assert_observes(observer, plant)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_gain_does_not_depend_on_units(dt):
    A, B, C, _ = ct.ssdata(plants.random_plant(0, 4, 1, 2))
    s, t = np.array([1e-6, 1, 1e3, 1e6]), np.array([1e-5, 1e4])
    scaled = ct.ss(s[:, None] * A / s, s[:, None] * B, t[:, None] * C / s, 0, dt)
    L = (ct.dlqe if dt else ct.lqe)(A, np.eye(4), C, np.eye(4), np.eye(2))[0]
    np.testing.assert_allclose(ot.kalman_observer(scaled, s**2, t**2).gain, s[:, None] * L / t)


@pytest.mark.parametrize("name", plants.names(60, with_E=False))
def test_benchmark_plants(name):
    plant = plants.load(name)
    assert_observes(ot.kalman_observer(plant, 1, 1), plant)


def test_a_noiseless_output_in_discrete_time():
    plant = ct.ss([[0.9, 1], [0, 0.5]], [[0], [1]], [[1, 0]], 0, 1)
    observer = ot.kalman_observer(plant, 1, 0, form="current")
    assert observer.gain[0, 0] == pytest.approx(1)
    assert observer.covariance[0, 0] == pytest.approx(0, abs=1e-12)


def test_no_process_noise_on_a_stable_plant_gives_no_gain():
    assert not ot.kalman_observer(([[-1]], [[1]], [[1]]), 0, 1).gain.any()


def test_an_undriven_integrator_is_named():
    with pytest.raises(ot.NoObserverError, match="no process noise drives the mode at 0"):
        ot.kalman_observer(DOUBLE_INTEGRATOR, [1, 0], 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"Q": [[1]]}, r"Q must have shape \(2, 2\).*not to B"),
        ({"Q": [[1, 2], [0, 1]]}, "Q must be symmetric"),
        ({"Q": [1, -1]}, "Q must be positive semidefinite"),
        ({"R": 0}, "R must be positive definite"),
        ({"R": np.nan}, "R must be finite"),
        ({"G": np.ones((3, 1))}, "G must have 2 rows"),
        ({"N": [[5], [0]]}, "joint covariance"),
        ({"N": [[1, 2, 3]]}, r"N must have shape \(2, 1\)"),
    ],
)
def test_bad_noise(options, words):
    with pytest.raises(ValueError, match=words):
        ot.kalman_observer(DOUBLE_INTEGRATOR, **{"Q": 1, "R": 1, **options})


@pytest.mark.parametrize(("dt", "form"), [(0, "predictor"), (1, "predictor"), (1, "current")])
def test_verify_finds_a_filter_that_is_exact_but_not_optimal(dt, form):
    plant = plants.random_plant(0, 4, 1, 2, dt)
    observer, other = (ot.kalman_observer(plant, Q, 1, form=form) for Q in (1, 1.05))
    assert ot.verify(observer)["optimality"].passed
    assert ot.verify(observer, plant)["optimality"].passed
    observer.A, observer.B, observer.C, observer.D = ct.ssdata(other)
    assert [check.name for check in ot.verify(observer).failures] == ["optimality"]


def test_verify_checks_the_measurement_update_too():
    plant = plants.random_plant(0, 4, 1, 2, 1)
    observer = ot.kalman_observer(plant, 1, 1, form="current")
    observer.C, observer.D = np.eye(4), 0 * observer.D
    assert [check.name for check in ot.verify(observer).failures] == ["optimality"]


@pytest.mark.parametrize("dt", [1e-3, 0.1, 10])
def test_a_zero_on_the_unit_circle_rules_out_a_noiseless_output(dt):
    G = np.array([[dt**2 / 2], [dt]])
    with pytest.raises(ot.NoObserverError, match="zero at -1"):
        ot.kalman_observer(ct.ss([[1, dt], [0, 1]], G, [[1, 0]], 0, dt), G @ G.T, 0)


def test_refusals_name_the_state():
    shaft = ct.ss([[0, 1], [0, -2]], [[0], [1]], [[0, 1]], 0, states=["angle", "speed"])
    with pytest.raises(ot.NoObserverError, match=r"the state angle\."):
        ot.kalman_observer(shaft, 1, 1)
    with pytest.raises(ot.NoObserverError, match=r"noise on x\[1\] through"):
        ot.kalman_observer(DOUBLE_INTEGRATOR, [1, 0], 1)

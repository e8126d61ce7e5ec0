import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obstoolbox as ot
from obstoolbox import PoleRegion
from tests import plants

INTEGRATOR = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]


def error_poles(plant, L):
    return np.linalg.eigvals(plant.A - L @ plant.C)


def error_norm(plant, L, norm):
    n = plant.nstates
    error = ct.ss(plant.A - L @ plant.C, np.hstack([np.eye(n), -L]), np.eye(n), 0, plant.dt)
    return ct.norm(error, {"h2": 2, "hinf": "inf"}[norm], tol=1e-9)


def spring(stiffness, sensor=1.0, dt=0):
    A = np.array([[0, 1], [-stiffness, -0.2]])
    return ct.ss(np.eye(2) + dt * A if dt else A, [0, 1], [sensor, 0], 0, dt)


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 3))
def test_poles_lie_in_an_intersection_in_any_units(seed, n, p):
    plant = plants.rescaled(plants.random_plant(seed, n, 1, p), seed)[0]
    region = PoleRegion.strip(-6, -0.5) & PoleRegion.cone(0.5) & PoleRegion.horizontal_strip(2)
    poles = error_poles(plant, ot.lmi_observer(plant, region & PoleRegion.disc(5)).gain)
    assert poles.real.max() < -0.5
    assert abs(poles).max() < 5
    assert np.all(abs(poles.imag) < np.minimum(2, -poles.real * np.sqrt(3)))


def test_discrete_regions_are_kept_within_the_stable_one():
    plant = plants.random_plant(2, 4, 1, 2, dt=0.1)
    poles = error_poles(plant, ot.lmi_observer(plant, PoleRegion.strip(0.5, 9), decay=2).gain)
    assert poles.real.min() > 0.5
    assert abs(poles).max() < np.exp(-0.2)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_unconstrained_h2_design_is_the_kalman_filter(seed, dt):
    plant, rng = plants.random_plant(seed, 5, 1, 2, dt), np.random.default_rng(seed)
    G, root = rng.standard_normal((5, 3)), rng.standard_normal((5, 7))
    joint = root @ root.T
    Q, N, R = joint[:3, :3], joint[:3, 3:], joint[3:, 3:]
    A, C = plant.A, plant.C
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    P = solve(A.T, C.T, G @ Q @ G.T, R, s=G @ N)
    cross, innovation = (A @ P @ C.T, C @ P @ C.T + R) if dt else (P @ C.T, R)
    expected = (cross + G @ N) @ np.linalg.inv(innovation)
    observer = ot.lmi_observer(plant, objective="h2", Q=Q, R=R, G=G, N=N)
    np.testing.assert_allclose(observer.gain, expected, atol=1e-4 * np.linalg.norm(expected))
    assert observer.cost == pytest.approx(np.sqrt(np.trace(P)), rel=1e-8)


def test_two_sensors_of_one_state_are_weighted_by_their_noise():
    plant = INTEGRATOR[0], None, [[1, 0], [1, 0]]
    gain = ot.lmi_observer(plant, objective="h2", R=[1, 9]).gain
    np.testing.assert_allclose(gain, ot.kalman_observer(plant, 1, [1, 9]).gain, rtol=1e-4)


def test_the_hinf_optimum_of_one_state():
    # |e| / |(w, v)| peaks at sqrt(1 + L^2) / (2 + L), which is least at L = 1/2.
    observer = ot.lmi_observer(([[-2]], None, [[1]]), objective="hinf", weight=[3])
    assert observer.cost == pytest.approx(3 / np.sqrt(5), rel=1e-4)
    assert observer.gain.item() == pytest.approx(0.5, rel=1e-2)


@pytest.mark.parametrize("dt", [0, 1])
def test_each_objective_wins_in_its_own_norm(dt):
    plant = plants.random_plant(4, 4, 1, 2, dt)
    designs = {norm: ot.lmi_observer(plant, objective=norm) for norm in ("h2", "hinf")}
    for norm, other in (("h2", "hinf"), ("hinf", "h2")):
        measured = error_norm(plant, designs[norm].gain, norm)
        assert designs[norm].cost == pytest.approx(measured, rel=1e-6)
        assert measured <= designs[norm].bound * (1 + 1e-6) < measured * 1.006
        assert measured < error_norm(plant, designs[other].gain, norm)
    rng = np.random.default_rng(0)
    for change in 0.05 * rng.standard_normal((20, 4, 2)):
        assert (
            error_norm(plant, designs["hinf"].gain + change, "hinf") > designs["hinf"].cost / 1.006
        )


@pytest.mark.parametrize("norm", ["h2", "hinf"])
def test_a_region_costs_only_where_it_binds(norm):
    plant = spring(1)
    free = ot.lmi_observer(plant, objective=norm)
    assert ot.lmi_observer(plant, PoleRegion.half_plane(-0.01), norm).cost == free.cost
    bound = ot.lmi_observer(plant, PoleRegion.strip(-9, -3), norm)
    assert error_poles(plant, bound.gain).real.max() < -3
    assert free.cost < error_norm(plant, bound.gain, norm) < bound.bound * (1 + 1e-6)


@pytest.mark.parametrize("norm", [None, "h2", "hinf"])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_one_gain_serves_the_whole_polytope(norm, dt):
    corners = [spring(k, c, dt) for k in (1, 6) for c in (0.8, 1.2)]
    observer = ot.lmi_observer(corners, objective=norm, decay=1)
    L, P = observer.gain, observer.lyapunov
    np.testing.assert_allclose(observer.A, corners[0].A - L @ corners[0].C)
    for k, c in np.random.default_rng(0).uniform([1, 0.8], [6, 1.2], (10, 2)):
        plant = spring(k, c, dt)
        F = plant.A - L @ plant.C
        loss = np.exp(-2 * dt) * P - F.T @ P @ F if dt else -F.T @ P - P @ F - 2 * P
        assert np.linalg.eigvalsh(loss)[0] > 0
        assert norm is None or error_norm(plant, L, norm) < observer.bound * (1 + 1e-6)
    assert not ot.verify(observer, corners[-1])  # its own model is that of the first


def test_vertices_may_be_tuples_of_lists():
    other = [[0, 1], [-1, 0]], [[0], [1]], [[1, 0]]
    assert "2 plants" in str(ot.lmi_observer([INTEGRATOR, other]))
    assert "3 plants" in str(ot.lmi_observer((INTEGRATOR, other, spring(2))))
    assert "plants" not in str(ot.lmi_observer(list(INTEGRATOR)))


@pytest.mark.parametrize("name", ["ctdsx_1_08_drum_boiler", "ctdsx_1_10_underwater_servo"])
def test_badly_scaled_plants(name):
    plant = plants.load(name)
    observer = ot.lmi_observer(plant, PoleRegion.half_plane(-0.05) & PoleRegion.cone(0.03))
    assert observer.region.contains(error_poles(plant, observer.gain)).all()
    gain, kalman = ot.lmi_observer(plant, objective="h2").gain, ot.kalman_observer(plant, 1, 1).gain
    np.testing.assert_allclose(gain, kalman, atol=1e-4 * np.linalg.norm(kalman))


def test_the_result_is_an_ordinary_observer():
    plant = plants.random_plant(0, 3, 2, 1)
    observer = pickle.loads(pickle.dumps(ot.lmi_observer([plant, plant], None, "h2", decay=2)))
    assert ot.verify(observer)
    assert "h2 norm" in str(observer)
    assert ot.compare({"lmi": observer}).loc["lmi", "decay_rate"] > 2
    run = ot.simulate(observer, np.linspace(0, 10, 101), 1, x0=1)
    assert abs(run.error[:, -1]).max() < 1e-6
    observer.A -= 3 * observer.A
    assert {"region", "cost", "polytope"} < {check.name for check in ot.verify(observer).failures}


@pytest.mark.parametrize("objective", [None, "h2", "hinf"])
def test_an_undetectable_plant_is_refused(objective):
    with pytest.raises(ot.NoObserverError, match=r"mode at \+1"):
        ot.lmi_observer(([[1, 0], [0, -1]], None, [[0, 1]]), objective=objective)


def test_an_unobservable_mode_must_be_in_the_region():
    plant = [[-1, 1], [0, 1]], None, [[0, 1]]
    assert ot.lmi_observer(plant, PoleRegion.half_plane(-0.5)).fixed_poles == pytest.approx([-1])
    with pytest.raises(ot.NoObserverError, match="mode at -1, so it cannot be moved"):
        ot.lmi_observer(plant, PoleRegion.half_plane(-2))


def test_a_polytope_through_an_undetectable_plant_is_refused():
    with pytest.raises(ot.NoObserverError, match="all 2 plants"):
        ot.lmi_observer([ct.ss(1, 1, 1, 0), ct.ss(1, 1, -1, 0)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plant": plants.random_plant(0, 31, 1, 9)}, "limit of 30.*kalman_observer.*Riccati"),
        ({"max_states": 1}, "pass max_states=2"),
        ({"plant": [spring(1), spring(1, dt=1)]}, r"must agree.*plant\[1\]"),
        ({"plant": spring(1, dt=1), "region": PoleRegion.half_plane(-2)}, "z-plane"),
        ({"region": PoleRegion.disc(1), "decay": 2}, "no stable pole with decay=2"),
        ({"objective": "h3"}, "objective must be one of"),
        ({"Q": 1}, "Q has no effect"),
        ({"objective": "h2", "R": 0}, "R must be positive definite"),
        ({"objective": "h2", "weight": [0, 0]}, "weight is zero"),
        ({"objective": "h2", "weight": [1]}, "weight must have 2 columns"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ot.lmi_observer(**{"plant": INTEGRATOR, **options})


@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.parametrize("leak", [1e-12, 1e-7])
def test_a_slight_friction_does_not_set_the_time_scale(n, leak):
    plant = ct.ss(np.eye(n, k=1) - leak * np.eye(n), np.eye(n)[-1], np.eye(n)[0], 0)
    kalman = ct.lqe(plant.A, np.eye(n), plant.C, np.eye(n), 1)[0]
    np.testing.assert_allclose(ot.lmi_observer(plant, objective="h2").gain, kalman, rtol=1e-4)
    assert ot.lmi_observer(plant, decay=5).error_poles.real.max() < -5


def test_the_h2_gain_is_exact_where_the_cost_is_flat():
    # One mode decays at 1e-4 and is hardly seen, so its gain hardly changes the cost.
    A = scipy.linalg.block_diag([[-1e-4, 1], [-1, -1e-4]], [[-1]])
    plant = ct.ss(A, np.ones(3), [1e-4, 0, 1], 0)
    observer = ot.lmi_observer(plant, objective="h2")
    np.testing.assert_allclose(observer.gain, ot.kalman_observer(plant, 1, 1).gain, atol=1e-7)
    assert observer.cost <= observer.bound * (1 + 1e-9)


@pytest.mark.parametrize("norm", ["h2", "hinf"])
def test_an_integrator_without_noise_has_no_best_gain(norm):
    with pytest.raises(ot.NoObserverError, match="no process noise drives the mode at 0"):
        ot.lmi_observer(([[0]], [[1]], [[1]]), objective=norm, Q=0)
    assert ot.lmi_observer(([[0]], [[1]], [[1]]), None, norm, Q=0, decay=2).gain > 2


def test_a_narrow_region_does_not_leave_a_sluggish_pole():
    plant = ct.ss([[0, 1, 0], [-50, -1, 50], [0, 0, 0]], [0, 1, 0], [1, 0, 0], 0)
    poles = ot.lmi_observer(plant, PoleRegion.horizontal_strip(0.1)).error_poles
    assert abs(poles.imag).max() < 0.1
    assert poles.real.max() < -0.1


def test_the_cost_does_not_rest_on_one_algorithm(monkeypatch):
    monkeypatch.setattr("obstoolbox.families.lmi.observer.hinf_norm", lambda *_: 0.0)
    observer = ot.lmi_observer(spring(4), objective="hinf")
    assert observer.cost == pytest.approx(error_norm(spring(4), observer.gain, "hinf"), rel=1e-5)

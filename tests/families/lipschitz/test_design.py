import re

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obstoolbox as ot
from obstoolbox.linalg.lmi import solve_lmi
from tests import plants
from tests.families.lipschitz.plants import JOINT, flexible_joint, peak_gain, witczak, with_sine


def small_gain_lmi_holds(plant, gamma):
    """The bounded-real lemma, which is exact: a route to the optimum without Riccati equations."""
    A, C, G, H = plant.A, plant.C, plant.G, plant.H
    I, O = np.eye(G.shape[1]), np.zeros(G.shape)

    def inequalities(P, Y):
        W, weight = P @ A - Y @ C, gamma**2 * H.T @ H
        if plant.dt:
            return [np.block([[P - weight, O, W.T], [O.T, I, G.T @ P], [W, P @ G, P]])]
        return [P, np.block([[-W - W.T - weight, P @ G], [G.T @ P, I]])]

    return solve_lmi({"P": len(A), "Y": C.T.shape}, inequalities) is not None


@pytest.mark.parametrize(("system", "optimum"), [(65, 0.8000), (66, 0.7596)])
def test_the_optimum_of_witczaks_systems(system, optimum):
    observer = ot.lipschitz_observer(witczak(system))
    assert optimum <= observer.gamma < optimum + 1e-4
    assert observer.gamma * peak_gain(observer.plant, observer.gain) == pytest.approx(1, abs=1e-5)


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(3, 5), st.sampled_from([0, 0.5]))
def test_no_lmi_does_better(seed, n, dt):
    rng = np.random.default_rng(seed)
    G, H = rng.standard_normal((n, 3)), rng.standard_normal((2, n))
    plant = with_sine(plants.random_plant(seed, n, 1, 2, dt), G=G, H=H)
    observer = ot.lipschitz_observer(plant)
    assert observer.gamma * peak_gain(plant, observer.gain) < 1
    assert not small_gain_lmi_holds(plant, observer.gamma * (1.001 if dt else 1.02))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_change_the_optimum(seed, dt):
    linear = plants.random_plant(seed, 5, 1, 2, dt)
    other, s = plants.rescaled(linear, seed)
    same = with_sine(other, G=1e4 * np.diag(s), H=1e-4 * np.diag(1 / s))
    expected = ot.lipschitz_observer(with_sine(linear)).gamma
    assert ot.lipschitz_observer(same).gamma == pytest.approx(expected, rel=1.2e-2)


@pytest.mark.parametrize("speed", [1e-5, 1e5])
def test_the_unit_of_time_only_scales_the_design(speed):
    linear = ct.ss(JOINT.A * speed, JOINT.B, JOINT.C, 0)
    scaled = ot.lipschitz_observer(with_sine(linear, 0.5 * speed))
    expected = ot.lipschitz_observer(with_sine(JOINT, 0.5))
    np.testing.assert_allclose(scaled.error_poles, expected.error_poles * speed, rtol=1e-6)


def test_the_flexible_joint_needs_its_structure():
    observer = ot.lipschitz_observer(flexible_joint())
    assert 3.33 < observer.gamma < 1 / peak_gain(observer.plant, observer.gain)
    assert abs(observer.error_poles).max() < 3 * abs(JOINT.poles()).max()  # a moderate gain
    assert observer.error_poles.real.max() < -2
    assert ot.lipschitz_observer(with_sine(JOINT, 0.9)).gamma > 0.9
    with pytest.raises(ot.NoObserverError, match=r"largest gamma found is 0\.99.*G .* and H"):
        ot.lipschitz_observer(with_sine(JOINT, 1.1))


@pytest.mark.parametrize("linear", [JOINT, plants.random_plant(1, 4, 1, 2, 0.1)])
def test_the_largest_gamma_that_a_refusal_gives_can_be_met(linear):
    with pytest.raises(ot.NoObserverError) as refusal:
        ot.lipschitz_observer(with_sine(linear, 50), decay=0.3)
    largest = float(re.search(r"found is ([\d.]+\d)", str(refusal.value))[1])
    assert ot.lipschitz_observer(with_sine(linear, largest), decay=0.3).gamma >= largest


def test_a_gamma_without_bound_is_met_by_a_gain_to_suit():
    gains = [np.linalg.norm(ot.lipschitz_observer(flexible_joint(g)).gain) for g in (0, 100, 1e4)]
    assert gains[0] < gains[1] < gains[2]
    assert 100 < ot.lipschitz_observer(flexible_joint(None)).gamma < 1e4


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_decay_holds_with_the_nonlinearity(dt):
    linear = ct.ss(np.eye(4) + dt * JOINT.A, JOINT.B, JOINT.C, 0, dt) if dt else JOINT
    plant = with_sine(linear, 3.33, G=(dt or 1) * np.eye(4)[:, [3]], H=np.eye(4)[[2]])
    observer = ot.lipschitz_observer(plant, decay=8)
    assert 3.33 < observer.gamma < 1 / peak_gain(plant, observer.gain, decay=8)


@pytest.mark.parametrize("method", ["optimal", "witczak1", "witczak2", "witczak3"])
@pytest.mark.parametrize("dt", [0, 1])
def test_an_undetectable_plant_is_refused(method, dt):
    plant = with_sine(ct.ss([[1, 0], [0, -1]], [1, 1], [0, 1], 0, dt), 0.01)
    with pytest.raises(ot.NoObserverError, match=r"mode at \+1"):
        ot.lipschitz_observer(plant, method=method)


def test_an_unobservable_mode_stays_and_sets_the_limits():
    plant = with_sine(ct.ss([[-2, 0], [0, 1]], [1, 1], [0, 1], 0))
    observer = ot.lipschitz_observer(plant)
    assert observer.fixed_poles == pytest.approx([-2])
    assert observer.gamma == pytest.approx(2, rel=2e-3)
    with pytest.raises(ot.NoObserverError, match="Lower decay to under 2"):
        ot.lipschitz_observer(plant, decay=3)


@pytest.mark.parametrize(
    ("linear", "structure", "gamma"),
    [
        (([[1]], None, [[1]]), {}, 5),
        (([[0]], [[1]], [[2], [4]]), {}, 5),
        (([[-1]], [[1]], [[0]]), {}, 0.9),
        (([[0, 1], [0, 0]], None, [[1, 0], [1, 0]]), {}, 0.5),
        (([[0, 1], [0, 0]], None, [[1, 0]]), {"G": np.zeros((2, 1))}, 1e9),
        (([[0, 1], [0, 0]], None, [[1, 0]]), {"G": [[1], [0]]}, 0.5),
    ],
)
def test_degenerate_plants(linear, structure, gamma):
    columns = np.shape(structure.get("G", linear[0]))[1]
    plant = ot.lipschitz_system(linear, lambda x, u: np.zeros(columns), gamma, **structure)
    assert gamma * peak_gain(plant, ot.lipschitz_observer(plant).gain) < 1


@pytest.mark.parametrize("name", plants.names(11, with_E=False))
def test_real_plants(name):
    plant = with_sine(plants.load(name))
    observer = ot.lipschitz_observer(plant)
    assert 0.5 < observer.gamma * peak_gain(plant, observer.gain) < 1
    if "paper_machine" in name:  # slow poles and a fast nonlinearity: it needs very light noise
        assert observer.gamma > ot.lipschitz_observer(plant, method="witczak2").gamma


def test_rounding_residue_in_other_units_does_not_stall_the_search():
    linear, s = plants.rescaled(plants.load("ctdsx_2_05_pendula10"), 0)
    plant = with_sine(linear, 100, G=np.diag(s)[:, [-1]], H=np.diag(1 / s)[[10]])
    assert 100 * peak_gain(plant, ot.lipschitz_observer(plant).gain) < 1


def test_a_hundred_states():
    plant = with_sine(plants.random_plant(0, 100, 2, 50), 0.05)
    observer = ot.lipschitz_observer(plant)
    norm = ct.norm(ct.ss(observer.A, np.eye(100), np.eye(100), 0), "inf")
    assert observer.error_poles.real.max() < 0
    assert 0.05 * norm < 1


@pytest.mark.parametrize(
    ("plant", "options", "error", "message"),
    [
        (JOINT, {}, TypeError, "lipschitz_system"),
        (flexible_joint(), {"method": "thau"}, ValueError, "method must be one of"),
        (flexible_joint(), {"decay": -1}, ValueError, "decay must be 0 or more"),
        (flexible_joint(), {"solver": "none"}, ValueError, "solver must be"),
        (flexible_joint(), {"max_states": 3}, ot.ObserverError, "past the limit of 3"),
    ],
)
def test_bad_arguments_are_named(plant, options, error, message):
    with pytest.raises(error, match=message):
        ot.lipschitz_observer(plant, **options)


def leaky_chain(n, leak, dt=0):
    linear = ct.ss(np.eye(n, k=1) - leak * np.eye(n), np.eye(n)[-1], np.eye(n)[0], 0)
    return linear.sample(dt) if dt else linear


@pytest.mark.parametrize(("n", "dt"), [(2, 0), (4, 0), (4, 0.01)])
@pytest.mark.parametrize("leak", [1e-12, 1e-4])
def test_a_slight_friction_does_not_set_the_time_scale(n, dt, leak):
    linear = leaky_chain(n, leak, dt)
    plant = with_sine(linear, 2, G=linear.B, H=np.eye(n)[[1]])
    observer = ot.lipschitz_observer(plant)
    assert 2 * peak_gain(plant, observer.gain) < 1
    assert np.abs(observer.gain).max() < 100
    largest = [ot.lipschitz_observer(with_sine(s)).gamma for s in (linear, leaky_chain(n, 0, dt))]
    assert largest[0] == pytest.approx(largest[1], rel=0.02)


@pytest.mark.parametrize(
    ("name", "state"),
    [("ctdsx_1_08_drum_boiler", 0), ("ctdsx_2_01_magnetic_tape", 0), ("ctdsx_2_05_pendula4", 7)],
)
def test_the_certified_gamma_holds_where_the_norm_is_ill_conditioned(name, state):
    linear = plants.load(name)
    plant = with_sine(linear, G=linear.B[:, :1], H=np.eye(linear.nstates)[[state]])
    observer = ot.lipschitz_observer(plant)
    assert 0.99 < observer.gamma * peak_gain(plant, observer.gain) < 1


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_the_largest_gamma_is_granted_when_stated(seed, dt):
    linear = plants.random_plant(seed, 5, 1, 1, dt)
    largest = ot.lipschitz_observer(ot.lipschitz_system(linear, lambda x, u: 0 * x)).gamma
    stated = ot.lipschitz_system(linear, lambda x, u: 0 * x, largest)
    assert ot.lipschitz_observer(stated).gamma >= largest


def integrator_chain(n, gamma):
    last = np.eye(n)[:, -1:]
    linear = np.eye(n, k=1), last, np.eye(1, n)
    return ot.lipschitz_system(linear, lambda x, u: np.sin(x[-1]), gamma, G=last)


@pytest.mark.parametrize(("n", "gamma"), [(6, 50), (4, 1e4), (8, 20)])
def test_a_gamma_that_a_high_gain_meets_is_granted(n, gamma):
    assert ot.lipschitz_observer(integrator_chain(n, gamma)).gamma >= gamma


def test_a_gamma_that_only_rounding_denies_is_not_called_impossible():
    with pytest.raises(ot.AccuracyError, match="largest gamma found"):
        ot.lipschitz_observer(integrator_chain(2, 1e40))


def test_without_a_stated_gamma_the_certificate_says_that_g_was_not_checked():
    stated, unstated = (ot.lipschitz_observer(integrator_chain(2, gamma)) for gamma in (1, None))
    assert "g was not checked" in str(unstated.certificate)
    assert "g was not checked" in str(unstated)
    assert "not checked" not in str(stated.certificate)

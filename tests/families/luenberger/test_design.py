import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes, pole_error, twice_the_speed

DESIGNS = [ot.luenberger_observer, ot.reduced_observer]
SMALL = plants.names(60, with_E=False)
ILL_CONDITIONED = {"ctdsx_3_03_integrator_chain", "ctdsx_2_02_arnold_laub"}
DOUBLE_INTEGRATOR = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
HALF_SEEN = np.diag([1.0, -1.0]), [[1], [1]], [[1, 0]]


@pytest.mark.parametrize("name", SMALL)
def test_default_designs_on_benchmark_plants_in_any_units(name):
    plant = plants.load(name)
    for version in [plant, *(plants.rescaled(plant, seed)[0] for seed in range(2))]:
        for design in DESIGNS:
            assert_observes(design(version), version)


@pytest.mark.parametrize("name", SMALL)
def test_poles_at_twice_the_speed_of_benchmark_plants(name):
    plant = plants.load(name)
    if not ot.observability(plant).observable:
        with pytest.raises(ot.NoObserverError, match="cannot be moved"):
            ot.luenberger_observer(plant, np.linspace(0.11, 0.19, plant.nstates) * (plant.dt or -1))
        return
    poles = twice_the_speed(plant)
    for version in (plant, plants.rescaled(plant, 0)[0]):
        try:
            L = ot.luenberger_observer(version, poles).gain
        except ot.AccuracyError:
            assert name in ILL_CONDITIONED
        else:
            assert pole_error(version.A - L @ version.C, poles) < 1e-3


def test_the_space_station():
    plant = plants.load("mor_iss")
    observer = ot.luenberger_observer(plant)
    assert_observes(observer, plant)
    assert observer.error_poles.real.max() < plant.poles().real.max()


@given(
    st.integers(0, 10**6),
    st.integers(1, 7),
    st.integers(1, 8),
    st.sampled_from([0, 0.1]),
    st.sampled_from(DESIGNS),
)
def test_random_plants_with_feedthrough_and_any_number_of_outputs(seed, n, p, dt, design):
    plant = plants.rescaled(plants.random_plant(seed, n, 2, p, dt), seed)[0]
    observer = design(plant)
    assert observer.order == (n if design is ot.luenberger_observer else max(n - p, 0))
    assert_observes(observer, plant)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_default_poles_follow_the_time_scale(design, factor):
    A, B, C, _ = ct.ssdata(plants.random_plant(2, 5, 1, 2))
    slow, fast = (design((A * k, B * k, C)).error_poles.real.max() for k in (1, factor))
    assert 1 / 3 < fast / factor / slow < 3


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("dt", [0, 0.01])
def test_decay_is_a_rate_in_both_time_domains(design, dt):
    poles = np.linalg.eigvals(design(plants.random_plant(1, 5, 1, 2, dt), decay=12).A)
    assert (np.log(np.abs(poles)) / dt if dt else poles.real).max() <= -12


@pytest.mark.parametrize("design", DESIGNS)
def test_dependent_outputs_are_all_used(design):
    plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0], [-300, 0], [0, 0]], [[1], [2], [0]])
    observer = design(plant, -2)
    assert_observes(observer, plant)
    assert observer.B[:, :2].all()


@pytest.mark.parametrize(
    "poles", [-3, [-3, -3], lambda order: [-3] * order, np.array([[-3], [-3]])]
)
def test_ways_to_give_poles(poles):
    observer = ot.luenberger_observer(DOUBLE_INTEGRATOR, poles)
    np.testing.assert_allclose(observer.gain, [[6], [9]])
    np.testing.assert_array_equal(observer.error_poles, [-3, -3])


def test_deadbeat_takes_the_fewest_steps_with_the_least_gain():
    # The example of SLICOT's SB06ND (Van Dooren 1984), transposed.
    A = [
        [-17, 24, 41, 68, 15],
        [23, -35, 27, 14, 16],
        [34, 26, -13, 20, 22],
        [10, 12, 19, -21, 63],
        [11, 18, 25, 52, -29],
    ]
    C = [[-31, 74, -59, 16, -25], [14, -69, 16, -25, 36]]
    observer = ot.luenberger_observer(ct.ss(A, np.ones((5, 1)), C, 0, 1), "deadbeat")
    sizes = [np.linalg.norm(np.linalg.matrix_power(A - observer.gain @ C, k)) for k in (2, 3)]
    assert sizes[0] > 1
    assert sizes[1] < 1e-7
    assert np.linalg.norm(observer.gain) == pytest.approx(4.6257, abs=1e-4)


def steps_to_zero(observer, plant):
    x, z, u = np.arange(1.0, plant.nstates + 1), np.zeros(observer.order), np.ones(plant.ninputs)
    errors = []
    for _ in range(plant.nstates + 2):
        seen = np.concatenate([plant.C @ x + plant.D @ u, u])
        errors.append(np.linalg.norm(observer.C @ z + observer.D @ seen - x))
        x, z = plant.A @ x + plant.B @ u, observer.A @ z + observer.B @ seen
    return int(np.sum(np.array(errors) > 1e-7))


@pytest.mark.parametrize(("n", "p", "index"), [(4, 1, 4), (7, 3, 3), (6, 2, 3), (3, 3, 1)])
def test_deadbeat_steps_of_each_form(n, p, index):
    plant = plants.random_plant(0, n, 1, p, dt=1)
    assert steps_to_zero(ot.luenberger_observer(plant, "deadbeat"), plant) == index
    assert steps_to_zero(ot.luenberger_observer(plant, 0, form="current"), plant) == index - 1
    assert steps_to_zero(ot.reduced_observer(plant, "deadbeat"), plant) == index - 1


def test_deadbeat_current_form_with_a_singular_A():
    plant = ct.ss([[0, 1], [0, 0.5]], [[0], [1]], [[1, 0]], 0, 1)
    assert steps_to_zero(ot.luenberger_observer(plant, "deadbeat", form="current"), plant) == 1
    with pytest.raises(ot.NoObserverError, match="current form keeps an error pole at 0"):
        ot.luenberger_observer(plant, [0.1, 0.2], form="current")


def test_current_form_gain():
    plant = plants.random_plant(4, 4, 1, 2, dt=1)
    poles = [0.1, 0.2, 0.3 + 0.1j, 0.3 - 0.1j]
    observer = ot.luenberger_observer(plant, poles, form="current")
    assert pole_error((np.eye(4) - observer.gain @ plant.C) @ plant.A, poles) < 1e-8
    assert_observes(observer, plant)


@pytest.mark.parametrize("poles", [[-5], [-1, -5], -5])
def test_fixed_modes_stay_and_are_reported(poles):
    observer = ot.luenberger_observer(HALF_SEEN, poles)
    np.testing.assert_allclose(observer.error_poles, [-5, -1])
    np.testing.assert_allclose(observer.fixed_poles, [-1])
    assert "fixed poles  -1" in str(observer)


@pytest.mark.parametrize("options", [{"poles": [-4, -5]}, {"decay": 2}])
def test_asking_to_move_a_fixed_mode(options):
    with pytest.raises(ot.NoObserverError, match=r"mode at -1.*cannot be moved"):
        ot.luenberger_observer(HALF_SEEN, **options)


def test_deadbeat_with_a_fixed_mode():
    with pytest.raises(ot.NoObserverError, match=r"no deadbeat.*\+0\.5"):
        ot.luenberger_observer(ct.ss(np.diag([1, 0.5]), [[1], [1]], [[1, 0]], 0, 1), "deadbeat")


@pytest.mark.parametrize("design", [*DESIGNS, lambda plant: ot.kalman_observer(plant, 1, 1)])
def test_an_undetectable_mode_is_named(design):
    with pytest.raises(ot.NoObserverError, match=r"not detectable.*\+1"):
        design(([[1, 0], [0, -1]], None, [[0, 1]]))


def test_poles_beyond_double_precision_are_refused_with_the_figure():
    plant = np.eye(25, k=1), np.eye(25)[:, -1:], np.eye(25)[:1]
    with pytest.raises(ot.AccuracyError, match=r"poles from those asked for is \d"):
        ot.luenberger_observer(plant, -np.linspace(1, 2, 25))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"poles": [-1 + 1j, -2]}, ValueError, "conjugate pairs"),
        ({"poles": -1 + 1j}, ValueError, "conjugate pairs"),
        ({"poles": [-1, 2]}, ValueError, r"unstable \+2"),
        ({"poles": [-1, 0]}, ValueError, "must be stable"),
        ({"poles": [-1, np.nan]}, ValueError, "must be finite"),
        ({"poles": [-1]}, ValueError, "must hold 2 values.*got 1"),
        ({"poles": [-1, -2, -3]}, ValueError, "must hold 2 values.*got 3"),
        ({"poles": ["a", "b"]}, TypeError, "poles must be numbers"),
        ({"poles": "fast"}, ValueError, "'deadbeat' or None"),
        ({"poles": "deadbeat"}, ValueError, "needs a discrete-time plant"),
        ({"poles": [-1, -5], "decay": 2}, ValueError, "slower than decay"),
        ({"decay": -1}, ValueError, "decay must be 0 or more"),
        ({"form": "current"}, ValueError, "needs a discrete-time plant"),
        ({"form": "filter"}, ValueError, "form must be one of"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        ot.luenberger_observer(DOUBLE_INTEGRATOR, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_default_poles_of_integrators_follow_their_couplings(design):
    rates = [
        design((k * np.eye(2, k=1), [0, 1], [1, 0])).error_poles.real.max() / k for k in (1, 1e4)
    ]
    assert -4 < min(rates) <= max(rates) < -1 / 4


def test_a_long_sampled_chain_of_integrators():
    plant = ct.ss(np.eye(21, k=1), np.eye(21)[:, -1:], np.eye(21)[:1], 0).sample(1)
    assert_observes(ot.luenberger_observer(plant), plant)


@pytest.mark.parametrize("samples", [100, 200])
def test_a_long_sensor_delay_gets_the_gain_that_predicts_forward(samples):
    motor = ct.ss([[0, 1], [0, -20]], [[0], [3]], [[1, 0]], 0).sample(0.005)
    delay = ct.ss(np.eye(samples, k=-1), np.eye(samples, 1), np.eye(samples)[-1:], 0, 0.005)
    observer = ot.luenberger_observer(delay * motor, [0.8, 0.85] + [0] * samples)
    late = ct.place(motor.A.T, motor.C.T, [0.8, 0.85]).T
    predicted = np.linalg.matrix_power(motor.A, samples) @ late
    np.testing.assert_allclose(observer.gain[:2], predicted, atol=1e-10)


def test_the_rounding_of_the_check_itself_refuses_no_design():
    plant = plants.load("mor_building")
    modes = np.linalg.eigvals(plant.A)
    poles = 2 * modes.real - 0.2 * abs(modes) - 0.1 + 1j * modes.imag
    gain = ct.place(plant.A.T, plant.C.T, poles).T
    found = ot.luenberger_observer(plant, poles).gain
    assert np.linalg.norm(found - gain) < 1e-3 * np.linalg.norm(gain)

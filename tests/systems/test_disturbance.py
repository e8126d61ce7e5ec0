"""Plants with the states of a disturbance."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from tests.checks import assert_observes

MASS = ct.ss(
    [[0, 1], [-2, -1]], [[0], [1]], np.eye(2), [[0], [0.5]], inputs="force", outputs=["x", "v"]
)
SHAPES = {
    "constant": (None, lambda t: 2 + 0 * t),
    "ramp": (None, lambda t: 1 - 0.3 * t),
    "sine": (3, lambda t: 2 * np.sin(3 * t + 1)),
}


@pytest.mark.parametrize("model", SHAPES)
@pytest.mark.parametrize("dt", [0, 0.05])
def test_an_observer_finds_the_disturbance_and_keeps_no_error_from_it(model, dt):
    plant, (frequency, shape) = MASS.sample(dt) if dt else MASS, SHAPES[model]
    loaded = ot.with_disturbance(plant, ["force"], model=model, frequency=frequency)
    observer = ot.luenberger_observer(loaded, decay=2)
    T = np.arange(0, 12, dt or 0.005)
    run = ct.forced_response(plant, T, np.cos(T) + shape(T), [1, 0])
    estimate = observer.estimate(run.outputs, np.cos(T), T)
    assert_allclose(estimate[:3, -1], [*run.states[:, -1], shape(T[-1])], atol=1e-8 if dt else 1e-3)


def test_names_a_sensor_bias_and_a_second_model():
    biased = ot.with_disturbance(MASS, [[0], [3]], outputs=["v"])
    assert_array_equal(biased.A[:2, 2:], [[0, 0], [3, 0]])
    assert_array_equal(biased.C[:, 2:], [[0, 0], [0, 1]])
    both = ot.with_disturbance(biased, [0], model="sine", frequency=2)
    assert both.state_labels[2:] == ["d[0]", "d[1]", "d2[0]", "d2_rate[0]"]
    assert (both.input_labels, both.output_labels) == (["force"], ["x", "v"])
    assert MASS.nstates == 2


def test_it_works_with_the_other_linear_designs():
    loaded, K = ot.with_disturbance(MASS, "force"), [[0, 0, 1]]
    assert_observes(ot.kalman_observer(loaded, 1, 1), loaded)
    assert_observes(ot.functional_observer(loaded, K), loaded, K)


def test_a_descriptor_plant_stays_one():
    plant = ot.dss([[-1, 1], [1, -2]], [[0], [1]], [[1, 0]], 0, np.diag([3, 0]))
    loaded = ot.with_disturbance(plant, [0])
    assert_array_equal(loaded.E, np.diag([3, 0, 1]))
    assert_observes(ot.luenberger_observer(loaded), loaded)


def spring(x, u):
    assert len(x) == 2
    return 0.1 * np.sin(x[0])


def test_a_nonlinearity_sees_only_its_own_states():
    plant = ot.lipschitz_system(MASS, spring, 0.1, G=[0, 1], H=[1, 0])
    loaded = pickle.loads(pickle.dumps(ot.with_disturbance(plant, [0])))
    assert_allclose(loaded.dynamics(0, [1, 2, 3], [4]), [*plant.dynamics(0, [1, 2], [7]), 0])
    assert ot.lipschitz_observer(loaded).certificate


def test_in_a_fractional_plant_the_disturbance_takes_an_ordinary_difference():
    plant = ot.fractional_system([[-0.5]], [[1]], [[1]], alpha=0.6)
    loaded = ot.with_disturbance(plant, [0])
    assert_array_equal(loaded.alpha, [0.6, 1])
    run = ot.simulate(ot.fractional_observer(loaded), np.arange(20), x0=[0, 2])
    assert_allclose(run.truth[1], 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give inputs, outputs or both"),
        ({"inputs": ["wind"]}, "inputs names 'wind'"),
        ({"outputs": [2]}, "outputs has the index 2"),
        ({"inputs": [0], "model": "step"}, "model.*constant"),
        ({"inputs": [0], "model": "sine"}, "frequency goes with"),
        ({"inputs": [0], "frequency": 1}, "frequency goes with"),
        ({"inputs": [0], "model": "sine", "frequency": 0}, "frequency"),
        ({"inputs": [0], "model": "sine", "frequency": 40}, "Nyquist"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ot.with_disturbance(MASS.sample(0.1), **arguments)

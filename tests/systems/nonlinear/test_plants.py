"""Nonlinear plants with more states, their local observability, and their stored form."""

import copy
import math
import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import obstoolbox as ot
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.plant import PlantModel, model_of
from obstoolbox.systems.storage import Storable


def swing(t, x, u, params):
    return [x[1], u[0] - params["gravity"] * math.sin(x[0]) - params.get("drag", 0.2) * x[1]]


def angle(t, x, u, params):
    return x[0]


def pendulum(update=swing, output=angle, **options):
    names = {"states": ["angle", "speed"], "inputs": "torque", "outputs": "y"}
    return ct.nlsys(update, output, params={"gravity": 9.0}, **names, **options)


def pvtol_update(t, x, u, params):
    m, J, r = params.get("m", 4.0), params.get("J", 0.0475), params.get("r", 0.25)
    g, c = params.get("g", 9.8), params.get("c", 0.05)
    _, _, theta, xdot, ydot, thetadot = x
    F1, F2 = u
    F2 = np.clip(F2, 0, 1.5 * m * g)
    F1 = np.clip(F1, -0.1 * F2, 0.1 * F2)
    xddot = (F1 * math.cos(theta) - F2 * math.sin(theta) - c * xdot) / m
    yddot = (F1 * math.sin(theta) + F2 * math.cos(theta) - m * g - c * ydot) / m
    return np.array([xdot, ydot, thetadot, xddot, yddot, r * F1 / J])


def vehicle_update(t, x, u, params):
    v, throttle, gear, slope = x[0], np.clip(u[0], 0, 1), u[1], u[2]
    m, ratio = params.get("m", 1600.0), params.get("alpha", [40, 25, 16, 12, 10])[int(gear) - 1]
    torque = np.clip(190 * (1 - 0.4 * (ratio * v / 420 - 1) ** 2), 0, None)
    losses = m * 9.8 * (math.sin(slope) + 0.01 * math.copysign(1, v)) + 0.4992 * abs(v) * v
    return (ratio * torque * throttle - losses) / m


@pytest.mark.parametrize(
    ("update", "x", "u"),
    [(pvtol_update, [0, 0, 0.1, 1, 0, 0], [1, 39.2]), (vehicle_update, [20], [0.17, 4.5, 0])],
)
def test_the_models_of_python_controls_examples_are_traced(update, x, u):
    plant = ct.nlsys(update, states=len(x), inputs=len(u))
    traced = model_of(plant).traced([(0, x, u)])
    assert traced.is_traced, traced.description
    wanted = plant.linearize(x, u)
    for found, key in zip(traced.linearisation(x, u), "ABCD", strict=True):
        assert_allclose(found, getattr(wanted, key), atol=1e-4)


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_parameters_become_constant_states(dt):
    plant = pendulum(dt=dt)
    larger = ot.with_parameters(plant, ["drag", "gravity"])
    assert larger.state_labels == ["angle", "speed", "drag", "gravity"]
    assert (larger.dt, larger.params, plant.params) == (dt, {}, {"gravity": 9.0})
    wanted = plant.dynamics(0, [1, 2], [3], {"drag": 0.5, "gravity": 4})
    assert_allclose(
        larger.dynamics(0, [1, 2, 0.5, 4], [3]), [*wanted, 0.5 * bool(dt), 4 * bool(dt)]
    )
    traced = model_of(larger).traced()
    assert traced.is_traced
    assert_allclose(traced.linearisation([1, 2, 0.5, 4], [3])[0][1, 2:], [-2, -math.sin(1)])


def test_an_array_of_parameters_in_an_interconnection():
    part = ct.nlsys(
        lambda t, x, u, p: p["k"] @ [x[0], u[0]],
        states=1,
        inputs="u",
        outputs="y",
        params={"k": np.ones(2)},
    )
    larger = ot.with_parameters(ct.interconnect([part], inputs="u", outputs="y"), "k")
    assert larger.state_labels[1:] == ["k[0]", "k[1]"]
    assert_allclose(model_of(larger).traced().dynamics(0, [2, 3, 4], [5]), [26, 0, 0])
    assert model_of(larger).traced().is_traced


@pytest.mark.parametrize(
    ("plant", "names", "message"),
    [
        (pendulum(), "gravty", "reads no parameter 'gravty'"),
        (pendulum(), ["drag", "drag"], "two states"),
        (pendulum(), [], "one or more"),
        (ct.ss(-1, 1, 1, 0), "k", "control.nlsys"),
    ],
)
def test_bad_parameters_are_refused(plant, names, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ot.with_parameters(plant, names)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("inputs", [[0], [[1, 0], [2, 3]], None])
def test_a_disturbance_acts_as_on_the_same_plant_in_matrices(dt, inputs):
    linear = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], [[0.5]], dt)
    plant = ct.nlsys(linear.updfcn, linear.outfcn, states=2, inputs=1, outputs=1, dt=dt)
    options = {"outputs": [0], "model": "sine", "frequency": 2}
    wanted, found = (ot.with_disturbance(one, inputs, **options) for one in (linear, plant))
    assert found.state_labels == wanted.state_labels
    traced = model_of(found).traced()
    assert traced.is_traced
    for matrix, key in zip(traced.linearisation(np.ones(found.nstates), [1]), "ABCD", strict=True):
        assert_allclose(matrix, getattr(wanted, key))


def rescaled(plant, states, time, output):
    def update(t, x, u, params):
        return time * states * plant.dynamics(t, x / states, u)

    def measure(t, x, u, params):
        return output * plant.output(t, x / states, u)

    return ct.nlsys(update, measure, states=plant.state_labels, inputs=plant.ninputs, outputs=1)


@pytest.mark.parametrize("unit", [1, 1e-7, 1e9])
def test_parameters_show_in_motion_and_not_at_rest(unit):
    units = np.array([unit, 1 / unit, 3.0, unit**2])
    plant = rescaled(ot.with_parameters(pendulum(), ["gravity", "drag"]), units, unit, 1 / unit)
    moving = ot.observability(plant, x=units * [1, 0.5, 9, 0.2])
    assert (moving.observable, moving.indices) == (True, (4,))
    for rest in (0, math.pi):
        resting = ot.observability(plant, x=units * [rest, 0, 9, 0.2])
        assert (resting.dimension, resting.unobservable_states) == (2, ("gravity", "drag"))
    assert ot.observability(plant, [[0, 1, 0, 0]], x=units * [0, 0, 9, 0.2]).observable


@pytest.mark.parametrize("dt", [0, 0.1])
def test_only_the_product_of_two_parameters_shows(dt):
    def update(t, x, u, p):
        return 0.3 * p["a"] * p["b"] * np.sin(x)

    plant = ot.with_parameters(ct.nlsys(update, states=1, inputs=0, dt=dt), ["a", "b"])
    result = ot.observability(plant, x=[1, 2, 3])
    assert (result.dimension, result.unobservable_states) == (2, ("a", "b"))
    assert ot.observability(plant, [[0, 0.3, 0.2]], x=[1, 2, 3]).observable
    assert pickle.loads(pickle.dumps(result)).method == result.method


def test_a_symmetry_is_found_that_the_frozen_linearisation_hides():
    def drive(t, x, u, p):
        return [np.cos(x[2]), np.sin(x[2]), u[0]]

    robot = ct.nlsys(drive, lambda t, x, u, p: np.hypot(x[0], x[1]), states=3, inputs=1, outputs=1)
    assert ot.observability(robot, x=[1, 2, 0.3], u=0.7).dimension == 2


def test_a_stiff_plant_keeps_its_rank():
    rates = np.logspace(-3, 6, 10)
    plant = ct.nlsys(
        lambda t, x, u, p: -rates * np.sin(x),
        lambda t, x, u, p: x.sum(),
        states=10,
        inputs=0,
        outputs=1,
    )
    assert ot.observability(plant, x=0.3).observable


def test_a_point_is_needed_and_an_untraced_plant_says_so():
    with pytest.raises(TypeError, match="give the state x="):
        ot.observability(pendulum())
    bessel = pendulum(output=lambda t, x, u, p: scipy.special.j1(x[0]))
    result = ot.observability(bessel, x={"angle": 0.5})
    assert result.observable
    assert "finite differences" in result.method
    point = ct.find_operating_point(pendulum(), [0, 0], [4.0])
    assert "at this equilibrium" in ot.observability(pendulum(), x=point).method


def test_a_design_keeps_the_params_it_was_made_with():
    plant = pendulum(lambda t, x, u, p: p["k"] * x)
    plant.params["k"] = np.ones(2)
    loop = ct.interconnect([plant], inputs="torque", outputs="y")
    kept = [as_plant(one, "a design", PlantModel) for one in (plant, loop)]
    plant.params["k"] *= 2
    loop.syslist[0].params["k"] = np.zeros(2)
    for one in kept:
        assert_allclose(one.dynamics(0, [1, 2], [0]), [1, 2])
        assert_allclose(one.updfcn(0, np.array([1, 2]), np.zeros(1), one.params), [1, 2])


def test_sizes_that_were_left_open_are_found_or_asked_for():
    decay = ct.nlsys(lambda t, x, u, p: -x, lambda t, x, u, p: [x[0], 1], states=1)
    assert ot.with_disturbance(decay, outputs=[1]).output_labels == ["y[0]", "y[1]"]
    assert decay.noutputs is None
    with pytest.raises(ValueError, match="how many states"):
        ot.observability(ct.nlsys(swing, angle), x=0)


class Keeper(Storable, tag="keeper of a plant"):
    def __init__(self, plant):
        self.plant = plant

    def _arguments(self):
        return {"plant": self.plant}


def curved():
    return pendulum(
        output=lambda t, x, u, p: np.interp(x[0], [0, 2], [0, p["gravity"]]) if x[1] > 0 else t
    )


def test_named_functions_are_stored_with_their_params():
    larger = ot.with_parameters(pendulum(dt=0.1), "drag")
    plant = pickle.loads(pickle.dumps(Keeper(larger))).plant
    assert (plant.state_labels, plant.dt, plant.name) == (larger.state_labels, 0.1, larger.name)
    assert_allclose(plant.dynamics(0, [1, 2, 3], [0], {"gravity": 0}), [2, -6, 3])


def test_the_samples_of_more_states_and_of_local_observability_open():
    sample = Path(__file__).parents[1] / "stored" / "more-states-1.pickle"
    keeper, found = pickle.loads(sample.read_bytes())
    assert keeper.plant.state_labels == ["angle", "speed", "drag", "d[0]"]
    assert_allclose(keeper.plant.dynamics(0, [1, 2, 3, 4], [5]), [2, 3 - 9 * math.sin(1), 0, 0])
    assert keeper.plant.output(0, [1, 2, 3, 4], [5]) == 1
    assert not found.observable
    assert found.unobservable_states == ("drag",)
    assert "trace" in found.method


def test_a_lambda_is_stored_as_its_trace():
    sample = (Path(__file__).parents[1] / "stored" / "nonlinear-plant-1.pickle").read_bytes()
    for stored in (pickle.dumps(Keeper(curved())), sample, pickle.dumps(pickle.loads(sample))):
        plant = pickle.loads(stored).plant
        assert plant.output(0, [1, 1], [0]) == 4.5
        assert plant.output(7, [1, -1], [0]) == 7
        assert model_of(plant).traced().is_traced
        with pytest.raises(ValueError, match="'gravity' cannot change"):
            plant.output(0, [1, 1], [0], {"gravity": 1})
    assert copy.deepcopy(Keeper(curved())).plant.output(0, [1, 1], [0], {"gravity": 1}) == 0.5


def test_a_lambda_that_cannot_be_traced_says_why_it_cannot_be_stored():
    keeper = Keeper(pendulum(output=lambda t, x, u, p: scipy.special.j1(x[0])))
    with pytest.raises((AttributeError, pickle.PicklingError), match=r"j1.*top level"):
        pickle.dumps(keeper)

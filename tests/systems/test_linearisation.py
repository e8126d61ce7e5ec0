"""`linearize`, and what keeps or loses its operating point."""

import copy
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from tests.operating_plants import U, X, Y, cascade, pvtol, tank
from tests.systems import stored
from tests.systems.test_storage import WAYS, PlainUnpickler


def assert_point(system, x=X, u=U, y=Y):
    point = system.operating_point
    assert isinstance(point, ct.OperatingPoint)
    for found, expected in zip((point.states, point.inputs, point.outputs), (x, u, y), strict=True):
        assert_array_equal(found, expected)


def test_the_matrices_are_exact_and_labelled():
    model = ot.linearize(cascade, X, U)
    assert isinstance(model, ct.StateSpace)
    assert model.A.tolist() == [[-1 / 8, 0, 0], [1 / 8, -1 / 4, 0], [0, 1 / 4, -1 / 64]]
    assert (model.C.tolist(), model.D.tolist()) == ([[0, 1, 0], [0, 0, 2]], [[0.5, 0], [0, 0]])
    for side in ("state_labels", "input_labels", "output_labels"):
        assert getattr(model, side) == getattr(cascade, side)
    assert "exact" in model.derivatives
    assert_point(model)
    assert_point(ot.linearize(cascade, {"c": 64, "a": 4, "b": 4}, 1))
    assert_point(ot.linearize(cascade, ct.OperatingPoint(X, U)))


@pytest.mark.parametrize(
    "keep",
    [
        lambda model: model.sample(0.1),
        lambda model: ct.c2d(model, 0.1, "tustin"),
        lambda model: model.copy(),
        lambda model: ot.dss(model).sample(0.1),
        lambda model: copy.deepcopy(ot.dss(model)),
        lambda model: ot.kalman_observer(model, 1, 1, dt=0.1).plant,
        lambda model: ot.lipschitz_system(model, stored.spring, G=[1, 0, 0]).copy(),
        *WAYS.values(),
    ],
)
def test_the_point_is_kept(keep):
    result = keep(ot.linearize(cascade, X, U))
    assert_point(result)
    assert result.state_labels == cascade.state_labels


def test_signals_are_selected_and_states_added():
    model = ot.linearize(cascade, X, U)
    assert_point(model["last", "rain"], u=[1], y=[64])
    assert_point(model[[1, 0], :], y=Y[::-1])
    assert model[0, 0].state_labels == model.state_labels
    assert_point(ot.with_disturbance(model, ["pump"], model="ramp"), x=[*X, 0, 0])


def test_a_plant_without_inputs_and_a_discrete_one():
    logistic = ct.nlsys(lambda t, x, u, params: x * (1 - x / 5), states=1, inputs=0)
    assert_point(ot.linearize(logistic, 5).sample(0.1), [5], [], [5])
    steps = ct.nlsys(lambda t, x, u, params: np.sqrt(x) + u, states=1, inputs=1, dt=True)
    model = ot.linearize(steps, 4, 2)
    assert (model.dt, model.A.item()) == (True, 0.25)
    with pytest.warns(UserWarning, match=r"x\[0\] by -2 a sample"):
        ot.linearize(steps, 4)


@pytest.mark.parametrize(
    "operation",
    [
        lambda G: 2 * G * 3,
        lambda G: ct.ss(-1, [[1, 1]], [[1], [2]], 0) * G,
        lambda G: ct.ss(-1, [[1, 1]], [[1], [2]], 0) + G,
        lambda G: np.eye(2) - G,
        lambda G: ct.feedback(G, np.eye(2)).sample(1),
        lambda G: ct.series(G, G),
    ],
)
def test_arithmetic_is_as_ever_and_a_design_on_it_warns(operation):
    model = ot.linearize(cascade, X, U)
    result, plain = operation(model), operation(ct.ss(model))
    assert_array_equal(result.A, plain.A)
    assert_array_equal(result.C, plain.C)
    with pytest.warns(UserWarning, match="loses the operating point") as caught:
        ot.kalman_observer(result, 1, 1)
    assert [one.filename for one in caught] == [__file__]
    ot.kalman_observer(ct.ss(result), 1, 1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(-12, 12)] * 3))
def test_units_do_not_decide_what_is_an_equilibrium(exponents):
    level, flow, time = 10.0 ** np.array(exponents)
    plant = tank(0.5, level, flow, time)
    assert_allclose(ot.linearize(plant, 4 * level, flow).A, -0.125 / time, rtol=1e-12)
    with pytest.warns(UserWarning, match="not an equilibrium.*level") as caught:
        ot.linearize(plant, 4 * level, 1.01 * flow)
    assert caught[0].filename == __file__


def test_rounding_is_no_motion():
    shifted = ct.nlsys(lambda t, x, u, params: (0.1 + x + 0.2) - 0.3 + u, states=1, inputs=1)
    assert shifted.dynamics(0, [0], [0])
    ot.linearize(shifted, 0)
    ot.linearize(pvtol, [1, 2, 1e-15, 1e-13, 0, -1e-14], [1e-12, 39.2])
    with pytest.warns(UserWarning, match="x by 0.001"):
        ot.linearize(pvtol, [1, 2, 0, 1e-3, 0, 0], [0, 39.2])


def test_refusals():
    with pytest.raises(ValueError, match="not finite"):
        ot.linearize(tank(), -1)
    with pytest.raises(ValueError, match="no finite slope"):
        ot.linearize(tank(), 0)
    with pytest.raises(ValueError, match="x must"):
        ot.linearize(cascade, [1, 2])
    with pytest.raises(TypeError, match="linear already"):
        ot.linearize(stored.descriptor(), 0)
    with pytest.raises(TypeError, match=r"obstoolbox.linearize\(plant, x, u\)"):
        ot.luenberger_observer(tank())


def test_a_stored_point_still_opens():
    with (stored.FOLDER / "operating-point-1.pickle").open("rb") as file:
        designs = PlainUnpickler(file).load()
    for design in pickle.loads(pickle.dumps(designs)):
        assert_point(design.plant)
        assert_allclose(design.estimate(np.c_[Y, Y], np.c_[U, U]), np.c_[X, X], rtol=1e-12)


def test_a_stored_matlab_file_of_format_2_still_opens():
    assert_point(ot.load_plant(stored.FOLDER / "export-format-2.mat"), X, [*Y, *U], X)


def test_what_a_solver_leaves_of_a_zero_couples_no_states():
    exact = ot.linearize(pvtol, [1, 5, 0, 0, 0, 0], [0, 39.2])
    solved = ot.linearize(pvtol, ct.OperatingPoint([1, 5, 1e-25, 0, 1e-31, 0], [1e-40, 39.2]))
    assert_array_equal(np.c_[solved.A, solved.B], np.c_[exact.A, exact.B])

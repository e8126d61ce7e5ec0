import copy
import math
import pickle

import control as ct
import numpy as np
import pytest

import obstoolbox as ot

LINEAR = [[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], [[0.5]]


def spring(x, u):
    return -(x[0] ** 3) * u[0]


def test_it_is_the_stated_nonlinear_system():
    plant = ot.lipschitz_system(LINEAR, spring, 3, G=[0, 2], H=[1, 0])
    assert isinstance(plant, ct.NonlinearIOSystem)
    assert plant.dynamics(0, [2, 1], [3]).tolist() == [1, -4 - 1 + 3 - 2 * 24]
    assert plant.output(0, [2, 1], [3]).tolist() == [3.5]
    assert (plant.G.shape, plant.H.shape, plant.gamma) == ((2, 1), (1, 2), 3)
    assert "gamma = 3" in str(plant)


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_names_and_time_base_survive_a_copy(dt, clone):
    linear = ct.ss(*LINEAR, dt, inputs="force", outputs="gap", states=["q", "v"], name="rig")
    plant = ot.lipschitz_system(linear, spring, G=[0, 1])
    twin = clone(plant)
    assert (twin.name, twin.dt, twin.state_labels) == ("rig", dt, ["q", "v"])
    assert (twin.input_labels, twin.output_labels) == (["force"], ["gap"])
    plant.A[:] = 0
    assert twin.dynamics(0, [1, 1], [1]).tolist() == [1, -3]
    assert linear.A.any()


def test_g_need_not_be_defined_at_the_origin():
    plant = ot.lipschitz_system(LINEAR, lambda x, u: math.log(x[0]), G=[0, 1])
    assert plant.dynamics(0, [1, 0], [0]).tolist() == [0, -2]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"g": 3}, TypeError, "g must be a function"),
        ({"g": lambda x: x}, TypeError, r"g must be a function g\(x, u\)"),
        ({"g": lambda x, u: x[5]}, ValueError, "2 states and 1 inputs"),
        ({"g": lambda x, u: x[0]}, ValueError, "g must return 2 values"),
        ({"g": lambda x, u: 1j * x}, TypeError, "real numbers"),
        ({"g": lambda x, u: None}, TypeError, "real numbers"),
        ({"gamma": -1}, ValueError, "gamma must be 0 or more"),
        ({"gamma": np.nan}, ValueError, "gamma must be finite"),
        ({"G": np.eye(3)}, ValueError, "G must have 2 rows"),
        ({"H": [1, 0, 0]}, ValueError, "H must have 2 columns"),
        ({"sys": ct.nlsys(lambda t, x, u, p: x, states=1)}, TypeError, "linear part"),
        ({"sys": ct.ss([], [], [], [[1]])}, ValueError, "no states"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        ot.lipschitz_system(**{"sys": LINEAR, "g": lambda x, u: x, **changes})


def test_a_numpy_function_of_x_alone_would_overwrite_u():
    with pytest.raises(TypeError, match=r"lambda x, u: np.tanh\(x\)"):
        ot.lipschitz_system(([[-1]], [[1]], [[1]]), np.tanh, 1)
    with pytest.raises(TypeError, match="takes only x"):
        ot.estimate_lipschitz(np.sin, [-1], [1])

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests.families.fractional.reference import MIXED, in_other_units, random_fractional

A = [[0, 1], [-0.2, -0.6]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "between 0 and 2"),
        ({"alpha": [0.5, 2]}, "between 0 and 2; got 2"),
        ({"alpha": [0.5] * 3}, "alpha must have 2 entries"),
        ({"alpha": np.nan}, "alpha must be finite"),
        ({"E": np.eye(3)}, r"E must have shape \(2, 2\)"),
        ({"dt": 0}, "discrete"),
        ({"states": ["a"]}, "states must hold 2"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ot.fractional_system(A, [0, 1], [1, 0], **{"alpha": 0.5, **options})


@pytest.mark.parametrize("alpha", [0.5, [0.5, 0.9]])
def test_equations_that_leave_the_state_open_are_refused(alpha):
    with pytest.raises(ValueError, match="regular"):
        ot.fractional_system([[1, 2], [1, 2]], [0, 1], [1, 0], alpha=alpha, E=np.ones((2, 2)))


def test_different_orders_can_make_a_singular_pencil_regular():
    E, A = [[1, 1], [0, 0]], [[0, 0], [1, 1]]  # the differences of x and of -x cancel
    assert not ot.is_regular(E, A)
    assert ot.fractional_system(A, [1, 0], [1, 0], alpha=[0.4, 0.9], E=E).index == 2


@pytest.mark.parametrize(("chains", "index"), [((), 0), ((1,), 1), ((2,), 2), ((3, 1), 3)])
def test_the_split_into_slow_and_fast(chains, index):
    plant = random_fractional(0, 0.6, n=6, chains=chains)
    slow, fast, P, Z = plant.weierstrass()
    k = 6 - sum(chains)
    assert (plant.index, slow.nstates) == (index, k)
    assert (plant.future_inputs, plant.is_causal) == (max(index - 1, 0), index < 2)
    assert_allclose((P @ plant.E @ Z)[:, :k], np.eye(6, k), atol=1e-9)
    assert_allclose((P @ plant.A @ Z)[:, k:], np.eye(6)[:, k:], atol=1e-9)
    assert_allclose(np.linalg.matrix_power(fast.E, index), 0 * fast.E, atol=1e-9)
    assert_allclose(slow(0.3 + 1j) + fast(0.3 + 1j), plant(0.3 + 1j))
    assert_allclose(plant.eigenvalues(), slow.eigenvalues())


def test_several_orders_with_a_singular_E_have_no_split():
    with pytest.raises(ValueError, match="mix states of different orders"):
        random_fractional(0, MIXED, chains=(1,)).weierstrass()


def test_the_transfer_function_is_the_transform_of_the_pulse_response():
    plant, z = random_fractional(1, MIXED, chains=(1,), stable=True), 1.3 * np.exp(0.7j)
    pulse = ot.fractional_response(plant, range(202), np.eye(202)[1]).outputs[:, 1:]
    assert_allclose(plant(z)[:, 0], pulse @ z ** -np.arange(201))
    assert_allclose(plant.dcgain(), plant.D - plant.C @ np.linalg.solve(plant.A, plant.B))


def test_order_one_has_the_ordinary_frequency_response():
    plant = ot.fractional_system(A, [0, 1], [1, 0], 2, alpha=1, dt=0.1)
    ordinary, omega = ct.ss(A + np.eye(2), [0, 1], [1, 0], 2, 0.1), [0.1, 1, 30]
    responses = [ct.frequency_response(system, omega).complex for system in (plant, ordinary)]
    assert_allclose(*responses)


def test_python_control_does_not_take_it_for_a_state_space():
    plant = ot.fractional_system(A, [0, 1], [1, 0], alpha=0.5)
    with pytest.raises((AttributeError, TypeError), match="fractional_response"):
        ct.step_response(plant)
    with pytest.raises(NotImplementedError, match="eigenvalues"):
        plant.poles()


def test_it_keeps_copies_and_names():
    matrix = np.array(A)
    plant = ot.fractional_system(matrix, None, [1, 0], alpha=[1, 0.5], dt=True, states=["a", "b"])
    matrix[:] = 0
    twin = pickle.loads(pickle.dumps(plant))
    assert str(twin) == str(plant)
    assert (twin.A.tolist(), twin.state_labels, twin.ninputs) == (A, ["a", "b"], 0)


@pytest.mark.parametrize("alpha", [0.5, (0.8, 0.5)])
@pytest.mark.parametrize(("mode", "detectable"), [(-1.3, True), (-1.5, False), (0.3, False)])
def test_a_hidden_mode_is_judged_by_the_curve(alpha, mode, detectable):
    plant = ot.fractional_system([[0.2, 0], [1, mode]], [1, 1], [1, 0], alpha=alpha)
    for system in (plant, in_other_units(plant, 0, 5)[0]):
        found = ot.observability(system)
        assert (found.dimension, found.observable, found.detectable) == (1, False, detectable)
        assert_allclose(found.unobservable_poles, [mode])
        assert ot.observability(system, [[1, 0]]).observable


def test_different_orders_tell_equal_modes_apart():
    def twins(alpha):
        return ot.observability(ot.fractional_system(-np.eye(2), None, [1, 1], alpha=alpha))

    assert (twins(0.5).dimension, twins([0.5, 0.9]).dimension) == (1, 2)


@pytest.mark.parametrize("alpha", [0.5, MIXED])
@pytest.mark.parametrize("chains", [(), (1,), (2,)])
def test_a_random_plant_is_observable(alpha, chains):
    assert ot.observability(random_fractional(2, alpha, chains=chains)).observable

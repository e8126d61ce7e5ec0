"""`functional_observer`: the papers' examples, the structure of a plant, and the arguments."""

import control as ct
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes, pole_error
from tests.descriptor_plants import hidden_plant, observer_error
from tests.families.functional.plants import (
    FERNANDO_1,
    FERNANDO_2,
    KACZOREK,
    PRINTED,
    random_functional,
    zhang_chen_order,
)

METHODS = ["best", "kaczorek", "zhang_chen"]


def assert_solves_the_equations(observer, plant, K):
    A, C, T, p = np.array(plant[0]), np.array(plant[2]), observer.transform, len(plant[2])
    assert_allclose(T @ A - observer.A @ T, observer.B[:, :p] @ C, atol=1e-8)
    assert_allclose(observer.C @ T + observer.D[:, :p] @ C, K, atol=1e-8)


@pytest.mark.parametrize("name", PRINTED)
@pytest.mark.parametrize("method", METHODS)
def test_printed_examples_come_out_at_the_printed_order_and_poles(name, method):
    example = PRINTED[name]
    observer = ot.functional_observer(example.plant, example.K, example.poles, method=method)
    assert (observer.order, observer.minimal) == (example.observer().nstates, True)
    assert_allclose(np.poly(observer.A), np.poly(example.observer().A), atol=1e-9)
    assert observer.method == method
    assert_observes(observer, example.plant, example.K)


@pytest.mark.parametrize("name", PRINTED)
def test_each_method_gives_the_state_matrix_of_its_paper(name):
    plant, K, poles, method, matrices = PRINTED[name]
    assert_allclose(ot.functional_observer(plant, K, poles, method=method).A, matrices[0])


@pytest.mark.parametrize("name", PRINTED)
def test_printed_matrices_pass_verify_and_perturbed_ones_fail(name):
    example = PRINTED[name]
    assert ot.verify(example.observer(), example.plant, K=example.K)
    for k in range(5):
        matrices = [np.array(M, float) for M in example.matrices]
        matrices[k][0, 0] += 1e-3
        assert not ot.verify(example.observer(matrices), example.plant, K=example.K)


@pytest.mark.parametrize("method", METHODS)
def test_a_deadbeat_observer_is_exact_after_as_many_steps_as_it_has_states(method):
    K = PRINTED["kaczorek_3"].K
    observer = ot.functional_observer(KACZOREK, K, "deadbeat", method=method)
    T, U = np.arange(6), np.random.default_rng(0).standard_normal((2, 6))
    run = ct.forced_response(KACZOREK, T, U, [1, -2, 3, 1])
    estimate = ct.forced_response(observer, T, np.vstack([run.outputs, U])).outputs
    assert_allclose(estimate[:, 2:], K @ run.states[:, 2:], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("poles", [None, [0.5], "deadbeat"])
def test_a_function_of_the_outputs_needs_no_state(method, poles):
    plant, mix = plants.random_plant(0, 5, 2, 2, dt=True), np.array([[2, -1], [0, 0]])
    observer = ot.functional_observer(plant, mix @ plant.C, poles, method=method)
    assert (observer.order, observer.minimal, observer.found_by) == (0, True, "static")
    assert_allclose(observer.D, np.hstack([mix, -mix @ plant.D]), atol=1e-12)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("size", [(8, 2, 2), (12, 3, 3), (9, 3, 1), (16, 4, 2)])
def test_the_papers_reach_their_generic_order(method, size):
    n, p, q = size
    plant, K = plants.random_plant(0, n, 2, p), random_functional(0, q, n)
    observer = ot.functional_observer(plant, K, lambda r: -np.linspace(1, 3, r), method=method)
    assert observer.order == zhang_chen_order(n, p, q)
    assert_observes(observer, plant, K)


def test_kaczoreks_method_takes_uneven_observability_indices():
    plant = ct.ss(np.diag([1, 1, 1, 0], 1), np.ones((5, 1)), np.eye(5)[[0, 4]], 0, dt=1)
    observer = ot.functional_observer(plant, [[0, 1, 2, 3, 4]], [0.1, 0.2, 0.3], method="kaczorek")
    assert_allclose(observer.A, np.diag([0.1, 0.2, 0.3]))
    assert_observes(observer, plant, [[0, 1, 2, 3, 4]])


@pytest.mark.parametrize("poles", [None, [-3, -4], -2, [-1 + 1j, -1 - 1j]])
def test_fernandos_first_example_has_order_two_with_any_poles(poles):
    observer = ot.functional_observer(*FERNANDO_1, poles)
    assert (observer.order, observer.minimal) == (2, True)
    assert observer.bound_holds_for == "any stable poles"
    assert_solves_the_equations(observer, *FERNANDO_1)


@pytest.mark.parametrize("poles", [None, [-1]])
def test_fernandos_second_example_has_an_observer_though_it_is_not_detectable(poles):
    observer = ot.functional_observer(*FERNANDO_2, poles)
    assert (observer.order, observer.minimal) == (1, True)
    assert_allclose([observer.error_poles, observer.fixed_poles], -1)
    assert_solves_the_equations(observer, *FERNANDO_2)


def test_a_fixed_pole_cannot_be_moved_and_an_unstable_one_is_named():
    with pytest.raises(ot.NoObserverError, match="fixed, at -1"):
        ot.functional_observer(*FERNANDO_2, [-5])
    with pytest.raises(ot.NoObserverError, match=r"decay=2 cannot be met.* -1"):
        ot.functional_observer(*FERNANDO_2, decay=2)
    with pytest.raises(ot.NoObserverError, match=r"mode at \+?2.*does not decay"):
        ot.functional_observer(FERNANDO_2[0], [[1, 0, 1]])


def test_a_stable_fixed_pole_is_used_only_when_the_poles_are_free():
    A = [[0, 1, 1, 0], [1, -2, 0, 0], [0, 0, 0, 1], [1, 1, -1, -1]]
    plant, K = ct.ss(A, np.ones((4, 1)), [[1, 0, 0, 0]], 0), [[0, 1, 0, 0]]
    free = ot.functional_observer(plant, K)
    assert (free.order, free.found_by) == (1, "structure")
    assert_allclose(free.fixed_poles, [-2])
    given = ot.functional_observer(plant, K, [-3, -4, -5])
    assert (given.order, given.minimal, given.bound_holds_for) == (3, True, "the poles asked for")
    for observer in (free, given):
        assert_observes(observer, plant, K)


def test_a_lower_order_is_not_bought_with_a_uselessly_slow_pole():
    A = [[0, 1, 1, 0], [1, -1e-4, 0, 0], [0, 0, 0, 1], [1, 1, -1, -1]]
    plant, K = ct.ss(A, np.ones((4, 1)), [[1, 0, 0, 0]], 0), [[0, 1, 0, 0]]
    observer = ot.functional_observer(plant, K)
    assert observer.error_poles.real.max() < -0.05
    assert (observer.lower_bound, observer.minimal) == (1, False)
    assert_allclose(ot.functional_observer(plant, K, order=1).error_poles, [-1e-4])


@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 3), st.sampled_from([0, 0.1, True]))
def test_every_detectable_plant_has_a_default_design(seed, n, p, dt):
    seen = plants.random_plant(seed, n, 2, p, dt)
    rng = np.random.default_rng(seed)
    A = np.block([[seen.A, np.zeros((n, 1))], [rng.standard_normal(n), 0.5 if dt else -1]])
    C, D = np.pad(seen.C, ((0, 0), (0, 1)))[[*range(p), 0]], seen.D[[*range(p), 0]]
    plant, scale = plants.rescaled(ct.ss(A, rng.standard_normal((n + 1, 2)), C, D, dt), seed)
    K = random_functional(seed, 1 + seed % 2, n + 1) / scale
    observer = ot.functional_observer(plant, K, effort=0.1)
    assert observer.lower_bound <= observer.order <= n + 1 - min(n, p)
    assert_observes(observer, plant, K)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("given_poles", [False, True])
def test_descriptor_plants(dt, given_poles):
    plant = hidden_plant(1, finite=6, dt=dt, derivatives=False, decades=1).plant
    K = random_functional(0, 1, plant.nstates)
    observer = ot.functional_observer(plant, K, [dt - 0.9, dt - 0.7] if given_poles else None)
    assert observer.order <= 2
    assert observer_error(observer, plant, K) < 1e-8


def test_closed_loop_poles_are_those_of_the_feedback_and_of_the_observer():
    plant = plants.random_plant(3, 6, 1, 2, feedthrough=False)
    K, _, wanted = ct.lqr(plant, np.eye(6), 1)
    observer = ot.functional_observer(plant, K, [-2, -3], margin=0)
    law = ct.ss(observer.A, observer.B, observer.C, observer.D).feedback(np.eye(3, 1, -2))[:, :2]
    assert pole_error(plant.feedback(law).A, [*wanted, -2, -3]) < 1e-6


def test_names_lists_and_sparse_matrices():
    A, B, C = scipy.sparse.csr_array(KACZOREK.A), KACZOREK.B.tolist(), KACZOREK.C.astype(int)
    assert ot.functional_observer((A, B, C), scipy.sparse.csr_array([[0, 0, 1, 0]])).order == 1
    plant = ct.ss(KACZOREK, inputs=["a", "b"], outputs=["c", "d"])
    K = np.array([0.0, 0, 1, 2])
    observer = ot.functional_observer(plant, K)
    assert (observer.input_labels, observer.output_labels) == (["c", "d", "a", "b"], ["zhat[0]"])
    assert_array_equal(K, [0, 0, 1, 2])
    assert "the order is minimal" in str(observer)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"K": [[1, 2, 3]]}, ValueError, "K.*4.*one for each state"),
        ({"K": [[1, 2, 3, np.nan]]}, ValueError, "K.*finite"),
        ({"K": [[1, 2, 3, 1j]]}, (TypeError, ValueError), "K.*real"),
        ({"K": np.zeros((0, 4))}, ValueError, "K must have at least one row"),
        ({"K": None}, (TypeError, ValueError), "K"),
        ({"poles": [0.1, 1.5]}, ValueError, "poles must be stable"),
        ({"poles": [0.1, 0.2j]}, ValueError, "conjugate pairs"),
        ({"poles": [0.1]}, ot.NoObserverError, "too few"),
        ({"poles": "fast"}, ValueError, "poles must be"),
        ({"method": "darouach"}, ValueError, "method.*kaczorek"),
        ({"order": 1}, ot.NoObserverError, "at least 2 states"),
        ({"order": 3}, ValueError, "order must be at most 2"),
        ({"order": 1.5}, (TypeError, ValueError), "order"),
        ({"order": 2, "poles": [0.1]}, ValueError, "poles must hold 2"),
        ({"effort": -1}, ValueError, "effort"),
        ({"decay": -1}, ValueError, "decay"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        ot.functional_observer(KACZOREK, **{"K": PRINTED["kaczorek_2"].K, **arguments})

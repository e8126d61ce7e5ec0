"""Observers that are blind to an input, and estimates of that input."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes, pole_error
from tests.descriptor_plants import hidden_plant
from tests.families.functional.plants import random_functional

A, E, C = [[-1, 1, 0], [-1, 0, 0], [0, -1, -1]], [[-1], [0], [0]], [[1, 0, 0], [0, 0, 1]]
CHAIN = ct.ss([[-1, 1, 0], [0, -2, 1], [0, 0, -3]], [[0], [0], [1]], [[1, 0, 0]], 0, inputs="load")


def respond(observer, plant, T, U, x0):
    """The plant's states and the estimate, by python-control alone."""
    known = np.eye(plant.ninputs)[list(observer.known_inputs)]
    C, D = np.pad(plant.C, ((0, len(known)), (0, 0))), np.vstack([plant.D, known])
    joint = ct.ss(observer) * ct.ss(plant.A, plant.B, C, D, plant.dt)
    start = np.concatenate([x0, np.zeros(observer.order)])
    run = ct.forced_response(joint, T, U, start, squeeze=False)
    return run.states[: plant.nstates], run.outputs


@pytest.mark.parametrize("poles", [None, [-2]])
def test_the_error_in_the_textbook_example_does_not_depend_on_the_unknown_input(poles):
    observer = ot.unknown_input_observer((A, None, C), E, poles=poles)
    assert (observer.order, observer.ninputs, observer.minimal) == (1, 2, True)
    T, errors = np.linspace(0, 30, 301), []
    for d in (0 * T, 50 * np.sign(np.sin(T))):
        x, estimate = respond(observer, ct.ss(A, E, C, 0), T, d, [1, 2, 3])
        errors.append(estimate - x)
    assert_allclose(*errors, atol=1e-9)
    assert_allclose(errors[1][:, -1], 0, atol=1e-6)


@given(st.integers(0, 999), st.integers(3, 7), st.sampled_from([0, 0.1]), st.booleans())
def test_random_plants_in_any_units(seed, n, dt, feedthrough):
    plant, scale = plants.rescaled(plants.random_plant(seed, n, 3, 3, dt, feedthrough), seed)
    K = random_functional(seed, 1, n) / scale if seed % 2 else None
    unknown = [0, 2][: 1 + seed % 3 // 2]
    observer = ot.unknown_input_observer(plant, unknown, K, effort=0.1)
    assert not set(unknown) & set(observer.known_inputs)
    assert_observes(observer, plant, K)


@pytest.mark.parametrize("feedthrough", [False, True])
def test_given_poles_are_met_and_a_functional_needs_fewer_states(feedthrough):
    plant, K = plants.random_plant(0, 8, 2, 4, feedthrough=feedthrough), random_functional(0, 1, 8)
    poles = -np.arange(1, 7)
    state, part = (ot.unknown_input_observer(plant, [1], M, poles) for M in (None, K))
    assert (state.order, part.order) == (4 + feedthrough, 2)
    for observer, M in ((state, None), (part, K)):
        assert pole_error(observer.A, poles[: observer.order]) < 1e-6
        assert_observes(observer, plant, M)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("order", [None, 3])
def test_a_deadbeat_observer_of_the_state_takes_the_fewest_steps(seed, order):
    plant = plants.random_plant(seed, 6, 2, 3, dt=1, feedthrough=False)
    observer = ot.unknown_input_observer(plant, [0], poles="deadbeat", order=order)
    U = np.random.default_rng(0).standard_normal((2, 8))
    x, estimate = respond(observer, plant, np.arange(8), U, np.ones(6))
    assert_allclose(estimate[:, 2:], x[:, 2:], atol=1e-8)


def test_inputs_by_name_index_or_matrix():
    plant = ct.ss(A, np.hstack([E, np.ones((3, 1))]), C, 0, inputs=["load", "u"])
    for unknown in (["load"], "load", [0], 0, np.array([0])):
        assert ot.unknown_input_observer(plant, unknown).input_labels == ["y[0]", "y[1]", "u"]
    twice = ot.unknown_input_observer(plant, np.hstack([E, E]))
    assert twice.input_labels == ["y[0]", "y[1]", "load", "u"]
    assert_observes(ot.unknown_input_observer(plant, []), plant)


@pytest.mark.parametrize("numerator", [[1, 4], [1, 7, 12]])
def test_stable_invariant_zeros_are_the_fixed_poles(numerator):
    plant = ct.ss(ct.tf(numerator, [1, 1, -2]))
    observer = ot.unknown_input_observer(plant, [0])
    assert_allclose(observer.fixed_poles, np.sort(np.roots(numerator)))
    assert_observes(observer, plant)
    with pytest.raises(ot.NoObserverError, match="invariant zero at -"):
        ot.unknown_input_observer(plant, [0], poles=[-8, -9])


@pytest.mark.parametrize(("zero", "dt"), [(2, 0), (0, 0), (2, 1), (1, 1)])
def test_a_zero_that_does_not_decay_is_named(zero, dt):
    with pytest.raises(ot.NoObserverError, match=rf"invariant zero at \+?{zero} .*does not decay"):
        ot.unknown_input_observer(ct.tf([1, -zero], [1, 0.5, 0.06], dt), [0])


def test_the_failed_rank_condition_is_named():
    with pytest.raises(ot.NoObserverError, match=r"rank\(C E\) = 0 .* rank\(E\) = 1") as caught:
        ot.unknown_input_observer(CHAIN, ["load"])
    assert caught.type is ot.NoObserverError
    with pytest.raises(ot.NoObserverError, match="moves K x before"):
        ot.unknown_input_observer(CHAIN, ["load"], [[0, 1, 0]])


def test_a_functional_may_have_an_observer_where_the_state_has_none():
    A = [[-1, 1, 0, 0], [0, -2, 1, 0], [0, 0, -3, 0], [1, 0, 0, -4]]
    plant, K = ct.ss(A, [[0], [0], [1], [0]], [[1, 0, 0, 0]], 0), [[1, 0, 0, 2]]
    observer = ot.unknown_input_observer(plant, [0], K)
    assert observer.order == 1
    assert_observes(observer, plant, K)


def test_outputs_that_repeat_one_another_or_show_only_the_unknown_input():
    plant = ct.ss(-1, [[-2, -1]], [[-2], [0], [0]], [[0, 0], [-2, 0], [1, 0]])
    assert_observes(ot.unknown_input_observer(plant, [0]), plant)


def test_descriptor_plants():
    plant = hidden_plant(0, p=3, derivatives=False).plant
    assert_observes(ot.unknown_input_observer(plant, [0]), plant)


@pytest.mark.parametrize(
    ("unknown", "error", "message"),
    [
        (["wind"], ValueError, "unknown names 'wind'.*load"),
        ([1], ValueError, "unknown has the index 1"),
        ([0, "load"], ValueError, "twice"),
        ([0.0, 0.0, 1.0], TypeError, "must be 2-D"),
        ([[1], [0]], ValueError, "unknown.*one for each state"),
        ([[1], [0], [np.inf]], ValueError, "unknown.*finite"),
        (None, TypeError, "unknown must list"),
    ],
)
def test_bad_arguments_are_named(unknown, error, message):
    with pytest.raises(error, match=message):
        ot.unknown_input_observer(CHAIN, unknown)


@pytest.mark.parametrize("feedthrough", [False, True])
def test_a_discrete_input_is_recovered_exactly_after_the_lag(feedthrough):
    plant = plants.random_plant(1, 4, 2, 3, dt=1, feedthrough=feedthrough)
    estimator = ot.unknown_input_estimator(plant, [1], "deadbeat")
    assert (estimator.lag, estimator.output_labels) == (1 - feedthrough, ["u_hat[1]"])
    U = np.random.default_rng(0).standard_normal((2, 12))
    estimate = respond(estimator, plant, np.arange(12), U, np.ones(4))[1]
    assert_allclose(estimate[0, 6:], np.roll(U[1], estimator.lag)[6:], atol=1e-8)


@pytest.mark.parametrize("unknown", [["load"], [[0], [0], [1]]])
def test_a_continuous_input_is_recovered_through_a_low_pass_filter(unknown):
    estimator = ot.unknown_input_estimator(CHAIN, unknown, bandwidth=20)
    assert (estimator.lag, estimator.bandwidth) == (3, 20)
    for s in (0.1j, 5j, 100j):
        through = estimator(s, squeeze=False)[0, 0] * CHAIN(s)
        assert_allclose(through, (20 / (s + 20)) ** 3, rtol=1e-8)
    assert "low-pass filter of order 3" in str(estimator)


def test_inputs_that_cannot_be_estimated_are_refused():
    with pytest.raises(ot.NoObserverError, match="does not have rank 2"):
        ot.unknown_input_estimator(plants.random_plant(0, 3, 2, 1), [0, 1])
    with pytest.raises(ot.NoObserverError, match=r"invariant zero at \+?2"):
        ot.unknown_input_estimator(ct.tf([1, -2], [1, 3, 2]), [0])
    with pytest.raises(ValueError, match="unknown is empty"):
        ot.unknown_input_estimator(CHAIN, [])
    with pytest.raises(ValueError, match="bandwidth is for continuous"):
        ot.unknown_input_estimator(CHAIN.sample(0.1), [0], bandwidth=3)
    with pytest.raises(ValueError, match="bandwidth must be at least decay"):
        ot.unknown_input_estimator(CHAIN, [0], bandwidth=3, decay=4)


def test_the_space_stations_zero_at_rest_is_named():
    with pytest.raises(ot.NoObserverError, match="invariant zero at"):
        ot.unknown_input_observer(plants.load("mor_iss"), [0])  # it measures only rates

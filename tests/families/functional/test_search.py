"""`functional_observer`: orders below the papers', the lower bound, and the noise gain."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

import obstoolbox as ot
from tests import plants
from tests.checks import assert_observes, pole_error
from tests.families.functional.plants import network, planted, random_functional, zhang_chen_order


def spaced(order):
    return -np.linspace(0.5, 2.5, order)


def case(n, p, q, dt=0, seed=0):
    return plants.random_plant(seed, n, 2, p, dt), random_functional(seed, q, n)


def peak_noise(observer):
    return ct.linfnorm(ct.ss(observer)[:, : observer.plant.noutputs])[0]


def test_random_plants_need_15_percent_fewer_states_than_zhang_and_chens_bound():
    ours, theirs = [], []
    for size in [(8, 2, 2), (12, 3, 3), (16, 4, 2), (20, 4, 3), (20, 5, 4), (30, 8, 4)]:
        plant, K = case(*size)
        observer = ot.functional_observer(plant, K, spaced)
        assert_observes(observer, plant, K)
        assert pole_error(observer.A, spaced(observer.order)) < 1e-6
        ours.append(observer.order)
        theirs.append(zhang_chen_order(*size))
    assert all(np.less_equal(ours, theirs))
    assert sum(ours) <= 0.85 * sum(theirs)


def test_poles_far_from_the_plants_own_still_go_below_the_bound():
    plant, K = case(20, 5, 4)
    observer = ot.functional_observer(plant, K, -np.arange(1, 16))
    assert observer.order < zhang_chen_order(20, 5, 4)
    assert_observes(observer, plant, K)


@pytest.mark.parametrize(
    ("dt", "poles", "expected"),
    [
        (0, [-1 + 1j, -1 - 1j, -2 + 1j, -2 - 1j, -3], [-1 + 1j, -1 - 1j, -2 + 1j, -2 - 1j]),
        (0, -1.5, [-1.5] * 4),
        (1, [0.1, 0.2, 0.3, 0.4, 0.5], [0.1, 0.2, 0.3, 0.4]),
        (1, "deadbeat", [0] * 4),
    ],
)
def test_the_search_covers_every_kind_of_pole(dt, poles, expected):
    plant, K = case(8, 2, 2, dt)
    observer = ot.functional_observer(plant, K, poles)
    assert (observer.order, observer.minimal, observer.found_by) == (4, True, "search")
    assert_allclose(np.poly(observer.A), np.poly(expected), atol=1e-8)
    assert_observes(observer, plant, K)


@pytest.mark.parametrize("poles", [None, spaced])
def test_best_is_repeatable_and_never_worse_than_a_paper(poles):
    plant, K = case(9, 3, 2)
    best, again = (ot.functional_observer(plant, K, poles) for _ in range(2))
    assert_array_equal(best.B, again.B)
    hasty = ot.functional_observer(plant, K, poles, effort=0)
    assert hasty.found_by != "search"
    for method in ("kaczorek", "zhang_chen"):
        paper = ot.functional_observer(plant, K, poles, method=method)
        assert best.order <= hasty.order <= paper.order


@pytest.mark.parametrize("dt", [0, 0.1])
def test_free_poles_keep_the_plants_pace_and_any_decay_asked_for(dt):
    plant, K = case(8, 2, 2, dt)
    designs = {
        "free": ot.functional_observer(plant, K),
        "fast": ot.functional_observer(plant, K, decay=8 if dt else 1.5),
        "reduced": ot.reduced_observer(plant),
    }
    rates = ot.compare(designs)["decay_rate"]
    assert rates["free"] > 0.3 * rates["reduced"]
    assert rates["fast"] >= (8 if dt else 1.5)
    assert designs["free"].order < designs["reduced"].order


def test_spare_freedom_goes_to_noise_gain_and_scaling():
    plant, K = case(10, 3, 2)
    paper = ot.functional_observer(plant, K, spaced, method="zhang_chen")
    ours = ot.functional_observer(plant, K, spaced, order=paper.order)
    assert peak_noise(ours) < peak_noise(paper) / 2
    for observer in (ours, ot.functional_observer(plant, 1e6 * K, spaced, effort=0)):
        reached, seen = (np.diag(ct.gram(ct.ss(observer), kind)) for kind in "co")
        assert np.abs(np.log10(reached / seen)).max() < 1


@pytest.mark.parametrize("poles", [None, spaced])
@pytest.mark.parametrize("order", [4, 5, 6])
def test_order_asks_for_one_order(poles, order):
    plant, K = case(8, 2, 2)
    observer = ot.functional_observer(plant, K, poles, order=order, effort=0.5)
    assert observer.order == order
    assert_observes(observer, plant, K)


def test_an_order_that_is_not_found_is_not_called_impossible():
    with pytest.raises(ot.NoObserverError, match="does not rule one out"):
        ot.functional_observer(*case(8, 2, 2), spaced, order=4, method="zhang_chen")


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 4), st.booleans(), st.booleans())
def test_the_lower_bound_never_exceeds_an_observer_that_exists(seed, q, order, dt, free):
    plant, K, poles = planted(seed, 12, 1 + seed % 3, q, order, int(dt), decades=3)
    asked = None if free else [*poles, *(poles[0] + np.arange(1, 12) / 100)]
    try:
        observer = ot.functional_observer(plant, K, asked, effort=0)
    except ot.AccuracyError:
        assert not free
        return
    assert observer.lower_bound <= order


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("free", [False, True])
def test_an_observer_hidden_in_the_plant_is_found(dt, q, free):
    plant, K, poles = planted(0, 16, 2, q, 3, dt, decades=2)
    observer = ot.functional_observer(plant, K, None if free else poles)
    assert (observer.order, observer.minimal) == (3, True)
    assert pole_error(observer.A, poles) < 1e-6
    assert_observes(observer, plant, K)


@pytest.mark.parametrize(("n", "p"), [(6, 2), (10, 3), (12, 4)])
def test_one_functional_with_given_poles_meets_luenbergers_order_and_proves_it(n, p):
    observer = ot.functional_observer(*case(n, p, 1), spaced)
    assert (observer.order, observer.minimal) == (np.ceil(n / p) - 1, True)


@pytest.mark.parametrize("dt", [0, 1])
def test_orders_with_no_stable_poles_are_ruled_out(dt):
    # For a chain of integrators, the terms of K(s) d(s) above the order r would have to vanish.
    chain = ct.ss(np.eye(6, k=1) + dt * np.eye(6), np.eye(6, 1, -5), np.eye(1, 6), 0, dt)
    observer = ot.functional_observer(chain, np.ones(6))
    assert (observer.order, observer.minimal) == (5, True)
    assert observer.bound_holds_for == "any stable poles"


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("rate", [1e-6, 0.3])
def test_the_bound_turns_exactly_where_the_one_observer_of_an_order_is_too_slow(dt, rate):
    def bound(rate, decay):
        pair = np.array([[-rate, 1], [-1, -rate]])
        A = np.random.default_rng(0).standard_normal((5, 5)) / 2
        A[1:3, 1:] = np.pad(expm(pair) if dt else pair, ((0, 0), (0, 2)))
        plant = ct.ss(A, np.ones((5, 1)), np.eye(1, 5), 0, dt)
        return ot.functional_observer(plant, np.eye(5)[1], decay=decay, effort=0).lower_bound

    assert bound(rate, None) == bound(rate, 0.9 * rate) == 2
    assert min(bound(-rate, None), bound(rate, 1.1 * rate)) > 2


def with_observer(F, seed, dt=0):
    """A plant and a K whose one observer of the least order has this state matrix."""
    rng, r = np.random.default_rng(seed), len(F)
    A = rng.standard_normal((r + 6, r + 6)) / 3
    A[2 : 2 + r, 2:] = np.pad(F, ((0, 0), (0, 4)))
    Q = np.linalg.qr(rng.standard_normal(A.shape))[0]
    return ct.ss(Q.T @ A @ Q, np.ones((r + 6, 1)), Q[:2], 0, dt), Q[2 : 2 + r]


@pytest.mark.parametrize("seed", range(4))
def test_a_fixed_pole_right_at_the_decay_asked_for_meets_it(seed):
    plant, K = with_observer(np.diag([-2, -3]), seed)
    observer = ot.functional_observer(plant, K, decay=2, effort=0)
    assert (observer.order, observer.lower_bound) == (2, 2)
    assert_observes(observer, plant, K)


@pytest.mark.parametrize(
    ("pole", "asked"), [(-1, {"poles": -1}), (-1, {"decay": 1}), (-1e-3, {"poles": None})]
)
def test_the_scatter_of_a_repeated_fixed_pole_does_not_raise_the_bound(pole, asked):
    plant, K = with_observer(pole * np.eye(6) + np.eye(6, k=1), 0)
    assert ot.functional_observer(plant, K, **asked, effort=0).lower_bound == 6


def test_a_fixed_pole_given_to_four_digits_leaves_the_bound_under_the_order():
    plant, K = with_observer([[-1.23456]], 0)
    observer = ot.functional_observer(plant, K, [-1.235, -2, -3, -4, -5])
    assert (observer.order, observer.lower_bound) == (1, 1)


def test_a_callable_is_asked_once_for_each_order():
    rng = np.random.default_rng(0)
    plant, K = case(6, 3, 1)
    assert_observes(ot.functional_observer(plant, K, lambda r: -1 - rng.random(r)), plant, K)


@pytest.mark.parametrize("method", ["best", "kaczorek", "zhang_chen"])
def test_fast_poles_at_a_high_order_leave_no_huge_entries(method):
    plant, K = case(24, 3, 1)
    fast = ct.ss(1e4 * plant.A, 1e4 * plant.B, plant.C, plant.D)
    observer = ot.functional_observer(fast, K, lambda r: 1e4 * spaced(r), method=method, effort=0)
    assert np.abs(observer.A).max() < 1e7
    of_state = np.linalg.solve(1e4j * np.eye(24) - fast.A, fast.B)
    assert_allclose(observer(1e4j) @ np.vstack([fast(1e4j), np.eye(2)]), K @ of_state, rtol=1e-6)


def test_at_the_full_order_it_is_no_noisier_than_the_reduced_order_observer():
    plant, _ = plants.rescaled(plants.random_plant(0, 6, 2, 3), 0, decades=1)
    K = random_functional(0, 3, 6)
    reduced = ct.ss(ot.reduced_observer(plant))[:, :3]
    noise = ct.linfnorm(ct.ss(reduced.A, reduced.B, K @ reduced.C, K @ reduced.D))[0]
    assert peak_noise(ot.functional_observer(plant, K, effort=1e-9)) < noise * (1 + 1e-6)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("leak", [1e-10, 1e-4])
def test_leaky_integrators(dt, leak):
    plant = ct.ss(np.eye(4, k=1) + (dt - leak) * np.eye(4), np.ones((4, 1)), np.eye(1, 4), 0, dt)
    K = random_functional(0, 2, 4)
    for request in ({"decay": 0.3}, {"poles": dt - np.array([0.4, 0.5, 0.6])}):
        assert_observes(ot.functional_observer(plant, K, **request), plant, K)


def test_a_sparse_network_needs_few_states_for_a_few_targets():
    plant, K = network(0, nodes=80, sensors=10)
    observer = ot.functional_observer(plant, K, effort=0)
    assert observer.order < 70 / 2
    assert_observes(observer, plant, K)


@pytest.mark.parametrize("dt", [0, 1])
def test_a_network_needs_no_more_states_than_lie_between_its_sensors_and_targets(dt):
    plant, K = network(2, nodes=100, sensors=20)
    if dt:
        plant = ct.ss(np.eye(100) + plant.A / 10, plant.B, plant.C, 0, dt)
    cut = (plant.A != 0) & ~plant.C.any(axis=0)
    upstream = np.isfinite(shortest_path(csr_array(cut), indices=K.argmax(axis=1))).any(axis=0)
    observer = ot.functional_observer(plant, K, effort=0)
    assert observer.order <= upstream.sum() < 40
    assert_observes(observer, plant, K)

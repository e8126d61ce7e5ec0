import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obstoolbox as ot
from obstoolbox.families.fractional.kernel import FractionalKernel
from tests.families.fractional.reference import (
    MIXED,
    defect,
    difference,
    in_other_units,
    random_fractional,
    summed,
)

ORDERS = [0.3, 0.5, 0.9, 1.0, 1.4, MIXED]


def kernel(plant, x0=None, memory=None):
    return FractionalKernel(plant.E, plant.A, plant.B, plant.alpha, x0, memory)


def signals(plant, count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((plant.ninputs, count)), rng.standard_normal(plant.nstates)


def assert_same(X, expected, tol=1e-9):
    """Each sample against the largest so far, so that growth hides nothing."""
    sizes = np.maximum.accumulate(np.abs(expected).max(axis=0))
    assert (np.abs(X - expected) / sizes).max() < tol


@pytest.mark.parametrize("alpha", ORDERS)
@pytest.mark.parametrize("chains", [(), (1,), (1, 1)])
@pytest.mark.parametrize("stable", [True, False])
def test_agrees_with_the_directly_summed_recursion(alpha, chains, stable):
    plant = random_fractional(1, alpha, chains=chains, stable=stable)
    U, x0 = signals(plant, 1100 if stable else 300)
    expected = summed(plant.E, plant.A, plant.B, plant.alpha, U, x0)
    assert_same(kernel(plant, x0).advance(U), expected)


def test_order_one_is_the_ordinary_discrete_system():
    plant = random_fractional(2, 1.0, stable=True)
    U, x0 = signals(plant, 500)
    ordinary = ct.ss(plant.A + np.eye(4), plant.B, plant.C, plant.D, 1)
    assert_same(kernel(plant, x0).advance(U), ct.forced_response(ordinary, U=U, X0=x0).states)


@pytest.mark.parametrize("memory", [1, 2, 10, 63, 64, 65, 128, 200, 5000])
def test_finite_memory_cuts_the_sum(memory):
    plant = random_fractional(3, MIXED, chains=(1,), stable=True)
    U, x0 = signals(plant, 900)
    expected = summed(plant.E, plant.A, plant.B, plant.alpha, U, x0, memory)
    assert_same(kernel(plant, x0, memory).advance(U), expected)


@pytest.mark.parametrize("memory", [0, -3, 2.5, "all", True, [5, 5]])
def test_a_bad_memory_is_named(memory):
    with pytest.raises((TypeError, ValueError), match="memory must"):
        kernel(random_fractional(0, 0.5), memory=memory)


@given(st.lists(st.integers(0, 150), min_size=1, max_size=8), st.sampled_from([None, 70]))
def test_pieces_and_single_steps_give_the_result_of_one_piece(sizes, memory):
    plant = random_fractional(4, MIXED, m=2, chains=(1,), stable=True)
    U, x0 = signals(plant, sum(sizes) + len(sizes))
    run, pieces, done = kernel(plant, x0, memory), [], 0
    for size in sizes:
        predicted = run.free() + run.direct @ U[:, done]
        pieces += [run.step(U[:, done])[:, None], run.advance(U[:, done + 1 : done + 1 + size])]
        assert np.allclose(predicted, pieces[-2][:, 0], rtol=1e-12, atol=1e-12)
        done += 1 + size
    assert_same(np.hstack(pieces), kernel(plant, x0, memory).advance(U), 1e-12)


@pytest.mark.parametrize("alpha", ORDERS)
@pytest.mark.parametrize("chains", [(2,), (3,), (4,), (3, 2, 1)])
def test_any_index_solves_the_equation(alpha, chains):
    plant = random_fractional(5, alpha, n=2 + sum(chains), m=2, chains=chains, stable=True)
    U, x0 = signals(plant, 150)
    run = kernel(plant, x0)
    X = run.advance(U[:, :140], future=U[:, 140:])
    assert run.projected
    assert defect(plant, X, U[:, :140]) < 1e-9
    if alpha != MIXED:
        assert run.lead == max(chains) - 1


def test_a_chain_differences_future_inputs():
    plant = ot.fractional_system(np.eye(3), [0, 0, -1], np.eye(3), alpha=0.6, E=np.eye(3, k=1))
    U, _ = signals(plant, 202)
    once = difference([0.6], U)[:, 1:]
    twice = difference([0.6], once)[:, 1:]
    X = kernel(plant).advance(U[:, :200], future=U[:, 200:])
    assert_same(X, np.vstack([twice, once[:, :200], U[:, :200]]))
    with pytest.raises(ValueError, match="future inputs, 2 samples ahead"):
        kernel(plant).step(U[:, 0])


def test_projection_keeps_the_slow_part_and_a_consistent_state():
    plant = random_fractional(6, 0.5, n=5, chains=(3,))
    U, x0 = signals(plant, 10)
    start = kernel(plant, x0).advance(U)[:, 0]
    assert np.allclose(np.linalg.solve(plant.weierstrass().Z, start - x0)[:2], 0)
    again = kernel(plant, start)
    assert np.allclose(again.advance(U)[:, 0], start)
    assert not again.projected


@pytest.mark.parametrize("alpha", [0.5, MIXED])
@pytest.mark.parametrize("chains", [(), (1,), (2,)])
def test_units_do_not_matter(alpha, chains):
    plant = random_fractional(7, alpha, chains=chains, stable=True)
    scaled, s = in_other_units(plant, 0, decades=5)
    U, x0 = signals(plant, 200)
    X = kernel(plant, x0).advance(U)
    assert_same(kernel(scaled, s * X[:, 0]).advance(U) / s[:, None], X, 1e-8)


def test_an_unstable_mode_that_nothing_excites_stays_at_rest():
    plant = ot.fractional_system(np.diag([1e9, -0.5]), [0, 1], [1, 1], alpha=0.5)
    X = kernel(plant).advance(np.ones((1, 300)))
    assert not X[0].any()
    assert 1.8 < X[1, -1] < 2

"""The polynomial observer from P(s) and T(s)."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests import plants

DENOMINATOR = [1, 3, 2]
P = ct.tf([[[1]], [[1, 0]]], [[DENOMINATOR], [DENOMINATOR]])


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 2), st.sampled_from([0, 0.1]))
def test_the_identity_of_the_paper_holds_for_random_plants(seed, n, p, dt):
    plant = plants.rescaled(plants.random_plant(seed, n, 2, p, dt, feedthrough=False), seed)[0]
    to_x = ct.ss(plant.A, plant.B, np.eye(n), 0, dt)
    observer = ot.perfect_observer(to_x, "polynomial", T=plant)
    s = 0.3 + 0.8j
    V, L = np.hsplit(observer(s), [p])
    assert_allclose(V @ plant(s, squeeze=False) + L, to_x(s), rtol=1e-5)


@pytest.mark.parametrize("speed", [1e-4, 1, 1e4])
def test_transfer_functions_give_exact_zeros_in_C(speed):
    below = [1, 3 * speed, 2 * speed**2]
    to_x = ct.tf([[[1]], [[1, 0]]], [[below], [below]])
    observer = ot.perfect_observer(to_x, "polynomial", T=ct.tf([2], below, outputs="gap"))
    assert observer.equations() == ["xhat[0] = 0.5 gap", "xhat[1] = 0.5 gap'"]


def test_a_state_that_most_inputs_do_not_reach():
    A, C = np.diag([-1.0, -2, -3, -4]) + np.eye(4, k=1), [[1, 0, 1, 1], [0, 0, 2, 3]]
    to_x, to_y = (ct.ss(A, np.eye(4), M, 0) for M in (np.eye(4), C))
    assert_allclose(ot.perfect_observer(to_x, T=to_y).plant.C, C, rtol=1e-12)


def test_an_improper_P():
    to_x = ct.tf([[[1]], [[1, 0]]], [[[1, 1]], [[1]]])
    observer = ot.perfect_observer(to_x, "polynomial", T=ct.tf([1, 1, 1], [1, 1]))
    assert [line.split(" = ")[1] for line in observer.equations()] == ["y[0] - u[0]'", "u[0]'"]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"T": ct.tf(1, [1, 5])}, ValueError, "T is not C P for any constant C"),
        ({"T": ct.tf(1, DENOMINATOR, 0.1)}, ValueError, "sample time of P"),
        ({"T": ct.ss(-1, [[1, 1]], 1, 0)}, ValueError, "the 1 inputs of P; got 2"),
        ({"T": ct.tf(1, DENOMINATOR), "C": [1, 0]}, TypeError, "not both"),
        ({"T": np.arange(9.0)}, TypeError, "^T "),
    ],
)
def test_a_T_that_does_not_fit(options, error, words):
    with pytest.raises(error, match=words):
        ot.perfect_observer(P, "polynomial", **options)


def test_a_T_that_leaves_C_open():
    twins = ct.tf([[[1]], [[2]]], [[[1, 1]], [[1, 1]]])
    with pytest.raises(ot.AccuracyError, match="Give C in place of T"):
        ot.perfect_observer(twins, T=ct.tf(1, [1, 1]))

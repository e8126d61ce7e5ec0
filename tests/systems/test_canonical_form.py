import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from tests import plants

FORMS = ["luenberger", "block", "observability"]


def assert_similar(plant, system, T, tol=1e-9):
    """Each entry of ``T A = A' T`` and ``C = C' T``, relative to the terms of its row."""
    for left, right in ((T @ plant.A, system.A), (plant.C, system.C)):
        terms = (abs(right) @ abs(T) + abs(left)).max(axis=1, keepdims=True)
        assert np.all(abs(left - right @ T) <= tol * terms)
    assert_allclose(system.B, T @ plant.B)
    assert_array_equal(system.D, plant.D)
    assert system.dt == plant.dt


def in_another_basis(A, C, seed=0):
    S = np.random.default_rng(seed).standard_normal(np.shape(A)) + 3 * np.eye(len(A))
    return ct.ss(np.linalg.solve(S, A @ S), np.ones((len(S), 1)), C @ S, 0)


@given(
    st.integers(0, 10**6),
    st.integers(1, 6),
    st.integers(1, 4),
    st.sampled_from([0, 0.1, True]),
    st.sampled_from(FORMS),
)
def test_random_plants_give_the_same_form_in_any_units(seed, n, p, dt, form):
    plant = plants.random_plant(seed, n, 2, p, dt)
    system, T, indices = ot.observable_canonical_form(plant, form)
    assert_similar(plant, system, T)
    assert indices == tuple(n // p + (i < n % p) for i in range(p))
    s = 10 ** np.random.default_rng(seed).uniform(-6, 6, n)
    other = ct.ss(plant.A * s / s[:, None], plant.B / s[:, None], plant.C * s, plant.D, dt)
    found = ot.observable_canonical_form(other, form)
    assert_allclose(found.transform / s, T, atol=1e-7 * abs(T).max())


def test_one_output_gives_the_forms_of_python_control_and_the_companion_matrix():
    plant = plants.random_plant(0, 5, 1, 1)
    theirs, T = ct.observable_form(plant)
    block = ot.observable_canonical_form(plant, "block")
    assert_allclose(block.system.A, theirs.A, atol=1e-10)
    assert_allclose(block.transform, T, atol=1e-10)
    assert_allclose(ot.observable_canonical_form(plant).system.A[::-1, -1], -np.poly(plant.A)[1:])
    rows = ot.observable_canonical_form(plant, "observability")
    assert_allclose(rows.transform, ct.obsv(plant.A, plant.C))
    assert_array_equal(rows.system.A[:-1], np.eye(4, 5, 1))


@pytest.mark.parametrize("indices", [(3, 2), (1, 4), (4, 1, 2), (2, 2, 1)])
def test_planted_indices_give_one_form_with_exact_zeros_and_ones(indices):
    rng, n, last = np.random.default_rng(1), sum(indices), np.cumsum(indices) - 1
    A, C = np.eye(n, k=-1), np.zeros((len(indices), n))
    A[:, last] = rng.standard_normal(C.T.shape)
    free = np.tril(np.less.outer(indices, indices))
    C[:, last] = np.eye(len(C)) + free * rng.standard_normal(free.shape)
    plant = in_another_basis(A, C)
    system, _, found = ot.observable_canonical_form(plant)
    assert found == indices
    assert_allclose(system.A, ot.observable_canonical_form((A, None, C)).system.A, atol=1e-9)
    assert_array_equal(np.delete(system.A, last, 1), np.delete(A, last, 1))
    assert_allclose(system.C, C, rtol=1e-9, atol=0)
    for form in FORMS:
        assert_similar(plant, *ot.observable_canonical_form(plant, form)[:2])


@pytest.mark.parametrize(("n", "p"), [(4, 2), (7, 3), (5, 3), (3, 3)])
def test_the_block_form_is_kaczoreks(n, p):
    system = ot.observable_canonical_form(plants.random_plant(2, n, 1, p), "block").system
    assert_array_equal(system.A[:, p:], np.eye(n, n - p))
    assert not system.C[:, p:].any()


@pytest.mark.parametrize("form", FORMS)
def test_names_dependent_outputs_and_no_inputs(form):
    C = [[0, 0], [1, 0], [3, 0]]
    plant = ct.ss([[0, 1], [-2, -3]], [[0], [1]], C, 0, inputs="f", outputs=["a", "b", "c"])
    system, T, indices = ot.observable_canonical_form(plant, form)
    assert indices == (0, 2, 0)
    assert (system.input_labels, system.output_labels) == (["f"], ["a", "b", "c"])
    assert_similar(plant, system, T)
    assert ot.observable_canonical_form(([[0]], None, [[2]]), form).system.B.shape == (1, 0)


@pytest.mark.parametrize("name", plants.names(60, with_E=False))
def test_benchmark_plants_keep_their_response_or_are_refused(name):
    plant = plants.load(name)
    try:
        system = ot.observable_canonical_form(plant).system
    except ot.NoObserverError:
        assert not ot.observability(plant).observable
    except ot.AccuracyError:
        assert name in {"ctdsx_1_09_b767_flutter", "ctdsx_2_02_arnold_laub", "mor_building"}
    else:
        assert_allclose(system(0.3 + 2j), plant(0.3 + 2j), atol=1e-6 * np.max(abs(plant(0.3 + 2j))))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("speed", [1, 1e30])
def test_an_ill_conditioned_form_is_refused(form, speed):
    plant = np.diag(-speed * np.arange(1.0, 21)), np.ones(20), np.ones(20)
    with pytest.raises(ot.AccuracyError, match="too ill-conditioned"):
        ot.observable_canonical_form(plant, form)


def test_other_refusals():
    with pytest.raises(ot.NoObserverError, match="no output sees the mode at -2"):
        ot.observable_canonical_form((np.diag([-1, -2]), [1, 1], [1, 0]))
    with pytest.raises(TypeError, match="descriptor"):
        ot.observable_canonical_form(ot.dss(np.eye(2), [1, 1], [1, 1], 0, np.diag([1, 0])))
    with pytest.raises(ValueError, match="form must be one of"):
        ot.observable_canonical_form(([[0]], [[1]], [[1]]), "modal")


@pytest.mark.parametrize("form", FORMS)
def test_the_form_keeps_the_operating_point(form):
    def swing(t, x, u, params):
        return [x[1], u[0] - np.sin(x[0]) - x[1]]

    plant = ct.nlsys(swing, lambda t, x, u, params: 2 * x[:1], states=2, inputs=1, outputs=1)
    system, T, _ = ot.observable_canonical_form(ot.linearize(plant, [0.5, 0], np.sin(0.5)), form)
    rest = np.ones(5)
    z = ot.reduced_observer(system).estimate(rest, np.sin(0.5) * rest, np.arange(5))
    assert_allclose(np.linalg.solve(T, np.asarray(z)[:, -1]), [0.5, 0], atol=1e-9)

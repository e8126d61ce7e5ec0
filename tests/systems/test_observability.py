import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

import obstoolbox as ot
from tests import plants


@pytest.mark.parametrize("name", plants.names(60, with_E=False))
def test_benchmark_plants_in_any_units(name):
    if (dimension := plants.known(name, "observable_dimension")) is None:
        pytest.skip("index.csv does not give the observable dimension")
    plant = plants.load(name)
    for version in [plant, *(plants.rescaled(plant, seed)[0] for seed in range(4))]:
        result = ot.observability(version)
        assert result.dimension == dimension
        assert result.indices[0] == plants.known(name, "observability_index")
        assert result.detectable


def test_a_vehicle_that_the_rank_test_misjudges():
    A = np.diag([0, 0, 0, -5, -5, -1000.0])
    A[2, 4], A[3, 1], A[4, 0], A[5, 2] = 9.81, 1, -1, 1
    C = [[0, 0, 0, 0.1, 0, 0], [0, 0, 0, 0, 0, 10]]
    assert np.linalg.matrix_rank(ct.obsv(A, C)) < 6
    result = ot.observability((A, None, C))
    assert (result.dimension, result.observable, result.indices) == (6, True, (4, 2))


@given(st.integers(0, 10**6), st.sampled_from([(4, 1, 1), (12, 4, 1), (30, 8, 1), (40, 9, 3)]))
def test_unobservable_modes_hidden_by_a_rotation_and_by_units(seed, sizes):
    n, hidden, p = sizes
    rng = np.random.default_rng(seed)
    A, C = rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal((p, n))
    A[:-hidden, -hidden:], C[:, -hidden:] = 0, 0
    A[-hidden:, -hidden:] = np.diag(poles := -np.linspace(2, 3, hidden))
    Q = ortho_group.rvs(n, random_state=rng)
    plant = plants.rescaled(ct.ss(Q @ A @ Q.T, np.ones((n, 1)), C @ Q.T, 0), seed)[0]
    result = ot.observability(plant)
    assert (result.dimension, result.observable, result.detectable) == (n - hidden, False, True)
    np.testing.assert_allclose(result.unobservable_poles, np.sort(poles), rtol=1e-7)


def test_the_residue_of_rounding_is_not_a_coupling():
    A, _, C, _ = ct.ssdata(plants.random_plant(0, 6, 1, 1))
    A[:4, 4:] *= 1e-16
    C[:, 4:] *= 1e-16
    assert ot.observability((A, None, C)).dimension == 4


@pytest.mark.parametrize(
    ("K", "observable", "detectable", "poles"),
    [
        ([1, 0, 0], True, True, []),
        ([1, 1e-6, 0], False, True, [-2]),
        ([0, 0, 1], False, False, [3]),
        (np.eye(3), False, False, [-2, 3]),
        ([0, 0, 0], True, True, []),
    ],
)
def test_the_same_questions_for_a_functional(K, observable, detectable, poles):
    result = ot.observability((np.diag([-1, -2, 3]), None, [[1, 0, 0]]), K)
    assert (result.dimension, result.observable, result.detectable) == (1, observable, detectable)
    np.testing.assert_allclose(result.unobservable_poles, poles)


@pytest.mark.parametrize(("pole", "dt"), [(0, 0), (1, 1), (-1, 1)])
def test_a_hidden_mode_on_the_boundary_is_not_detectable(pole, dt):
    Q = ortho_group.rvs(2, random_state=1)
    plant = ct.ss(Q @ np.diag([-0.5, pole]) @ Q.T, [[1], [1]], Q.T[:1], 0, dt)
    assert not ot.observability(plant).detectable


def test_tol_and_the_closeness_of_the_decision():
    plant = np.diag([-1, -1 - 1e-7]), None, [[1, 1]]
    fine, coarse = ot.observability(plant), ot.observability(plant, tol=1e-5)
    assert (fine.dimension, coarse.dimension) == (2, 1)
    assert (
        fine.smallest_kept == pytest.approx(coarse.largest_dropped) == pytest.approx(5e-8, rel=0.1)
    )
    assert "1 of 2" in str(coarse)

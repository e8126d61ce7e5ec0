import control as ct
import numpy as np
import pytest
import scipy.linalg

import obstoolbox as ot
from tests.families.lipschitz.plants import (
    JOINT,
    WITCZAK,
    flexible_joint,
    peak_gain,
    witczak,
    with_sine,
)
from tests.plants import random_plant

METHODS = ["witczak1", "witczak2", "witczak3"]

# From section 5 of the paper: system, method, its gamma and its gain; and gamma once converged.
PRINTED = [
    (65, "witczak1", 0.6765, [0.2, 0.1004], 0.6782),
    (65, "witczak2", 0.7998, [0.2001, 0.1015], 0.7999),
    (65, "witczak3", 0.7916, [0.2, 0.1003], 0.7998),
    (66, "witczak1", 0.5563, [[0.1431, 0.2099], [0.0226, 0.3166], [0.8954, 0.6639]], 0.5564),
    (66, "witczak2", 0.6429, [[0.1479, 0.2179], [0.0305, 0.3296], [0.8965, 0.6657]], 0.6429),
    (66, "witczak3", 0.5422, [[0.143, 0.2099], [0.0225, 0.3165], [0.8951, 0.6634]], 0.5479),
]


@pytest.mark.parametrize(("system", "method", "printed", "gain", "converged"), PRINTED)
def test_the_papers_results(system, method, printed, gain, converged):
    observer = ot.lipschitz_observer(witczak(system), method=method)
    assert observer.gamma == pytest.approx(converged, abs=1e-4)
    assert observer.gamma * peak_gain(observer.plant, observer.gain) < 1
    assert ot.verify(gain, witczak(system, printed))
    table = ot.witczak_tests(witczak(system, printed - 5e-5), gain)  # less its rounding
    assert table.loc[method, "passed"]
    assert table["gamma"].idxmax() == "small_gain"


@pytest.mark.parametrize("method", METHODS)
def test_a_stated_gamma_is_met_or_the_largest_is_given(method):
    observer = ot.lipschitz_observer(witczak(66, 0.35), method=method, decay=0.2)
    assert 0.35 <= observer.gamma < 1 / peak_gain(observer.plant, observer.gain, decay=0.2)
    with pytest.raises(
        ot.NoObserverError, match=r"largest gamma found is 0\.[56].*method='optimal'"
    ):
        ot.lipschitz_observer(witczak(66, 0.7), method=method)


@pytest.mark.parametrize("method", METHODS)
def test_structure_matrices_keep_the_conditions_sound(method):
    rng = np.random.default_rng(3)
    G, H = 50 * rng.standard_normal((3, 2)), 1e-3 * rng.standard_normal((2, 3))
    plant = with_sine(random_plant(3, 3, 1, 2, dt=1), G=G, H=H)
    observer = ot.lipschitz_observer(plant, method=method)
    limits = ot.witczak_tests(plant, observer.gain)["gamma"]
    assert 1 < observer.gamma < limits[method] * 1.001
    assert limits.max() * peak_gain(plant, observer.gain) < 1 + 1e-6


def test_a_given_Q_gives_the_papers_formulas():
    A, C = map(np.array, WITCZAK[66])
    L, Q = np.array(PRINTED[3][3]), 0.5 * np.eye(3) + 0.05
    F = A - L @ C
    P = scipy.linalg.solve_discrete_lyapunov(F.T, Q)
    root, top = scipy.linalg.sqrtm(Q), np.linalg.norm(P, 2)
    s = np.linalg.norm(np.linalg.inv(root) @ F.T @ P, 2)
    expected = [
        np.sqrt(np.linalg.norm(Q - P / 2, -2) / top),
        np.sqrt(np.linalg.norm(Q - F.T @ P @ P @ F, -2) / (top + 1)),
        np.linalg.norm(root, -2) / (np.sqrt(s**2 + top) + s),
    ]
    np.testing.assert_allclose(ot.witczak_tests(witczak(66), L, Q=Q)["gamma"][:3], expected)


def test_an_unstable_gain_passes_nothing():
    table = ot.witczak_tests(witczak(65), [5, 0])
    assert not table["gamma"].any()
    assert not table["passed"].any()


def test_the_first_condition_needs_fast_poles():
    plant = with_sine(ct.ss(np.diag([0.5, 0.9]), [1, 1], [1, 0], 0, 1))
    with pytest.raises(ot.NoObserverError, match=r"within 0\.707"):
        ot.lipschitz_observer(plant, method="witczak1")
    assert ot.witczak_tests(plant, [0.5, 0])["passed"].tolist() == [False, True, True, True]


def test_what_the_lmis_cannot_treat_points_to_what_can():
    with pytest.raises(ot.NoObserverError, match=r"discrete time.*method='optimal'"):
        ot.lipschitz_observer(flexible_joint(), method="witczak2")
    with pytest.raises(ValueError, match="use verify"):
        ot.witczak_tests(flexible_joint(), JOINT.C.T)
    with pytest.raises(ot.ObserverError, match=r"limit of 30.*method='optimal'.*max_states=31"):
        ot.lipschitz_observer(with_sine(random_plant(0, 31, 1, 9, dt=1)), method="witczak1")
    with pytest.raises(ValueError, match="positive definite"):
        ot.witczak_tests(witczak(65), [0, 0], Q=-np.eye(2))

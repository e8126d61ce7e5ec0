"""The Lyapunov matrix of the LMI designs."""

import numpy as np
import pytest

import obstoolbox as ot

A = np.array([[0.1, 0.5, 0], [-0.1, -0.2, 0.4], [0.2, 0, -0.7]])
C = np.array([[1.0, 0, 0], [0, 0, 1]])
DISC = ot.PoleRegion.disc(0.3, center=-0.6)
UNITS = [np.ones(3), np.array([1e-4, 1, 1e3])]


def plant_in(s, alpha=0.6, E=None, A=A, C=C):
    return ot.fractional_system(A * s / s[:, None], 1 / s, C * s, alpha=alpha, E=E)


def assert_contracts(F, P, radius=1):
    assert np.linalg.eigvalsh(P).min() > 0
    assert np.linalg.eigvalsh(radius**2 * P - F.T @ P @ F).min() > 0


@pytest.mark.parametrize("s", UNITS)
@pytest.mark.parametrize("alpha", [0.6, [0.6, 0.9, 0.8]])
def test_the_published_inequality_holds_in_the_users_states(s, alpha):
    plant = plant_in(s, alpha)
    observer = ot.fractional_observer(plant, method="schur")
    F, P = plant.A + np.diag(plant.alpha) - observer.gain @ plant.C, observer.lyapunov
    assert np.count_nonzero(P) == 3
    assert_contracts(F * s[:, None] / s, P / s / s[:, None])


@pytest.mark.parametrize("s", UNITS)
def test_it_proves_the_region_that_was_asked_for(s):
    observer = ot.fractional_observer(plant_in(s), region=DISC)
    F = observer.A * s[:, None] / s + 0.6 * np.eye(3)
    assert_contracts(F, observer.lyapunov / s / s[:, None], 0.3)
    assert observer.lyapunov_region.contains(observer.error_poles).all()


@pytest.mark.parametrize("s", UNITS)
@pytest.mark.parametrize("alpha", [0.6, [0.6, 0.9, 0.8]])
@pytest.mark.parametrize("option", ["diagonal", "nonnegative"])
def test_a_singular_plant_has_it_on_the_differenced_states(s, alpha, option):
    observer = ot.fractional_observer(plant_in(s, alpha, np.diag([1, 1, 0])), **{option: True})
    M, P = observer.A * s[:, None] / s, observer.lyapunov / s / s[:, None]
    assert np.count_nonzero(P) == 2
    slow = M[:2, :2] - M[:2, 2:] @ M[2:, :2] / M[2, 2]
    if np.ndim(alpha):
        assert_contracts(slow + np.diag(alpha[:2]), P[:2, :2])
    else:  # the first disc that is tried spans the real stable interval
        assert_contracts(slow + 2**-0.4 * np.eye(2), P[:2, :2], 2**-0.4)


@pytest.mark.parametrize("s", UNITS)
def test_it_leaves_out_an_unobservable_mode(s):
    hidden = np.array([[0.1, 0.5, 0], [-0.1, -0.2, 0], [0.2, 1, -0.7]])
    observer = ot.fractional_observer(plant_in(s, A=hidden, C=C[:1]), region=DISC)
    F, P = observer.A * s[:, None] / s + 0.6 * np.eye(3), observer.lyapunov / s / s[:, None]
    assert abs(P[2]).max() < 1e-12 * abs(P).max()
    assert_contracts(F[:2, :2], P[:2, :2], 0.3)


def test_a_wrong_matrix_fails_the_certificate_and_the_default_has_none():
    assert ot.fractional_observer(plant_in(UNITS[0])).lyapunov is None
    observer = ot.fractional_observer(plant_in(UNITS[0]), method="schur")
    observer.lyapunov = np.diag([1e6, 1, 1])
    assert [check.name for check in ot.verify(observer).failures] == ["lyapunov"]

"""The Lyapunov matrix of Witczak's designs, against the inequalities as he prints them."""

import control as ct
import numpy as np
import pytest

import obstoolbox as ot
from obstoolbox.families.lipschitz.conditions import CONDITIONS

A = np.array([[0.137, 0.199, 0.284], [0.0118, 0.299, 0.47], [0.894, 0.661, 0.065]])
C = np.eye(2, 3)


def sine(x, u):
    return 0.1 * np.sin(x)


def slack(method, F, P, gamma):
    """Positive definite if (38), (47) or (58) holds."""
    Q, beta, I = P - F.T @ P @ F, np.linalg.norm(P, 2), np.eye(len(P))
    return {
        "witczak1": Q - P / 2 - gamma**2 * beta * I,
        "witczak2": Q - F.T @ P @ P @ F - gamma**2 * (beta + 1) * I,
        "witczak3": Q - (gamma**2 * beta + 2 * gamma * np.linalg.norm(F.T @ P, 2)) * I,
    }[method]


@pytest.mark.parametrize("method", CONDITIONS)
@pytest.mark.parametrize(("gamma", "units"), [(None, [1, 1, 1]), (0.1, [1, 3, 0.7])])
def test_the_papers_inequality_holds_in_the_users_states(method, gamma, units):
    s = np.array(units)
    linear = ct.ss(A * s / s[:, None], np.ones((3, 1)), 1e3 * C * s, 0, 1)
    observer = ot.lipschitz_observer(ot.lipschitz_system(linear, sine, gamma), method=method)
    F, P = linear.A - observer.gain @ linear.C, observer.lyapunov
    assert np.linalg.eigvalsh(P).min() > 0
    assert np.linalg.eigvalsh(slack(method, F, P, observer.gamma)).min() > 0
    assert np.linalg.eigvalsh(slack(method, F, P, 1.01 * observer.gamma)).min() < 0


@pytest.mark.parametrize("method", CONDITIONS)
def test_it_falls_at_the_decay_rate_along_a_run(method):
    plant = ot.lipschitz_system(ct.ss(A, np.ones((3, 1)), C, 0, 0.5), sine, 0.1)
    observer = ot.lipschitz_observer(plant, method=method, decay=0.6)
    error = ot.simulate(observer, 0.5 * np.arange(6), x0=[3, -2, 5]).error
    V = np.einsum("ik,ij,jk->k", error, observer.lyapunov, error)
    assert np.all(V[1:] < np.exp(-2 * 0.6 * 0.5) * V[:-1])


def test_a_wrong_matrix_fails_the_certificate_and_other_methods_have_none():
    plant = ot.lipschitz_system(ct.ss(A, np.ones((3, 1)), C, 0, 1), sine, 0.5)
    assert ot.lipschitz_observer(plant).lyapunov is None
    observer = ot.lipschitz_observer(plant, method="witczak1")
    observer.lyapunov = np.diag([1, 1, 100.0])
    assert [check.name for check in ot.verify(observer).failures] == ["lyapunov"]

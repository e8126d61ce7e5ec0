import numpy as np
import pytest
import scipy.linalg

from obstoolbox.linalg import lmi
from obstoolbox.linalg.lmi import positive_definite, solve_lmi


def lyapunov_problem(A):
    return {"P": len(A)}, lambda P: [P, -A.T @ P - P @ A]


def test_the_least_upper_bound_of_a_matrix_is_its_largest_eigenvalue():
    M = np.array([[1.0, 2.0], [2.0, 1.0]])
    found = solve_lmi({"t": ()}, lambda t: [t * np.eye(2) - M], lambda t: t)
    assert 3 < found["t"] < 3 + 1e-7


def test_the_least_lyapunov_matrix_solves_the_equation():
    A = np.array([[-1.0, 30.0], [0.0, -200.0]])
    found = solve_lmi({"P": 2}, lambda P: [-A.T @ P - P @ A - np.eye(2)], lambda P: np.trace(P))
    expected = scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(2))
    np.testing.assert_allclose(found["P"], expected, rtol=1e-5)


@pytest.mark.parametrize("pole", [1.0, 1e-9, 0.0])
def test_a_problem_that_is_all_but_feasible_is_refused(pole):
    assert solve_lmi(*lyapunov_problem(np.diag([pole, -1.0])), attempts=3) is None


def test_rescaling_resolves_a_margin_that_one_solve_cannot():
    A = -np.eye(4) + 100 * np.eye(4, k=1)  # needs a P of condition 1e10
    P = solve_lmi(*lyapunov_problem(A), attempts=4)["P"]
    assert positive_definite(P)
    assert positive_definite(-A.T @ P - P @ A)


def test_unknowns_that_do_not_appear_are_zero():
    found = solve_lmi({"d": (2,), "Y": (2, 3)}, lambda d, Y: [d[0] - 5, 6 - d[0]])
    assert 5 < found["d"][0] < 6
    assert found["d"][1] == 0
    assert not found["Y"].any()


def test_the_word_of_the_solver_is_not_taken(monkeypatch):
    monkeypatch.setattr(lmi._Problem, "_solve", lambda self, cost, rules, x: -np.ones(len(x)))
    assert solve_lmi(*lyapunov_problem(-np.eye(2))) is None


def test_solvers_are_chosen_by_name():
    assert solve_lmi(*lyapunov_problem(-np.eye(2)), solver="CVXOPT")
    with pytest.raises(ValueError, match=r"installed \(.*cvxopt.*\); got 'sedumi'"):
        solve_lmi(*lyapunov_problem(-np.eye(2)), solver="sedumi")

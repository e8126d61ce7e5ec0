"""The states in which an observer is written down: well scaled, and fit to be rounded."""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from obstoolbox.design.problem import Problem, Solution
from obstoolbox.linalg.excitation import band
from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.riccati import lyapunov
from obstoolbox.linalg.tolerances import EPS, Array, nonzero

_UNDRIVEN = 1e-10  # a relative input matrix this small is rounding, and gives no scale
_GRAMIAN_FLOOR = 1e-8  # a smaller share of a Gramian's diagonal is too inaccurate to scale by
_SINGLE = 2.0**-24  # the relative error of rounding to single precision
_BASES = 8  # seeded bases in which to write a canonical form
_LARGEST_FORM = 12  # past this order the powers of F are too nearly dependent to give a basis


def well_scaled(problem: Problem, solution: Solution, alike: bool = False) -> Solution:
    """The solution with its states scaled by powers of two to equal Gramian diagonals.

    If `alike`, they are all scaled by one factor, which leaves F as it is.
    """
    if (gramians := _gramians(problem, solution)) is None:
        return solution
    reached, seen = (np.abs(np.diag(X)) for X in gramians)
    reached, seen = (np.maximum(x, (alike or _GRAMIAN_FLOOR) * x.max()) for x in (reached, seen))
    return solution.scaled(2.0 ** np.round(np.log2(reached / seen) / 4))


def rounding_error(problem: Problem, solution: Solution) -> float:
    """The most that single precision changes the response at a frequency, relative to it there.

    It is a bound to first order. Each signal is first scaled to its peak, so units do not matter.
    """
    F, L, (B, D) = solution.F, solution.L, problem.input_matrices(solution)
    if not (B.any() and L.any()):
        return _SINGLE
    poles = np.linalg.eigvals(F)
    points = band(poles, poles, problem.discrete)
    driven, read = frequency_response(F, B, points), frequency_response(F.T, L.T, points).mT
    response = np.abs(L @ driven + D)
    change = abs(read) @ (abs(F) @ abs(driven) + abs(B)) + abs(L) @ abs(driven) + abs(D)
    rows = nonzero(np.linalg.norm(problem.K, axis=1, keepdims=True))
    columns = nonzero((response / rows).max(axis=(0, 1)))
    change, response = (np.linalg.norm(X / rows / columns, axis=(1, 2)) for X in (change, response))
    return _SINGLE * float(np.max(change / nonzero(response)))


def other_realisations(problem: Problem, solution: Solution, in_form: bool) -> Iterator[Solution]:
    """The same observer in other states, the most welcome first.

    If F is `in_form`, the first keeps it: a canonical form leaves a choice of basis. Then come the
    balanced realisation, and triangular forms, whose poles rounding cannot scatter.
    """
    scaled = well_scaled(problem, solution)
    if (gramians := _gramians(problem, scaled)) is not None:
        balanced = _balanced(scaled, *gramians)
        if in_form and (forms := list(_with_state_matrix(balanced, solution.F))):
            best = min(forms, key=lambda form: rounding_error(problem, form))
            yield well_scaled(problem, best, alike=True)
        yield well_scaled(problem, _triangular(balanced))
        yield balanced
    yield well_scaled(problem, _triangular(scaled))


def _gramians(problem: Problem, solution: Solution) -> tuple[Array, Array] | None:
    """Of reachability and of observability; None where the states are not driven or not seen."""
    F, H, L, _, T = solution
    B = T @ problem.B + H @ problem.measurement
    drive = np.linalg.norm(H) + np.linalg.norm(T @ problem.B) / (np.linalg.norm(problem.B) or 1.0)
    if not (B.any() and L.any()) or drive < _UNDRIVEN * np.linalg.norm(F) * np.linalg.norm(T):
        return None
    with warnings.catch_warnings(action="ignore"):  # SciPy warns of slow poles; few digits will do
        found = lyapunov(F, B @ B.T, problem.discrete), lyapunov(F.T, L.T @ L, problem.discrete)
    return found if all(0 < np.abs(np.diag(X)).sum() < np.inf for X in found) else None


def _balanced(solution: Solution, reached: Array, seen: Array) -> Solution:
    """By the square-root method. The Gramians are kept definite, so that no state is lost."""
    roots = []
    for gramian in (reached, seen):
        values, vectors = np.linalg.eigh(gramian)
        roots.append(vectors * np.sqrt(np.maximum(np.abs(values), EPS * np.abs(values).max())))
    _, values, Vh = np.linalg.svd(roots[1].T @ roots[0])
    return _in_basis(solution, roots[0] @ Vh.T / np.sqrt(np.maximum(values, EPS * values[0])))


def _triangular(solution: Solution) -> Solution:
    F, U = scipy.linalg.schur(solution.F)
    return _in_basis(solution, U)._replace(F=F)


def _with_state_matrix(solution: Solution, F: Array) -> Iterator[Solution]:
    """Realisations with this F, which is similar to the solution's, from its Krylov bases."""

    def krylov(M: Array, start: Array) -> Array:
        return np.column_stack([np.linalg.matrix_power(M / size, k) @ start for k in range(len(M))])

    size, rng = np.linalg.norm(solution.F, 2) or 1.0, np.random.default_rng(0)
    theirs = krylov(F, np.eye(len(F))[0] if np.diag(F, -1).all() else np.ones(len(F)))
    for start in rng.standard_normal((_BASES if len(F) <= _LARGEST_FORM else 0, len(F))):
        ours = krylov(solution.F, start)
        if max(np.linalg.cond(ours), np.linalg.cond(theirs)) < 1 / EPS:
            yield _in_basis(solution, np.linalg.solve(theirs.T, ours.T).T)._replace(F=F)


def _in_basis(solution: Solution, S: Array) -> Solution:
    """The solution in the states ``S^-1 z``."""
    F, H, L, M, T = solution
    F, H, T = (np.linalg.solve(S, X) for X in (F @ S, H, T))
    return Solution(F, H, L @ S, M, T)

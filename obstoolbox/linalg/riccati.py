"""The Riccati equations of steady-state filters."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg

from obstoolbox.linalg.breakdown import call_solver
from obstoolbox.linalg.tolerances import Array, is_stable

_LARGE = 100  # past this many states the QZ method is too slow for use inside a search
_ACCURACY = 1e-13  # about the least relative residual that rounding allows
_NEAR_ENOUGH = 1000  # a residual within this factor of the aim is not worth another method
_NEWTON_STEPS = 3  # each doubles the correct digits
_DOUBLINGS, _FORGOTTEN = 60, 1e-10  # doubling ends once the initial error has shrunk this far


class Filter(NamedTuple):
    """The predictor gain, the covariance of its error, and the equation's relative residual."""

    gain: Array
    covariance: Array
    residual: float


def filter_gain(
    A: Array,
    C: Array,
    Q: Array,
    R: Array,
    S: Array | None,
    discrete: bool,
    accuracy: float = _ACCURACY,
    trial: bool = False,
) -> Filter:
    """The stabilising filter for state noise Q, measurement noise R and their covariance S.

    The Schur method is tried first, then the QZ method, and in discrete time the doubling
    algorithm. Newton's method refines each answer until its residual is under `accuracy`, or
    stalls. Raises `numpy.linalg.LinAlgError` where there is none. Scale the pair first. A `trial`
    is one step of a search that can bear a failure, so a large one skips the slow QZ method.
    """
    S = np.zeros(C.T.shape) if S is None else S
    Q, R = (Q + Q.T) / 2, (R + R.T) / 2
    if not len(A):
        return Filter(S, Q, 0.0)

    def evaluate(P: Array) -> tuple[Filter, Array]:
        cross = (A @ P @ C.T if discrete else P @ C.T) + S
        L = np.linalg.solve(C @ P @ C.T + R if discrete else R, cross.T).T
        terms = [A @ P @ A.T, -P] if discrete else [A @ P, P @ A.T]
        terms += [Q, -L @ cross.T]
        defect = np.sum(terms, axis=0)
        size = sum(np.linalg.norm(term) for term in terms)
        return Filter(L, P, float(np.linalg.norm(defect) / size) if size else 0.0), defect

    best, methods = None, [_by_schur, _by_qz, _by_doubling][: 3 if discrete else 2]
    if trial and len(A) > _LARGE:
        methods.remove(_by_qz)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # the residual judges
        for solve in methods:
            try:
                result, defect = evaluate(solve(A, C, Q, R, S, discrete))
                for _ in range(_NEWTON_STEPS):
                    if result.residual < accuracy:
                        break
                    step = lyapunov(A - result.gain @ C, defect, discrete)
                    refined, defect = evaluate(result.covariance + step)
                    if not refined.residual < result.residual / 2:
                        break
                    result = refined
                stable = is_stable(A - result.gain @ C, discrete)
                if stable and (best is None or result.residual < best.residual):
                    best = result
            except (np.linalg.LinAlgError, ArithmeticError):
                continue
            if best is not None and best.residual < _NEAR_ENOUGH * accuracy:
                break
    if best is None:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
    return best


def lyapunov(A: Array, Q: Array, discrete: bool) -> Array:
    """P with ``A P + P A' + Q = 0``, or ``A P A' - P + Q = 0``, for a stable A."""
    if discrete:
        P = call_solver(scipy.linalg.solve_discrete_lyapunov, A, Q, method="bilinear")
    else:
        P = call_solver(scipy.linalg.solve_continuous_lyapunov, A, -Q)
    return (P + P.T) / 2


def _by_schur(A: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    """Solve by the Schur form of the Hamiltonian matrix, which is several times faster than QZ."""
    n = len(A)
    A, G, Q = _without_cross_term(A, C, Q, R, S)
    unit = np.sqrt(np.linalg.norm(Q) / np.linalg.norm(G)) if Q.any() and G.any() else 1.0
    G, Q, I, O = G * unit, Q / unit, np.eye(n), np.zeros((n, n))
    if discrete:  # the Cayley transform of the symplectic pencil
        left, right = np.block([[A.T, O], [-Q, I]]), np.block([[I, G], [O, A]])
        hamiltonian = np.linalg.solve(left + right, left - right)
    else:
        hamiltonian = np.block([[A.T, -G], [-Q, -A]])
    _, U, _ = call_solver(scipy.linalg.schur, hamiltonian, sort="lhp")
    P = np.linalg.solve(U[:n, :n].T, U[n:, :n].T) * unit
    return (P + P.T) / 2


def _by_doubling(A: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    """Run the discrete filter for 1, 2, 4, ... samples. Poles next to 1 do not trouble it."""
    A, G, P = _without_cross_term(A, C, Q, R, S)
    for _ in range(_DOUBLINGS):
        factors = call_solver(scipy.linalg.lu_factor, np.eye(len(A)) + P @ G)
        WA, WP = (call_solver(scipy.linalg.lu_solve, factors, M) for M in (A, P))
        more = A @ WP @ A.T
        A, G, P = A @ WA, G + A.T @ G @ WA, P + (more + more.T) / 2
        if np.linalg.norm(A) < _FORGOTTEN:
            break
    return P


def _without_cross_term(A: Array, C: Array, Q: Array, R: Array, S: Array) -> tuple[Array, ...]:
    """A, ``C' R^-1 C`` and Q of the equivalent filter with uncorrelated noises."""
    of_C, of_S = np.linalg.solve(R, C), np.linalg.solve(R, S.T)
    return A - S @ of_C, C.T @ of_C, Q - S @ of_S


def _by_qz(A: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    return call_solver(solve, A.T, C.T, Q, R, s=S)

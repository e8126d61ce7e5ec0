"""The Riccati equations of steady-state filters."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg

from obstoolbox.linalg.tolerances import Array, stability_margin

_LARGE = 100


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
    accuracy: float = 1e-13,
    trial: bool = False,
) -> Filter:
    """The stabilising filter for state noise Q, measurement noise R and their covariance S.

    It is refined until its residual is under `accuracy`, or stalls. Raises
    `numpy.linalg.LinAlgError` where there is none. Balance the pair first. A `trial` is one of
    a search that can bear a failure, so a large one is not retried by the slow pencil.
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

    def stable(result: Filter) -> bool:
        return bool(stability_margin(np.linalg.eigvals(A - result.gain @ C), discrete).min() > 0)

    best, methods = None, [_by_schur, _by_pencil, _by_doubling][: 3 if discrete else 2]
    if trial and len(A) > _LARGE:
        methods.remove(_by_pencil)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the residual says all that these warnings would
        for solve in methods:
            try:
                result, defect = evaluate(solve(A, C, Q, R, S, discrete))
                for _ in range(3):  # Newton's method
                    if result.residual < accuracy:
                        break
                    step = lyapunov(A - result.gain @ C, defect, discrete)
                    refined, defect = evaluate(result.covariance + step)
                    if not refined.residual < result.residual / 2:
                        break
                    result = refined
                if stable(result) and (best is None or result.residual < best.residual):
                    best = result
            except (ValueError, ArithmeticError):
                continue
            if best is not None and best.residual < 1000 * accuracy:
                break
    if best is None:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
    return best


def lyapunov(A: Array, Q: Array, discrete: bool) -> Array:
    """P with ``A P + P A' + Q = 0``, or ``A P A' - P + Q = 0``, for a stable A."""
    if discrete:
        P = scipy.linalg.solve_discrete_lyapunov(A, Q, method="bilinear")
    else:
        P = scipy.linalg.solve_continuous_lyapunov(A, -Q)
    return (P + P.T) / 2


def _by_schur(A: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    """By the Schur form of the Hamiltonian matrix: several times faster than the pencil."""
    n = len(A)
    A, G, Q = _without_cross_term(A, C, Q, R, S)
    unit = np.sqrt(np.linalg.norm(Q) / np.linalg.norm(G)) if Q.any() and G.any() else 1.0
    G, Q, I, O = G * unit, Q / unit, np.eye(n), np.zeros((n, n))
    if discrete:  # the Cayley transform of the symplectic pencil
        left, right = np.block([[A.T, O], [-Q, I]]), np.block([[I, G], [O, A]])
        hamiltonian = np.linalg.solve(left + right, left - right)
    else:
        hamiltonian = np.block([[A.T, -G], [-Q, -A]])
    _, U, _ = scipy.linalg.schur(hamiltonian, sort="lhp")
    P = np.linalg.solve(U[:n, :n].T, U[n:, :n].T) * unit
    return (P + P.T) / 2


def _by_doubling(A: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    """Run the discrete filter for 1, 2, 4, ... samples. Poles next to 1 do not trouble it."""
    A, G, P = _without_cross_term(A, C, Q, R, S)
    for _ in range(60):
        factors = scipy.linalg.lu_factor(np.eye(len(A)) + P @ G)
        WA, WP = (scipy.linalg.lu_solve(factors, M) for M in (A, P))
        more = A @ WP @ A.T
        A, G, P = A @ WA, G + A.T @ G @ WA, P + (more + more.T) / 2
        if np.linalg.norm(A) < 1e-10:
            break
    return P


def _without_cross_term(A: Array, C: Array, Q: Array, R: Array, S: Array) -> tuple[Array, ...]:
    """A, ``C' R^-1 C`` and Q of the equivalent filter with uncorrelated noises."""
    of_C, of_S = np.linalg.solve(R, C), np.linalg.solve(R, S.T)
    return A - S @ of_C, C.T @ of_C, Q - S @ of_S


def _by_pencil(A: Array, C: Array, Q: Array, R: Array, S: Array, discrete: bool) -> Array:
    solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    return solve(A.T, C.T, Q, R, s=S)

"""Between descriptor matrices and an ordinary system plus a polynomial."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obstoolbox.linalg.pencil.weierstrass import Weierstrass, residue_level, weierstrass
from obstoolbox.linalg.tolerances import EPS, FORWARD_LIMIT, Array

# Shares of their factors between which terms are computed twice, to tell them from rounding.
_SURELY_ROUNDING = 10 * EPS
_SURELY_GENUINE = 1e-9


@dataclass(frozen=True)
class ExplicitForm:
    """A descriptor system solved for its state. ``u_k`` is the k-th derivative or advance of u::

        xi' = A xi + B u
        y   = C xi + sum_k D[k] u_k
        x   = V xi + sum_k F[k] u_k,        xi = S x

    D and F have at least one term, and no trailing zero terms beyond that.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    V: Array
    F: Array
    S: Array
    split: Weierstrass


def explicit_form(
    E: Array, A: Array, B: Array, C: Array, D: Array, tol: float | None = None
) -> ExplicitForm:
    """Solve a regular descriptor system. Terms that are only rounding become exactly 0."""
    split = weierstrass(E, A, B, C, tol)
    k, p, rows = split.finite, len(C), np.vstack([C, np.eye(len(A))])
    terms, shares = _fast_terms(split, rows, B)
    genuine = shares > _SURELY_GENUINE
    doubtful = ~genuine & ((shares > _SURELY_ROUNDING) | _stand_out(terms, E, A, B, rows))
    if doubtful.any():
        genuine |= doubtful & _reproduced(terms, E, A, B, C, tol)
    terms = np.where(genuine, terms, 0.0)
    direct = terms[0, :p] + D
    terms[0, :p] = np.where(np.abs(direct) > 100 * EPS * np.abs(D), direct, 0.0)
    slow = split.slow, split.P[:k] @ B, slow_outputs(split, C)
    V = slow_outputs(split, rows[p:])
    return ExplicitForm(
        *slow, trimmed(terms[:, :p]), V, trimmed(terms[:, p:]), split.Z_inverse[:k], split
    )


def slow_outputs(split: Weierstrass, C: Array) -> Array:
    """The part of ``C x`` that comes from xi. A row of nothing but rounding becomes 0."""
    if not split.index:
        return C.copy()
    Z1 = split.Z[:, : split.finite]
    # Where Z1 is exactly 0 it holds no rounding for C to pick up.
    sizes = np.sqrt((C * split.right) ** 2 @ (Z1 != 0)) * _rows(Z1.T / split.right)
    seen = (np.abs(C @ Z1) > 100 * residue_level(len(Z1)) * sizes).any(axis=1, keepdims=True)
    return C @ Z1 * seen


def _fast_terms(split: Weierstrass, C: Array, B: Array) -> tuple[Array, Array]:
    """The coefficients ``-C Z2 N^k P2 B`` of the derivatives of u in ``C x``, from k = 0.

    Each comes with its share of what a relative error of 1 in any one factor would do to it.
    """
    terms, sizes = np.zeros((2, max(split.index, 1), len(C), B.shape[1]))
    if not split.index:
        return terms, sizes
    N, P2 = split.N, split.P[split.finite :]
    seen, driven = [C @ split.Z[:, split.finite :]], [P2 @ B]
    for _ in range(1, split.index):
        seen.append(seen[-1] @ N)
        driven.append(N @ driven[-1])
    size_N, size_B = _rows(N).max(), _rows(P2 / split.left).max() * _rows(B.T * split.left)
    before = np.array([_rows(C * split.right), *(_rows(M) * size_N for M in seen)])
    after = np.array([_rows(M.T) for M in driven])
    for k in range(split.index):
        terms[k] = -seen[0] @ driven[k]
        sizes[k] = before[: k + 1].T @ after[k::-1] + np.outer(_rows(seen[k]), size_B)
    return terms, np.abs(terms) / np.where(sizes > 0, sizes, np.inf)


def _stand_out(terms: Array, E: Array, A: Array, B: Array, C: Array) -> Array:
    """Which terms are large in the given units. Balancing at a very slow pole makes them tiny."""
    size_E, size_A = (np.abs(M).max(initial=0) or 1.0 for M in (E, A))
    powers = (size_E / size_A) ** np.arange(len(terms))[:, None, None] / size_A
    return np.abs(terms) > FORWARD_LIMIT * powers * np.outer(_rows(C), _rows(B.T))


def _reproduced(terms: Array, E: Array, A: Array, B: Array, C: Array, tol: float | None) -> Array:
    """Which terms come out the same when the last digits of the data change."""
    rng = np.random.default_rng(0)
    E, A, B, C = (M * (1 + EPS * rng.integers(-2, 3, M.shape)) for M in (E, A, B, C))
    try:
        again, _ = _fast_terms(weierstrass(E, A, B, C, tol), np.vstack([C, np.eye(len(A))]), B)
    except ValueError:
        return np.ones(terms.shape, bool)
    if again.shape != terms.shape:
        return np.ones(terms.shape, bool)
    return np.abs(again - terms) < 1e-5 * np.abs(terms)


def trimmed(terms: Array) -> Array:
    """The coefficients of a polynomial matrix without its zero terms of highest degree."""
    return terms[: 1 + max((k for k, term in enumerate(terms) if term.any()), default=0)]


def polynomial_value(terms: Array, points: Array) -> Array:
    """``sum_k terms[k] s^k`` at each point s, stacked along the first axis."""
    return np.tensordot(np.asarray(points)[:, None] ** np.arange(len(terms)), terms, axes=1)


def polynomial_realisation(terms: Array) -> tuple[Array, Array, Array, Array, Array]:
    """E, A, B, C and D of ``sum_k terms[k] s^k``: one chain of differentiators an input.

    The states of a chain are that input and its derivatives.
    """
    _, p, m = terms.shape
    lengths = [len(trimmed(terms[:, :, j])) for j in range(m)]
    chains = [(j, length) for j, length in enumerate(lengths) if length > 1]
    E = scipy.linalg.block_diag(np.zeros((0, 0)), *(np.eye(size, k=-1) for _, size in chains))
    B, C, start = np.zeros((len(E), m)), np.zeros((p, len(E))), 0
    for j, size in chains:
        B[start, j] = -1
        C[:, start + 1 : start + size] = terms[1:size, :, j].T
        start += size
    return E, np.eye(len(E)), B, C, terms[0].copy()


def _rows(M: Array) -> Array:
    return np.linalg.norm(M, axis=1)

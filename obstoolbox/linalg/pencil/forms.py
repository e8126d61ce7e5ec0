"""Conversion between descriptor matrices and an ordinary system plus a polynomial."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.pencil import weierstrass as pencil
from obstoolbox.linalg.pencil.weierstrass import Weierstrass, weierstrass
from obstoolbox.linalg.tolerances import ENTRY_ROUNDING, EPS, FORWARD_LIMIT, ROUNDING, Array

_SURELY_GENUINE = 1e-9  # a term under this share of its factors may be rounding: compute it twice
_SAME = 1e-5  # a genuine term then agrees to this share, and rounding does not
_RESIDUE_GROWTH = 100  # how far the solves after a deflation may amplify its residue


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
    doubtful = ~genuine & ((shares > ENTRY_ROUNDING) | _stand_out(terms, E, A, B, rows))
    if doubtful.any():
        genuine |= doubtful & _reproduced(terms, E, A, B, C, tol)
    terms = np.where(genuine, terms, 0.0)
    direct = terms[0, :p] + D
    terms[0, :p] = np.where(np.abs(direct) > ROUNDING * np.abs(D), direct, 0.0)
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
    sizes = np.sqrt((C * split.right) ** 2 @ (Z1 != 0)) * _norms(Z1.T / split.right)
    seen = np.abs(C @ Z1) > _RESIDUE_GROWTH * pencil.rotation_residue(len(Z1)) * sizes
    return C @ Z1 * seen.any(axis=1, keepdims=True)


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
    size_N, size_B = _norms(N).max(), _norms(P2 / split.left).max() * _norms(B.T * split.left)
    before = np.array([_norms(C * split.right), *(_norms(M) * size_N for M in seen)])
    after = np.array([_norms(M.T) for M in driven])
    for k in range(split.index):
        terms[k] = -seen[0] @ driven[k]
        sizes[k] = before[: k + 1].T @ after[k::-1] + np.outer(_norms(seen[k]), size_B)
    return terms, np.abs(terms) / np.where(sizes > 0, sizes, np.inf)


def _stand_out(terms: Array, E: Array, A: Array, B: Array, C: Array) -> Array:
    """Which terms are large in the given units. Scaling at a very slow pole makes them tiny."""
    size_E, size_A = (np.abs(M).max(initial=0) or 1.0 for M in (E, A))
    powers = (size_E / size_A) ** np.arange(len(terms))[:, None, None] / size_A
    return np.abs(terms) > FORWARD_LIMIT * powers * np.outer(_norms(C), _norms(B.T))


def _reproduced(terms: Array, E: Array, A: Array, B: Array, C: Array, tol: float | None) -> Array:
    """Which terms come out the same when the last digits of the data change."""
    rng = np.random.default_rng(0)
    E, A, B, C = (M * (1 + EPS * rng.integers(-2, 3, M.shape)) for M in (E, A, B, C))
    with suppress(pencil.SingularPencilError, AccuracyError, np.linalg.LinAlgError):
        again, _ = _fast_terms(weierstrass(E, A, B, C, tol), np.vstack([C, np.eye(len(A))]), B)
        if again.shape == terms.shape:
            return np.abs(again - terms) < _SAME * np.abs(terms)
    return np.ones(terms.shape, bool)


def trimmed(terms: Array) -> Array:
    """The coefficients of a polynomial matrix without its zero terms of highest degree."""
    return terms[: 1 + max((k for k, term in enumerate(terms) if term.any()), default=0)]


def polynomial_value(terms: Array, points: Array) -> Array:
    """``sum_k terms[k] s^k`` at each point s, stacked along the first axis."""
    return np.tensordot(np.asarray(points)[:, None] ** np.arange(len(terms)), terms, axes=1)


def polynomial_realisation(terms: Array) -> tuple[Array, Array, Array, Array, Array]:
    """E, A, B, C and D of ``sum_k terms[k] s^k``: a chain of differentiators for each input.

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


def _norms(M: Array) -> Array:
    return np.linalg.norm(M, axis=1)

"""Between descriptor matrices and an ordinary system plus a polynomial."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obstoolbox.linalg.pencil import Weierstrass, residue_level, weierstrass
from obstoolbox.linalg.tolerances import Array, rank_tolerance

#: A derivative of an input counts when its coefficient is over this share of its terms.
DERIVATIVE_TOLERANCE = 1e-11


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
    k, states = split.finite, np.eye(len(A))
    terms = fast_terms(split, C, B)
    terms[0] += D
    slow = split.slow, slow_inputs(split, B), slow_outputs(split, C)
    V, F = slow_outputs(split, states), fast_terms(split, states, B)
    return ExplicitForm(*slow, terms, V, F, split.Z_inverse[:k], split)


def slow_inputs(split: Weierstrass, B: Array) -> Array:
    """What a term ``B u`` of the state equation adds to ``xi'``."""
    P1 = split.P[: split.finite]
    if not split.index:
        return P1 @ B
    sizes = np.outer(_rows(P1 / split.left), _rows(B.T * split.left))
    return _cleaned(P1 @ B, residue_level(len(B)) * sizes)


def slow_outputs(split: Weierstrass, C: Array) -> Array:
    """The part of ``C x`` that comes from xi."""
    Z1 = split.Z[:, : split.finite]
    if not split.index:
        return C.copy()
    sizes = np.outer(_rows(C * split.right), _rows(Z1.T / split.right))
    product = _cleaned(C @ Z1, residue_level(len(Z1)) * sizes)
    unseen = _rows(product) < _tolerance(split) * _rows(sizes)
    return product * ~unseen[:, None]


def fast_terms(split: Weierstrass, C: Array, B: Array) -> Array:
    """The coefficients ``-C Z2 N^k P2 B`` of the derivatives of u in ``C x``, from k = 0."""
    if not split.index:
        return np.zeros((1, len(C), B.shape[1]))
    N, P2 = split.N, split.P[split.finite :]
    seen, driven = [C @ split.Z[:, split.finite :]], [P2 @ B]
    for _ in range(1, split.index):
        seen.append(seen[-1] @ N)
        driven.append(N @ driven[-1])
    # What a relative error in C, in B or in any one factor N does to each term, to first order.
    size_N, size_P = _rows(N).max(), _rows(P2 / split.left).max()
    before = [_rows(C * split.right), *(_rows(M) * size_N for M in seen)]
    after = [_rows(M.T) for M in driven]
    terms = []
    for k in range(split.index):
        sizes = sum(np.outer(before[j], after[k - j]) for j in range(k + 1))
        sizes = sizes + np.outer(_rows(seen[k]), size_P * _rows(B.T * split.left))
        level = _tolerance(split) if k else residue_level(len(B))
        terms.append(_cleaned(-seen[0] @ driven[k], level * sizes))
    return trimmed(np.array(terms))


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


def _tolerance(split: Weierstrass) -> float:
    return max(DERIVATIVE_TOLERANCE, rank_tolerance(len(split.P)) / 100)


def _rows(M: Array) -> Array:
    return np.linalg.norm(M, axis=1)


def _cleaned(M: Array, level: Array) -> Array:
    return np.where(np.abs(M) > level, M, 0.0)

"""The integrator's operations on small matrices: NumPy's, and loops for compiled code."""

from collections.abc import Callable

import numpy as np

from obstoolbox.linalg.tolerances import Array


def product(A: Array, B: Array, out: Array) -> None:
    """``out = A @ B``, where `out` is neither."""
    np.matmul(A, B, out=out)


def add(A: Array, factor: float, B: Array, out: Array) -> None:
    """``out = A + factor * B``, where `out` may be either."""
    np.add(A, factor * B, out=out)


def add_transpose(M: Array) -> None:
    """``M += M.T``."""
    M += M.T


def combine(base: Array, factor: float, weights: Array, stack: Array, out: Array) -> None:
    """``out = base + factor * sum(weights[k] * stack[k])``."""
    count = len(weights)
    add(base, factor, (weights @ stack[:count].reshape(count, -1)).reshape(out.shape), out)


def _product(A: Array, B: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(B)):
                total += A[i, k] * B[k, j]
            out[i, j] = total


def _add(A: Array, factor: float, B: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = A[i, j] + factor * B[i, j]


def _add_transpose(M: Array) -> None:
    for i in range(len(M)):
        for j in range(i + 1):
            M[i, j] = M[j, i] = M[i, j] + M[j, i]


def _combine(base: Array, factor: float, weights: Array, stack: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(weights)):
                total += weights[k] * stack[k, i, j]
            out[i, j] = base[i, j] + factor * total


LOOPS: dict[Callable[..., None], Callable[..., None]] = {
    product: _product,
    add: _add,
    add_transpose: _add_transpose,
    combine: _combine,
}

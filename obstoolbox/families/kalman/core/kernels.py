"""The few matrix operations of the recursion. Each writes into an array that it is given.

Python runs them through NumPy and LAPACK. On matrices this small a call to either costs more than
the arithmetic, so compiled code runs the plain loops of `LOOPS` in their place. The longest of
those take two rows at a time, and an odd last row twice; unsigned indices need no test of sign.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import drot
from scipy.linalg.lapack import dgeqrf

from obstoolbox.linalg.tolerances import ROUNDING, Array


def put(target: Array, source: Array) -> None:
    """``target = source``, for matrices."""
    target[:] = source


def clear(target: Array) -> None:
    """``target = 0``, for a matrix."""
    target[:] = 0.0


def multiply(A: Array, root: Array, out: Array, rows: int, size: int) -> None:
    """``out = A @ root``, on so many rows and the leading block of a lower triangular root."""
    out[:rows, :size] = A[:rows, :size] @ root[:size, :size]


def multiply_cancelling(
    A: Array, B: Array, out: Array, rows: int, inner: int, columns: int, tol: float
) -> None:
    """``out = A @ B`` on leading blocks, with an exact 0 where terms cancel to the share `tol`."""
    A, B = A[:rows, :inner], B[:inner, :columns]
    product = A @ B
    out[:rows, :columns] = product * (np.abs(product) >= tol * (np.abs(A) @ np.abs(B)))


def accumulate(A: Array, x: Array, out: Array) -> None:
    """``out += A @ x``."""
    out += A @ x


def square(root: Array, out: Array, columns: int) -> None:
    """``out = root @ root.T``, on as many rows as `out` has and so many columns."""
    block = root[: len(out), :columns]
    out[:] = block @ block.T


def rotate(M: Array, a: int, b: int, c: float, s: float, tol: float) -> None:
    """A Givens rotation of two columns. What cancels in column `b` to the share `tol` becomes 0."""
    if tol:
        _rotate(M, a, b, c, s, tol)
    else:
        flat, (rows, width) = M.reshape(-1), M.shape
        drot(flat, flat, c, s, rows, a, width, b, width, True, True)


def triangularise(M: Array, root: Array) -> None:
    """The lower triangular `root` with ``root @ root.T = M @ M.T``. It may overwrite M.

    A row that depends on those above it, but for rounding, gets an exact 0 on the diagonal.
    """
    # Householder's method under a block of zeros is modified Gram-Schmidt, as the loops are.
    rows = len(M)
    padded = np.zeros((rows, rows + M.shape[1]))
    padded[:, rows:] = M
    lower = dgeqrf(padded.T, overwrite_a=True)[0][:rows].T
    pivots = lower.diagonal()
    if (pivots[np.abs(pivots) < ROUNDING * np.abs(lower).sum(axis=1)]).any():
        _orthogonalise(M, root)
    else:
        np.multiply(lower, np.copysign(1.0, pivots), out=root)


def _orthogonalise(M: Array, root: Array) -> None:
    """`triangularise` a row at a time, since LAPACK cannot pass over a dependent row."""
    root[:] = 0.0
    for i, row in enumerate(M):
        if not (length := math.sqrt(row @ row)) <= ROUNDING * np.abs(root[i]).sum() < math.inf:
            root[i:, i] = M[i:] @ row / length
            M[i + 1 :] -= np.outer(root[i + 1 :, i], row / length)


def _put(target: Array, source: Array) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


def _clear(target: Array) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = 0.0


def _multiply(A: Array, root: Array, out: Array, rows: int, size: int) -> None:
    for pair in range((rows + 1) // 2):
        a, b = np.uint64(2 * pair), np.uint64(min(2 * pair + 1, rows - 1))
        for j in range(size):
            first = second = 0.0
            for k in range(np.uint64(j), np.uint64(size)):
                first += A[a, k] * root[k, j]
                second += A[b, k] * root[k, j]
            out[a, j], out[b, j] = first, second


def _multiply_cancelling(
    A: Array, B: Array, out: Array, rows: int, inner: int, columns: int, tol: float
) -> None:
    for i in range(rows):
        for j in range(columns):
            total = terms = 0.0
            for k in range(inner):
                total += A[i, k] * B[k, j]
                terms += abs(A[i, k] * B[k, j])
            out[i, j] = 0.0 if abs(total) < tol * terms else total


def _accumulate(A: Array, x: Array, out: Array) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(x)):
            total += A[i, j] * x[j]
        out[i] += total


def _square(root: Array, out: Array, columns: int) -> None:
    for i in range(len(out)):
        for j in range(i + 1):
            total = 0.0
            for k in range(columns):
                total += root[i, k] * root[j, k]
            out[i, j] = out[j, i] = total


def _rotate(M: Array, a: int, b: int, c: float, s: float, tol: float) -> None:
    for i in range(len(M)):
        first, second = M[i, a], M[i, b]
        rest = c * second - s * first
        M[i, a] = c * first + s * second
        M[i, b] = 0.0 if abs(rest) < tol * abs(c * second) else rest


def _triangularise(M: Array, root: Array) -> None:
    rows, columns = M.shape
    for i in range(rows):
        total = terms = inverse = 0.0
        for k in range(columns):
            total += M[i, k] * M[i, k]
        for k in range(i):
            terms += abs(root[i, k])
        if total <= max((ROUNDING * terms) ** 2, _SMALLEST) < math.inf:
            total = 0.0
        else:
            inverse = 1.0 / total
        root[i, i] = length = math.sqrt(total)
        for pair in range((rows - i) // 2):
            a, b = np.uint64(i + 1 + 2 * pair), np.uint64(min(i + 2 + 2 * pair, rows - 1))
            first = second = 0.0
            for k in range(columns):
                first += M[a, k] * M[i, k]
                second += M[b, k] * M[i, k]
            first, second = first * inverse, second * inverse
            root[a, i], root[b, i], root[i, a], root[i, b] = first * length, second * length, 0, 0
            for k in range(columns):
                M[a, k], M[b, k] = M[a, k] - first * M[i, k], M[b, k] - second * M[i, k]


#: A variance under this has underflowed, and its inverse would overflow.
_SMALLEST = float(np.finfo(float).tiny)

LOOPS: dict[Callable[..., None], Callable[..., None]] = {
    put: _put,
    clear: _clear,
    multiply: _multiply,
    multiply_cancelling: _multiply_cancelling,
    accumulate: _accumulate,
    square: _square,
    rotate: _rotate,
    triangularise: _triangularise,
}

"""A Sylvester equation with a side condition."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from obstoolbox.linalg.tolerances import Array, nonzero

_SINGULAR = 1e-14  # a pivot this much smaller than the largest is rounding
_BLOCK = 32  # LAPACK's usual block size


def constrained_sylvester(F: Array, A: Array, R: Array, L: Array, S: Array) -> Array:
    """The X that best meets ``X A - F X = R`` and ``L X = S`` together.

    The first equation alone leaves X open where F and A share an eigenvalue; with (F, L)
    observable the two fix it. As in the Bartels-Stewart method, they are solved a column at a time
    in the Schur basis of A.
    """
    if not R.size:
        return np.zeros(R.shape)
    upper, U = scipy.linalg.schur(A, output="complex")
    inner, W = scipy.linalg.schur(F, output="complex")
    size = np.linalg.norm(A, 2) + np.linalg.norm(F, 2) or 1.0
    rows = size / nonzero(np.linalg.norm(L, axis=1, keepdims=True))
    drive, side, target = W.conj().T @ R @ U, rows * L @ W, rows * S @ U
    X = np.zeros(drive.shape, complex)
    for j in range(len(A)):
        shifted = upper[j, j] * np.eye(len(F)) - inner
        right = drive[:, j] - X[:, :j] @ upper[:j, j]
        X[:, j] = _triangular_least_squares(shifted, right, side, target[:, j])
    return (W @ X @ U.conj().T).real


def _triangular_least_squares(upper: Array, right: Array, side: Array, target: Array) -> Array:
    """Least squares for ``[upper; side] x = [right; target]``, in O(n^2) for each side row."""
    n = len(upper)
    top = np.zeros((n + 1, n + 1), complex)
    top[:n] = np.column_stack([upper, right])
    if len(side):
        top = lapack.ztpqrt(0, min(n, _BLOCK), top, np.column_stack([side, target]))[0]
    pivots = np.abs(np.diag(top)[:n])
    if pivots.min() > _SINGULAR * pivots.max():
        return scipy.linalg.solve_triangular(top[:n, :n], top[:n, n])
    return np.linalg.lstsq(np.triu(top[:n, :n]), top[:n, n], rcond=_SINGULAR)[0]

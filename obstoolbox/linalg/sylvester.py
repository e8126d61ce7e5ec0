"""A Sylvester equation with a side condition."""

import numpy as np
import scipy.linalg

from obstoolbox.linalg.tolerances import Array


def constrained_sylvester(F: Array, A: Array, R: Array, L: Array, S: Array) -> Array:
    """The X that best meets ``X A - F X = R`` and ``L X = S`` together.

    The first equation alone leaves X open where F and A share an eigenvalue; with (F, L)
    observable the two fix it. In the Schur basis of A they give one column after another.
    """
    if not R.size:
        return np.zeros(R.shape)
    upper, U = scipy.linalg.schur(A, output="complex")
    inner, W = scipy.linalg.schur(F, output="complex")
    size = np.linalg.norm(A, 2) + np.linalg.norm(F, 2) or 1.0
    rows = np.linalg.norm(L, axis=1, keepdims=True)
    rows = size / np.where(rows > 0, rows, 1)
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
        top = scipy.linalg.lapack.ztpqrt(0, min(n, 32), top, np.column_stack([side, target]))[0]
    pivots = np.abs(np.diag(top)[:n])
    if pivots.min() > 1e-14 * pivots.max():
        return scipy.linalg.solve_triangular(top[:n, :n], top[:n, n])
    return np.linalg.lstsq(np.triu(top[:n, :n]), top[:n, n], rcond=1e-14)[0]

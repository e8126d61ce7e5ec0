"""Values and zeros of ``C (s E - A)^-1 B + D``."""

from contextlib import suppress

import numpy as np
import scipy.linalg
import scipy.sparse

from obstoolbox.linalg.pencil.scaling import pencil_scales
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError, triangular_part, weierstrass
from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import Array, rank_tolerance

_SPARSE_STATES, _SPARSE_FILL = 100, 0.1  # a sparse LU pays for larger and emptier pencils
_RANK_MARGIN = 100  # AG08BD makes many rank decisions in turn, and each amplifies rounding


def pencil_response(E: Array, A: Array, B: Array, C: Array, points: Array) -> Array:
    """``C (s E - A)^-1 B`` at each point, stacked along the first axis; inf at a pole."""
    from scipy.sparse.linalg import splu

    n = len(A)
    values = np.zeros((len(points), len(C), B.shape[1]), complex)
    if not n or not values.size:
        return values
    left, right = pencil_scales(E, A, B, C)
    E, A = left[:, None] * E * right, left[:, None] * A * right
    B, C = (left[:, None] * B).astype(complex), C * right
    sparse = n > _SPARSE_STATES and np.count_nonzero((E != 0) | (A != 0)) < _SPARSE_FILL * n * n
    if sparse:
        E, A = scipy.sparse.csc_array(E), scipy.sparse.csc_array(A)
    for k, s in enumerate(np.asarray(points, complex)):
        try:
            values[k] = C @ (splu(s * E - A).solve(B) if sparse else np.linalg.solve(s * E - A, B))
        except (np.linalg.LinAlgError, RuntimeError):
            values[k] = complex(np.inf, np.nan)
    return values


def chain_response(E: Array, A: Array, B: Array, C: Array, points: Array) -> Array:
    """As `pencil_response`, but by substitution where the pencil is a chain of differentiators.

    Pivoting would mix the large derivatives at the end of a chain into the signals at its start.
    """
    pivots, _, core = triangular_part(E, A)
    if len(core) or not pivots or not B.size:
        return pencil_response(E, A, B, C, points)
    rows, columns = np.transpose(pivots)
    E, A, B, C = E[np.ix_(rows, columns)], A[np.ix_(rows, columns)], B[rows], C[:, columns]
    solve = scipy.linalg.solve_triangular
    return np.array([C @ solve(s * E - A, B, lower=True, check_finite=False) for s in points])


def invariant_zeros(E: Array, A: Array, B: Array, C: Array, D: Array) -> Array:
    """The finite s at which ``[A - s E, B; C, D]`` loses rank."""
    (p, m), n = D.shape, len(A)
    if not n:
        return np.zeros(0, complex)
    if p == m:
        padded = scipy.linalg.block_diag(E, np.zeros((p, m)))
        with suppress(SingularPencilError):
            slow = weierstrass(padded, np.block([[A, B], [C, D]])).slow
            return np.linalg.eigvals(slow).astype(complex)
    return _smith_zeros(E, A, B, C, D)


def _smith_zeros(E: Array, A: Array, B: Array, C: Array, D: Array) -> Array:
    """The zeros of a system pencil that is not square and regular, by SLICOT's AG08BD."""
    from slycot import ag08bd

    left, right = pencil_scales(E, A, B, C)
    E, A = left[:, None] * E * right, left[:, None] * A * right
    speed = (np.linalg.norm(A) or 1.0) / (np.linalg.norm(E) or 1.0)
    # A zero row or column changes no zero, and Slycot takes no empty matrix.
    B, C, D = np.pad(B, [(0, 0), (0, 1)]), np.pad(C, [(0, 1), (0, 0)]), np.pad(D, (0, 1))
    inputs, outputs = row_scales(B.T * left), row_scales(C * right)[:, None]
    B, C, D = left[:, None] * B * inputs, outputs * C * right, outputs * D * inputs
    (p, m), n = D.shape, len(A)
    Af, Ef, *_ = ag08bd(n, n, m, p, A, speed * E, B, C, D, tol=_RANK_MARGIN * rank_tolerance(n))
    return speed * scipy.linalg.eigvals(Af, Ef) if Af.size else np.zeros(0, complex)

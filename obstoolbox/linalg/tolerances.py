"""The one tolerance policy: what counts as zero, as stable and as verified.

Every figure is relative, and is meant for matrices that have been scaled.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # stands in for 0 in a divisor or a logarithm

# What rounding leaves where an exact 0 belongs, relative to the terms that gave it:
ENTRY_ROUNDING = 10 * EPS  # after a few arithmetic operations
ROUNDING = 100 * EPS  # after a matrix product or a factorisation
ACCUMULATED_ROUNDING = 1000 * EPS  # after a sequence of those, as in computing eigenvalues

#: The fastest time scale assumed of a discrete plant, per sample. Faster is nearly deadbeat.
MAX_SAMPLED_SPEED = 0.5

#: Largest residual of the observer equations, relative to the terms that make it up.
RESIDUAL_LIMIT = 1e-8
#: Largest transfer from the inputs to the error, relative to that to the state.
FORWARD_LIMIT = 1e-6
SAFE_ERROR = FORWARD_LIMIT / 30  # leaves room for a check in other coordinates to agree
#: The same in the user's units, where states of very different sizes cost digits.
OWN_UNITS_LIMIT = 1e-3
#: Largest relative distance between the poles asked for and those achieved.
POLE_LIMIT = 1e-3


def rank_tolerance(size: int) -> float:
    """The relative size under which a singular value is rounding, in a problem of this order."""
    return max(size * size * EPS, ROUNDING)


def numerical_rank(M: Array, scale: float | None = None, tol: float | None = None) -> int:
    """Count the singular values over ``tol * scale``; `scale` defaults to the largest."""
    return _count(np.linalg.svd(M, compute_uv=False), M, scale, tol) if M.size else 0


def row_and_null_space(
    M: Array, scale: float | None = None, tol: float | None = None
) -> tuple[Array, Array]:
    """Orthonormal bases of the row space of M (as rows) and of its kernel (as columns)."""
    if not M.size:
        return np.zeros((0, M.shape[1])), np.eye(M.shape[1])
    _, values, Vh = np.linalg.svd(M)
    rank = _count(values, M, scale, tol)
    return Vh[:rank], Vh[rank:].conj().T


def without_zero_modes(A: Array, scale: float, tol: float | None = None) -> Array:
    """A with its eigenvalues at 0 deflated. Ranks find a multiple one, which rounding scatters."""
    while len(rows := row_and_null_space(A, scale, tol)[0]) < len(A):
        A = rows @ A @ rows.T
    return A


def _count(values: Array, M: Array, scale: float | None, tol: float | None) -> int:
    tol = rank_tolerance(max(M.shape)) if tol is None else tol
    return int(np.sum(values > tol * (values[0] if scale is None else scale)))


def cancelling_product(left: Array, right: Array, tol: float | None = None) -> Array:
    """``left @ right`` with exact zeros where terms cancel, as scaling would magnify rounding."""
    product, tol = left @ right, rank_tolerance(len(right)) if tol is None else tol
    return np.where(np.abs(product) <= tol * (np.abs(left) @ np.abs(right)), 0.0, product)


def nonzero(sizes: Array) -> Array:
    """Sizes to divide by: 1 in place of 0."""
    return np.where(sizes > 0, sizes, 1.0)


def stability_margin(poles: Array, discrete: bool) -> Array:
    """Distance of each pole from the stability boundary; positive on the stable side."""
    return 1 - np.abs(poles) if discrete else -np.real(poles)


def is_stable(A: Array, discrete: bool) -> bool:
    """Whether every eigenvalue of A is on the stable side of the boundary."""
    return bool(np.all(stability_margin(np.linalg.eigvals(A), discrete) > 0))


def decays(poles: Array, discrete: bool, scale: float) -> Array:
    """Which poles are stable by more than rounding in a matrix of norm `scale` can explain."""
    band = ACCUMULATED_ROUNDING * (max(scale, 1.0) if discrete else scale)
    return stability_margin(poles, discrete) > band


def decay_rates(poles: Array, period: float) -> Array:
    """Rate of ``exp(-rate t)`` for each pole; `period` is 0 in continuous time."""
    if not period:
        return -np.real(poles)
    with np.errstate(divide="ignore"):
        return -np.log(np.abs(poles)) / period

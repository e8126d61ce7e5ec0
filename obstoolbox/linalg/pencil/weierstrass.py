"""Regularity, index and the Weierstrass form of a square pencil ``s E - A``.

The infinite eigenvalues are deflated by orthogonal transformations and rank decisions on the
scaled pencil. Sorting QZ eigenvalues by size would not do: at index k rounding moves an
infinite eigenvalue to about ``eps ** (-1 / k)``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import lapack

from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.pencil.scaling import pencil_scales
from obstoolbox.linalg.tolerances import EPS, Array, rank_tolerance

# A rank is clear, or at least usable, at these ratios of the singular values kept and dropped.
_CLEAR_GAP, _LEAST_GAP = 300.0, 30.0
_SPEEDUPS = (1.0, 1e3, 1e6)  # multiples of the typical frequency at which to scale, in turn
_TEST_POINTS = (0.7390851, -0.0567143)  # any numbers that are unlikely to be eigenvalues


class SingularPencilError(ValueError):
    """``det(s E - A)`` is 0 for every s."""

    def __init__(self, message: str | None = None) -> None:
        super().__init__(
            message
            or "s E - A is a singular pencil, not a regular one: its determinant is 0 for every s, "
            "so the equations do not determine the state. Look for an equation that repeats "
            "others, or a state that appears in none"
        )


@dataclass(frozen=True)
class Weierstrass:
    """``P E Z = diag(I, N)`` and ``P A Z = diag(slow, I)``, with N nilpotent.

    With ``x = Z [xi; f]``, the equation ``E x' = A x + B u`` falls into ``xi' = slow xi + P1 B u``
    and ``N f' = f + P2 B u``. Where E is nonsingular, Z is the identity.
    """

    slow: Array
    N: Array  # strictly block upper triangular, with exact zeros
    P: Array
    Z: Array
    Z_inverse: Array
    sizes: tuple[int, ...]  # sizes[k] chains at infinity are longer than k
    left: Array  # the scales of `pencil_scales`
    right: Array
    smallest_kept: float  # the closest rank decisions, relative to the norm of E
    largest_dropped: float

    @property
    def finite(self) -> int:
        """The number of finite eigenvalues."""
        return len(self.slow)

    @property
    def index(self) -> int:
        """The least k with ``N ** k = 0``; 0 where E is nonsingular."""
        return len(self.sizes)


class _Deflated(NamedTuple):
    """``Q' (s E - A) Z``, block upper triangular with the infinite eigenvalues first."""

    E: Array
    A: Array
    Q: Array
    Z: Array
    sizes: tuple[int, ...]
    smallest_kept: float
    largest_dropped: float


def rotation_residue(size: int) -> float:
    """Relative size of what a few rotations leave where an exact 0 belongs."""
    return 8 * np.sqrt(size) * EPS


def triangular_part(E: Array, A: Array) -> tuple[list[tuple[int, int]], Array, Array]:
    """The states that one equation gives outright and on which the rest do not depend.

    Returns their (equation, state) pairs in the order of substitution, and the equations and
    states that are left. Only the pattern of zeros is used.
    """
    rows, columns = np.ones((2, len(A)), bool)
    uses = np.count_nonzero(A, axis=0) + 2 * np.count_nonzero(E, axis=0)
    pivots = []
    while len(ready := np.flatnonzero(columns & (uses == 1))):
        j = int(ready[0])
        i = int(np.argmax(rows & (A[:, j] != 0)))
        pivots.append((i, j))
        rows[i] = columns[j] = False
        uses -= (A[i] != 0) + 2 * (E[i] != 0)
    return pivots[::-1], np.flatnonzero(rows), np.flatnonzero(columns)


def is_regular(E: Array, A: Array) -> bool:
    """Whether ``det(s E - A)`` is not identically 0."""
    core = np.ix_(*triangular_part(E, A)[1:])
    E, A = E[core], A[core]
    if not len(A):
        return True
    left, right = pencil_scales(E, A)
    E, A = (left[:, None] * M * right for M in (E, A))
    E, A = E / _norm(E), A / _norm(A)
    for point in _TEST_POINTS:
        M = point * E - A
        if lapack.dgecon(lapack.dgetrf(M)[0], np.linalg.norm(M, 1))[0] > np.sqrt(EPS):
            return True
    try:
        _deflate(E, A, None)
    except SingularPencilError:
        return False
    return True


def weierstrass(
    E: Array, A: Array, B: Array | None = None, C: Array | None = None, tol: float | None = None
) -> Weierstrass:
    """Split a pencil into its slow and fast parts, or raise `SingularPencilError`.

    B and C only guide the scaling. `tol` is the relative size under which a singular value of
    the scaled E is 0; by default it follows the rounding that each step can have amplified.
    """
    n = len(A)
    left, right, form = _clearest_deflation(E, A, B, C, tol)
    k = sum(form.sizes)
    fast, slow = slice(k), slice(k, n)

    # Rows that make the pencil [[s N - I, s X - Y], [0, s I - A1]].
    Qt = form.Q.T * left
    top = np.hstack([form.E[fast], form.A[fast, slow], Qt[fast]])
    N, X, Y, P2 = np.split(np.linalg.solve(form.A[fast, fast], top), [k, n, 2 * n - k], axis=1)
    bottom = np.linalg.solve(form.E[slow, slow], np.hstack([form.A[slow, slow], Qt[slow]]))
    A1, P1 = np.split(bottom, [n - k], axis=1)
    block = np.repeat(np.arange(len(form.sizes)), form.sizes)
    N = N * (block[:, None] < block)

    # The Sylvester equation that removes X and Y. Its series ends because N is nilpotent.
    R = np.zeros((k, n - k))
    for _ in form.sizes:
        R = (N @ R + X) @ A1 - Y
    P = np.vstack([P1, P2 - (N @ R + X) @ P1])
    Z2, Z1 = form.Z[:, fast], form.Z[:, slow]
    Z = right[:, None] * np.hstack([Z1 + Z2 @ R, Z2])
    Z_inverse = np.vstack([Z1.T, Z2.T - R @ Z1.T]) / right
    if not k:
        A1, P, Z, Z_inverse = right[:, None] * A1 / right, right[:, None] * P, np.eye(n), np.eye(n)
    closest = form.smallest_kept, form.largest_dropped
    return Weierstrass(A1, N, P, Z, Z_inverse, form.sizes, left, right, *closest)


def _clearest_deflation(
    E: Array, A: Array, B: Array | None, C: Array | None, tol: float | None
) -> tuple[Array, Array, _Deflated]:
    """Where very fast poles blur the rank decisions, scale again at a higher frequency."""
    attempts: list[tuple[float, Array, Array, _Deflated]] = []
    for speedup in _SPEEDUPS:
        left, right = pencil_scales(E, A, B, C, speedup)
        try:
            form = _deflate(left[:, None] * E * right, left[:, None] * A * right, tol)
        except SingularPencilError:
            if attempts:
                break
            raise
        gap = form.smallest_kept / max(form.largest_dropped, rank_tolerance(len(A)))
        if gap > _CLEAR_GAP or tol is not None:
            return left, right, form
        attempts.append((gap, left, right, form))
    _, left, right, form = max(attempts, key=lambda attempt: attempt[0])
    if form.smallest_kept < _LEAST_GAP * form.largest_dropped:
        raise AccuracyError(
            "the finite poles of s E - A cannot be told from the infinite ones in double "
            f"precision: a singular value of {form.smallest_kept:.1e} would count and one of "
            f"{form.largest_dropped:.1e} would not. Set negligible entries of E to exactly 0"
        )
    return left, right, form


def _deflate(E: Array, A: Array, tol: float | None) -> _Deflated:
    """Van Dooren's staircase: move the kernel of E to the front, and compress A on it."""
    n = len(A)
    E, A, Q, Z = E.copy(), A.copy(), np.eye(n), np.eye(n)
    size_E, size_A = _norm(E), _norm(A)
    floor = rank_tolerance(n) if tol is None else tol
    doubt, sizes, kept, dropped, k = floor, list[int](), np.inf, 0.0, 0
    while k < n:
        values, Vh = _svd_by_blocks(E[k:, k:])
        values = values / size_E
        rank = _rank(values, floor, doubt)
        rank = max(rank, n - k - sizes[-1]) if sizes else rank
        kept, dropped = values[:rank].min(initial=kept), values[rank:].max(initial=dropped)
        size = n - k - rank
        if not size:
            break
        turn = _rotation_to(Vh[rank:].T)
        for M in (E, A, Z):
            M[:, k:] = M[:, k:] @ turn
        pivots = scipy.linalg.svdvals(A[k:, k : k + size]) / size_A
        if _rank(pivots, floor, doubt) < size:
            raise SingularPencilError
        turn = _rotation_to(A[k:, k : k + size])
        E[k:], A[k:], Q[:, k:] = turn.T @ E[k:], turn.T @ A[k:], Q[:, k:] @ turn
        E[k:, k : k + size] = A[k + size :, k : k + size] = 0
        growth = 1 + 1 / (pivots[-1] * values[:rank].min(initial=1.0))
        doubt = min(doubt * growth, np.sqrt(EPS)) if tol is None else tol
        sizes.append(size)
        k += size
    if k:  # later scaling would take the residue of these rotations for weak couplings
        residue = rotation_residue(n)
        E[np.abs(E) < residue * size_E] = A[np.abs(A) < residue * size_A] = 0
    return _Deflated(E, A, Q, Z, tuple(sizes), float(kept), float(dropped))


def _svd_by_blocks(M: Array) -> tuple[Array, Array]:
    """Singular values and right vectors (as rows) of a square M, one independent block at a time.

    An SVD of the whole would leak rounding from a large block into the kernel of a small one.
    """
    from scipy.sparse.csgraph import connected_components

    pattern = scipy.sparse.csr_array(M != 0)
    graph = scipy.sparse.block_array([[None, pattern], [pattern.T, None]])
    _, labels = connected_components(graph, directed=False)
    labels = labels[len(M) :]
    values, Vh = np.zeros(len(M)), np.eye(len(M))
    for label in np.unique(labels[M.any(axis=0)]):
        columns = np.flatnonzero(labels == label)
        block = M[:, columns]
        _, found, Vh[np.ix_(columns, columns)] = np.linalg.svd(block[block.any(axis=1)])
        values[columns[: len(found)]] = found
    order = np.argsort(-values, kind="stable")
    return values[order], Vh[order]


def _rank(values: Array, floor: float, doubt: float) -> int:
    """Values over `doubt` count and those under `floor` do not; between, the widest gap decides."""
    least, most = int(np.sum(values > doubt)), int(np.sum(values > floor))
    sizes = np.concatenate([[1.0], values[:most], [floor]])
    return least + int(np.argmax(sizes[least:-1] / sizes[least + 1 :])) if most > least else most


def _rotation_to(columns: Array) -> Array:
    """An orthogonal matrix whose first columns span these, and which mixes no other coordinate."""
    order = np.argsort(-np.abs(columns).max(axis=1), kind="stable")
    turn = np.empty((len(columns), len(columns)))
    turn[order] = scipy.linalg.qr(columns[order], pivoting=True)[0]
    return turn


def _norm(M: Array) -> float:
    """A cheap stand-in for the 2-norm; 1 for a zero matrix."""
    return float(np.linalg.norm(M, axis=0).max(initial=0)) or 1.0

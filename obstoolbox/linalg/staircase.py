"""The orthogonal observability staircase."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dgeqrf, dormqr

from obstoolbox.linalg.sylvester import constrained_sylvester
from obstoolbox.linalg.tolerances import ROUNDING, Array, rank_tolerance

_WEAK_STEP, _MOST_CUTS = 1e-5, 3  # a weaker coupling may be amplified rounding; so many are tested
_JUST_ABOVE = 1 + 1e-6  # a tolerance this many times a singular value drops it
_FAINT_MODES = (1e-13, 1e-10)  # a mode whose output is this small may be unobservable
_NEWTON_STEPS, _MAX_TURN = 4, 0.1  # a subspace that needs more correction was not nearly hidden
_BLOCK = 64  # LAPACK's workspace, for each row


@dataclass(frozen=True)
class Staircase:
    """A pair in the coordinates ``x = Q z``: ``A = Q' A Q`` and ``C = C Q = [C1, 0]``.

    A is block lower Hessenberg with diagonal blocks of `sizes`; C1 and the blocks above the
    diagonal have full column rank. The states past `dimension` are unobservable. The last two
    fields are the relative singular values on either side of the closest rank decision.
    """

    Q: Array
    A: Array
    C: Array
    sizes: tuple[int, ...]
    smallest_kept: float
    largest_dropped: float

    @property
    def dimension(self) -> int:
        return sum(self.sizes)

    @property
    def indices(self) -> tuple[int, ...]:
        """The observability indices, largest first."""
        chains = self.sizes[0] if self.sizes else 0
        return tuple(sum(size > chain for size in self.sizes) for chain in range(chains))

    @property
    def unobservable_poles(self) -> Array:
        hidden = self.A[self.dimension :, self.dimension :]
        return np.sort_complex(np.linalg.eigvals(hidden))

    def unmeasured(self) -> "Staircase":
        """The pair (A22, A12) that is left when the first block is measured."""
        p = self.sizes[0] if self.sizes else 0
        A, C = self.A[p:, p:], self.A[:p, p:]
        return replace(self, Q=np.eye(len(A)), A=A, C=C, sizes=self.sizes[1:])


def staircase(A: Array, C: Array, tol: float | None = None) -> Staircase:
    """Reduce a scaled pair. A singular value counts when over `tol` times the norm of A.

    Ranks come from singular values, where SLICOT's AB01ND estimates them, so that the result can
    say how close each decision was.
    """
    if tol is not None:
        return _reduce(A, C, tol)[0]
    tol = rank_tolerance(len(A))
    stair, steps = _reduce(A, C, tol)
    # Each step amplifies the rounding of those before it, so a coupling that is zero can come out
    # far above `tol`. Look for such a subspace, and accept one that can be made exact.
    for Q, k in _nearly_unobservable(stair, steps, A, C):
        if k < stair.dimension and (exact := _make_exact(Q, k, A, C, tol)):
            stair = exact
    return stair


def _nearly_unobservable(
    stair: Staircase, steps: list[float], A: Array, C: Array
) -> Iterator[tuple[Array, int]]:
    """Bases Q whose columns past k are nearly unobservable: by a weak step, or by faint modes."""
    for weak in sorted(step for step in steps if step < _WEAK_STEP)[:_MOST_CUTS]:
        cut = _reduce(A, C, weak * _JUST_ABOVE)[0]
        yield cut.Q, cut.dimension
    k = stair.dimension
    if len(steps) < 3:
        return
    poles, shapes = np.linalg.eig(stair.A[:k, :k])
    strengths = np.linalg.norm(stair.C[:, :k] @ shapes, axis=0) / np.linalg.norm(C, 2)
    tried = 0
    for limit in _FAINT_MODES:
        faint = strengths < limit
        if faint.sum() > tried:
            real, upper = shapes[:, faint & (poles.imag >= 0)], shapes[:, faint & (poles.imag > 0)]
            basis = np.hstack([real.real, upper.imag])
            turn, tried = np.linalg.qr(basis, mode="complete")[0][:, ::-1], basis.shape[1]
            yield stair.Q @ block_diag(turn, np.eye(len(A) - k)), k - tried


def _make_exact(Q: Array, k: int, A: Array, C: Array, tol: float) -> Staircase | None:
    """Refine a nearly unobservable subspace by Newton's method; None if it is not one."""
    size_A, size_C = (float(np.linalg.norm(M, 2)) for M in (A, C))
    for _ in range(_NEWTON_STEPS):
        Az, Cz = Q.T @ A @ Q, C @ Q
        gap = max(np.linalg.norm(Az[:k, k:]) / size_A, np.linalg.norm(Cz[:, k:]) / size_C)
        if gap < ROUNDING:
            seen = _reduce(Az[:k, :k], Cz[:, :k], tol, size_A)[0]
            Q = Q @ block_diag(seen.Q, np.eye(len(A) - k))
            Az, Cz = Q.T @ A @ Q, np.pad(seen.C, ((0, 0), (0, len(A) - k)))
            Az[:k] = np.pad(seen.A, ((0, 0), (0, len(A) - k)))
            dropped = max(float(gap), seen.largest_dropped)
            return Staircase(Q, Az, Cz, seen.sizes, seen.smallest_kept, dropped)
        X = constrained_sylvester(Az[:k, :k], Az[k:, k:], Az[:k, k:], Cz[:, :k], -Cz[:, k:])
        if not np.linalg.norm(X) < _MAX_TURN:
            return None
        Q = Q @ np.linalg.qr(np.block([[np.eye(k), X], [-X.T, np.eye(len(A) - k)]]))[0]
    return None


def _reduce(
    A: Array, C: Array, tol: float, norm: float | None = None
) -> tuple[Staircase, list[float]]:
    """The staircase at this tolerance, and the least singular value kept at each step."""
    n = len(A)
    # The transposed pair is reduced, since LAPACK's reflectors act on columns.
    At, Ct, Q = np.array(A.T, float, order="F"), np.array(C.T, float, order="F"), np.eye(n)
    if norm is None:
        norm = float(np.linalg.norm(A, 2)) if n else 0.0
    block, scale = Ct, float(np.linalg.norm(C, 2)) if C.size else 0.0
    sizes: list[int] = []
    kept: list[float] = []
    dropped, done = 0.0, 0
    while block.size and scale:
        U, values, _ = np.linalg.svd(block, full_matrices=False)
        rank = int(np.sum(values > tol * scale))
        dropped = max(dropped, values[rank:].max(initial=0) / scale)
        if rank:
            kept.append(float(values[rank - 1] / scale))
            _rotate(U[:, :rank], At, Ct, Q, done)
            sizes.append(rank)
        block[rank:] = 0
        block, scale = At[done + rank :, done : done + rank], norm
        done += rank
    return Staircase(Q, At.T, Ct.T, tuple(sizes), min(kept, default=1.0), float(dropped)), kept


def _rotate(basis: Array, At: Array, Ct: Array, Q: Array, done: int) -> None:
    """Make `basis` span the next states, in place."""
    # Bringing its largest rows to the front first keeps the reflectors off the states that it
    # does not touch, so zeros of the plant's structure stay exact.
    order = done + np.argsort(-np.abs(basis).max(axis=1), kind="stable")
    reflectors, factors, _, _ = dgeqrf(basis[order - done])
    work = _BLOCK * max(len(At), Ct.shape[1])
    for M in (At, Ct):
        M[done:] = dormqr("L", "T", reflectors, factors, M[order], work)[0]
    for M in (At, Q):
        M[:, done:] = dormqr("R", "N", reflectors, factors, M[:, order], work)[0]

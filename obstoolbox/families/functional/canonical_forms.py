"""Kaczorek's procedures and Zhang and Chen's: F of a set form, and a linear system for T.

Both come to this. Given F and an output map L0 of q0 rows, find T and an invertible E with
``T A - F T = H C`` and ``L0 T = E K`` on ker C. That is homogeneous and linear in (T, E). It is
solved in the cascade that is similar to (F, L0), with no canonical form of the plant.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg
from numpy.polynomial.polynomial import polycompanion
from scipy.linalg.lapack import dtpmqrt, dtpqrt

from obstoolbox.design.problem import Solution
from obstoolbox.families.functional.cascade import Cascade
from obstoolbox.families.functional.descent import EXACT
from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.families.functional.residual import Residual
from obstoolbox.families.functional.specification import paired
from obstoolbox.linalg.tolerances import Array

FORM_METHODS = ("kaczorek", "zhang_chen")

#: Past this order, or this condition number, a canonical form gives way to the cascade.
_LARGEST_FORM, _WORST_FORM = 30, 1e7
#: The states of a canonical form are scaled where their sizes differ by more than this.
_UNEVEN = 1e4
#: The most numbers in the linear system.
_LARGEST_SYSTEM = 4e6
_OUTPUT_MAPS, _REFINEMENTS = 3, 3  # random L0 to try; passes, of which the later correct rounding
#: E is singular under the first size, and not worth refining under the second.
_SINGULAR, _ZERO = 1e-10, 1e-12
_ROUGH, _EXACT = 1e-5, 10 * EXACT  # the residuals, relative to E, to go on from and to accept
_WORST_MIX = 30  # an E of a higher condition number would magnify the residual
_Y_UNIT, _Y_FLOOR = 10, 1e-3  # Y is cheaper to change than E, also where a column of L is near 0
_DAMPING, _BLOCK = 1e-14, 32  # the relative size of rounding; LAPACK's block size

_Found = tuple[Solution, Array] | None


class CanonicalForms:
    """Both methods on one problem. What does not depend on the form of F is solved once.

    A solution comes `in_form` first, or else first as the cascade, which is better conditioned.
    """

    def __init__(self, plane: HalfPlane, chains: list[int], in_form: bool) -> None:
        self._plane, self._chains, self._in_form = plane, chains, in_form
        self._known: dict[tuple[int, int], _Found] = {}

    def solutions(self, method: str, poles: Array) -> Iterator[Solution]:
        """Solutions with the poles for this order, those for the method's own F first."""
        plane, (q, n), r = self._plane, self._plane.K.shape, len(poles)
        if q * n * (r * plane.outputs + q * max(q, r)) > _LARGEST_SYSTEM:
            return
        here, tries = plane.poles(poles), _OUTPUT_MAPS if q > 1 and r <= 2 * _LARGEST_FORM else 1
        directions = np.random.default_rng(r).standard_normal((tries, q, r))

        def generic(k: int) -> _Found:
            if (r, k) not in self._known:
                self._known[r, k] = _solve(plane, Cascade.pinned(here, directions[k]))
            return self._known[r, k]

        found = generic(0)
        if r <= _LARGEST_FORM and (found or q > 1):
            kaczorek = method == "kaczorek"
            F = modal_form(poles) if kaczorek else polycompanion(np.poly(poles).real[::-1])
            for L in directions[:1] if kaczorek else _row_choices(q, r, self._chains):
                with suppress(np.linalg.LinAlgError):
                    pair = list(_in_form(plane, F, L, here))
                    yield from pair if self._in_form else reversed(pair)
        for k in range(len(directions) if found else 0):  # the others may be better conditioned
            if found := generic(k):
                yield found[0]


def _in_form(plane: HalfPlane, F: Array, L0: Array, poles: Array) -> Iterator[Solution]:
    """The solution for (F, L0) in these coordinates, if well conditioned, and as a cascade."""
    cascade, first = Cascade.similar_to(plane.dynamics(F), L0, poles)
    if found := _solve(plane, cascade):
        (_, H, L, M, T), S = found[0], found[1] @ first
        lengths = np.linalg.norm(S, axis=0)
        if lengths.all() and np.linalg.cond(S / lengths) < _WORST_FORM:
            if lengths.max() > _UNEVEN * lengths.min():
                units = 2.0 ** np.round(np.log2(lengths))
                F, S = F * units[:, None] / units, S / units
            yield Solution(F, np.linalg.solve(S, H), L @ S, M, np.linalg.solve(S, T))
        yield found[0]


def _solve(plane: HalfPlane, cascade: Cascade) -> _Found:
    """The solution, and the change of basis from `cascade` to it.

    An ill-conditioned E is taken into L, and the system is solved again.
    """
    basis = np.eye(cascade.order)
    for last in (False, False, True):
        Y, E, T = _homogeneous(Residual(plane, cascade))
        sizes = np.linalg.svd(E, compute_uv=False)
        residual = np.linalg.norm((E @ plane.K - cascade.L @ T)[:, plane.outputs :])
        if not (sizes[-1] > _SINGULAR and residual < _ROUGH * sizes[-1]):
            return None
        if last or sizes[0] < _WORST_MIX * sizes[-1]:
            break
        cascade, S = Cascade.similar_to(cascade.F, np.linalg.solve(E, cascade.L), cascade.poles)
        basis = S @ basis
    if not residual < _EXACT * sizes[-1]:
        return None
    return plane.solution(cascade, Y / sizes[0], T / sizes[0], E / sizes[0]), basis


def _homogeneous(equation: Residual) -> tuple[Array, Array, Array]:
    """Y, E and T of the solution with E nearest the identity and a small Y."""
    K, L, p = equation.plane.K, equation.cascade.L, equation.plane.outputs
    q, r = L.shape
    unit = _Y_UNIT * np.repeat(np.linalg.norm(L, axis=0) + _Y_FLOOR * np.linalg.norm(L), p)
    system = np.hstack([equation.of_Y() * unit, equation.of_mix()])
    solve = _damped_solver(system)
    Y, E = np.zeros((r, p)), np.eye(q)
    for _ in range(_REFINEMENTS):
        R = (E @ K - L @ equation.transform(Y, E @ K))[:, p:]
        step = solve(R.ravel())
        Y, E = Y - (unit * step[: r * p]).reshape(r, p), E - step[r * p :].reshape(q, q)
        if not np.linalg.svd(E, compute_uv=False)[-1] > _ZERO:
            break  # there is no solution, and nothing to correct
    return Y, E, equation.transform(Y, E @ K)


def _damped_solver(S: Array) -> Callable[[Array], Array]:
    """Least squares of least norm for ``S x = b``, damped at the level of rounding."""
    wide = S.shape[0] < S.shape[1]
    tall = S.T if wide else S
    size, damping = tall.shape[1], _DAMPING * max(np.linalg.norm(S, axis=0).max(), 1.0)
    R, V, blocks, _ = dtpqrt(0, min(size, _BLOCK), damping * np.eye(size), tall)

    def solve(b: Array) -> Array:
        if wide:
            top = scipy.linalg.solve_triangular(R, b[:, None], trans="T", check_finite=False)
            return dtpmqrt(0, V, blocks, top, np.zeros((len(V), 1)))[1][:, 0]
        top = dtpmqrt(0, V, blocks, np.zeros((size, 1)), b[:, None], trans="T")[0]
        return scipy.linalg.solve_triangular(R, top[:, 0], check_finite=False)

    return solve


def spread(pool: Array, count: int, discrete: bool) -> Array:
    """An even sample of `count` poles. Where a pair does not fit, its modulus gives a real one."""
    upper = pool[pool.imag >= 0]
    upper = upper[np.argsort(np.abs(1 - upper) if discrete else np.abs(upper), kind="stable")]
    shares = np.diff(np.round(np.cumsum([0, *(1 + (upper.imag > 0))]) * count / max(len(pool), 1)))
    chosen: list[complex] = []
    for pole, share in zip(upper, np.minimum(shares, 1 + (upper.imag > 0)), strict=True):
        if share == 2 or (share == 1 and not pole.imag):
            chosen.append(pole)
        elif share == 1:
            chosen.append(np.exp(-abs(np.log(pole))) if discrete else -abs(pole))
    return paired(np.array(chosen))


def modal_form(poles: Array) -> Array:
    """Diagonal, with a real block for a complex pair. Equal poles form a shift, as for deadbeat."""
    upper = poles[poles.imag >= 0]
    blocks = []
    for pole in dict.fromkeys(upper):
        count, (a, b) = int(np.sum(upper == pole)), (pole.real, pole.imag)
        block = np.array([[a, b], [-b, a]] if b else [[a]])
        shift = np.kron(np.eye(count, k=1), np.eye(len(block))) * (abs(pole) or 1.0)
        blocks.append(np.kron(np.eye(count), block) + shift)
    return scipy.linalg.block_diag(np.zeros((0, 0)), *blocks)


def _row_choices(q: int, r: int, chains: list[int]) -> list[Array]:
    """The rows of T that are to span K: evenly spaced, spaced as the chains of K, or the first.

    The gaps between them are the observability indices of (F, L0), which must be able to hold
    the chains of ``K, K A, ...``. So the first q0 rows serve only special plants.
    """
    own = np.array([sum(size > k for size in chains) for k in range(q)])
    spare = np.diff(np.linspace(0, r - own.sum(), q + 1).astype(int))
    gaps = np.diff(np.linspace(0, r, q + 1).astype(int)), own + spare
    choices = [*(tuple(np.cumsum(gap) - 1) for gap in gaps), tuple(range(q))]
    return [np.eye(r)[list(rows)] for rows in dict.fromkeys(choices)][: 1 if q == 1 else None]

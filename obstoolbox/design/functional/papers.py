"""Kaczorek's procedures and Zhang and Chen's: F of a set form, and a linear system for T.

Both come to this. Given F and an output map L0 of q0 rows, find T and an invertible E with
``T A - F T = H C`` and ``L0 T = E K`` on ker C. That is homogeneous and linear in (T, E). It is
solved in the cascade that is similar to (F, L0), with no canonical form of the plant.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from obstoolbox.design.functional.cascade import Cascade
from obstoolbox.design.functional.descent import EXACT, Response, step_cost
from obstoolbox.design.functional.half_plane import HalfPlane
from obstoolbox.design.problem import Solution
from obstoolbox.linalg.tolerances import Array

PAPERS = ("kaczorek", "zhang_chen")

#: Past this order, or this condition number, the form in the paper gives way to the cascade.
_LARGEST_FORM, _WORST_FORM = 30, 1e7


def paper_solutions(
    plane: HalfPlane, method: str, poles: Array, chains: list[int]
) -> Iterator[Solution]:
    """Solutions with these poles, those in the paper's own form first."""
    q, r = len(plane.K), len(poles)
    if step_cost(plane, r, pinned=True) == np.inf:
        return
    rng, here = np.random.default_rng(r), plane.poles(poles)
    directions = rng.standard_normal((3 if q > 1 else 1, q, r))
    found = _solve(plane, Cascade.pinned(here, directions[0]))
    if r <= _LARGEST_FORM and (found or q > 1):
        F = modal_form(poles) if method == "kaczorek" else _companion_form(poles)
        for L in directions[:1] if method == "kaczorek" else _row_choices(q, r, chains):
            with suppress(np.linalg.LinAlgError):
                yield from _in_form(plane, F, L, here)
    if found:
        yield found[0]
        for others in directions[1:]:  # these help only where the first was ill conditioned
            if found := _solve(plane, Cascade.pinned(here, others)):
                yield found[0]


def _in_form(plane: HalfPlane, F: Array, L0: Array, poles: Array) -> Iterator[Solution]:
    """The solution for (F, L0) in these very coordinates if they will bear it, and as a cascade."""
    cascade, first = Cascade.similar_to(plane.dynamics(F), L0, poles)
    if found := _solve(plane, cascade):
        (_, H, L, M, T), S = found[0], found[1] @ first
        lengths = np.linalg.norm(S, axis=0)
        if lengths.all() and np.linalg.cond(S / lengths) < _WORST_FORM:
            yield Solution(F, np.linalg.solve(S, H), L @ S, M, np.linalg.solve(S, T))
        yield found[0]


def _solve(plane: HalfPlane, cascade: Cascade) -> tuple[Solution, Array] | None:
    """The solution, and the change of basis from `cascade` to it.

    An ill-conditioned E is taken into L, and the system is solved again.
    """
    basis = np.eye(cascade.order)
    for last in (False, False, True):
        Y, E, T = _homogeneous(Response(plane, cascade))
        sizes = np.linalg.svd(E, compute_uv=False)
        residual = np.linalg.norm((E @ plane.K - cascade.L @ T)[:, plane.outputs :])
        if not (sizes[-1] > 1e-10 and residual < 1e-5 * sizes[-1]):
            return None
        if last or sizes[0] < 30 * sizes[-1]:
            break
        cascade, S = Cascade.similar_to(cascade.F, np.linalg.solve(E, cascade.L), cascade.poles)
        basis = S @ basis
    if not residual < 10 * EXACT * sizes[-1]:
        return None
    return plane.solution(cascade, Y / sizes[0], T / sizes[0], E / sizes[0]), basis


def _homogeneous(response: Response) -> tuple[Array, Array, Array]:
    """Y, E and T of the solution with E nearest the identity and a small Y."""
    K, L, p = response.plane.K, response.cascade.L, response.plane.outputs
    q, r = L.shape
    unit = 10 * np.repeat(np.linalg.norm(L, axis=0) + 1e-3 * np.linalg.norm(L), p)
    system = np.hstack([response.R[:, :-1] * unit, response.of_mix()])
    U, values, Vh = np.linalg.svd(system, full_matrices=False)
    inverse = Vh.T * (values / (values**2 + (1e-14 * values.max(initial=1)) ** 2))
    Y, E = np.zeros((r, p)), np.eye(q)
    for _ in range(3):  # the later passes correct the rounding of the first
        R = (E @ K - L @ response.transform(Y, E @ K))[:, p:]
        step = inverse @ (U.T @ R.ravel())
        Y, E = Y - (unit * step[: r * p]).reshape(r, p), E - step[r * p :].reshape(q, q)
    return Y, E, response.transform(Y, E @ K)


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


def _companion_form(poles: Array) -> Array:
    F = np.eye(len(poles), k=-1)
    F[:, -1] = -np.poly(poles).real[:0:-1]
    return F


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

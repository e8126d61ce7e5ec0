"""Kaczorek's procedures and Zhang and Chen's: F of a set form, and a linear system for T.

Both come to this. Given F and an output map L0 of q0 rows, find T and an invertible E with
``T A - F T = H C`` and ``L0 T = E K`` on ker C. That is homogeneous and linear in (T, E). It is
solved in the cascade that is similar to (F, L0), with no canonical form of the plant.
"""

from collections.abc import Iterator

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
    directions = np.random.default_rng(r).standard_normal((q, r))
    here, formed = plane.poles(poles), False
    if r <= _LARGEST_FORM:
        F = modal_form(poles) if method == "kaczorek" else _companion_form(poles)
        maps = [directions] if method == "kaczorek" else _row_choices(q, r, chains)
        for L in maps:
            try:
                cascade, S = Cascade.similar_to(plane.dynamics(F), L, here)
            except np.linalg.LinAlgError:
                continue
            lengths = np.linalg.norm(S, axis=0)
            if lengths.all() and np.linalg.cond(S / lengths) < _WORST_FORM:
                formed = True
                if (solution := _homogeneous(plane, cascade)) is not None:
                    _, H, L, M, T = solution
                    yield Solution(F, np.linalg.solve(S, H), L @ S, M, np.linalg.solve(S, T))
                    yield solution
    if not formed and (solution := _homogeneous(plane, Cascade.pinned(here, directions))):
        yield solution


def _homogeneous(plane: HalfPlane, cascade: Cascade) -> Solution | None:
    """The solution with E nearest the identity and a small Y, if that E is invertible."""
    K, L, p = plane.K, cascade.L, plane.outputs
    q, r = L.shape
    response = Response(plane, cascade)
    units = np.einsum("ai,bn->iabn", np.eye(q), K).reshape(q, q * q, -1)
    T = response.solve(-np.tensordot(L.T, units, 1))
    of_E = (units - np.tensordot(L, T, 1))[:, :, p:].transpose(0, 2, 1).reshape(-1, q * q)
    unit = 10 * np.repeat(np.linalg.norm(L, axis=0) + 1e-3 * np.linalg.norm(L), p)
    U, values, Vh = np.linalg.svd(np.hstack([response.R[:, :-1] * unit, of_E]), full_matrices=False)
    inverse = Vh.T * (values / (values**2 + (1e-14 * values.max(initial=1)) ** 2))
    Y, E = np.zeros((r, p)), np.eye(q)
    for _ in range(3):  # the later passes correct the rounding of the first
        R = (E @ K - L @ response.transform(Y, E @ K))[:, p:]
        step = inverse @ (U.T @ R.ravel())
        Y, E = Y - (unit * step[: r * p]).reshape(r, p), E - step[r * p :].reshape(q, q)
    T = response.transform(Y, E @ K)
    sizes = np.linalg.svd(E, compute_uv=False)
    if not (sizes[-1] > 1e-9 and np.linalg.norm((E @ K - L @ T)[:, p:]) < EXACT * sizes[-1]):
        return None
    return plane.solution(cascade, Y / sizes[0], T / sizes[0], E / sizes[0])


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

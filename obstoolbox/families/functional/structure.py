"""Lower orders that the structure of the plant gives with no search.

An observer that is blind to a subspace S of the states exists when S is conditioned invariant
(A maps the part of S in ker C into S) and K vanishes on that part. What remains of the plant
is again a standard problem, and its reduced-order observer is the functional observer.
Such a smaller problem is called a cover of K.
"""

from dataclasses import replace

import numpy as np

from obstoolbox.design.problem import Problem
from obstoolbox.families.functional.specification import (
    Specification,
    observable_part,
    remove_modes,
    structure_tolerance,
)
from obstoolbox.linalg.tolerances import Array, decay_rates, rank_tolerance, row_and_null_space

#: The share of the decay asked for that counts as meeting it, as in the certificate.
DECAY_SHARE = 1 - 1e-6
ROUNDING_UNITS = 8  # an entry within so many units in the last place of its terms is zero


def modulo(problem: Problem, S: Array) -> tuple[Problem, float]:
    """A scaled problem modulo a conditioned invariant subspace, given by orthonormal columns.

    The outputs that see S are spent on cancelling its effect, and the others remain. Also
    returns the size of the matrices whose rounding the result carries.
    """
    A, C, K = problem.A, problem.C, problem.K
    tol = structure_tolerance(len(A))
    keep = row_and_null_space(S.T)[1].T
    spent, spare = row_and_null_space((C @ S).T, 1.0, tol)
    read = S @ np.linalg.pinv(spent @ C @ S) @ spent  # from eta to the part of S that it shows
    injection = A @ read
    smaller = problem.with_injection(injection, K @ read).in_basis(keep, keep.T)
    smaller = smaller.with_outputs(spare.T)
    used_up = np.linalg.norm(smaller.K, axis=1) <= tol * np.linalg.norm(K, axis=1)
    size = float(np.linalg.norm(A) + np.linalg.norm(injection))
    A = np.where(np.abs(smaller.A) > ROUNDING_UNITS * np.spacing(size), smaller.A, 0)
    return replace(smaller, A=A, K=np.where(used_up[:, None], 0, smaller.K)), size


def covers(spec: Specification) -> list[Specification]:
    """Smaller problems whose reduced-order observers estimate K x, lowest order first."""
    if not 0 < len(spec.rows) < spec.unmeasured:
        return []
    return sorted(filter(None, (_augmented(spec), _upstream(spec))), key=lambda c: c.unmeasured)


def _augmented(spec: Specification) -> Specification | None:
    """The cover for estimating K x and the functionals that have to go with it.

    Darouach's condition holds where the derivative of K x, on the states that leave K x, y and
    y' at zero, is zero too. Where it is not, that derivative joins K, as in the augmentation of
    Fernando, Trinh and Jennings. None if this ends in estimating the whole state.
    """
    A, p = spec.problem.A, len(spec.problem.C)
    size, tol = float(np.linalg.norm(A, 2)), structure_tolerance(len(A))
    rows = new = spec.rows
    hidden = row_and_null_space(np.vstack([A[:p, p:], size * rows]), size, tol)[1]
    while len(new):
        added, rest = row_and_null_space(new @ A[p:, p:] @ hidden, size, tol)
        new, hidden = added @ hidden.T, hidden @ rest
        rows = np.vstack([rows, new])
    if len(rows) >= spec.unmeasured:
        return None
    return _ignoring(spec, spec.problem, np.pad(row_and_null_space(rows)[1], ((p, 0), (0, 0))))


def _upstream(spec: Specification) -> Specification | None:
    """The cover for estimating the states from which a path leads to K x past no measured state.

    It reads the zeros of A, so it holds along paths too long for any decision on a rank. None if
    it leaves out nothing.
    """
    A, C, K = spec.whole.A, spec.whole.C, spec.whole.K
    unmeasured = np.linalg.norm(row_and_null_space(C)[1], axis=1) > rank_tolerance(len(A))
    upstream = new = K.any(axis=0) & unmeasured
    while new.any():
        new = A[new].any(axis=0) & unmeasured & ~upstream
        upstream = upstream | new
    others = np.eye(len(A))[:, unmeasured & ~upstream]
    ignored = others @ row_and_null_space(C @ others, 1.0, structure_tolerance(len(A)))[1]
    if spec.full_order - ignored.shape[1] >= spec.unmeasured:
        return None
    return _ignoring(spec, spec.whole, ignored)


def admits(spec: Specification, cover: Specification) -> bool:
    """Whether the request admits the order and the fixed poles of a cover."""
    request = spec.request
    if len(cover.unstable):
        return False
    if request.free:
        return bool(np.all(decay_rates(cover.fixed, request.period) >= request.decay * DECAY_SHARE))
    poles = spec.poles(cover.unmeasured)
    return poles is not None and not len(remove_modes(poles, cover.fixed, cover)[1])


def _ignoring(spec: Specification, problem: Problem, ignored: Array) -> Specification:
    """The problem modulo some unmeasured states, and the directions in which they drive others."""
    A, tol = problem.A, structure_tolerance(len(problem.A))
    moved = row_and_null_space(problem.C @ A @ ignored, float(np.linalg.norm(A, 2)), tol)[0]
    pushed = A @ ignored @ moved.T
    pushed = np.linalg.qr(pushed - ignored @ (ignored.T @ pushed))[0]
    smaller, size = modulo(problem, np.hstack([ignored, pushed]))
    return observable_part(smaller, spec.request, size)

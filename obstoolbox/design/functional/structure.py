"""Lower orders that the structure of the plant gives with no search.

An observer that is blind to a subspace S of the states exists when S is conditioned invariant
(A maps the part of S in ker C into S) and K vanishes on that part. What remains of the plant
is again a standard problem, and its reduced-order observer is the functional observer.
"""

from dataclasses import replace

import numpy as np

from obstoolbox.design.functional.task import Task, structure_tolerance
from obstoolbox.design.problem import Problem
from obstoolbox.linalg.tolerances import Array, row_and_null_space


def blind_to(problem: Problem, S: Array) -> tuple[Problem, float]:
    """A balanced problem modulo a conditioned invariant subspace, given by orthonormal columns.

    The outputs that see S are spent on cancelling its effect, and the others remain. Also
    returns the size of the matrices whose rounding the result carries.
    """
    A, C, K = problem.A, problem.C, problem.K
    tol = structure_tolerance(len(A))
    keep = row_and_null_space(S.T)[1].T
    spent, spare = row_and_null_space((C @ S).T, 1.0, tol)
    read = S @ np.linalg.pinv(spent @ C @ S) @ spent  # from eta to the part of S that it shows
    injection, direct = A @ read, K @ read
    cancelled = replace(
        problem,
        A=A - injection @ C,
        B=problem.B + injection @ problem.measurement,
        K=K - direct @ C,
        feedthrough=problem.feedthrough + direct @ problem.measurement,
    )
    smaller = cancelled.in_basis(keep, keep.T).with_outputs(spare.T)
    used_up = np.linalg.norm(smaller.K, axis=1) <= tol * np.linalg.norm(K, axis=1)
    size = float(np.linalg.norm(A) + np.linalg.norm(injection))
    A = np.where(np.abs(smaller.A) > 8 * np.spacing(size), smaller.A, 0)
    return replace(smaller, A=A, K=np.where(used_up[:, None], 0, smaller.K)), size


def augmented_cover(task: Task) -> tuple[Problem, float] | None:
    """The problem of estimating K x and the functionals that have to go with it.

    Darouach's condition holds where the derivative of K x, on the states that leave K x, y and
    y' at zero, is zero too. Where it is not, that derivative joins K, as in the augmentation of
    Fernando, Trinh and Jennings. None if this ends in estimating the whole state.
    """
    A, p = task.problem.A, len(task.problem.C)
    size, tol = float(np.linalg.norm(A, 2)), structure_tolerance(len(A))
    rows = new = task.rows
    hidden = row_and_null_space(np.vstack([A[:p, p:], size * rows]), size, tol)[1]
    while len(new):
        added, rest = row_and_null_space(new @ A[p:, p:] @ hidden, size, tol)
        new, hidden = added @ hidden.T, hidden @ rest
        rows = np.vstack([rows, new])
    if len(rows) >= task.unmeasured:
        return None
    ignored = np.pad(row_and_null_space(rows)[1], ((p, 0), (0, 0)))
    # The ignored states, and the directions in which they push the others.
    moved = row_and_null_space(A[:p] @ ignored, size, tol)[0]
    pushed = A @ ignored @ moved.T
    pushed = np.linalg.qr(pushed - ignored @ (ignored.T @ pushed))[0]
    return blind_to(task.problem, np.hstack([ignored, pushed]))

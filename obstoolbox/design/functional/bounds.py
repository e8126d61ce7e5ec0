"""Orders below which no exact observer exists.

An observer of order r has ``K A^j = L F^j T`` modulo the rows of ``C, C A, ..., C A^j``. So:

1. Go through the rows of ``C, K, C A, K A, C A^2, ...`` in this order. A row of ``K A^j`` that is
   independent of all before it marks a row of ``L F^j`` that is independent of those before it,
   and F has only r of these. This holds for any poles.
2. With d the characteristic polynomial of F, the rows of ``K d(A)`` lie in the span of
   ``C, C A, ..., C A^r``. For one functional this is also sufficient.

A running estimate of the rounding error goes with both. Where it puts a rank in doubt the count
stops, so that rounding can weaken a bound but does not raise it.
"""

import numpy as np

from obstoolbox.design.functional.task import Task, structure_tolerance, unit_rows
from obstoolbox.linalg.tolerances import EPS, Array

#: How far above the estimated rounding error a figure must be to count as not zero.
_CLEAR = 1e3


def chain_sizes(task: Task) -> list[int]:
    """How many rows of K, K A, K A^2, ... are proven independent. The sum bounds the order."""
    A, p = _centred(task), len(task.problem.C)
    if not len(task.rows):
        return []
    wanted = unit_rows(task.problem.K)[:, p:]
    error = len(A) * EPS / np.linalg.svd(wanted, compute_uv=False)[len(task.rows) - 1]
    of_C, of_K = task.problem.C, np.pad(task.rows, ((0, 0), (p, 0)))
    basis, sizes = np.vstack([of_C, of_K]), []
    while len(of_K):
        sizes.append(len(of_K))
        found, weakest = [], 1.0
        for rows in (of_C, of_K):
            new = rows @ A
            for _ in range(2):
                new -= new @ basis.T @ basis
            _, values, Vh = np.linalg.svd(new, full_matrices=False)
            kept = values > _CLEAR * error
            if rows is of_C and np.any(values[~kept] > structure_tolerance(len(A))):
                return sizes  # a row of C A^j is in doubt, and it might explain a row of K A^j
            found.append(Vh[kept])
            basis, weakest = np.vstack([basis, Vh[kept]]), values[kept].min(initial=weakest)
        (of_C, of_K), error = found, error / weakest + len(A) * EPS
    return sizes


def excludes(task: Task, poles: Array) -> bool:
    """Whether it is proven that no observer has exactly these poles."""
    A, stair = task.problem.A, task.stair
    reach = sum(stair.sizes[: len(poles) + 1])
    if reach == len(A):
        return False
    rows, eye = unit_rows(task.problem.K).astype(complex), np.eye(len(A))
    for pole in poles:
        factor = A - pole * eye
        rows = rows @ factor / (_norm_bound(factor) or 1.0)
    # The span of C, ..., C A^r is as uncertain as the couplings that reach it are weak.
    error, size, edges = len(A) * EPS, _norm_bound(A), np.cumsum([0, *stair.sizes])
    centred = size if not task.problem.discrete else min(size, _norm_bound(A - eye))
    for k in range(min(len(poles), len(stair.sizes) - 1)):
        coupling = A[edges[k] : edges[k + 1], edges[k + 1] : edges[k + 2]]
        error = (error * centred + len(A) * EPS * size) / np.linalg.svd(coupling)[1][-1]
    return bool(np.abs(rows[:, reach:]).max() > _CLEAR * error)


def _centred(task: Task) -> Array:
    """A of norm 1 or less. The spans do not change with a shift, which suits a fine sampling."""
    A = task.problem.A
    size = np.linalg.norm(A, 2) if A.size else 0.0
    if task.problem.discrete and A.size:
        shifted = A - np.eye(len(A))
        if 1e-3 * size < (smaller := np.linalg.norm(shifted, 2)) < size:
            return shifted / smaller
    return A / (size or 1.0)


def _norm_bound(M: Array) -> float:
    return float(np.linalg.norm(M, 2) if len(M) <= 60 else np.linalg.norm(M))

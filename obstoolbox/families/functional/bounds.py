"""Orders below which no exact observer exists.

An observer of order r has ``K A^j = L F^j T`` modulo the rows of ``C, C A, ..., C A^j``. So:

1. Go through the rows of ``C, K, C A, K A, C A^2, ...`` in this order. A row of ``K A^j`` that is
   independent of all before it marks a row of ``L F^j`` that is independent of those before it,
   and F has only r of these. This holds for any poles.
2. With d the characteristic polynomial of F, the rows of ``K d(A)`` lie in the span of
   ``C, C A, ..., C A^r``. For one functional this is also sufficient.
3. A stable d is a positive combination of the powers of s, or in discrete time of the products
   ``(z - 1)^j (z + 1)^(r - j)``. Put each of these in place of d in 2. If a hyperplane has all
   that they leave outside the span on one side, no stable d will do.
4. At order q0 the rows of T are those of K. So where Darouach's observer exists it is the only
   one, and if its fixed poles will not do, nothing of that order will.

A running estimate of the rounding error goes with each. Where it puts a rank in doubt the count
stops, so that rounding can weaken a bound but does not raise it. The estimate starts from the error
that taking away a singular E or unknown inputs has left in the problem, as scaling magnified it.
"""

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from obstoolbox.families.functional.specification import (
    Specification,
    structure_tolerance,
    unit_rows,
)
from obstoolbox.families.functional.structure import DECAY_SHARE, admits
from obstoolbox.linalg.products import new_part
from obstoolbox.linalg.tolerances import EPS, Array

#: How far above the estimated rounding error a figure must be to count as not zero.
_CLEAR = 1e3
_LEAST_SHIFTED = 1e-3  # under this share of A, ``A - I`` has lost too many digits to argue from
_EXACT_NORM = 60  # the most states for the 2-norm; the Frobenius norm is a cheaper bound


def lower_bound(
    spec: Specification, chains: list[int], covers: list[Specification]
) -> tuple[int, str]:
    """The bound, and the poles that it holds for. Any of order q0 among `covers` is Darouach's."""
    least, request = len(spec.rows), spec.request
    if not least:
        return 0, "any stable poles"
    added = np.linalg.svd(unit_rows(spec.problem.K)[:, len(spec.problem.C) :], compute_uv=False)
    if (sure := int(np.sum(added > _CLEAR * _rounding(spec)))) < least:
        return sure, "any stable poles"
    only = next(
        (cover for cover in covers if cover.unmeasured == least and _well_conditioned(cover)), None
    )
    general = max(sum(chains), len(spec.surely_fixed), least + bool(only and len(only.unstable)))
    while general < spec.unmeasured and _excludes_stable(spec, general):
        general += 1
    bound = max(general, least + bool(only and not admits(spec, only)))
    # A cover's fixed poles may stand in for poles asked for that are only near them.
    top = min((c.unmeasured for c in covers if admits(spec, c)), default=spec.unmeasured)
    top = top if len(spec.surely_fixed) == len(spec.fixed) else bound
    while bound < top and _excludes_request(spec, bound):
        bound += 1
    if bound == general:
        return bound, "any stable poles"
    return bound, "the decay asked for" if request.free else "the poles asked for"


def chain_sizes(spec: Specification) -> list[int]:
    """How many rows of K, K A, K A^2, ... are proven independent. The sum bounds the order."""
    A, p = _centred(spec), len(spec.problem.C)
    if not len(spec.rows):
        return []
    wanted = unit_rows(spec.problem.K)[:, p:]
    error = _rounding(spec) / np.linalg.svd(wanted, compute_uv=False)[len(spec.rows) - 1]
    of_C, of_K = spec.problem.C, np.pad(spec.rows, ((0, 0), (p, 0)))
    basis, sizes = np.vstack([of_C, of_K]), []
    while len(of_K):
        sizes.append(len(of_K))
        found, weakest = [], 1.0
        for rows in (of_C, of_K):
            _, values, Vh = np.linalg.svd(new_part(rows @ A, basis), full_matrices=False)
            kept = values > _CLEAR * error
            if rows is of_C and np.any(values[~kept] > structure_tolerance(len(A))):
                return sizes  # a row of C A^j is in doubt, and it might explain a row of K A^j
            found.append(Vh[kept])
            basis, weakest = np.vstack([basis, Vh[kept]]), values[kept].min(initial=weakest)
        (of_C, of_K), error = found, error / weakest + _rounding(spec)
    return sizes


def _rounding(spec: Specification) -> float:
    """The relative error of the specification's matrices, as a model of the user's plant."""
    return len(spec.problem.A) * EPS + spec.problem.rounding


def _well_conditioned(spec: Specification) -> bool:
    """Whether the fixed poles are known well enough to argue from. Repeated ones scatter."""
    hidden = spec.stair.A[spec.stair.dimension :, spec.stair.dimension :]
    if not hidden.size:
        return True
    if len(spec.surely_fixed) < len(spec.fixed):
        return False
    _, left, right = scipy.linalg.eig(hidden, left=True)
    return bool(np.abs(np.sum(left.conj() * right, axis=0)).min() > 1 / _CLEAR)


def _excludes_request(spec: Specification, order: int) -> bool:
    """Whether it is proven that no observer of this order has the poles or the decay asked for."""
    if spec.request.free:
        return spec.request.decay > 0 and _excludes_stable(
            spec, order, spec.request.decay * DECAY_SHARE
        )
    poles = spec.poles(order)
    if poles is None:
        return True
    A, stair = spec.problem.A, spec.stair
    reach = sum(stair.sizes[: len(poles) + 1])
    if reach == len(A):
        return False
    rows, eye = unit_rows(spec.problem.K).astype(complex), np.eye(len(A))
    for pole in poles:
        factor = A - pole * eye
        rows = rows @ factor / (_norm_bound(factor) or 1.0)
    return bool(np.abs(rows[:, reach:]).max() > _CLEAR * _span_error(spec, len(poles)))


def _excludes_stable(spec: Specification, order: int, decay: float = 0.0) -> bool:
    """Whether it is proven that no observer of this order decays faster than at this rate."""
    A, period = spec.problem.A, spec.problem.period
    reach, eye = sum(spec.stair.sizes[: order + 1]), np.eye(len(A))
    if reach == len(A):
        return False
    edge = np.exp(-decay * period) if period else decay
    factors = (A - edge * eye, A + edge * eye) if period else (A + edge * eye, eye)
    sizes = [_norm_bound(factor) for factor in factors]
    if not min(sizes):
        return False
    first, second = (factor / size for factor, size in zip(factors, sizes, strict=True))
    rows = unit_rows(spec.problem.K)[None]
    for _ in range(order):
        rows = np.concatenate([rows @ second if period else rows, rows[-1:] @ first])
    left = rows[:, :, reach:].reshape(order + 1, -1)
    # The point of their convex hull that is nearest to zero is the normal of such a hyperplane.
    corners = unit_rows(left).T
    try:
        shares = nnls(np.vstack([corners, np.ones(order + 1)]), np.eye(len(corners) + 1)[-1])[0]
    except RuntimeError:
        return False
    normal = corners @ shares
    cancelled = order * EPS * _norm_bound(A) / (min(sizes) if period else sizes[0])
    error = (_span_error(spec, order) + cancelled) * np.linalg.norm(normal)
    return bool(np.all(left @ normal > _CLEAR * error))


def _span_error(spec: Specification, order: int) -> float:
    """The span of ``C, ..., C A^order`` is as uncertain as the couplings that reach it are weak."""
    A, sizes = spec.problem.A, spec.stair.sizes
    error, size, edges = _rounding(spec), _norm_bound(A), np.cumsum([0, *sizes])
    centred = min(size, _norm_bound(A - np.eye(len(A)))) if spec.problem.discrete else size
    for k in range(min(order, len(sizes) - 1)):
        coupling = A[edges[k] : edges[k + 1], edges[k + 1] : edges[k + 2]]
        error = (error * centred + _rounding(spec) * size) / np.linalg.svd(coupling)[1][-1]
        if error > 1:
            break
    return float(error)


def _centred(spec: Specification) -> Array:
    """A of norm 1 or less. The spans do not change with a shift, which suits a fine sampling."""
    A = spec.problem.A
    size = np.linalg.norm(A, 2) if A.size else 0.0
    if spec.problem.discrete and A.size:
        shifted = A - np.eye(len(A))
        if _LEAST_SHIFTED * size < (smaller := np.linalg.norm(shifted, 2)) < size:
            return shifted / smaller
    return A / (size or 1.0)


def _norm_bound(M: Array) -> float:
    return float(np.linalg.norm(M, 2) if len(M) <= _EXACT_NORM else np.linalg.norm(M))

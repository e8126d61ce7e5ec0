"""The standard problem of a descriptor plant: how it gets a proper observer whenever one exists.

Solved for its state, the plant is ``xi' = A xi + B u``, ``y = C xi + D(s) u``, and the target is
``K xi + G(s) u``, where the polynomials D and G may hold derivatives of u (in discrete time,
future inputs). Those cannot be computed, but some can be read off y. Let

    r0 = y - C xi = D(s) u,    and    r_j = (the polynomial part of D(s) / s^j) u.

Each ``r_j' = r_(j-1) - D_(j-1) u`` is an ordinary state equation. A combination of the r_j that
is free of derivatives is a known function of u, and so a measurement. A proper observer exists
only if the derivatives in G are a combination of those in the r_j too.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from obstoolbox.design.refusals import RANK_GAP
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.linalg.excitation import band
from obstoolbox.linalg.pencil.forms import ExplicitForm, explicit_form, polynomial_value, trimmed
from obstoolbox.linalg.pencil.response import pencil_response
from obstoolbox.linalg.pencil.weierstrass import rotation_residue
from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import (
    FORWARD_LIMIT,
    RESIDUAL_LIMIT,
    Array,
    cancelling_product,
    nonzero,
    row_and_null_space,
)
from obstoolbox.systems.arguments import listing
from obstoolbox.systems.observability import pair_observability

_CANCELLED = RESIDUAL_LIMIT / 10  # derivatives this small cancel, well within the certificate
#: Weights and products are cleared of rounding at lower sizes, so that no rank is changed by it.
_ZERO_WEIGHT, _ZERO_PRODUCT = _CANCELLED / 1000, _CANCELLED / 100
_MODEL_LIMIT = 3 * FORWARD_LIMIT  # a model with this error leaves no design a chance to verify
_LOW_BAND = slice(0, 12, 2)  # a few frequencies of the band's lower half, where the slow part rules
_SCALING_SWEEPS = 3  # scaling rows and columns in turn settles within a few sweeps

_product = partial(cancelling_product, tol=_ZERO_PRODUCT)


def descriptor_matrices(
    plant: Any, K: Array | None, filtered: bool, every_output: bool
) -> dict[str, Any]:
    """The matrices, by name, of the `Problem` of estimating x or ``K x`` of a descriptor plant.

    Its state is the slow state (x itself where E is nonsingular), and only if it cannot be helped
    some of the r_j. A design that passes no measurement straight to its estimate may say so by
    `filtered`: a first derivative of u in y then costs it nothing.
    """
    target = np.eye(plant.nstates) if K is None else K
    C, D = np.vstack([plant.C, target]), np.pad(plant.D, ((0, len(target)), (0, 0)))
    form = explicit_form(plant.E, plant.A, plant.B, C, D)
    _require_accurate(plant, target, form)
    form, rounding = _without_residue(plant, form, C)
    matrices = None if every_output else _without_integrating(plant, K, form, filtered)
    matrices = matrices or _matrices(plant, K, form, integrate=True)
    # The slow states are orthonormal in the scaled pencil; each r_j has the size of what feeds it.
    A, k = matrices["A"], len(form.A)
    units, speed = np.ones(len(A)), np.linalg.norm(form.A) or 1.0
    for i in range(k, len(A)):
        units[i] = np.linalg.norm(A[i, :i] * units[:i]) / speed or 1.0
    return matrices | {"rounding": rounding, "rounding_units": units}


def _without_residue(plant: Any, form: ExplicitForm, C: Array) -> tuple[ExplicitForm, float]:
    """The form with 0 for the entries that are only rounding, and the relative error of the rest.

    Scaling would take such entries for weak couplings, and magnify them.
    """
    split, k = form.split, len(form.A)
    if not k or not split.index:
        return form, 0.0
    E, A = (np.linalg.norm(split.left[:, None] * M * split.right) for M in (plant.E, plant.A))
    equations = np.linalg.norm(split.P[:k] / split.left, axis=1)
    states = np.linalg.norm(split.Z[:, :k] / split.right[:, None], axis=0)
    residue = rotation_residue(plant.nstates)
    of_A = residue * np.outer(equations, A + E * np.linalg.norm(form.A, axis=0))
    of_B = residue * np.outer(equations, np.linalg.norm(split.left[:, None] * plant.B, axis=0))
    of_C = residue * np.outer(np.linalg.norm(C * split.right, axis=1), states)
    errors = {"A": of_A, "B": of_B, "C": of_C}
    clean = {key: (M := getattr(form, key)) * (abs(M) > error) for key, error in errors.items()}
    of_rows = of_C.max(axis=1) * clean["C"].any(axis=1) / nonzero(abs(clean["C"]).max(axis=1))
    worst = max(of_A.max() / (np.linalg.norm(clean["A"]) or np.inf), of_rows.max())
    return replace(form, **clean), float(max(worst, split.largest_dropped / split.smallest_kept))


def _without_integrating(
    plant: Any, K: Array | None, form: ExplicitForm, filtered: bool
) -> dict[str, Array] | None:
    """The matrices in the slow state alone, if that leaves as much of it observable."""
    p = plant.noutputs
    with suppress(NoObserverError, AccuracyError):
        matrices = _matrices(plant, K, form, integrate=False)
        A, usable = matrices["A"], matrices["C"]
        if len(usable) == p:
            return matrices
        if filtered and len(trimmed(form.D[:, :p])) == 2:
            return matrices | {
                "C": form.C[:p],
                "measurement": np.hstack([np.eye(p), -form.D[0, :p], -form.D[1, :p]]),
                "noise_feedthrough": _noise_in_outputs(plant, form),
            }
        seen = [pair_observability(A, M, None, None, bool(plant.dt)) for M in (usable, form.C[:p])]
        if seen[0].dimension == seen[1].dimension:
            return matrices  # the outputs with derivatives show nothing that the others do not
    return None


def _require_accurate(plant: Any, target: Array, form: ExplicitForm) -> None:
    """Refuse at once where a close rank decision has spoilt the model that a design would use."""
    split, p = form.split, plant.noutputs
    if split.largest_dropped < FORWARD_LIMIT * split.smallest_kept or not plant.B.any():
        return
    points = band(np.linalg.eigvals(form.A), np.zeros(0), bool(plant.dt))[_LOW_BAND]
    X = pencil_response(plant.E, plant.A, plant.B, np.eye(plant.nstates), points)
    model = pencil_response(np.eye(len(form.A)), form.A, form.B, form.C[p:], points)
    missed = np.abs(model + polynomial_value(form.D[:, p:], points) - target @ X)
    rows = np.linalg.norm(target * split.right, axis=1, keepdims=True)
    sizes = rows * np.linalg.norm(X / split.right[:, None], axis=1, keepdims=True)
    if (error := (missed / np.where(sizes > 0, sizes, np.inf)).max(initial=0)) > _MODEL_LIMIT:
        raise AccuracyError(
            "the plant's fastest poles are so near its infinite ones that, in double precision, "
            f"its slow part gives the state only to {error:.1e}, and an observer must be right to "
            f"{FORWARD_LIMIT:.0e}. Set negligible entries of E to exactly 0, or reduce the model"
        )


def _matrices(plant: Any, K: Array | None, form: ExplicitForm, integrate: bool) -> dict[str, Array]:
    """With `integrate` the r_j join the state; without, outputs with derivatives go unused."""
    p, k = plant.noutputs, len(form.A)
    mix, R, shift = _derivative_chains(form.D[:, :p], integrate)
    extra = len(shift)
    # The signals r are from_state @ [xi; r_1, r_2, ...] + from_y @ y, and also R(s) u.
    from_state = scipy.linalg.block_diag(-_product(mix, form.C[:p]), np.eye(extra))
    from_y = np.pad(mix, ((0, extra), (0, 0)))
    known = np.hstack([from_y, -R[0]])
    static, reading, missed = _combinations(_derivatives(R), _derivatives(form.D[:, p:]))
    if len(missed):
        raise _refusal(plant, K, missed)
    direct = np.pad(form.D[0, p:], ((0, 0), (p, 0)))
    target = np.pad(form.C[p:], ((0, 0), (0, extra)))
    read = np.hstack([np.eye(len(target)), reading])
    noise = from_y @ _noise_in_outputs(plant, form)
    return {
        "A": np.vstack([np.pad(form.A, ((0, 0), (0, extra))), shift @ from_state]),
        "B": np.vstack([np.pad(form.B, ((0, 0), (p, 0))), shift @ known]),
        "C": -_product(static, from_state),
        "K": _product(read, np.vstack([target, from_state])),
        "measurement": _product(static, known),
        "feedthrough": _product(read, np.vstack([direct, known])),
        "state_map": np.pad(form.S, ((0, extra), (0, 0))),
        "noise_map": np.vstack([form.split.P[:k], -shift @ noise]),
        "noise_feedthrough": static @ noise,
    }


def _derivative_chains(D: Array, integrate: bool) -> tuple[Array, Array, Array]:
    """A mix of the outputs of least degrees, the coefficients R of all r_j, and their `shift`.

    The rows of R are r_0 and then the others, for which ``r' = shift @ (r - R[0] u)``.
    """
    p = D.shape[1]
    mix, degrees, rest = np.eye(p), np.zeros(p, int), np.arange(p)
    for k in range(len(D) - 1, 0, -1) if integrate else ():
        top = _product(mix[rest], D[k])
        kernel, pivots = _left_kernel(top)
        degrees[rest[pivots]] = k
        others = np.delete(rest, pivots)
        mix[others], rest = kernel @ mix[rest], others
    mixed = np.array([_product(mix, term) for term in D])
    rows, feeders = [mixed[:, i] for i in range(p)], []
    for i in range(p):
        for j in range(1, degrees[i] + 1):
            feeders.append(i if j == 1 else len(rows) - 1)
            rows.append(np.pad(mixed[j:, i], ((0, j), (0, 0))))
    return mix, np.stack(rows, axis=1), np.eye(len(rows))[feeders]


def _derivatives(terms: Array) -> Array:
    """The coefficients of u', u'', ... side by side."""
    return np.hstack([np.zeros((terms.shape[1], 0)), *terms[1:]])


def _combinations(have: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """Combinations of the rows of `have` that vanish and that give `wanted`; the rows missed."""
    static, pivots = _left_kernel(have)
    reading = np.zeros((len(wanted), len(have)))
    if not wanted.any():
        return static, reading, np.zeros(0, int)
    both = _equilibrated(np.vstack([have[pivots], wanted]))
    (basis, goal), (down, up) = (np.split(M, [len(pivots)]) for M in both)
    weights = np.linalg.lstsq(basis.T, goal.T)[0].T
    left = np.linalg.norm(weights @ basis - goal, axis=1)
    if _CANCELLED < left.max() <= RANK_GAP * _CANCELLED:
        raise AccuracyError(
            "double precision cannot tell whether the outputs reveal the derivatives of the inputs "
            f"on which the estimate depends: they leave {left.max():.1e} of them, which may be "
            "rounding. Use perfect_observer, or state the plant so that its zeros are exact"
        )
    reading[:, pivots] = _rounded(weights) * down / up[:, None]
    return static, reading, np.flatnonzero(left > RANK_GAP * _CANCELLED)


def _left_kernel(M: Array) -> tuple[Array, Array]:
    """A basis of the rows w with ``w M = 0``, and the independent rows of M.

    Each basis row is 1 on one dependent row, in their order, and 0 on the other dependent ones.
    """
    if not M.any():
        return np.eye(len(M)), np.zeros(0, int)
    scaled, rows = _equilibrated(M)
    rank = len(row_and_null_space(scaled, tol=_CANCELLED)[0])
    pivots = np.sort(scipy.linalg.qr(scaled.T, mode="r", pivoting=True)[1][:rank])
    others = np.delete(np.arange(len(M)), pivots)
    weights = np.linalg.lstsq(scaled[pivots].T, scaled[others].T)[0].T
    kernel = np.eye(len(M))[others]
    kernel[:, pivots] = -_rounded(weights) * rows[pivots] / rows[others, None]
    return kernel, pivots


def _equilibrated(M: Array) -> tuple[Array, Array]:
    """M free of the units of signals and of time, and the factors on its rows."""
    rows = np.ones(len(M))
    for _ in range(_SCALING_SWEEPS):
        more = row_scales(M)
        M, rows = more[:, None] * M, rows * more
        M = M * row_scales(M.T)
    return M, rows


def _rounded(weights: Array) -> Array:
    return np.where(np.abs(weights) > _ZERO_WEIGHT, weights, 0.0)


def _noise_in_outputs(plant: Any, form: ExplicitForm) -> Array:
    """What a term w of the state equation adds to y at once. Derivatives of w are left out."""
    k = len(form.A)
    return -plant.C @ form.split.Z[:, k:] @ form.split.P[k:]


def _refusal(plant: Any, K: Array | None, rows: Array) -> NoObserverError:
    names = [plant.state_labels[i] if K is None else f"row {i} of K x" for i in rows]
    shown = listing(names, 6)
    need = "future inputs" if plant.dt else "derivatives of the inputs"
    return NoObserverError(
        f"there is no proper observer: {shown} depend{'s' * (len(names) == 1)} on {need} that no "
        "output reveals. Use perfect_observer, or functional_observer with a K that leaves "
        f"{'it' if len(names) == 1 else 'them'} out"
    )

"""What the outputs of a fractional plant reveal of its state."""

from dataclasses import replace
from typing import Any

import numpy as np

from obstoolbox.families.fractional.recursion import common_order, has_one_order, scaled_equations
from obstoolbox.families.fractional.stability import hidden_growing_modes, inside_curve
from obstoolbox.linalg.pencil.forms import slow_outputs
from obstoolbox.linalg.pencil.weierstrass import weierstrass
from obstoolbox.linalg.scaling import orthonormal_outputs, row_scales, state_scales
from obstoolbox.linalg.staircase import Staircase, staircase
from obstoolbox.linalg.tolerances import (
    ACCUMULATED_ROUNDING,
    FORWARD_LIMIT,
    RESIDUAL_LIMIT,
    ROUNDING,
    Array,
    numerical_rank,
    row_and_null_space,
)
from obstoolbox.systems.descriptor.observability import descriptor_observability
from obstoolbox.systems.descriptor.system import dss
from obstoolbox.systems.observability import Observability, pair_observability

#: Rounding spreads a multiple eigenvalue 0 up to this share of the norm of A.
_NEAR_ZERO = 1e-4


def fractional_observability(plant: Any, K: Array | None, tol: float | None) -> Observability:
    """`observability` of a `FractionalSystem`, with checked arguments."""
    if not has_one_order(plant.E, plant.alpha):
        return _with_several_orders(plant, K, tol)
    # With one order only the meaning of "decays" differs from that for an ordinary plant.
    E, A, _, right = scaled_equations(plant.E, plant.A, plant.C)
    if numerical_rank(E) == len(E):
        result = pair_observability(weierstrass(plant.E, plant.A).slow, plant.C, K, tol, False)
    else:
        result = descriptor_observability(dss(plant.A, plant.B, plant.C, plant.D, plant.E), K, tol)
    size, C = np.linalg.norm(A, 2), plant.C * right
    at_rest = np.vstack([A / (size or 1), row_scales(C)[:, None] * C])
    band = _NEAR_ZERO if numerical_rank(at_rest, tol=ROUNDING) < len(A) else 0.0
    hidden = result.unobservable_poles
    stable = inside_curve(hidden, common_order(E, plant.alpha), ACCUMULATED_ROUNDING * size)
    return replace(result, detectable=bool(np.all(stable & (np.abs(hidden) > band * size))))


def _with_several_orders(plant: Any, K: Array | None, tol: float | None) -> Observability:
    n = plant.nstates
    E, A, _, right = scaled_equations(plant.E, plant.A, plant.C)
    C, target = plant.C * right, np.eye(n) if K is None else K * right
    target = row_scales(target)[:, None] * target
    hidden, stairs = _hidden_starts(E, A, C, plant.alpha, tol)
    harmless = (
        hidden[:, :0]
        if K is None
        else _hidden_starts(E, A, np.vstack([C, target]), plant.alpha, tol)[0]
    )
    lasting = [
        z
        for z, kernel in hidden_growing_modes(E, A, C, plant.alpha)
        if np.linalg.norm(target @ kernel) > FORWARD_LIMIT
    ]
    poles = np.zeros(0, complex)
    if count := hidden.shape[1] - harmless.shape[1]:
        form = weierstrass(E, A)
        basis, rest = (np.linalg.qr(form.P[: form.finite] @ M)[0] for M in (hidden, harmless))
        basis = np.linalg.svd(basis - rest @ (rest.T @ basis))[0][:, :count]
        poles = np.sort_complex(np.linalg.eigvals(basis.T @ form.slow @ basis))
    return Observability(
        states=n,
        dimension=n - hidden.shape[1],
        observable=not (count or lasting),
        detectable=not lasting,
        indices=(),
        unobservable_poles=poles,
        smallest_kept=min(stair.smallest_kept for stair in stairs),
        largest_dropped=max(stair.largest_dropped for stair in stairs),
    )


def _hidden_starts(
    E: Array, A: Array, C: Array, alpha: Array, tol: float | None
) -> tuple[Array, list[Staircase]]:
    """An orthonormal basis of the ``E x[0]`` that leave no trace in the outputs.

    Differences of different orders are independent operators. So such a start is unobservable in
    the ordinary sense whatever the factor that the columns of each order in E are given.
    """
    orders, kind = np.unique(alpha, return_inverse=True)
    rng, hidden, stairs = np.random.default_rng(0), np.eye(len(A)), []
    while hidden.size:
        weighted = E * rng.uniform(0.5, 2, len(orders))[kind]
        form = weierstrass(weighted, A, None, C)
        seen = slow_outputs(form, C)
        s = state_scales(form.slow, seen)
        seen = orthonormal_outputs(seen * s) @ (seen * s)
        stairs.append(stair := staircase(form.slow * s / s[:, None], seen, tol))
        starts = weighted @ (form.Z[:, : form.finite] * s) @ stair.Q[:, stair.dimension :]
        starts = np.linalg.qr(starts)[0]
        off = hidden - starts @ (starts.T @ hidden)
        shared = row_and_null_space(off, 1.0, max(tol or 0, RESIDUAL_LIMIT))[1]
        if shared.shape[1] == hidden.shape[1] and len(stairs) > 1:
            break
        hidden = hidden @ shared
    return hidden, stairs

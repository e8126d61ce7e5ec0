"""Scaling the equations and the states of ``s E - A``, so that units decide no rank."""

import numpy as np
import scipy.linalg

from obstoolbox.linalg.scaling import power_of_two
from obstoolbox.linalg.tolerances import ENTRY_ROUNDING, Array, nonzero

# Weights in the fit of logarithms. B and C only settle what E and A leave free, and an entry
# that may be rounding only what nothing else does.
_BORDER_WEIGHT, _ROUNDING_WEIGHT = 1e-2, 1e-5
_RIDGE, _RIDGE_STATES = 1e-9, 100  # fixes the scales that the fit leaves free; grows past this size
_SWEEPS = 20  # ample for scales that are then rounded to powers of two


def pencil_scales(
    E: Array, A: Array, B: Array | None = None, C: Array | None = None, speedup: float = 1.0
) -> tuple[Array, Array]:
    """Powers of two `left` and `right` that scale ``left[:, None] * (s E - A) * right``.

    B becomes ``left[:, None] * B`` and C becomes ``C * right``. The result does not depend on the
    units of equations, states, inputs, outputs or time, but for factors of about two. The pencil is
    scaled at its typical frequency times `speedup`.
    """
    n = len(A)
    if not n:
        return np.ones(0), np.ones(0)
    B = np.zeros((n, 0)) if B is None else B
    C = np.zeros((0, n)) if C is None else C
    left, right, speed = np.ones(n), np.ones(n), 1.0
    for _ in range(2):  # an entry that looked like rounding may not in better units
        scaled = [left[:, None] * M * right for M in (speed * E, A)]
        rows, columns, time = _fit_logarithms(scaled[0], scaled[1], left[:, None] * B, C * right)
        left, right, speed = left * rows, right * columns, speed * time
        if not any((_is_rounding(M) & (M != 0)).any() for M in scaled):
            break
    rows, columns = _equalise_norms(left[:, None] * np.hypot(speedup * speed * E, A) * right)
    return power_of_two(left * rows), power_of_two(right * columns)


def _is_rounding(M: Array) -> Array:
    return np.abs(M) <= ENTRY_ROUNDING * np.abs(M).max(initial=0)


def _weights_and_logarithms(M: Array) -> tuple[Array, Array]:
    weights = np.where(_is_rounding(M), _ROUNDING_WEIGHT, 1.0) * (M != 0)
    return weights, weights * np.log2(np.abs(M), out=np.zeros(M.shape), where=M != 0)


def _fit_logarithms(E: Array, A: Array, B: Array, C: Array) -> tuple[Array, Array, float]:
    """Ward's scaling with a free unit of time: bring the logarithms of the entries nearest 0."""
    n, m, p = len(A), B.shape[1], len(C)
    (WE, LE), (WA, LA), (WB, LB), (WC, LC) = map(_weights_and_logarithms, (E, A, B, C))
    corner = np.zeros((p, m))
    W = np.block([[WE + WA, _BORDER_WEIGHT * WB], [_BORDER_WEIGHT * WC, corner]])
    L = np.block([[LE + LA, _BORDER_WEIGHT * LB], [_BORDER_WEIGHT * LC, corner]])
    timed = np.concatenate([WE.sum(1), np.zeros(p), WE.sum(0), np.zeros(m)])[:, None]
    graph = np.block([[np.diag(W.sum(1)), W], [W.T, np.diag(W.sum(0))]])
    normal = np.block([[graph, timed], [timed.T, WE.sum()]])
    normal[np.diag_indices_from(normal)] += _RIDGE * max(1.0, n / _RIDGE_STATES)
    target = -np.concatenate([L.sum(1), L.sum(0), [LE.sum()]])
    scales = np.exp2(scipy.linalg.lu_solve(scipy.linalg.lu_factor(normal), target))
    return scales[:n], scales[n + p : 2 * n + p], float(scales[-1])


def _equalise_norms(M: Array) -> tuple[Array, Array]:
    """A few Sinkhorn sweeps towards rows and columns of unit norm. Small entries have no say."""
    squares = M * M
    rows, columns = np.ones(len(M)), np.ones(len(M))
    for sweep in range(_SWEEPS):
        step = 0.5 if sweep < _SWEEPS // 2 else 1.0  # half steps share the work between the sides
        rows = rows / nonzero(rows * (squares @ columns)) ** step
        columns = columns / nonzero(columns * (rows @ squares)) ** step
    return np.sqrt(rows), np.sqrt(columns)

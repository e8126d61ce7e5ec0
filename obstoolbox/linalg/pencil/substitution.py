"""Solving a descriptor system by substitution, as far as its pattern of zeros allows.

A perfect observer is a triangular chain of differentiators. Rotating such a chain costs digits
and calls for rank decisions at a high index; substituting into it does neither, in any units.
"""

import numpy as np

from obstoolbox.linalg.pencil.forms import ExplicitForm, explicit_form, trimmed
from obstoolbox.linalg.pencil.weierstrass import triangular_part
from obstoolbox.linalg.tolerances import EPS, Array

#: A sum under this share of its terms has cancelled.
_CANCELLED = 1000 * EPS


def substituted_form(E: Array, A: Array, B: Array, C: Array, D: Array) -> ExplicitForm:
    """As `explicit_form`, but its `split` is only that of the states that had to be rotated."""
    n, m = B.shape
    pivots, rows, core = triangular_part(E, A)
    block = np.ix_(rows, core)
    form = explicit_form(E[block], A[block], B[rows], C[:, core], D)
    if not pivots:
        return form
    # Each signal is a row of coefficients on [xi, u, u', ...]. `sizes` follows the same sums
    # without their signs.
    k, count = len(form.A), max(len(form.F), len(form.D))
    signals = np.zeros((n, k + count * m))
    signals[core] = _as_rows(form.V, form.F, count)
    sizes, step = np.abs(signals), np.hstack([form.A, form.B])
    for i, j in pivots:
        if signals[E[i] != 0, k + (count - 1) * m :].any() or count == 1:
            count += 1
            signals, sizes = (np.pad(M, ((0, 0), (0, m))) for M in (signals, sizes))
        value = _rate(E[i] @ signals, step, m) - A[i] @ signals
        size = _rate(np.abs(E[i]) @ sizes, np.abs(step), m) + np.abs(A[i]) @ sizes
        value[k : k + m] -= B[i]
        size[k : k + m] += np.abs(B[i])
        signals[j], sizes[j] = value / A[i, j], size / abs(A[i, j])
    outside = np.delete(np.arange(n), core)
    direct = _as_rows(form.C, form.D, count)
    outputs = direct + C[:, outside] @ signals[outside]
    output_sizes = np.abs(direct) + np.abs(C[:, outside]) @ sizes[outside]
    S = np.zeros((k, n))
    S[:, core] = form.S
    (C, D), (V, F) = (
        (M[:, :k], _as_terms(M[:, k:], bound[:, k:], count))
        for M, bound in ((outputs, output_sizes), (signals, sizes))
    )
    return ExplicitForm(form.A, form.B, C, D, V, F, S, form.split)


def _rate(signal: Array, step: Array, inputs: int) -> Array:
    """The derivative of a signal, where ``xi' = step @ [xi; u]``."""
    k = len(step)
    rate = np.zeros(len(signal))
    rate[: k + inputs] = signal[:k] @ step
    rate[k + inputs :] += signal[k : len(signal) - inputs]
    return rate


def _as_rows(slow: Array, terms: Array, count: int) -> Array:
    return np.hstack([slow, *np.pad(terms, ((0, count - len(terms)), (0, 0), (0, 0)))])


def _as_terms(values: Array, sizes: Array, count: int) -> Array:
    values = np.where(np.abs(values) > _CANCELLED * sizes, values, 0.0)
    return trimmed(np.array(np.split(values, count, axis=1)))

"""Solving a descriptor system by substitution, as far as its pattern of zeros allows.

A perfect observer is a triangular chain of differentiators. Rotating such a chain costs digits
and calls for rank decisions at a high index; substituting into it does neither, in any units.
"""

import contextlib

import numpy as np

from obstoolbox.linalg.pencil.forms import ExplicitForm, explicit_form, trimmed
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError, triangular_part
from obstoolbox.linalg.scaling import state_scales
from obstoolbox.linalg.tolerances import ACCUMULATED_ROUNDING, FORWARD_LIMIT, Array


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
        value = _derivative(E[i] @ signals, step, m) - A[i] @ signals
        size = _derivative(np.abs(E[i]) @ sizes, np.abs(step), m) + np.abs(A[i]) @ sizes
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


def _derivative(signal: Array, step: Array, inputs: int) -> Array:
    """The derivative of a signal, where ``xi' = step @ [xi; u]``."""
    k = len(step)
    rate = np.zeros(len(signal))
    rate[: k + inputs] = signal[:k] @ step
    rate[k + inputs :] += signal[k : len(signal) - inputs]
    return rate


def _as_rows(slow: Array, terms: Array, count: int) -> Array:
    return np.hstack([slow, *np.pad(terms, ((0, count - len(terms)), (0, 0), (0, 0)))])


def _as_terms(values: Array, sizes: Array, count: int) -> Array:
    values = np.where(np.abs(values) > ACCUMULATED_ROUNDING * sizes, values, 0.0)
    return trimmed(np.array(np.split(values, count, axis=1)))


def cut_form(E: Array, A: Array, B: Array, C: Array, D: Array, free: Array) -> ExplicitForm:
    """As `substituted_form`, for a loop through perfect observers, whose states `free` marks.

    Inside such a loop the derivatives of the plant's input cancel. Were it solved closed, their
    rounding would be multiplied by the feedback gain once for each derivative, and could pass for
    very fast poles. So it is cut at the estimate, solved open, and then closed. The cut is made
    where an estimate w is a state of its own, with the equation ``0 = -w + ...``.
    """
    links = A + np.eye(len(A))
    cut = free & C.any(axis=0) & ~E.any(axis=0) & ~E.any(axis=1) & links.any(axis=0)
    if cut.any():
        wide = np.hstack([B, links[:, cut]]), np.vstack([C, np.eye(len(A))[cut]])
        A_open = np.where(cut, -np.eye(len(A)), A)
        with contextlib.suppress(SingularPencilError):  # only the closed loop is well-posed
            opened = substituted_form(E, A_open, *wide, np.pad(D, (0, int(cut.sum()))))
            if _closes_simply(opened, *D.shape):
                return _closed(opened, *D.shape)
    return substituted_form(E, A, B, C, D)


def _closes_simply(form: ExplicitForm, p: int, m: int) -> bool:
    """Whether the loop is solvable, and no derivative of what is fed in at the cut comes back.

    One does if the observer was designed for another plant.
    """
    s = state_scales(form.A, form.C[p:], B=form.B[:, m:])
    speed = np.abs(form.A * s / s[:, None]).max(initial=0) or 1.0
    reach = np.linalg.norm(form.B[:, m:] / s[:, None], axis=0) / speed
    through_state = np.outer(np.linalg.norm(form.C[p:] * s, axis=1), reach)
    sizes = np.abs(form.D[:, p:, m:]) * (speed ** np.arange(len(form.D)))[:, None, None]
    solvable = np.abs(1 - np.linalg.eigvals(form.D[0, p:, m:])).min() > FORWARD_LIMIT
    return bool(solvable and np.all(sizes[1:] <= FORWARD_LIMIT * through_state))


def _closed(form: ExplicitForm, p: int, m: int) -> ExplicitForm:
    """Put ``v = law @ xi + R(s) u`` in for the inputs past the first m.

    The derivatives of u that this brings to the state equation go into a shift of the state.
    """
    gain = np.linalg.inv(np.eye(len(form.C) - p) - form.D[0, p:, m:])
    law, R = gain @ form.C[p:], gain @ form.D[:, p:, :m]
    A = form.A + form.B[:, m:] @ law
    drive = form.B[:, m:] @ R
    shift = np.zeros(drive.shape)  # the old xi is the new one plus shift(s) u
    for k in range(len(R) - 1, 0, -1):
        shift[k - 1] = drive[k] + A @ shift[k]
    B = form.B[:, :m] + drive[0] + A @ shift[0]

    def signal(slow: Array, terms: Array) -> tuple[Array, Array]:
        """The signal ``slow @ xi + terms(s) [u; v]`` in the new state, by Horner's rule."""
        count = len(terms) + len(R)
        on_state, on_input = np.zeros(slow.shape), np.zeros((count, len(slow), m))
        for term in terms[::-1]:
            on_input = np.concatenate([[on_state @ B], on_input[:-1]])
            on_state = on_state @ A + term[:, m:] @ law
            on_input[: len(R)] += term[:, m:] @ (R + law @ shift)
            on_input[0] += term[:, :m]
        on_input[: len(R)] += slow @ shift
        return on_state + slow, trimmed(on_input)

    C, D = signal(form.C[:p], form.D[:, :p])
    V, F = signal(form.V, form.F)
    return ExplicitForm(A, B, C, D, V, F, form.S, form.split)

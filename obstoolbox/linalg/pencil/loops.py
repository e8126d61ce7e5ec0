"""Solving a loop through a perfect observer.

Inside such a loop the derivatives of the plant's input cancel. Were it solved closed, their
rounding would be multiplied by the feedback gain once for each derivative, and could pass for
very fast poles. So it is cut at the estimate, solved open, and then closed.
"""

import contextlib

import numpy as np

from obstoolbox.linalg.pencil.forms import ExplicitForm, trimmed
from obstoolbox.linalg.pencil.substitution import substituted_form
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError
from obstoolbox.linalg.scaling import state_scales
from obstoolbox.linalg.tolerances import FORWARD_LIMIT, Array


def cut_form(E: Array, A: Array, B: Array, C: Array, D: Array, free: Array) -> ExplicitForm:
    """As `substituted_form`. The mask `free` marks the states of perfect observers.

    A loop is cut where an estimate w is a state of its own, with the equation ``0 = -w + ...``.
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

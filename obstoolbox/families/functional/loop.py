"""The loop ``u = -zhat``, and its disk margin at the plant's inputs.

The observer reads the input that was commanded, so a disturbance d of the plant's input makes its
estimate wrong by ``E d``, where E is the observer's own transfer from u. The sensitivity is then
``S = S0 (I + E)``, with S0 that of state feedback, and the disk margin is the inverse of the peak
of the structured singular value of ``S - I/2``.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.margins import Sensitivity
from obstoolbox.linalg.pencil.forms import explicit_form
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import TINY, Array, decays
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

_SWEEPS = 30  # each takes the scales of the inputs up to half of the way, in logarithms
_SEEN = 0.85  # on its grid, a peak of S shows more than this share of its height


class Loop:
    """A stable loop, by its sensitivity `S`."""

    def __init__(self, S: Sensitivity) -> None:
        self.S = S

    def centred(self, frequencies: Array) -> tuple[Array, Array]:
        """``D (S - I/2) D^-1`` at each frequency, and the diagonal D that makes it about least."""
        M = np.array([self.S(w) for w in frequencies])
        M = M - np.eye(M.shape[1]) / 2
        squares, d = np.abs(M) ** 2 + TINY**0.5, np.ones(M.shape[:2])
        for _ in range(_SWEEPS if M.shape[1] > 1 else 0):
            scaled = squares * (d[:, :, None] / d[:, None]) ** 2
            d = d * (scaled.sum(axis=1) / scaled.sum(axis=2)) ** (1 / 8)
        return M * d[:, :, None] / d[:, None], d

    @cached_property
    def sizes(self) -> Array:
        """Bounds on the structured singular value over the grid of S."""
        return np.linalg.norm(self.centred(self.S.grid)[0], 2, axis=(1, 2))

    @property
    def rough_margin(self) -> float:
        """The disk margin to a few per cent, for ranking many designs."""
        return 1 / max(float(self.sizes.max()), TINY)

    @cached_property
    def most_margin(self) -> float:
        """A close bound on the disk margin from above, from the worst frequency of the grid."""
        from slycot import ab13md

        M = self.centred(self.S.grid[[self.sizes.argmax()]])[0][0]
        ones = np.ones(len(M), int)
        return 1 / max(min(ab13md(M, ones, 2 * ones)[0], self.sizes.max()), TINY)

    @cached_property
    def margin(self) -> float:
        """The disk margin for changes in all inputs at once. With many it takes seconds."""
        return self.S.together(self.most_margin)["disk_margin"]

    def exceeds(self, margin: float) -> bool:
        """Whether the disk margin is over this figure; computed only if the bounds leave doubt."""
        if _SEEN * self.rough_margin > margin:
            return True
        return self.most_margin > margin and self.margin > margin


def state_feedback_loop(plant: Any, K: Array) -> Loop | None:
    """The loop ``u = -K x``; None unless K is a stabilising feedback for the plant."""
    if len(K) != plant.ninputs:
        return None
    return _closed(plant, plant.A - plant.B @ K, plant.B, -K, np.eye(len(K)))


def observer_loop(plant: Any, F: Array, B: Array, L: Array, D: Array) -> Loop | None:
    """The loop ``u = -w`` through an observer from ``[y, u]`` to w; None unless it is stable."""
    (H, G), (M, N) = (np.split(X, [plant.noutputs], axis=1) for X in (B, D))
    eye = np.eye(plant.ninputs)
    try:  # u in terms of x, z and the disturbance d
        law = -np.linalg.solve(eye + M @ plant.D + N, np.hstack([M @ plant.C, L, M @ plant.D]))
    except np.linalg.LinAlgError:
        return None
    of_state, of_d = np.split(law, [-len(eye)], axis=1)
    A = np.block([[plant.A, np.zeros((plant.nstates, len(F)))], [H @ plant.C, F]])
    by_d = np.vstack([plant.B, H @ plant.D])
    by_u = np.vstack([plant.B, H @ plant.D + G])
    return _closed(plant, A + by_u @ of_state, by_d + by_u @ of_d, of_state, eye + of_d)


def disk_margin(loop: Loop | None) -> float:
    """The margin of a loop; 0 for one that is not stable."""
    return 0.0 if loop is None else loop.margin


def _closed(plant: Any, A: Array, B: Array, C: Array, D: Array) -> Loop | None:
    """The loop of this sensitivity, whose first states are the plant's."""
    if not all(np.isfinite(X).all() for X in (A, B, C, D)):
        return None
    if model_of(plant).is_implicit:
        E = scipy.linalg.block_diag(plant.E, np.eye(len(A) - plant.nstates))
        try:
            form = explicit_form(E, A, B, C, D)
        except (SingularPencilError, AccuracyError):
            return None
        if len(form.D) > 1:  # the loop differentiates the disturbance
            return None
        A, B, C, D = form.A, form.B, form.C, form.D[0]
    size = float(np.linalg.norm(scaled_matrix(A)[0], 1)) if len(A) else 0.0
    if not decays(np.linalg.eigvals(A), bool(plant.dt), size).all():
        return None
    return Loop(Sensitivity(A, B, C, D, period_of(plant)))

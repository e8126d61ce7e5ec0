"""How the error of a constant gain grows over a pattern of missing measurements.

Each gap may be harmless and the pattern still unstable, so the steps are multiplied out as they
come. A few trial errors stand for the whole product, as in the power method. Each state's error is
measured against its usual size with all measurements, which makes the growth free of units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from obstoolbox.linalg.scaling import state_scales
from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.simulation.solvers.discretisation import discretise

#: For each output, whether it is missing.
Pattern = tuple[bool, ...]

#: So many random trial errors leave no direction unexcited.
_TRIALS = 4
#: Doublings of the horizon in which a stable error equation must have died out.
_DOUBLINGS = 60
#: The most numbers kept for when a stretch comes again, and the overhead of one matrix.
_CACHE_SIZE, _OVERHEAD = 2_000_000, 100
#: Durations that agree to so many digits share a matrix.
_DIGITS = 3
#: A nonlinear term is differenced over this share of the estimate's size; of 1, if that is 0.
_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class ErrorDynamics:
    """``e' = (F + H[:, missing] C[missing]) e``: a missing output no longer corrects the error.

    Attributes
    ----------
    F, H, C : ndarray
        The error's matrix with all outputs, the gain, and the outputs' dependence on the state.
    period : float
        The sample period, where ``e'`` is the next sample; 0 where it is the derivative.
    direct : ndarray, optional
        The dependence of the predicted outputs on the measured ones, where they have any.
    holds : bool
        Whether, in continuous time, an output that is there only at the start of a step counts
        through its innovation, held over the step.
    nonlinearity : callable, optional
        A further term ``f(xhat, u)`` of the observer. In a gap its slope at the estimate joins F.
    hidden : int
        How many of the last entries of e only serve the others, and are not judged.
    """

    F: Array
    H: Array
    C: Array
    period: float
    direct: Array | None = None
    holds: bool = False
    nonlinearity: Callable[[Array, Array], Array] | None = None
    hidden: int = 0

    def matrix(self, missing: Pattern) -> Array:
        """The matrix of the error's equation without these outputs."""
        lost = np.flatnonzero(missing)
        predicted = self.C[lost]
        if self.direct is not None:
            predicted = np.linalg.solve(np.eye(len(lost)) - self.direct[lost][:, lost], predicted)
        return self.F + self.H[:, lost] @ predicted


class ErrorGrowth:
    """The trial `errors` under way."""

    def __init__(self, dynamics: ErrorDynamics) -> None:
        self.dynamics = dynamics
        self._judged = len(dynamics.F) - dynamics.hidden
        self._scales, self._usual = _usual_errors(dynamics)
        self._usual /= np.abs(self._usual[: self._judged]).max()
        self.errors, self._estimate_size = self._usual, 0.0
        self._known: dict[tuple[Pattern, Pattern, float], Array] = {}

    def advance(
        self, before: Pattern, after: Pattern, length: float, slope: Array | None = None
    ) -> None:
        """Go on by this time, with these outputs missing at its start and at its end."""
        self.errors = self._transition(before, after, length, slope).dot(self.errors)

    def measure(self) -> float:
        """The factor by which the errors have outgrown their usual size."""
        factor = float(abs(self.errors[: self._judged]).max())
        if factor < 1:  # Noise keeps an error from dying out, so a later gap finds it at that size.
            self.errors = self.errors + (1 - factor) * self._usual
        return factor

    def slope(self, estimate: Array, u: Array) -> Array | None:
        """The Jacobian of the nonlinear term, if there is one and it is finite."""
        if (term := self.dynamics.nonlinearity) is None or not np.isfinite(estimate).all():
            return None
        self._estimate_size = max(self._estimate_size, np.abs(estimate / self._scales).max())
        steps, here = _DIFFERENCE * (self._estimate_size or 1) * self._scales, term(estimate, u)
        slope = np.transpose([term(estimate + step, u) - here for step in np.diag(steps)]) / steps
        return slope if np.isfinite(slope).all() else None

    def _transition(
        self, before: Pattern, after: Pattern, length: float, slope: Array | None
    ) -> Array:
        if slope is not None:
            return self._solve(before, after, length, slope)
        if self.dynamics.period:
            length = round(length / self.dynamics.period) * self.dynamics.period
        elif length > 0:
            length = round(length, _DIGITS - 1 - math.floor(math.log10(length)))
        if (key := (before, after, length)) not in self._known:
            if len(self._known) * (self.dynamics.F.size + _OVERHEAD) > _CACHE_SIZE:
                self._known.clear()
            self._known[key] = self._solve(before, after, length, 0.0)
        return self._known[key]

    def _solve(self, before: Pattern, after: Pattern, length: float, slope: Array | float) -> Array:
        dynamics, scales = self.dynamics, self._scales
        similar, A = scales / scales[:, None], dynamics.matrix(before) + slope
        if dynamics.period:
            return np.linalg.matrix_power(A * similar, round(length / dynamics.period))
        ending = (dynamics.H * np.greater(after, before)) @ dynamics.C
        Phi = scipy.linalg.expm((A + ending) * similar * length)
        if dynamics.holds and ending.any():
            Phi -= sum(discretise(A * similar, ending * similar, length)[1:])
        return Phi


def _usual_errors(dynamics: ErrorDynamics) -> tuple[Array, Array]:
    """Each state's steady deviation, and trial errors in units of those, with all outputs there.

    The noise is taken as white, and as equal in the scaled states.
    """
    F, size = dynamics.F, len(dynamics.F)
    n = size - dynamics.hidden
    scales = np.ones(size)
    scales[:n] = state_scales(F[:n, :n] - bool(dynamics.period) * np.eye(n), dynamics.C[:, :n])
    Phi = F * scales / scales[:, None]
    if not dynamics.period:
        Phi = scipy.linalg.expm(Phi / (np.linalg.norm(Phi, 1) or 1))
    root = np.eye(size, n)  # of the covariance
    for _ in range(_DOUBLINGS):
        if not EPS < np.abs(Phi).max() < 1 / EPS:
            break
        triangle = np.asarray(np.linalg.qr(np.hstack([root, Phi @ root]).T, "r"))
        root, Phi = triangle.T, Phi @ Phi
    deviations = np.linalg.norm(root, axis=1)
    deviations[deviations == 0] = 1
    trials = root @ np.random.default_rng(0).standard_normal((root.shape[1], _TRIALS))
    return scales * deviations, trials / deviations[:, None]

"""The problem restated in continuous time, with a stable A and the whole left half-plane allowed.

A shift, or in discrete time a bilinear map, takes the region that the poles may lie in to the
left half-plane, and an output injection makes A stable. Neither changes which orders exist. For
a cascade (F, L) and any Y, the Sylvester equation of the mirrored poles

    T A + F' T = Y C - L' K

then has one bounded solution, whatever poles F shares with the plant. ``K - L T`` is M on the
measured states, and on the others it is the residual R. The error of the estimate is ``R x``
passed through an all-pass filter, so a small R is a small forward error, and R = 0 is an observer.
"""

from functools import cached_property

import numpy as np

from obstoolbox.design.problem import Solution
from obstoolbox.families.functional.cascade import Cascade
from obstoolbox.families.functional.specification import Specification, paired
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.riccati import filter_gain, lyapunov
from obstoolbox.linalg.tolerances import Array

#: The least weight of an estimate or a sensor in the noise, relative to the greatest.
_LEAST_WEIGHT = 1e-2
_CORNERS, _OVER_FASTEST = 3, 10  # filters from the slowest pole to past the fastest cover its band
_FASTEST = 5.0  # per sample; a higher rate would shrink the circle until the map is ill-conditioned
#: Relative moves of the circle to choose from, where a pole is nearer than this to ``-radius``.
_MOVES, _LEAST_GAP = (0, 0.02, 0.05, 0.11), 0.01
_ZERO_UNITS = 4  # an entry of F within so many units in the last place of the radius is rounding
_LEAST_SEEN = (
    1e-6  # `evening` magnifies a state by no more than the inverse, or rounding would show
)


class HalfPlane:
    """Estimate ``K x``, which is the functional up to `to_estimate` and a multiple of C.

    `edge` is the decay rate, or in discrete time the radius, that goes to the imaginary axis.
    Unit noise on the sensors enters the measurement by `noise_on_output`, the stabilised state
    equation by `noise_on_state` and the estimate by `noise_on_estimate`. It is weighed through a
    first-order low-pass filter at each of the `corners`, in scaled units or the user's `own_units`.
    The plant's inputs enter likewise, but `input_on_estimate` is in the user's functional.
    """

    def __init__(self, spec: Specification, decay: float, speeds: Array, own_units: bool) -> None:
        """For poles of about these `speeds` and at least this `decay`; may raise `LinAlgError`."""
        problem, p = spec.problem, len(spec.problem.C)
        sensors, n = problem.plant.noutputs, len(problem.A)
        edge = _radius(problem.A, decay * problem.period) if problem.discrete else decay
        A = _mapped(problem.A, edge, problem.discrete)
        on_state, on_output, on_estimate = problem.B, problem.measurement, problem.feedthrough
        if problem.discrete:
            inverse = np.linalg.inv(problem.A + edge * np.eye(n))
            jump = inverse @ on_state
            on_state, on_output = 2 * edge * inverse @ jump, on_output + jump[:p]
            on_estimate = on_estimate - problem.K @ jump
        on_estimate = on_estimate + problem.K[:, :p] @ on_output
        speed = typical_speed(A, False)
        injection = np.zeros((n, 0))
        if p:
            injection = filter_gain(A, problem.C, speed**2 * np.eye(n), np.eye(p), None, False).gain

        (on_state, of_state), (on_output, of_output), (on_estimate, of_estimate) = (
            np.split(X, [sensors], axis=1) for X in (on_state, on_output, on_estimate)
        )
        self.input_on_output, self.input_on_estimate = of_output, of_estimate
        self.input_on_state = of_state + injection @ of_output

        rows = _weights(np.linalg.norm(problem.K, axis=1), own_units)[:, None]
        U, values, Vh = np.linalg.svd(rows * problem.K[:, p:] @ spec.rows.T, full_matrices=False)
        floored = np.maximum(values / values[0], _LEAST_WEIGHT)
        self.K = np.pad(floored[:, None] * Vh @ spec.rows, ((0, 0), (p, 0)))
        self.to_estimate = problem.K @ self.K.T / floored**2
        on_estimate = U.T @ (rows * on_estimate) / values[0]
        reach = np.linalg.norm(np.vstack([on_output, on_state / speed]), axis=0)
        columns = _weights(reach, own_units)
        self.noise_on_output, self.noise_on_estimate = on_output * columns, on_estimate * columns
        self.noise_on_state = (on_state + injection @ on_output) * columns
        self.corners = np.ones(1)
        if not problem.discrete:
            self.corners = np.geomspace(speeds.min(), _OVER_FASTEST * speeds.max(), _CORNERS)
        self.spec, self.outputs, self.edge, self.injection = spec, p, edge, injection
        self.A = A - injection @ problem.C
        self.resolvents: dict[complex, tuple[Array, ...]] = {}  # a cache for `SylvesterSolver`

    @cached_property
    def evening(self) -> Array:
        """A weight on the unmeasured states under which K and C see them all about alike.

        Without it a descent gives up a barely seen mode for a small gain, and never gets it back.
        """
        seen, p = np.vstack([self.K, self.spec.problem.C]), self.outputs
        values, vectors = np.linalg.eigh(lyapunov(self.A.T, seen.T @ seen, False)[p:, p:])
        return (vectors / np.sqrt(np.maximum(values / values[-1], _LEAST_SEEN**2))).T

    def poles(self, poles: Array) -> Array:
        """Where poles of the observer lie here."""
        if self.spec.problem.discrete:
            return paired((poles - self.edge) / (poles + self.edge))
        return paired(poles + self.edge)

    def boundary(self, frequencies: Array) -> Array:
        """Where the stability boundary lies here. Discrete `frequencies` are ``tan(w dt / 2)``."""
        s = 1j * frequencies
        if self.spec.problem.discrete:
            return (1 + s - self.edge * (1 - s)) / (1 + s + self.edge * (1 - s))
        return s + self.edge

    def dynamics(self, F: Array) -> Array:
        """What a state matrix of the observer becomes here."""
        return _mapped(F, self.edge, self.spec.problem.discrete)

    def solution(self, cascade: Cascade, Y: Array, T: Array, mix: Array | None = None) -> Solution:
        """The observer from a T with ``R = 0`` for the functional ``mix @ K``."""
        problem, p = self.spec.problem, self.outputs
        F, eye = cascade.F, np.eye(cascade.order)
        H = Y + cascade.L.T @ cascade.L @ T[:, :p] + T @ self.injection  # K is zero on y
        L = self.to_estimate @ (cascade.L if mix is None else np.linalg.solve(mix, cascade.L))
        if problem.discrete:
            Q = np.linalg.inv(eye - F)
            T = T - Q @ H @ problem.C
            F, H = self.edge * (2 * Q - eye), 2 * self.edge * Q @ Q @ H
            section = np.repeat(np.arange(len(cascade.sizes)), cascade.sizes)
            F[(section[:, None] > section) | (np.abs(F) < _ZERO_UNITS * np.spacing(self.edge))] = 0
        else:
            F = F - self.edge * eye
        return Solution(F, H, L, problem.K[:, :p] - L @ T[:, :p], T)


def _weights(sizes: Array, own_units: bool) -> Array:
    """Factors that bring `sizes` to 1, or keep their proportions as far as is safe."""
    largest = sizes.max(initial=0) or 1.0
    if own_units:
        return 1 / np.where(sizes > 0, np.minimum(largest, sizes / _LEAST_WEIGHT), largest)
    return 1 / np.where(sizes > 0, sizes, largest)


def _mapped(A: Array, edge: float, discrete: bool) -> Array:
    shift = edge * np.eye(len(A))
    return np.linalg.solve(A + shift, A - shift) if discrete else A + shift


def _radius(A: Array, rate: float) -> float:
    """The circle for the bilinear map, which sends the point ``-radius`` to infinity."""
    radius = np.exp(-min(rate, _FASTEST))
    # Free poles must stay inside the circle, and given ones may lie anywhere inside the unit one.
    choices = radius * (1 + (-1 if rate else 1) * np.array(_MOVES))
    gaps = np.abs(np.linalg.eigvals(A)[:, None] + choices).min(axis=0) / choices
    return float(choices[0 if gaps[0] > _LEAST_GAP else gaps.argmax()])

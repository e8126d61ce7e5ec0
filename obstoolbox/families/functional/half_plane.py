"""A task restated in continuous time, with a stable A and the whole left half-plane allowed.

A shift, or in discrete time a bilinear map, takes the region that the poles may lie in to the
left half-plane, and an output injection makes A stable. Neither changes which orders exist. For
a cascade (F, L) and any Y, the mirrored equation

    T A + F' T = Y C - L' K

then has one bounded solution, whatever poles F shares with the plant. ``K - L T`` is M on the
measured states, and on the others it is the residual R. The error of the estimate is ``R x``
passed through an all-pass filter, so a small R is a small forward error, and R = 0 is an observer.
"""

from dataclasses import dataclass, field

import numpy as np

from obstoolbox.design.problem import Solution
from obstoolbox.families.functional.cascade import Cascade, SylvesterSolver
from obstoolbox.families.functional.specification import Specification, paired
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import Array

#: The least weight of an estimate or a sensor in the noise, relative to the greatest.
_LEAST_WEIGHT = 1e-2


@dataclass(frozen=True)
class HalfPlane:
    """Estimate ``K x``, which is the task's functional up to `to_estimate` and a multiple of C.

    `edge` is the decay rate, or in discrete time the radius, that goes to the imaginary axis.
    Unit noise on the sensors enters the measurement by `noise_on_output`, the stabilised state
    equation by `noise_on_state` and the estimate by `noise_on_estimate`. It is weighed through a
    first-order low-pass filter at each of the `corners`.
    """

    spec: Specification
    edge: float
    A: Array
    K: Array
    injection: Array
    to_estimate: Array
    noise_on_output: Array
    noise_on_state: Array
    noise_on_estimate: Array
    corners: Array
    _resolvents: dict[complex, tuple[Array, ...]] = field(default_factory=dict)

    @property
    def outputs(self) -> int:
        return len(self.spec.problem.C)

    def solver(self, cascade: Cascade) -> SylvesterSolver:
        return SylvesterSolver(self.A, cascade, self._resolvents)

    def poles(self, poles: Array) -> Array:
        """Where poles of the task lie here."""
        if self.spec.problem.discrete:
            return paired((poles - self.edge) / (poles + self.edge))
        return paired(poles + self.edge)

    def dynamics(self, F: Array) -> Array:
        """What a state matrix of the task becomes here."""
        return _mapped(F, self.edge, self.spec.problem.discrete)

    def solution(self, cascade: Cascade, Y: Array, T: Array, mix: Array | None = None) -> Solution:
        """The task's observer from a T with ``R = 0`` for the functional ``mix @ K``."""
        problem, p = self.spec.problem, self.outputs
        F, eye = cascade.F, np.eye(cascade.order)
        H = Y + cascade.L.T @ cascade.L @ T[:, :p] + T @ self.injection  # K is zero on y
        L = self.to_estimate @ (cascade.L if mix is None else np.linalg.solve(mix, cascade.L))
        if problem.discrete:
            Q = np.linalg.inv(eye - F)
            T = T - Q @ H @ problem.C
            F, H = self.edge * (2 * Q - eye), 2 * self.edge * Q @ Q @ H
            section = np.repeat(np.arange(len(cascade.sizes)), cascade.sizes)
            F[(section[:, None] > section) | (np.abs(F) < 4 * np.spacing(self.edge))] = 0
        else:
            F = F - self.edge * eye
        return Solution(F, H, L, problem.K[:, :p] - L @ T[:, :p], T)


def half_plane(
    spec: Specification, decay: float, speeds: Array, own_units: bool = False
) -> HalfPlane:
    """The task for poles that decay at least at this rate, and are of about these `speeds`.

    Noise is weighed in balanced units, or in the user's `own_units`. Raises
    `numpy.linalg.LinAlgError` where no stabilising injection can be computed.
    """
    problem, p = spec.problem, len(spec.problem.C)
    sensors, n = problem.plant.noutputs, len(problem.A)
    edge = _radius(problem.A, decay * problem.period) if problem.discrete else decay
    A = _mapped(problem.A, edge, problem.discrete)
    on_state, on_output = problem.B[:, :sensors], problem.measurement[:, :sensors]
    on_estimate = problem.feedthrough[:, :sensors]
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

    rows = _weights(np.linalg.norm(problem.K, axis=1), own_units)[:, None]
    U, values, Vh = np.linalg.svd(rows * problem.K[:, p:] @ spec.rows.T, full_matrices=False)
    floored = np.maximum(values / values[0], _LEAST_WEIGHT)
    K = np.pad(floored[:, None] * Vh @ spec.rows, ((0, 0), (p, 0)))
    to_estimate = problem.K @ K.T / floored**2
    on_estimate = U.T @ (rows * on_estimate) / values[0]
    reach = np.linalg.norm(np.vstack([on_output, on_state / speed]), axis=0)
    columns = _weights(reach, own_units)
    corners = np.ones(1) if problem.discrete else _corners(speeds)
    on_state = on_state + injection @ on_output
    noise = on_output * columns, on_state * columns, on_estimate * columns
    return HalfPlane(
        spec, edge, A - injection @ problem.C, K, injection, to_estimate, *noise, corners
    )


def _weights(sizes: Array, own_units: bool) -> Array:
    """Factors that bring `sizes` to 1, or keep their proportions as far as is safe."""
    largest = sizes.max(initial=0) or 1.0
    if own_units:
        return 1 / np.where(sizes > 0, np.minimum(largest, sizes / _LEAST_WEIGHT), largest)
    return 1 / np.where(sizes > 0, sizes, largest)


def _corners(speeds: Array) -> Array:
    return np.geomspace(speeds.min(), 10 * speeds.max(), 3)


def _mapped(A: Array, edge: float, discrete: bool) -> Array:
    shift = edge * np.eye(len(A))
    return np.linalg.solve(A + shift, A - shift) if discrete else A + shift


def _radius(A: Array, rate: float) -> float:
    """The circle for the bilinear map, which sends the point ``-radius`` to infinity."""
    radius = np.exp(-min(rate, 5.0))
    # Free poles must stay inside the circle, and given ones may lie anywhere inside the unit one.
    choices = radius * (1 + (-1 if rate else 1) * np.array([0, 0.02, 0.05, 0.11]))
    gaps = np.abs(np.linalg.eigvals(A)[:, None] + choices).min(axis=0) / choices
    return float(choices[0 if gaps[0] > 0.01 else gaps.argmax()])

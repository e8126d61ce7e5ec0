"""From a starting cascade to an exact observer of low noise gain, by Levenberg-Marquardt.

The cost is ``|R|^2 + weight^2 |noise|^2``. Both terms are affine in Y, which is solved for at
every point (variable projection), so the steps move only the cascade. The weight falls by stages
to nothing, and the path ends on an observer whose noise gain is a local minimum.
"""

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dorgqr

from obstoolbox.design.problem import Solution
from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.families.functional.loop_weights import LoopWeights
from obstoolbox.families.functional.residual import CostTerms
from obstoolbox.linalg.tolerances import TINY, Array

#: A residual that counts as an observer, and one past which nothing is gained.
EXACT, _ROUNDING = 1e-10, 1e-13
#: The weight of the noise at each stage, relative to a typical noise, and the most steps there.
_STAGES = ((1e-2, 10), (1e-3, 8), (1e-4, 6), (1e-6, 6), (1e-9, 5), (1e-12, 3), (1e-15, 2))
#: The stages that go straight for an observer, and the weight under which the residual governs.
_LAST_STAGES, _SMALL_WEIGHT = _STAGES[-3:], 1e-5
_SOLVED, _STALLED = EXACT / 100, 0.7  # a residual that needs no steps; a ratio that is no progress
_OVERSHOOT = 2  # later stages may still bring a noise this far over the ceiling under it
_MEMORY = 1.2e7  # the most numbers in one array of sensitivities, about 100 MB
_OVERHEAD, _OVERHEAD_PER_STATE = 1.5e7, 1e6  # the interpreter's share of a step, in operations
#: The trust region's first and greatest radius. Steps are relative, so 1 is a large one.
_FIRST_RADIUS, _MAX_RADIUS = 0.5, 2.0
#: It grows after a good share of the predicted gain, and shrinks after a poor one, by at most this.
_GOOD, _POOR, _GROWTH, _SHRINKAGE = 0.7, 0.25, 2.5, 0.05
_TRIALS, _LEAST_GAIN = 4, 2e-3  # a stage ends after so many failed steps, or so small a prediction
_DAMPINGS = np.geomspace(1e-14, 1e4, 120)  # from Gauss-Newton steps to gradient steps


class Budget:
    """Work that may still be done, in estimated floating-point operations; never the clock."""

    def __init__(self, operations: float) -> None:
        self.left = operations

    def spend(self, operations: float) -> bool:
        """Take so much, if it is there."""
        if operations > self.left:
            return False
        self.left -= operations
        return True


def step_cost(plane: HalfPlane, order: int, weights: LoopWeights | None = None) -> float:
    """The estimated cost of one step, the interpreter's share included; inf past the memory."""
    (q, n), p = plane.K.shape, plane.outputs
    sides = order * (p + q)
    rows = q * n + (order + q) * plane.noise_on_output.shape[1] * len(plane.corners)
    rows += 0 if weights is None else 2 * weights.constant.size
    if sides * max(order * n, rows) > _MEMORY:
        return np.inf
    inverses = 12 * order * n**3 if plane.spec.request.free else 0
    overhead = _OVERHEAD + _OVERHEAD_PER_STATE * order
    return overhead + inverses + 4 * sides * order * n * (n + order) + 8 * rows * sides**2


class _Point:
    """A cascade with its best Y at one weight."""

    def __init__(self, terms: CostTerms, weight: float) -> None:
        self.terms, self.weight = terms, weight
        both = np.vstack([terms.R, weight * terms.noise])
        (self._reflectors, self._factors), triangle = scipy.linalg.qr(
            both, mode="raw", check_finite=False
        )
        size = both.shape[1] - 1
        self.triangle = triangle[:size, :size]
        self.Y = self._least(triangle[:size, size])
        self.errors = both @ np.append(self.Y, 1)
        self.cost = float(np.linalg.norm(self.errors))
        self.residual = float(np.linalg.norm(self.errors[: len(terms.R)]))

    @cached_property
    def Q(self) -> Array:
        """An orthonormal basis of what Y can change. A point that is turned down needs none."""
        size = len(self.triangle)
        if not size:
            return self._reflectors[:, :0]
        return dorgqr(self._reflectors[:, :size], self._factors[:size], lwork=64 * size)[0]

    def jacobian(self) -> Array:
        dR, dnoise = self.terms.sensitivities(self.Y)
        J = np.vstack([dR, self.weight * dnoise])
        return J - self.Q @ (self.Q.T @ J)

    def solution(self) -> Solution | None:
        """The observer, corrected for the rounding in the resolvents; None if it is not exact."""
        terms, Y = self.terms, self.Y
        plane, L = terms.plane, terms.cascade.L
        T, errors = terms.transform(Y, plane.K), self.errors.copy()
        errors[: len(terms.R)] = terms.evened((plane.K - L @ T)[:, plane.outputs :].reshape(-1, 1))[
            :, 0
        ]
        correction = self._least(self.Q.T @ errors)
        T = T + np.append(correction, 0) @ terms.T
        residual = np.linalg.norm((plane.K - L @ T)[:, plane.outputs :])
        return plane.solution(terms.cascade, Y + correction, T) if residual < EXACT else None

    def _least(self, along_Q: Array) -> Array:
        shape = self.terms.cascade.order, self.terms.plane.outputs
        if not self.triangle.size:
            return np.zeros(shape)
        solved = scipy.linalg.solve_triangular(self.triangle, along_Q, check_finite=False)
        return -solved.reshape(shape)


def descend(
    start: CostTerms, typical: float, ceiling: float, budget: Budget, reduce_noise: bool
) -> Solution | None:
    """An observer near `start`; None if there is none with noise under `ceiling`.

    `typical` is the noise to expect. Without `reduce_noise` the descent goes straight for the
    nearest observer. Once the budget is spent the cascade stays as it is.
    """
    cost = step_cost(start.plane, start.cascade.order, start.weights)
    terms, before = start, np.inf
    enough = _ROUNDING if start.weights is None else EXACT  # `evened` magnifies rounding
    for weight, steps in _STAGES if reduce_noise else _LAST_STAGES:
        budget.spend(cost / 4)
        point = _Point(terms, weight / typical)
        if weight > _SMALL_WEIGHT or point.residual > _SOLVED:
            point = _minimise(point, steps, budget, cost)
        if not point.cost < _OVERSHOOT * ceiling * point.weight + EXACT:
            return None
        stalled = weight < _SMALL_WEIGHT and point.residual > _STALLED * before
        if point.residual < enough or stalled:
            break  # the noise no longer holds the residual up
        terms, before = point.terms, point.residual
    return point.solution()


def rate_start(terms: CostTerms, typical: float) -> tuple[float, float]:
    """The residual that no Y removes, and a score for ranking starts: the noise, where it is 0."""
    point = _Point(terms, _LAST_STAGES[0][0] / typical)
    return point.residual, point.cost / point.weight


def _minimise(point: _Point, steps: int, budget: Budget, cost: float) -> _Point:
    """Trust-region steps at one weight, until they no longer lower the cost."""
    # A step of this length bends the errors by about as much as they are large.
    plane, radius = point.terms.plane, min(_FIRST_RADIUS, np.sqrt(point.cost))
    for _ in range(steps):
        cascade = point.terms.cascade
        if not len(cascade.tangents[0]) or point.residual < _ROUNDING or not budget.spend(cost / 2):
            break
        U, values, Vh = np.linalg.svd(point.jacobian(), full_matrices=False)
        slope = U.T @ point.errors
        for _ in range(_TRIALS):
            step = _bounded_step(values, slope, radius)
            predicted = slope @ slope - np.sum((slope + values * step) ** 2)
            if predicted < _LEAST_GAIN * point.cost**2 or not budget.spend(cost / 2):
                return point
            moved = CostTerms(plane, cascade.moved(step @ Vh), point.terms.weights)
            trial = _Point(moved, point.weight)
            gained = point.cost**2 - trial.cost**2
            if gained > _GOOD * predicted:
                radius = min(_GROWTH * radius, _MAX_RADIUS)
            elif not gained > _POOR * predicted:
                shrink = np.sqrt(point.cost / trial.cost) / 2
                radius = np.linalg.norm(step) * (shrink if shrink > _SHRINKAGE else _SHRINKAGE)
            if gained > 0:
                point = trial
                break
        else:
            break
    return point


def _bounded_step(values: Array, slope: Array, radius: float) -> Array:
    """The least damped step, in singular coordinates, that is no longer than `radius`."""
    dampings = (values[0] * _DAMPINGS[:, None]) ** 2 + TINY
    steps = -values * slope / (values**2 + dampings)
    short = np.flatnonzero(np.linalg.norm(steps, axis=1) <= radius)
    return steps[short[0]] if len(short) else 0 * slope

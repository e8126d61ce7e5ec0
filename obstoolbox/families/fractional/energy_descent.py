"""A stabilising gain for any orders, by descent on the energy of the error.

The cost is that of a steady-state Kalman filter with a constant gain, taken along a circle
``|z| = exp(growth)``. It is finite exactly when all modes of the error are inside that circle, and
it pushes them away from it. So any gain will do as a start, on a circle that is large enough;
Gauss-Newton steps make room, and the circle follows the modes in until it is the unit circle.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from obstoolbox.families.fractional.stability import characteristic, trace_circle
from obstoolbox.linalg.norms import batches
from obstoolbox.linalg.tolerances import Array

_NOISE = 0.3  # the measurement noise beside a unit disturbance of the scaled equations
_SLOW, _SLOW_WEIGHT = 0.01, 0.1  # lower frequencies make the tail of the error, so weigh more
_EXACT_STEP = 400  # the full normal equations are too slow for a gain of more entries
_RIDGE = 1e-5  # the price of the gain's size, which keeps it finite where the error would not
_JITTER = 1e-13  # keeps rounding from making the normal equations indefinite
_FIRST_GROWTHS = 2.0 ** np.arange(-2, 6)  # circles on which to start, the smallest first
_STAGES, _STEPS = 120, 4  # circles, and steps on each: only enough to make room for the next
_STALL, _MOST_STALLS = 0.01, 3  # a smaller relative progress is a stall; so many are borne
_SHORTER, _TRIALS = 3, 6  # a step that fails is cut to a third, until it is too short to matter
_SHARES = (0.01, 0.1, 0.3, 0.5, *(1 - 0.5 ** np.arange(2, 12)))  # of the growth, to try next
_CLEARANCE = 0.8  # the share is raised to this power, to keep the circle clear of the modes


class Point(NamedTuple):
    """A gain whose error has all modes inside the circle, and the cost there."""

    gain: Array
    growth: float
    cost: float
    angles: Array


@dataclass(frozen=True)
class Descent:
    """The search on scaled equations, for which some gain gives index 1 and `rank` modes."""

    E: Array
    A: Array
    C: Array
    alpha: Array
    rank: int
    nonnegative: bool = False
    rates: tuple[float, ...] = ()  # of filters on the innovation; see `closed_loop`
    directions: Array | None = None  # the columns of a step lie in their span

    def stabilise(self, gain: Array) -> Point | None:
        """The first stable point on the way from `gain`, of growth 0; or else the last point."""
        point = self.evaluate(gain, 0.0)
        for growth in _FIRST_GROWTHS:
            point = point or self.evaluate(gain, growth)
        if point is None:
            return None
        stalled = 0
        for _ in range(_STAGES):
            if not point.growth or stalled > _MOST_STALLS:
                break
            point, before = self.improve(point, _STEPS), point.growth
            point = self._tighten(point)
            stalled = stalled + 1 if point.growth > (1 - _STALL) * before else 0
        return point

    def evaluate(self, gain: Array, growth: float) -> Point | None:
        """The cost of a gain on a circle, or None unless all modes are inside it."""
        angles = self._angles(gain, growth)
        if angles is None:
            return None
        cost = sum(np.vdot(T, T).real for _, T, _ in self._responses(gain, growth, angles))
        return Point(gain, growth, float(cost + _RIDGE * np.sum(gain**2)), angles)

    def improve(self, point: Point, steps: int) -> Point:
        """Take Gauss-Newton steps on the same circle, until the cost stalls."""
        for _ in range(steps):
            try:
                step = self._step(point)
            except (np.linalg.LinAlgError, RuntimeError):
                break
            gains = (point.gain + step / _SHORTER**k for k in range(_TRIALS))
            trials = (self.evaluate(gain, point.growth) for gain in gains)
            better = next((new for new in trials if new and new.cost < point.cost), None)
            if better is None:
                break
            point, gained = better, 1 - better.cost / point.cost
            if gained < _STALL:
                break
        return point

    def _tighten(self, point: Point) -> Point:
        """The same gain on a circle most of the way to its outermost mode."""
        if stable := self.evaluate(point.gain, 0.0):
            return stable
        for share in _SHARES:
            if self._angles(point.gain, share * point.growth) is not None:
                return self.evaluate(point.gain, share**_CLEARANCE * point.growth) or point
        return point

    def closed_loop(self, gain: Array) -> tuple[Array, Array, Array, Array]:
        """E, A and the orders of the error, filter included, and where measurement noise enters.

        After p columns `gain` has p more for each filter ``Delta f = rate (innovation - f)``.
        """
        p = len(self.C)
        feed = np.kron(np.array(self.rates)[:, None], np.eye(p))
        entry = np.vstack([gain[:, :p], -feed])
        own = np.vstack([-gain[:, p:], -np.diag(feed.sum(axis=1))])
        A = np.hstack([np.pad(self.A, ((0, len(feed)), (0, 0))) - entry @ self.C, own])
        E = scipy.linalg.block_diag(self.E, np.eye(len(feed)))
        return E, A, np.append(self.alpha, np.ones(len(feed))), entry

    def _angles(self, gain: Array, growth: float) -> Array | None:
        E, A, alpha, _ = self.closed_loop(gain)
        circle = trace_circle(E, A, alpha, growth)
        modes = self.rank + len(A) - len(self.A)
        return circle.angles if circle is not None and circle.turns == modes else None

    def _responses(self, gain: Array, growth: float, angles: Array) -> Iterator[tuple[Array, ...]]:
        """The resolvent R, the weighted error T from the noises, and what the gain acts on, N.

        A change dL of the gain changes T by ``-R dL N``.
        """
        p, n = self.C.shape
        E, A, alpha, entry = self.closed_loop(gain)
        lengths = np.gradient(angles)
        lengths[[0, -1]] /= 2
        slow = min(_SLOW, growth or _SLOW)
        weights = np.sqrt(lengths * (1 + _SLOW_WEIGHT / (angles + slow)) / np.pi)[:, None, None]
        # The filters are disturbed too, or a mode of theirs could slip to the circle at no cost.
        disturbance = np.diag(np.append(np.ones(n), _NOISE * np.repeat(self.rates, p)))
        drive = np.hstack([disturbance, -_NOISE * entry])
        direct = _NOISE * np.eye(p, len(A) + p, k=len(A))
        for some in batches(len(angles), len(A)):
            R = np.linalg.inv(characteristic(E, A, alpha, growth + 1j * angles[some]))
            T = weights[some] * (R @ drive)
            innovation = self.C @ T[:, :n] + weights[some] * direct
            yield R[:, :, :n], T, np.concatenate([innovation, T[:, n:]], axis=1)

    def _step(self, point: Point) -> Array:
        """The dL that minimises ``|T - R dL N|^2`` and the price of ``L + dL``."""
        span = np.eye(len(self.A)) if self.directions is None else self.directions
        n, p = span.shape[1], point.gain.shape[1]
        exact = n * p <= _EXACT_STEP or self.nonnegative
        slope, normal = np.zeros((n, p)), np.zeros((n * n, p * p if exact else 1))
        spread = np.zeros((p, p))
        for resolvent, T, N in self._responses(point.gain, point.growth, point.angles):
            R = resolvent @ span
            Rh, Nh = R.conj().mT, N.conj().mT
            slope += (Rh @ (T @ Nh)).real.sum(axis=0)
            outer = (N @ Nh).conj()
            spread += outer.real.sum(axis=0)
            right = outer.reshape(len(R), -1) if exact else np.einsum("kii->k", outer)[:, None]
            normal += ((Rh @ R).reshape(len(R), -1).T @ right).real
        slope -= _RIDGE * span.T @ point.gain
        if not exact:  # the nearest product of a left and a right factor
            left = np.linalg.solve(normal.reshape(n, n), slope)
            return span @ np.linalg.solve(spread / np.trace(spread), left.T).T
        normal = normal.reshape(n, n, p, p).transpose(0, 2, 1, 3).reshape(n * p, n * p)
        normal += _RIDGE * np.kron(span.T @ span, np.eye(p))
        root = scipy.linalg.cholesky(normal + np.diag(_JITTER * np.diag(normal)))
        target = scipy.linalg.solve_triangular(root, slope.ravel(), trans="T")
        if not self.nonnegative:
            return span @ scipy.linalg.solve_triangular(root, target).reshape(n, p)
        gain = scipy.optimize.nnls(root, target + root @ point.gain.ravel())[0]
        return gain.reshape(n, p) - point.gain

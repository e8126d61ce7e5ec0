"""Continuous systems that switch without end: noticing them, and going on in fixed steps.

A relay, a quantiser or dry friction can hold a state on the edge where it switches. No step is
then short enough for an adaptive integrator, while fixed steps chatter about the edge and follow
the motion along it. The linear part is taken exactly, and the functions by Heun's method.
"""

import collections
import functools
import itertools
import math

import numpy as np

from obstoolbox.errors import DivergenceError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.limits import check_finite
from obstoolbox.simulation.network.elements import WHOLE_RATIO
from obstoolbox.simulation.network.static_functions import Evaluation
from obstoolbox.simulation.solvers.discretisation import discretise

#: Fixed steps in a whole run.
_STEPS = 20_000
#: The integrator's pace is judged over so many evaluations, and is too slow at so many a step.
_WINDOW, _TOO_SLOW = 20_000, 100
#: A derivative that is nonlinear by less than this share of its terms has no jump.
_NONLINEAR = 1e-6
#: So many bisections leave 1/4096 of a smooth function's change, 1/64 of a square root's and all
#: of a jump. More than the second figure counts as a jump, and more than the third as a pole.
_BISECTIONS, _JUMP, _POLE = 12, 1 / 256, 100


class StallError(Exception):
    """The integrator is caught at a switch. The argument is the time."""


class StallDetector:
    """Looks for a jump in ``slope @ z`` where the integrator is slow, in a run of this `span`."""

    def __init__(self, slope: Array, evaluate: Evaluation, span: float) -> None:
        self.step = span / _STEPS
        self._slope, self._evaluate = slope, evaluate
        self._recent: collections.deque[tuple[float, Array]] = collections.deque(maxlen=64)
        self._count, self._mark = 0, -np.inf

    def note(self, t: float, z: Array, interval: float) -> None:
        """Record an evaluation between samples `interval` apart, and `check` if they are slow."""
        self._recent.append((t, z.copy()))
        self._count += 1
        if not self._count % _WINDOW:
            gained, self._mark = abs(t - self._mark), t
            if gained * _TOO_SLOW < _WINDOW * min(self.step, interval):
                self.check()

    def check(self) -> None:
        """Raise `StallError` if the derivative jumped between two of the recent evaluations."""
        for first, second in itertools.pairwise(self._recent if self.step else ()):
            if self._jumps(first, second):
                raise StallError(second[0])

    def _jumps(self, first: tuple[float, Array], second: tuple[float, Array]) -> bool:
        """Whether the derivative jumps between two evaluations, by bisection."""
        slope, (s, a), (t, b) = self._slope, first, second
        gap, z = np.abs(slope @ (a - b)), (a + b) / 2
        self._evaluate((s + t) / 2, z)
        terms = np.abs(slope) @ (np.abs(a) + np.abs(b)) + np.finfo(float).tiny
        share = np.abs(slope @ (a + b - 2 * z)) / terms
        k = int(np.argmax(share))  # the entry that is farthest from linear
        for _ in range(_BISECTIONS):
            middle, z = (s + t) / 2, (a + b) / 2
            self._evaluate(middle, z)
            if abs(slope[k] @ (a - z)) > abs(slope[k] @ (z - b)):
                t, b = middle, z
            else:
                s, a = middle, z
        if not (share[k] > _NONLINEAR and gap[k] > 0):
            return False
        left = abs(slope[k] @ (a - b)) / gap[k]
        if not left < _POLE:
            raise DivergenceError(t, "a derivative is unbounded")
        return bool(left > _JUMP)


class FixedSteps:
    """``x' = slope @ z`` as for `Integration`, in steps no longer than `longest`."""

    def __init__(self, slope: Array, evaluate: Evaluation, inputs: slice, longest: float) -> None:
        n = len(slope)
        self._n, self._evaluate, self._inputs, self._longest = n, evaluate, inputs, longest
        self._matrices = functools.lru_cache(maxsize=16)(
            lambda step: discretise(slope[:, :n], slope[:, n:], step)
        )

    def run(self, time: Array, z: Array, U: Array) -> Array:
        """The states at `time`, one a row, from `z` at its start. `U` has a row for each time."""
        n, evaluate, z = self._n, self._evaluate, z.copy()
        states = np.tile(z[:n], (len(time), 1))
        for k, length in enumerate(np.diff(time)):
            count = math.ceil(length / self._longest * (1 - WHOLE_RATIO))
            Phi, B0, B1 = self._matrices(float(f"{length / count:.10g}"))
            start = np.hstack([Phi, B0])
            z[self._inputs], change = U[k], (U[k + 1] - U[k]) / count
            evaluate(time[k], z)
            for t in np.linspace(time[k], time[k + 1], count + 1)[1:].tolist():
                known = start.dot(z)
                z[self._inputs] += change
                for _ in range(2):  # predict, then correct
                    z[:n] = known + B1.dot(z[n:])
                    evaluate(t, z)
            states[k + 1] = z[:n]
        check_finite(time, states.T)
        return states

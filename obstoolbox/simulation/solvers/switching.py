"""Continuous systems that switch without end: noticing them, and going on in fixed steps.

A relay, a quantiser or dry friction can hold a state on the edge where it switches. No step is
then short enough for an adaptive integrator, while fixed steps chatter about the edge and follow
the motion along it. The linear part is taken exactly, and the functions by Heun's method. Where a
function is stiff, its Jacobian joins the linear part.
"""

import collections
import functools
import itertools
import math

import numpy as np

from obstoolbox.errors import DivergenceError, warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.limits import check_finite
from obstoolbox.simulation.network.elements import WHOLE_RATIO
from obstoolbox.simulation.network.static_functions import Evaluation
from obstoolbox.simulation.solvers.discretisation import discretise

#: Fixed steps in a whole run.
FIXED_STEPS = 20_000
#: The integrator's pace is judged over so many evaluations, and is too slow at so many a step.
_WINDOW, _TOO_SLOW = 20_000, 100
#: A derivative that is nonlinear by less than this share of its terms has no jump.
_NONLINEAR = 1e-6
#: So many bisections leave 1/4096 of a smooth function's change, 1/64 of a square root's and all
#: of a jump. More than the second figure counts as a jump, and more than the third as a pole.
_BISECTIONS, _JUMP, _POLE = 12, 1 / 256, 100
#: Difference quotients step by this share of a state's size.
_DIFFERENCE = 1e-6
#: The Jacobian is renewed when Heun's corrector passes on more than this share of an error.
_CONTRACTION = 0.25


class StallError(Exception):
    """The integrator is caught at a switch. The argument is the time."""


class StallDetector:
    """Looks for a jump in ``slope @ z`` where the integrator is slow, in a run of this `span`."""

    def __init__(self, slope: Array, evaluate: Evaluation, span: float) -> None:
        self.step = span / FIXED_STEPS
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
        self._slope, self._evaluate, self._inputs, self._longest = slope, evaluate, inputs, longest
        self._sizes = np.zeros(n)  # the largest that each state has been
        self._direction = np.random.default_rng(0).uniform(0.5, 1, n)  # in which no terms cancel
        self._take_exactly(slope[:, :n])

    def run(self, time: Array, z: Array, U: Array) -> Array:
        """The states at `time`, one a row, from `z` at its start. `U` has a row for each time."""
        n, evaluate, z = len(self._slope), self._evaluate, z.copy()
        states = np.tile(z[:n], (len(time), 1))
        for k, length in enumerate(np.diff(time)):
            count = math.ceil(length / self._longest * (1 - WHOLE_RATIO))
            step = float(f"{length / count:.10g}")
            z[self._inputs], change = U[k], (U[k + 1] - U[k]) / count
            evaluate(time[k], z)
            for now, t in itertools.pairwise(np.linspace(time[k], time[k + 1], count + 1).tolist()):
                start, end = self._stable_matrices(step, now, z)
                known = start.dot(z)
                z[self._inputs] += change
                for _ in range(2):  # predict, then correct
                    z[:n] = known + end.dot(z)
                    evaluate(t, z)
            states[k + 1] = z[:n]
        check_finite(time, states.T)
        return states

    def _take_exactly(self, A: Array) -> None:
        """Split the derivative into ``A x``, which is solved exactly, and the rest."""
        rest = self._slope.copy()
        rest[:, : len(A)] -= A

        @functools.lru_cache(maxsize=16)
        def matrices(step: float) -> tuple[Array, Array]:
            Phi, B0, B1 = discretise(A, rest, step)
            return B0 + Phi @ np.eye(*B0.shape), B1

        self._matrices = matrices

    def _stable_matrices(self, step: float, t: float, z: Array) -> tuple[Array, Array]:
        """The weights of z at the two ends of a step, with any stiffness at z taken exactly."""
        n = len(self._slope)
        self._sizes = np.maximum(self._sizes, np.abs(z[:n]))
        moves = _DIFFERENCE * np.where(self._sizes, self._sizes, 1.0)
        passed_on = self._matrices(step)[1].dot(self._moved(t, z, moves * self._direction) - z)
        if (np.abs(passed_on) > _CONTRACTION * moves).any():
            columns = []
            for move, size in zip(np.diag(moves), moves, strict=True):
                # A switch spoils at most one of two quotients side by side, and makes it larger.
                points = [z, self._moved(t, z, move), self._moved(t, z, 2 * move)]
                first, second = np.diff(points, axis=0) @ self._slope.T / size
                columns.append(np.where(np.abs(first) < np.abs(second), first, second))
            if np.isfinite(columns).all():
                self._take_exactly(np.transpose(columns))
        return self._matrices(step)

    def _moved(self, t: float, z: Array, move: Array) -> Array:
        z = z.copy()
        z[: len(move)] += move
        self._evaluate(t, z)
        return z


def warn_of_fixed_steps(names: str, t: float, step: float, stacklevel: int) -> None:
    """Say that a run goes on in `FixedSteps`. `stacklevel` counts from the caller."""
    warn(
        f"a function ({names}) switches without end at t = {t:.6g}, so the run goes on in fixed "
        f"steps of at most {step:.3g}, with errors in proportion. A Sampler before the function, "
        "hysteresis or a smooth function avoids that",
        stacklevel=stacklevel + 1,
    )

"""The simulator of continuous nonlinear systems, on SciPy's LSODA.

LSODA changes between a stiff and a non-stiff method by itself. Every sample of the inputs is a
critical time that it may not step over, and it is started afresh wherever an input jumps.
Large or lightly damped systems that are not stiff go to an explicit method instead.
"""

import bisect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.integrate

from obstoolbox.errors import DivergenceError
from obstoolbox.linalg.tolerances import ACCUMULATED_ROUNDING, EPS, ROUNDING, Array
from obstoolbox.simulation.network.static_functions import StaticFunction, evaluator, needed
from obstoolbox.simulation.solvers.rounding import EVALUATIONS, passed_on, rounding_error
from obstoolbox.simulation.solvers.runge_kutta import DormandPrince, Field, explicit_method
from obstoolbox.simulation.solvers.switching import (
    FixedSteps,
    StallDetector,
    StallError,
    warn_of_fixed_steps,
)
from obstoolbox.systems.arguments import as_number

#: The default relative tolerance.
TOLERANCE = 1e-10
#: Most steps from one sample to the next.
_STEPS = 1_000_000
#: LSODA starts afresh after so many of them. Past a switch it can keep its tiny step for ever.
_RESTART = 2000
#: The rounding error of the derivative is first measured after so many evaluations, and again
#: whenever they have grown by the second factor. An easy run thus never pays for it.
_PATIENCE, _PATIENCE_GROWTH = 2000, 4
#: A step may err by so many times what that rounding error adds up to.
_NOISE_MARGIN = 10
#: The squared norm of a derivative that counts as infinite; LSODA needs room to square it.
_HUGE = 1e250
#: The finest relative tolerance; LSODA refuses one near the rounding level.
_FINEST = 1e-13
#: A state's absolute tolerance is so many times finer than the relative one at its largest size.
_ABSOLUTE = 100
#: A state that stays under this share of its guessed size is integrated again, more finely.
_OVERGUESSED = 1e-2
#: Near 0 a difference quotient steps as if the state were this share of its size.
_LEAST_SHARE = 1e-3


def as_tolerance(tol: float) -> float:
    """A relative tolerance that the integrator can keep."""
    tol = as_number(tol, "tol", positive=True)
    if not _FINEST <= tol < 1:
        raise ValueError(f"tol must be at least {_FINEST:g} and under 1; got {tol:g}")
    return tol


class _ToleranceError(Exception):
    """The tolerance was finer than rounding allows, and has been widened."""


class Integration:
    """``x' = slope @ z``, where z starts with x and ``z[inputs]`` is linear between samples.

    Given `span`, the length of the whole run, it goes on in fixed steps if the integrator stalls.
    """

    def __init__(
        self,
        slope: Array,
        functions: Sequence[StaticFunction],
        inputs: slice,
        tol: float = TOLERANCE,
        span: float = 0.0,
    ) -> None:
        self._slope, self._inputs, self._tol = np.ascontiguousarray(slope), inputs, tol
        functions = needed(functions, slope)
        self._evaluate, self._names = evaluator(functions), dict.fromkeys(f.name for f in functions)
        self._detector = StallDetector(self._slope, self._evaluate, span)
        self._read = np.flatnonzero(np.any([f.reads[: len(slope)] for f in functions], axis=0))
        self._fixed: FixedSteps | None = None
        self._explicit: DormandPrince | None = None
        self._span, self._chosen = span, False
        self._sizes = np.zeros(len(slope))  # the largest that each state has been
        self._least = np.zeros(len(slope))  # the least size whose tolerance rounding allows
        self._evaluations, self._patience = 0, max(_PATIENCE, EVALUATIONS * len(self._read))

    def run(self, time: Array, z: Array, U: Array) -> Array:
        """The states at `time`, one a row, from `z` at its start. `U` has a row for each time."""
        if self._fixed is not None:
            return self._fixed.run(time, z, U)
        try:
            return self._adaptive(time, z, U)
        except StallError as stall:
            (when,) = stall.args
        k, n = max(int(np.searchsorted(time, when - self._detector.step)), 1), len(self._sizes)
        before = self.run(time[:k], z, U[:k]) if k > 1 else z[None, :n]
        if self._fixed is None:
            step = self._detector.step
            warn_of_fixed_steps(", ".join(self._names), when, step, stacklevel=7)
            self._fixed = FixedSteps(self._slope, self._evaluate, self._inputs, step)
        after = self._fixed.run(time[k - 1 :], np.r_[before[-1], z[n:]], U[k - 1 :])
        return np.vstack([before[:-1], after])

    def _adaptive(self, time: Array, z: Array, U: Array) -> Array:
        n = len(self._sizes)
        # The absolute tolerance follows the size of each state, so that units do not matter.
        # That of a state which has been 0 so far is guessed, and put right if it was too coarse.
        known = np.maximum(self._sizes, np.abs(z[:n]))
        sizes = np.where(known > 0, known, 1.0)
        while True:
            sizes = np.maximum(sizes, self._least)
            try:
                states, terms = self._attempt(time, z.copy(), U, sizes)
            except _ToleranceError:
                continue
            reached = np.maximum(known, np.abs(states).max(axis=0))
            finest = np.max([reached, terms * (ROUNDING / self._tol), self._least], axis=0)
            coarse = (reached > 0) & (finest < _OVERGUESSED * sizes)
            if not coarse.any():
                self._sizes = np.where(reached > 0, finest, 0)
                return states
            sizes = np.where(coarse, finest, sizes)

    def _attempt(self, time: Array, z: Array, U: Array, sizes: Array) -> tuple[Array, Array]:
        """The states, and the size of the terms that make up each over one step."""
        n, inputs, evaluate, slope = len(sizes), self._inputs, self._evaluate, self._slope.dot
        origin, local = float(time[0]), time - time[0]
        knots, last = local.tolist(), len(time) - 1
        rates = np.diff(U, axis=0) / np.diff(local)[:, None]
        moving, now = bool(rates.any()), origin
        note, interval = self._detector.note, knots[-1] / last

        def derivative(x: Array, t: float) -> Array:
            nonlocal now
            now = origin + t
            z[:n] = x
            if moving:
                k = bisect.bisect_right(knots, t, 1, last) - 1
                z[inputs] = U[k] + (t - knots[k]) * rates[k]
            evaluate(now, z)
            result = slope(z)
            if not result.dot(result) < _HUGE:
                raise DivergenceError(now)
            self._evaluations += 1
            if self._evaluations > self._patience:
                self._check_tolerance(now, z, sizes, interval)
            note(now, z, interval)
            return result

        def jacobian(x: Array, t: float) -> Array:
            derivative(x, t)
            return self._jacobian(now, z, sizes)

        z[inputs] = U[0]
        try:
            states = self._solve(derivative, jacobian, z[:n].copy(), local, sizes)
        except StallError:
            self._check_tolerance(now, z, sizes, interval)
            raise
        if states is None:
            self._check_tolerance(now, z, sizes, interval)
            self._detector.check()
            cause = (
                f"the integrator could not go on, with the largest state at "
                f"{np.abs(z[:n]).max():.3g}; it grows without bound, or needs over "
                f"{_STEPS:.0e} steps between two of the times"
            )
            raise DivergenceError(now, cause)
        memory = 1 / np.maximum(np.abs(np.diag(self._slope)), last / knots[-1])
        return states, memory * (np.abs(self._slope) @ np.abs(z))

    def _check_tolerance(self, t: float, z: Array, sizes: Array, interval: float) -> None:
        """Widen the tolerances, and raise `_ToleranceError`, if rounding at z exceeds them."""
        self._patience = _PATIENCE_GROWTH * self._evaluations
        sizes = np.maximum(sizes, np.abs(z[: len(sizes)]))
        with np.errstate(all="ignore"):
            read = {k: sizes[k] for k in self._read.tolist()}
            noise = rounding_error(self._slope, self._evaluate, t, z, read)
            jacobian = np.abs(self._jacobian(t, z, sizes))
            # The noise adds up only until the state has forgotten it, or has moved on by its size.
            rates = np.abs([np.diag(jacobian), self._slope @ z / sizes])
            least = noise / np.maximum(rates.max(axis=0), 1 / interval) * _ABSOLUTE / self._tol
            least = passed_on(least, jacobian, 1 / interval)
        if (least > sizes).any():
            self._least = np.fmax(self._least, _NOISE_MARGIN * least)
            raise _ToleranceError

    def _solve(
        self, f: Field, jacobian: Field, x0: Array, time: Array, sizes: Array
    ) -> Array | None:
        """By the explicit method for as long as it suits, and otherwise by LSODA."""
        rtol, atol = self._tol, self._tol * sizes / _ABSOLUTE
        with np.errstate(all="ignore"):
            if not self._chosen:
                interval, span = time[-1] / (len(time) - 1), max(self._span, time[-1])
                self._explicit = explicit_method(jacobian(x0, 0), interval, span)
                self._chosen = True
            states = self._explicit.run(f, x0, time, rtol, atol) if self._explicit else None
            if states is None:
                self._explicit = None
                states = _lsoda(f, x0, time, Dfun=jacobian, rtol=rtol, atol=atol)
        return states

    def _jacobian(self, t: float, z: Array, sizes: Array) -> Array:
        """The linear part as it is, and the functions by differences in the states they read."""
        n, first = len(sizes), self._inputs.stop
        steps = np.sqrt(EPS) * np.maximum(np.abs(z[:n]), _LEAST_SHARE * sizes)
        rates = np.zeros((len(z) - first, n))
        for k in self._read.tolist():
            moved = z.copy()
            moved[k] += steps[k]
            self._evaluate(t, moved)
            rates[:, k] = (moved[first:] - z[first:]) / steps[k]
        return self._slope[:, :n] + self._slope[:, first:] @ rates


def _lsoda(f: Field, x: Array, time: Array, **options: Any) -> Array | None:
    """The solution at `time`, started afresh wherever LSODA gives up; None if that is no help."""
    states, start, done, restarts = np.tile(x, (len(time), 1)), time[0], 1, 0
    while restarts * _RESTART < _STEPS:
        ahead = time[done:]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.integrate.ODEintWarning)
            found, report = scipy.integrate.odeint(
                f, x, np.r_[start, ahead], tcrit=ahead, mxstep=_RESTART, full_output=True, **options
            )
        # Where it gives up, that row holds the state that it reached, and the rest is not set.
        short = ~(report["tcur"] >= ahead * (1 - ACCUMULATED_ROUNDING))
        count = int(np.argmax(short)) if short.any() else len(ahead)
        states[done : done + count] = found[1 : count + 1]
        if count == len(ahead):
            return states
        if not report["tcur"][count] > start:
            return None
        x, start = found[count + 1], report["tcur"][count]
        done, restarts = done + count, 1 if count else restarts + 1
    return None

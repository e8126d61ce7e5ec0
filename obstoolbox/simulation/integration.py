"""The simulator of continuous nonlinear systems, on SciPy's LSODA.

LSODA changes between a stiff and a non-stiff method by itself. Every sample of the inputs is a
critical time that it may not step over, and it is started afresh wherever an input jumps.
"""

import bisect
import warnings
from collections.abc import Sequence

import numpy as np
import scipy.integrate

from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.simulation.calls import Call, evaluator, needed
from obstoolbox.simulation.divergence import DivergenceError
from obstoolbox.systems.arguments import as_number

#: The default relative tolerance.
TOLERANCE = 1e-10
#: Most steps from one sample to the next.
_STEPS = 100_000
#: The squared norm of a derivative that counts as infinite; LSODA needs room to square it.
_HUGE = 1e250


def as_tolerance(tol: float) -> float:
    """A relative tolerance that the integrator can keep."""
    tol = as_number(tol, "tol", positive=True)
    if not 1e-13 <= tol < 1:
        raise ValueError(f"tol must be at least 1e-13 and under 1; got {tol:g}")
    return tol


class Integration:
    """``x' = slope @ z``, where z starts with x and ``z[inputs]`` is linear between samples."""

    def __init__(
        self, slope: Array, calls: Sequence[Call], inputs: slice, tol: float = TOLERANCE
    ) -> None:
        self._slope, self._inputs, self._tol = np.ascontiguousarray(slope), inputs, tol
        self._evaluate = evaluator(needed(calls, slope))
        self._sizes = np.zeros(len(slope))  # the largest that each state has been

    def run(self, time: Array, z: Array, U: Array) -> Array:
        """The states at `time`, one a row, from `z` at its start. `U` has a row for each time."""
        n = len(self._sizes)
        # The absolute tolerance follows the size of each state, so that units do not matter.
        # That of a state which has been 0 so far is guessed, and put right if it was too coarse.
        known = np.maximum(self._sizes, np.abs(z[:n]))
        sizes = np.where(known > 0, known, 1.0)
        while True:
            states, terms = self._attempt(time, z.copy(), U, sizes)
            reached = np.maximum(known, np.abs(states).max(axis=0))
            finest = np.maximum(reached, terms * (100 * EPS / self._tol))
            coarse = (reached > 0) & (finest < 1e-2 * sizes)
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
            return result

        z[inputs] = U[0]
        rtol, atol = self._tol, self._tol * sizes / 100
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", scipy.integrate.ODEintWarning)
            try:
                states = scipy.integrate.odeint(
                    derivative, z[:n].copy(), local, rtol=rtol, atol=atol, tcrit=local[1:],
                    mxstep=_STEPS,
                )  # fmt: skip
            except scipy.integrate.ODEintWarning:
                cause = (
                    f"the integrator could not go on, with the largest state at "
                    f"{np.abs(z[:n]).max():.3g}; it grows without bound, or a discontinuous "
                    "function switches without end"
                )
                raise DivergenceError(now, cause) from None
        memory = 1 / np.maximum(np.abs(np.diag(self._slope)), last / knots[-1])
        return states, memory * (np.abs(self._slope) @ np.abs(z))

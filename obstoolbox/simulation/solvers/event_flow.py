"""The motion of the continuous states from one event to the next.

SciPy's DOP853 takes the steps, since it starts afresh at no cost. LSODA takes over once stiffness
limits them. After each step the guards are searched along the integrator's own interpolant.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.integrate

from obstoolbox.errors import DivergenceError
from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.solvers.crossings import first_crossing
from obstoolbox.simulation.solvers.modes import Modes

#: As shares of the run: the first step, the longest, and the finest search of a rough guard.
_FIRST, _LONGEST, _FINEST = 1e-6, 1 / 32, 1e-7
#: Steps between two looks at the Jacobian.
_REVIEW = 40
#: An explicit step of more radians of the fastest mode is limited by stability, not by accuracy.
_STIFF = 2
#: LSODA takes shorter steps, and gains nothing while explicit ones exceed this share of the run.
_LONG_ENOUGH = 1e-3
#: The integrator has stalled if so many steps, one after another, gain under this share of the run.
_WINDOW, _LEAST_GAIN = 3000, 1e-4
#: A state's absolute tolerance is so many times finer than the relative one at its largest size.
_ABSOLUTE = 10
#: The rounding noise of a derivative, relative to its terms.
_NOISE = 100 * EPS
#: A state that has been 0 so far is taken to be this share of the smallest of the others.
_UNKNOWN = 1e-6
#: LSODA keeps its tolerances, so it is started again when they are off by this factor.
_OUTGROWN = 1e3
#: A state of this size is taken to grow without bound.
_HUGE = 1e150
#: So is one that stalls the integrator while it doubles within this share of the run.
_ESCAPE = 1e-9


class EventFlow:
    """Moves z under `modes`, in a run of length `span`.

    Attributes
    ----------
    stalled : bool
        Whether the steps have become too short to go on, as at a jump that is no switch.
    """

    def __init__(self, equations: Equations, modes: Modes, span: float, tol: float) -> None:
        self._modes, self._span, self._tol = modes, span, tol
        self._n, self._inputs = equations.continuous, equations.inputs
        self._terms = np.abs(equations.slope)
        self._step, self._count, self._mark = _FIRST * span, 0, -np.inf
        self._stiff = self.stalled = False
        self._atol = np.ones(self._n)  # that with which LSODA was started
        self._coupling = np.zeros((self._n, self._n))  # the sizes of the Jacobian's entries
        self._memory = np.full(self._n, _LONGEST * span)  # how long each state gathers noise

    def advance(self, start: float, end: float, z: Array, times: Array, rows: Array) -> float:
        """Move z to the first event, or else to `end`, and return that time.

        Of the `rows`, those are filled in whose `times` it has passed.
        """
        modes, n, inputs, origin = self._modes, self._n, self._inputs, z.copy()
        moving, elapsed, done = modes.rates.any(), times - start, 0

        def derivative(t: float, x: Array) -> Array:
            z[:n] = x
            if moving:
                z[inputs] = origin[inputs] + t * modes.rates
            return modes.field(start + t, z)

        def rows_at(local: Array) -> Array:
            found = np.repeat(origin[None], len(local), axis=0)
            found[:, :n] = interpolant(local).T
            if moving:
                found[:, inputs] += local[:, None] * modes.rates
            return found

        def guards(local: Array) -> tuple[Array, Array, Array]:
            return modes.guards(start + local, rows_at(local))

        t, x, solver, event = 0.0, origin[:n], None, None
        while event is None and t < end - start and not self.stalled:
            if not self._count % _REVIEW and self._review(derivative, t, x):
                solver = None
            solver = self._solver(solver, derivative, t, x, end - start)
            self._take_step(solver, start + t)
            if self.stalled:
                if self._escapes(derivative(t, x)):
                    raise DivergenceError(start + t, "a state grows without bound")
                break
            interpolant = solver.dense_output()
            z[:n] = solver.y
            modes.widen(z)
            event = first_crossing(guards, t, solver.t, _FINEST * self._span)
            t, x = (solver.t, solver.y) if event is None else (event, interpolant(event))
            if (passed := int(elapsed.searchsorted(t, "right"))) > done:
                rows[done:passed] = rows_at(elapsed[done:passed])
                modes.complete(times[done:passed], rows[done:passed])
                done = passed
        z[:] = origin
        z[:n], z[inputs] = x, origin[inputs] + t * modes.rates
        return start + t if t < end - start else end

    def _solver(self, solver: Any, f: Callable[..., Array], t: float, x: Array, end: float) -> Any:
        """The integrator for the next step: `solver`, if there is one and it still serves."""
        atol = self._absolute_tolerance()
        if solver is not None and not self._stiff:
            solver.atol = atol
        elif solver is None or np.abs(np.log(atol / self._atol)).max() > np.log(_OUTGROWN):
            options = {"rtol": self._tol, "atol": atol, "max_step": _LONGEST * self._span}
            if self._stiff:
                solver, self._atol = scipy.integrate.LSODA(f, t, x, end, **options), atol
            else:
                first = min(self._step, end - t)
                solver = scipy.integrate.DOP853(f, t, x, end, first_step=first, **options)
        return solver

    def _take_step(self, solver: Any, now: float) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # its status says the same
            solver.step()
        if not np.abs(solver.y).max() < _HUGE:
            raise DivergenceError(now)
        self._count += 1
        self.stalled = solver.status == "failed"
        if not self._count % _WINDOW:
            self.stalled |= now - self._mark < _LEAST_GAIN * self._span
            self._mark = now
        if not self._stiff:  # a step that was cut short by the end says nothing of the next
            self._step = max(solver.h_abs, self._step * (solver.status == "finished"))

    def _escapes(self, slope: Array) -> bool:
        sizes = self._modes.sizes[: self._n]
        return bool(((np.abs(slope) * _ESCAPE * self._span > sizes) & (sizes > 0)).any())

    def _absolute_tolerance(self) -> Array:
        """It follows the size of each state, so that units do not matter, down to its noise."""
        sizes = self._modes.sizes
        noise = _NOISE * (self._terms.dot(sizes) + self._coupling.dot(sizes[: self._n]))
        atol = np.maximum(sizes[: self._n] * (self._tol / _ABSOLUTE), noise * self._memory)
        if not atol.all():
            atol[atol == 0] = _UNKNOWN * atol[atol > 0].min(initial=self._tol)
        return atol

    def _review(self, f: Callable[..., Array], t: float, x: Array) -> bool:
        """Look at the Jacobian, and return whether the system has just turned out to be stiff."""
        steps, slope = np.sqrt(EPS) * self._modes.sizes[: self._n], f(t, x)
        jacobian = np.zeros((self._n, self._n))
        for k in np.flatnonzero(steps):
            moved = x.copy()
            moved[k] += steps[k]
            jacobian[:, k] = (f(t, moved) - slope) / steps[k]
        jacobian[~np.isfinite(jacobian)] = 0
        self._coupling = np.abs(jacobian)
        self._memory = 1 / np.maximum(np.diag(self._coupling), 1 / (_LONGEST * self._span))
        if self._stiff or not self._count or self._step > _LONG_ENOUGH * self._span:
            return False
        self._stiff = bool(np.abs(np.linalg.eigvals(jacobian)).max() * self._step > _STIFF)
        return self._stiff

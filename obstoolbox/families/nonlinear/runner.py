"""A proven observer over recorded data, by the very steps that its exported code takes."""

import copy
import functools
from typing import Any

import numpy as np

from obstoolbox.families.nonlinear.watch import BoxWatch
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.error_growth import ErrorDynamics
from obstoolbox.systems.statespace import period_of

#: From so many steps in one piece, compiling takes less time than it saves.
_WORTH_COMPILING = 30_000


class NonlinearRunner:
    """A missing measurement corrects nothing; in continuous time, on either side of its sample."""

    def __init__(self, observer: Any, state: Array, hold_inputs: bool, substeps: Any) -> None:
        self._observer, self._state, self._watch = observer, state, BoxWatch(observer)
        self._hold, self._substeps = bool(hold_inputs), substeps
        self._last: tuple[Array, Array] | None = None  # the time and signals of the last sample
        self.remarks: list[str] = []
        self.origin = 0.0  # the time of the first sample

    def __deepcopy__(self, memo: Any) -> "NonlinearRunner":
        twin = copy.copy(self)  # No array is changed in place.
        twin._watch = copy.copy(self._watch)
        return twin

    def error_dynamics(self) -> ErrorDynamics:
        observer = self._observer
        (A, C), L = np.vsplit(observer._centre, [observer.nstates]), observer.gain

        def rest(x: Array, u: Array) -> Array:
            time = self.origin + (self._last[0][0] if self._last else 0.0)
            return observer._equation(time, x, np.r_[np.full(len(C), np.nan), u])[: len(A)] - A @ x

        return ErrorDynamics(A - L @ C, L, C, period_of(observer), nonlinearity=rest)

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        observer, times, signals = self._observer, time, np.vstack([y, u]).T
        if self._last is not None:
            times, signals = np.r_[self._last[0], time], np.vstack([self._last[1], signals])
        steps = np.diff(times)
        counts = (
            np.zeros(len(steps), int) if observer.dt else observer._steps(steps, self._substeps)
        )
        states = np.empty((len(times), len(self._state)))
        states[0], loop, evaluate = self._state, _advance, self._evaluate
        if max(counts.sum(), len(counts) / 4) > _WORTH_COMPILING:
            loop, evaluate = _compiled(), observer._kernel
        times, signals = np.array(times, float), np.ascontiguousarray(signals, float)
        clock = times + self.origin * observer._timed  # a late origin would round the steps
        loop(evaluate, clock, signals, counts, len(y), bool(observer.dt), self._hold, states)
        estimates = states[-len(time) :].T.copy()
        self.remarks = []
        if np.isfinite(estimates).all():
            self._state, self._last = states[-1].copy(), (times[-1:].copy(), signals[-1:].copy())
            self.remarks = self._watch.of_signals(self.origin + time, y, u, estimates)
        return estimates

    def _evaluate(self, t: float, x: Array, signals: Array, value: Array) -> None:
        value[:] = self._observer._equation(t, x, signals)


def _advance(
    evaluate: Any,
    time: Array,
    signals: Array,
    counts: Array,
    outputs: int,
    discrete: bool,
    hold: bool,
    states: Array,
) -> None:
    """Fill the rows of `states` after the first; if continuous, by classical Runge-Kutta."""
    n = states.shape[1]
    value, after = np.empty(n + outputs), np.empty(n + outputs)
    for k in range(len(time) - 1):
        z, change = states[k].copy(), signals[k + 1] - signals[k]
        if discrete or hold:
            evaluate(time[k], z, signals[k], value)
        if discrete:
            z = value[:n].copy()
        elif hold:  # what the new input adds to the output comes only with the new sample
            evaluate(time[k], z, signals[k + 1], after)
            for i in range(len(change)):
                change[i] = change[i] - (after[n + i] - value[n + i]) if i < outputs else 0.0
        span, count = time[k + 1] - time[k], counts[k]
        for step in range(count):
            total, slope, h = np.zeros(n), np.zeros(n), span / count
            for at, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                share = (step + at) / count
                evaluate(
                    time[k] + share * span, z + at * h * slope, signals[k] + share * change, value
                )
                slope = value[:n].copy()
                total += weight * slope
            z += h / 6 * total
        for i in range(n):
            states[k + 1, i] = z[i]


@functools.cache
def _compiled() -> Any:
    import numba

    types = numba.types
    vector, matrix = types.float64[::1], types.float64[:, ::1]
    kernel = types.FunctionType(types.void(types.float64, vector, vector, vector))
    flags = types.intp, types.boolean, types.boolean
    return numba.njit(types.void(kernel, vector, matrix, types.intp[::1], *flags, matrix))(_advance)

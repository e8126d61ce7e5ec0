"""A linear observer over recorded data.

Long stretches of complete samples go to the vectorised kernel. The rest, which is gaps and short
pieces, is stepped with the matrices that fit each step. A live loop has a short way of its own.
"""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.error_growth import ErrorDynamics
from obstoolbox.observers.linear.gaps import GapModels, output_predictor
from obstoolbox.observers.linear.protocol import LinearDesign
from obstoolbox.observers.linear.single_step import ContinuousStep, DiscreteStep
from obstoolbox.observers.outputs import feedthrough
from obstoolbox.signals.grids import even_step
from obstoolbox.simulation.solvers.linear import LinearKernel
from obstoolbox.systems.statespace import period_of

#: Fewest complete samples in a row for which the kernel is worth a call.
_LONG_STRETCH = 512
#: Numbers in the states, or in the matrices of uneven steps, that are held at one time.
_BATCH_SIZE = 500_000


class _Kernel(LinearKernel):
    def restarted(self, state: Array) -> "_Kernel":
        """The kernel at the start of a new stretch, with the matrices that it has prepared."""
        self.state, self._last = state, None
        return self


class LinearRunner:
    """With `hold_inputs`, the plant's inputs are constant between samples instead of linear."""

    def __init__(self, observer: LinearDesign, state: Array, hold_inputs: bool = False) -> None:
        self._period = period_of(observer)
        p, width = observer.plant.noutputs, observer.B.shape[1]
        self._held = np.arange(width) >= (p if hold_inputs and not self._period else width)
        # A held input makes y jump through D. It is y - D u that is linear between samples.
        self._direct = feedthrough(observer) * self._held[p:]
        self._jumps = bool(self._direct.any())
        mix = np.eye(width)
        mix[:p, p:] = self._direct
        self._system = observer.A, observer.B @ mix, observer.C, observer.D @ mix
        predictor, self.predictable = output_predictor(observer)
        predictor[:, len(state) + p :] -= self._direct
        self._predicted = predictor[:, : len(state)]
        self._models = GapModels(*self._system[:2], predictor, self._period, self._held)
        self._kernel = _Kernel(*self._system, self._period, state, self._held)
        # `_state` is that at the sample `_last`, or at the next sample where there is no `_last`.
        self._state = state
        self._last: tuple[float, Array] | None = None

    def __deepcopy__(self, memo: Any) -> "LinearRunner":
        return copy.copy(self)  # No array is changed in place, and the kernel starts afresh.

    def error_dynamics(self) -> ErrorDynamics:
        (F, B, _, _), C = self._system, self._predicted
        return ErrorDynamics(F, B[:, : len(C)], C, self._period, holds=True)

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        if self._jumps:
            y = y - self._direct @ u
        pieces = [run(time[span], y[:, span], u[:, span]) for run, span in self._stretches(y)]
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    @np.errstate(all="ignore")
    def plain_step(self, time: float, signals: Array) -> Array | None:
        """`advance` by one complete sample ``[y, u]``; or None, and no move, where it cannot."""
        if self._last is None:
            return None
        (start, before), n = self._last, len(self._state)
        if self._jumps:
            p = len(self._direct)
            signals = np.concatenate((signals[:p] - self._direct.dot(signals[p:]), signals[p:]))
        result = self._single_step(float(start), time, self._state, before, signals)
        if not math.isfinite(sum(result.tolist())):  # after a gap, or on overflow
            return None
        self._state, self._last = result[:n], (time, signals)
        return result[n:]

    @cached_property
    def _single_step(self) -> DiscreteStep | ContinuousStep:
        system = self._system
        return DiscreteStep(*system) if self._period else ContinuousStep(*system, self._held)

    def _stretches(self, y: Array) -> Iterator[tuple[Any, slice]]:
        samples, done = y.shape[1], 0
        if samples >= _LONG_STRETCH:
            edges = np.r_[-1, np.flatnonzero(np.isnan(y).any(axis=0)), samples]
            for k in np.flatnonzero(np.diff(edges) > _LONG_STRETCH):
                if done <= edges[k]:
                    yield self._stepwise, slice(done, edges[k] + 1)
                done = edges[k + 1]
                yield self._vectorised, slice(edges[k] + 1, done)
        if done < samples:
            yield self._stepwise, slice(done, samples)

    def _vectorised(self, time: Array, y: Array, u: Array) -> Array:
        self._states(time[:1], np.vstack([y[:, :1], u[:, :1]]))
        kernel = self._kernel.restarted(self._state)
        estimates = kernel.advance(time, y, u)
        self._state = kernel.state
        self._last = None if self._period else (time[-1], np.concatenate([y[:, -1], u[:, -1]]))
        return estimates

    def _stepwise(self, time: Array, y: Array, u: Array) -> Array:
        _, B, C, D = self._system
        n, width = B.shape
        even = self._period or even_step(time)
        length = max(_BATCH_SIZE // (n + width if even else (n + 1) * (n + 2 * width)), 1)
        estimates = np.empty((len(C), len(time)))
        for start in range(0, len(time), length):
            span = slice(start, start + length)
            signals = np.concatenate([y[:, span], u[:, span]])
            states = self._states(time[span], signals)
            estimates[:, span] = C @ states + D @ self._models.filled(states, signals)
        return estimates

    def _states(self, time: Array, signals: Array) -> Array:
        """Move through these samples, and return the state at each."""
        samples = len(time)
        if self._last is not None:
            time = np.concatenate([self._last[:1], time])
            signals = np.concatenate([self._last[1][:, None], signals], axis=1)
        states = np.empty((len(time), len(self._state)))
        states[0] = self._state
        if len(time) > 1:
            transitions, states[1:] = self._models.steps(time, signals)
            for matrix, now, after in zip(transitions, states, states[1:], strict=False):
                after += matrix.dot(now)
        self._state, self._last = states[-1].copy(), (time[-1], signals[:, -1].copy())
        return states[-samples:].T

"""A moving horizon estimator as a discrete system, whose state is its window.

The state starts with the belief of the last sample, packed as a filter's is, so a state of zeros
is a proper start. The arrival cost follows, then the numbers of samples and of steps, and then a
row for each sample: its state, time, y, which of y are there, its u, and the next step's u and h.
"""

from functools import partial
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError, warn
from obstoolbox.families.horizon.linearisation import Sample
from obstoolbox.families.horizon.window import MovingHorizon, Window, failure_in_words, naming
from obstoolbox.families.kalman.network import Packing
from obstoolbox.families.kalman.recursion import Belief
from obstoolbox.linalg.tolerances import Array


class PackedHorizon:
    """The steps of a `MovingHorizon` on vectors, of which the first entries are the estimate."""

    def __init__(self, moving: MovingHorizon, prior: Belief, plant: Any) -> None:
        self._moving, self._labels = moving, plant.state_labels
        self._beliefs, self._recursion = Packing(prior), moving.model.recursion
        self.scores = np.zeros(4)
        n, p, m = plant.nstates, plant.noutputs, plant.ninputs
        ends = np.cumsum([0, n, 1, p, p, m, m, 1]).tolist()
        self._columns, self._width = [*map(slice, ends[:-1], ends[1:])], ends[-1]
        self.length = 2 * self._beliefs.length + 2 + (moving.horizon + 1) * self._width

    def corrected(self, z: Array, t: float, y: Array, u: Array) -> Array:
        """The state once y is known."""
        sample = Sample(t, np.array(y), np.array(u), self._recursion.measurement_root)
        with naming(partial(_at, t), self._labels):
            window, (*_, self.scores), failure = self._moving.corrected(self.unpack(z), sample)
        if failure:
            warn(failure_in_words(f"at {_at(t)}", failure), stacklevel=2)
        return self._pack(window)

    def predicted(self, z: Array, t: float, h: float, u: Array) -> Array:
        """The state at ``t + h``, with u held."""
        step = self._moving.step(t, h, np.array(u))
        with naming(partial(_at, t), self._labels):
            return self._pack(self._moving.predicted(self.unpack(z), step))

    def unpack(self, z: Array) -> Window:
        """The window of a state."""
        length, root = self._beliefs.length, self._recursion.measurement_root
        belief = self._beliefs.unpack(z[:length])
        started, counts = z[length - 1], z[2 * length : 2 * length + 2]
        if not started:
            return Window.starting(belief, self._recursion.states)
        measured, stepped = counts.astype(int)
        if started != 1 or (counts % 1).any() or not 0 <= stepped <= measured <= stepped + 1:
            raise NotApplicableError(
                "the state of a moving horizon estimator is its window of samples, so it cannot be "
                "varied or linearised; for poles and margins, put a Kalman filter in its place"
            )
        rows = z[2 * length + 2 :].reshape(-1, self._width)[: stepped + 1]
        states, times, y, there, u, held, h = (rows[:, own].copy() for own in self._columns)
        y[there == 0] = np.nan
        samples = [Sample(times[k, 0], y[k], u[k], root) for k in range(measured)]
        steps = [self._moving.step(times[k, 0], h[k, 0], held[k]) for k in range(stepped)]
        arrival = self._beliefs.unpack(z[length : 2 * length])
        return Window(belief, arrival, states, (*samples,), (*steps,))

    def _pack(self, window: Window) -> Array:
        belief, arrival, states, samples, steps = window
        rows = np.zeros((self._moving.horizon + 1, self._width))
        state, time, y, there, u, held, h = (rows[:, own] for own in self._columns)
        state[: len(states)] = states
        for k, sample in enumerate(samples):
            time[k], there[k], u[k] = sample.t, ~np.isnan(sample.y), sample.u
            y[k] = np.where(there[k], sample.y, 0)
        for k, step in enumerate(steps):
            held[k], h[k] = step.u, step.h
        beliefs = map(self._beliefs.pack, (belief, arrival))
        return np.concatenate([*beliefs, [len(samples), len(steps)], rows.ravel()])


def _at(t: float) -> str:
    return f"the sample at t = {t:g}"

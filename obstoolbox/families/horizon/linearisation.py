"""The samples and steps of a window, and the plant linearised over each."""

from typing import NamedTuple

import numpy as np

from obstoolbox.families.kalman.core import compiled
from obstoolbox.families.kalman.core.steps import (
    Sensors,
    affine_observation,
    affine_transition,
    correct,
    predict,
)
from obstoolbox.families.kalman.recursion import Belief, Recursion
from obstoolbox.families.kalman.runner import MOST_COMPILED_STATES
from obstoolbox.linalg.tolerances import Array

#: The plant is linearised this share of a standard deviation inside a bound, since on the bound a
#: slope may be infinite, as that of a square root is. The error is of the square of this.
_INSIDE = 1e-8


class Sample(NamedTuple):
    """One measurement."""

    t: float
    y: Array
    u: Array
    root: Array  # of its R


class Step(NamedTuple):
    """The way from a sample to the next, with what `Recursion.steps` gives for its length."""

    t: float
    h: float
    u: Array
    table: Array
    noise: Array


class Affine(NamedTuple):
    """Each of some signals as ``table @ [x, 1] + noise @ e``, for a unit white noise e."""

    tables: Array
    noise: Array


class ModelError(Exception):
    """The plant's `function` is not finite at the time `t` and the `state`."""

    def __init__(self, function: str, t: float, state: Array) -> None:
        super().__init__(function, t, state)
        self.function, self.t, self.state = function, t, state


class Lineariser:
    """The model of a `Recursion`, which it starts only from states within the `bounds`.

    A `scale` is a positive standard deviation for each state, in which an integrator judges errors.
    """

    def __init__(self, recursion: Recursion, bounds: Array, compile: bool) -> None:
        self.recursion, self.bounds = recursion, bounds
        self._transition, self._observation = recursion.model.functions(compile)
        #: Whether the smoother runs compiled. Loading it is always worth while; compiling is not.
        self.compiled = recursion.size <= MOST_COMPILED_STATES and (compile or compiled.is_kept())
        self._wraps = np.flatnonzero(recursion.sensors.periods)

    def transitions(self, steps: tuple[Step, ...], states: Array, scale: Array) -> Affine:
        """The next state over each step, about the state at its start."""
        recursion, (points, root) = self.recursion, self._about(states[: len(steps)], scale)
        n, size, own = recursion.states, recursion.size, recursion.model.own_sources[0]
        values, spreads = np.empty((len(steps), n)), np.zeros((len(steps), n, size + own))
        for (t, h, u, table, _), x, value, spread in zip(
            steps, points, values, spreads, strict=True
        ):
            self._transition(table, t, h, u, x, root, value, spread)
        _require_finite("update", steps, points[:, :n], values, spreads)
        given = np.array([step.noise for step in steps]) if steps else spreads[:, :, n:size]
        noise = np.concatenate([given, spreads[:, :, size:]], axis=2)
        noise[:, :, : size - n] += spreads[:, :, n:size]
        return Affine(_tables(points[:, :n], values, spreads[:, :, :n] / scale), noise)

    def observations(self, samples: tuple[Sample, ...], states: Array, scale: Array) -> Affine:
        """The outputs at each sample, about its state. An angle is on the turn of its y."""
        recursion, (points, root) = self.recursion, self._about(states, scale)
        n, p, (table, periods, _) = recursion.states, recursion.outputs, recursion.sensors
        values, spreads = np.empty((len(samples), p)), np.zeros((len(samples), p, n))
        for (t, _, u, _), x, value, spread in zip(samples, points, values, spreads, strict=True):
            self._observation(table, t, 0.0, u, x, root, value, spread)
        y = np.array([sample.y for sample in samples])
        for i in self._wraps:
            values[:, i] += periods[i] * np.rint((y[:, i] - values[:, i]) / periods[i])
        values[np.isnan(y)], spreads[np.isnan(y)] = 0, 0
        _require_finite("output", samples, points[:, :n], values, spreads)
        noise = np.array([sample.root for sample in samples])
        return Affine(_tables(points[:, :n], values, spreads / scale), noise)

    def predicted(self, belief: Belief, step: Step, about: Array, scale: Array) -> Belief:
        """Kalman's prediction, by the plant linearised about a state."""
        (table,), (noise,) = self.transitions((step,), about[None], scale)
        work = self.recursion.workspace(belief, noise.shape[1])
        predict(affine_transition, table, noise, step.t, step.h, np.zeros(0), work)
        return Belief(*work[1:4])

    def corrected(
        self, belief: Belief, sample: Sample, about: Array, scale: Array, gated: bool
    ) -> tuple[Belief, tuple[Array, Array, Array]]:
        """Kalman's correction likewise; and the innovation, its deviation and the scores."""
        (table,), (noise,) = self.observations((sample,), about[None], scale)
        work, p = self.recursion.workspace(belief), len(table)
        found, sensors = (np.empty(p), np.empty(p), np.empty(4)), self.sensors(table, gated)
        correct(affine_observation, sensors, noise, sample.t, sample.y, np.zeros(0), work, *found)
        return Belief(*work[1:4]), found

    def sensors(self, table: Array, gated: bool = False) -> Sensors:
        """Those of linearised outputs, whose angles are already unwrapped."""
        _, periods, limits = self.recursion.sensors
        return Sensors(table, 0 * periods, limits if gated else limits + np.inf)

    def inside(self, states: Array, margin: Array) -> Array:
        """The nearest states that are so far inside the bounds, or else midway between them."""
        lower, upper = self.bounds
        margin = np.minimum(margin, (upper - lower) / 2)
        return np.minimum(np.maximum(states, lower + margin), upper - margin)

    def _about(self, states: Array, scale: Array) -> tuple[Array, Array]:
        """The means and the root, as the model's functions take them."""
        size, n = self.recursion.size, len(scale)
        points, root = np.zeros((len(states), size)), np.eye(size)
        points[:, :n] = self.inside(states, _INSIDE * scale)
        root[:n, :n] *= scale
        return points, root


def _tables(points: Array, values: Array, slopes: Array) -> Array:
    return np.concatenate([slopes, values[:, :, None] - slopes @ points[:, :, None]], axis=2)


def _require_finite(
    function: str, where: tuple[Step | Sample, ...], points: Array, values: Array, spreads: Array
) -> None:
    if not (finite := np.isfinite(values + spreads.sum(axis=2))).all():
        k = int(finite.all(axis=1).argmin())
        raise ModelError(function, where[k].t, points[k])

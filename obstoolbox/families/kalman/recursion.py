"""A model and its noise, made ready for the core: beliefs, workspaces and single steps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from obstoolbox.families.kalman.core.steps import Sensors, Workspace, correct, predict
from obstoolbox.families.kalman.model import FilterModel
from obstoolbox.families.kalman.noise import Noise, root_of, split_noise
from obstoolbox.linalg.covariance import lower_root
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.filter_code import FilterCode


class Belief(NamedTuple):
    """``x = mean + root @ a + diffuse @ b``, as in `core.steps`. Its arrays are never written."""

    mean: Array
    root: Array
    diffuse: Array


class Recursion:
    """The steps of one filter. It keeps no state.

    Attributes
    ----------
    states, size : int
        The plant's states; and with them the sources of v, where those are correlated with w.
    measurement_root : ndarray
        A square root of R.
    """

    def __init__(
        self, model: FilterModel, noise: Noise, periods: Array, gate: float | None
    ) -> None:
        self.model, self.states, self.outputs = model, len(noise.G), len(noise.R)
        self.size = self.states + (self.outputs if noise.N.any() else 0)
        self.measurement_root = np.ascontiguousarray(lower_root(root_of(noise.R, "R")))
        limits = np.full(self.outputs + 1, np.inf)
        if gate is not None:
            limits[1:] = scipy.special.chdtri(np.arange(1, len(limits)), 1 - gate)
        self.sensors = Sensors(model.output_table, np.array(periods, dtype=float), limits)
        self._last: tuple[float, tuple[Array, Array]] | None = None

    def belief(self, mean: Array, root: Array, diffuse: Array) -> Belief:
        """The belief before a first sample, from that of the plant's states."""
        more = self.size - self.states
        root = scipy.linalg.block_diag(root, np.eye(more))
        return Belief(np.pad(mean, (0, more)), root, np.pad(diffuse, ((0, more), (0, 0))))

    def steps(self, lengths: Array, measurement_roots: Array | None = None) -> tuple[Array, Array]:
        """The tables and the process noise of such steps, after samples with these roots of R."""
        single = len(lengths) == 1 and measurement_roots is None
        if single and (last := self._last) is not None and last[0] == lengths[0]:
            return last[1]
        tables, noise, cross = self.model.steps(lengths)
        if self.size > self.states:
            roots = self.measurement_root[None] if measurement_roots is None else measurement_roots
            noise = split_noise(noise, cross, roots, lengths)
        tables, noise = self.model.absorb(tables, noise, lengths)
        found = np.array(tables, float, order="C"), np.array(noise, float, order="C")
        if single:
            self._last = lengths[0], found
        return found

    def workspace(self, belief: Belief, noises: int = 0, smoothing: bool = False) -> Workspace:
        """A copy of the belief to work on, for a process noise of so many columns."""
        size, p, unknown = self.size, self.outputs, belief.diffuse.shape[1]
        rows, own = 2 * size + unknown if smoothing else size, self.model.own_sources
        mean, root, diffuse = np.zeros(rows), np.zeros((rows, rows)), np.zeros((rows, unknown))
        mean[:size], root[:size, :size], diffuse[:size] = belief
        prediction = np.empty(self.states), np.empty((rows, size + noises + own[0]))
        joint = np.empty((p + rows, p + rows + own[1])), np.empty((p + rows, unknown))
        return Workspace(
            size, mean, root, diffuse, *prediction, np.empty(p), np.empty(p + rows), *joint
        )

    def predicted(self, belief: Belief, t: float, h: float, u: Array) -> Belief:
        """The belief at ``t + h``, with u held."""
        (table,), (noise,) = self.steps(np.array([h]))

        def step(functions: Any) -> Workspace:
            work = self.workspace(belief, noise.shape[1])
            predict(functions[0], table, noise, t, h, u, work)
            return work

        return self._taken(step, t)

    def corrected(self, belief: Belief, t: float, y: Array, u: Array) -> tuple[Belief, Array]:
        """The belief once y is known, and the scores of that sample."""
        found = np.empty(self.outputs), np.empty(self.outputs), np.empty(4)

        def step(functions: Any) -> Workspace:
            work = self.workspace(belief)
            correct(functions[1], self.sensors, self.measurement_root, t, y, u, work, *found)
            return work

        return self._taken(step, t), found[-1]

    def _taken(self, step: Callable[[Any], Workspace], t: float) -> Belief:
        """The belief after a step, unless the model is to blame for its not being finite."""
        faults: list[str] = []
        with np.errstate(all="ignore"):
            work = step(self.model.functions(False))
            if not math.isfinite(work.mean.sum() + work.root.sum()):
                step(self.model.watched(faults))
        if faults:
            raise ValueError(
                f"the estimate is not finite from the sample at {t = :g}. {faults[-1]}"
            )
        return Belief(*work[1:4])

    def code(self, prior: Belief, dt: Any) -> FilterCode:
        """What exported code computes at each sample, for this period."""
        (table,), (noise,) = self.steps(np.array([float(dt)]))
        return FilterCode(
            dt=None if dt is True else dt,
            mean=prior.mean,
            root=prior.root,
            diffuse=prior.diffuse,
            process_noise=noise,
            measurement_noise=self.measurement_root,
            periods=self.sensors.periods,
            limits=self.sensors.limits,
            transition=table,
            observation=self.sensors.table,
            own_sources=self.model.own_sources,
            model=self.model.c_source,
            direct_inputs=self.model.direct_inputs,
        )

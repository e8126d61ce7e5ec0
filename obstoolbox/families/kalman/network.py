"""A filter as a discrete system, for diagrams and for python-control.

Its state is the belief before a sample: the mean, the lower triangle of the root, the diffuse
directions if it starts with any, and a last entry that is 0 until the first sample. While that is
0 the covariance is the prior's, so a state of zeros is a proper start.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from obstoolbox.families.kalman.recursion import Belief, Recursion
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.filter_code import FilterCode
from obstoolbox.systems.plant import PlantModel, Realisation, Term


class Packing:
    """The beliefs of one filter as vectors of `length` entries."""

    def __init__(self, prior: Belief) -> None:
        self._prior, self._lower = prior, np.tri(len(prior.mean), dtype=bool)
        self._ends = np.cumsum([len(prior.mean), self._lower.sum(), prior.diffuse.size]).tolist()
        self.length = self._ends[-1] + 1

    def pack(self, belief: Belief) -> Array:
        return np.concatenate([belief.mean, belief.root[self._lower], belief.diffuse.ravel(), [1]])

    def unpack(self, z: Array) -> Belief:
        a, b, c = self._ends
        if not z[c]:
            return self._prior._replace(mean=z[:a])
        root = np.zeros(self._lower.shape)
        root[self._lower] = z[a:b]
        diffuse = z[b:c].reshape(self._prior.diffuse.shape)
        return Belief(z[:a], root, diffuse)


class Packed(Protocol):
    """An estimator's steps on states of `length` entries, which start with the estimate."""

    length: int
    scores: Array  # of the last correction, as in `core.steps`

    def corrected(self, z: Array, t: float, y: Array, u: Array) -> Array:
        """The state once y is known."""

    def predicted(self, z: Array, t: float, h: float, u: Array) -> Array:
        """The state at ``t + h``, with u held."""


class PackedFilter(Packing):
    """The steps of a `Recursion`, as `Packed` describes them."""

    def __init__(self, recursion: Recursion, prior: Belief) -> None:
        super().__init__(prior)
        self._recursion, self.scores = recursion, np.zeros(4)

    def corrected(self, z: Array, t: float, y: Array, u: Array) -> Array:
        belief, self.scores = self._recursion.corrected(self.unpack(z), t, y, u)
        return self.pack(belief)

    def predicted(self, z: Array, t: float, h: float, u: Array) -> Array:
        return self.pack(self._recursion.predicted(self.unpack(z), t, h, u))


class FilterSystem(PlantModel):
    """The `PlantModel` of a filter: it corrects its state, and then predicts from that."""

    label = "filter"
    description = "a time-varying filter"
    advice = "use kalman_observer for the linear filter that it settles to"
    takes_samples = True

    def at_period(self, dt: Any) -> Any:
        return self.system._at_period(dt)

    def settled(self) -> Any:
        return self.system._settled()

    def own_code(self, x0: Array, dt: float) -> FilterCode:
        design = self.system
        return replace(design._code(dt, True), **design._packing.unpack(x0)._asdict())

    def realisation(self, name: str, memory: Any = None) -> Realisation:
        design = self.system
        design._require_period(f"the system {name!r}")
        recursion: Recursion = design._current()
        n, p, size, m = recursion.states, recursion.outputs, design.nstates, design.ninputs
        direct = list(recursion.model.direct_inputs)
        packed: Packed = design._watched(design._packed(recursion))
        period, spread = float(design.dt), np.eye(m - p)[:, direct]

        def correct(t: float, z: Array, signals: Array) -> Array:
            return packed.corrected(z, t, signals[:p], spread @ signals[p:])

        def predict(t: float, z: Array, signals: Array) -> Array:
            return packed.predicted(signals[m - p :], t, period, signals[: m - p])

        terms = [
            Term(name, correct, size, [*range(p), *(p + i for i in direct)], timed=True),
            Term(name, predict, size, range(p, m + size), timed=True),
        ]
        B, D = np.eye(size, m + 2 * size, m + size), np.eye(n, m + 2 * size, m)
        return Realisation(np.zeros((size, size)), B, np.zeros((n, size)), D, terms=terms)

"""A Lipschitz observer over recorded data."""

import copy
import itertools
from typing import Any

import numpy as np

from obstoolbox.families.lipschitz.kernel import NonlinearKernel
from obstoolbox.families.lipschitz.system import LipschitzSystem
from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.solvers.lsoda import as_tolerance
from obstoolbox.systems.statespace import period_of

#: The most kernels kept for when their pattern of gaps comes again.
_CACHE_SIZE = 64


class LipschitzRunner:
    """A missing measurement is bridged by prediction: its column of the gain is left out.

    In continuous time an output counts on an interval only if both ends of it are present.
    """

    def __init__(
        self, observer: LipschitzSystem, plant: LipschitzSystem, state: Array, tol: float
    ) -> None:
        self._observer, self._state, self._tol = observer, state, as_tolerance(tol)
        self._plant, self._period = plant, period_of(observer)
        self._last: tuple[Array, Array, Array] | None = None  # time, y and u, one sample long
        self._kernels: dict[bytes, NonlinearKernel] = {}

    def __deepcopy__(self, memo: Any) -> "LipschitzRunner":
        return copy.copy(self)  # No array is changed in place, and a kernel is reset before use.

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        samples = len(time)
        if self._period:
            state, pieces = self._state, []
            for span, present in _stretches(~np.isnan(y)):
                states, state = self._run(present, state, time[span], y[:, span], u[:, span])
                pieces.append(states)
            self._state = state
            return np.hstack(pieces)
        if self._last is not None:
            time, y, u = (np.hstack(pair) for pair in zip(self._last, (time, y, u), strict=True))
        known = ~np.isnan(y)
        state, pieces = self._state, [self._state[:, None]]
        for intervals, present in _stretches(known[:, :-1] & known[:, 1:]):
            span = slice(intervals.start, intervals.stop + 1)
            states, state = self._run(present, state, time[span], y[:, span], u[:, span])
            pieces.append(states[:, 1:])
        self._state, self._last = state, (time[-1:].copy(), y[:, -1:].copy(), u[:, -1:].copy())
        return np.hstack(pieces)[:, -samples:]

    def _run(
        self, present: Array, state: Array, time: Array, y: Array, u: Array
    ) -> tuple[Array, Array]:
        """The states over a stretch with these outputs present, and the one to go on from."""
        key = present.tobytes()
        if key not in self._kernels:
            if len(self._kernels) >= _CACHE_SIZE:
                self._kernels.clear()
            self._kernels[key] = self._kernel(present)
        kernel = copy.copy(self._kernels[key])
        kernel.state = state
        return kernel.advance(time, np.where(present[:, None], y, 0.0), u), kernel.state

    def _kernel(self, present: Array) -> NonlinearKernel:
        observer, p = self._observer, len(present)
        unused = observer.B[:, :p] * ~present
        A = observer.A + unused @ self._plant.C
        B = observer.B + np.hstack([-unused, unused @ self._plant.D])
        nonlinearity = observer.G, observer.g, observer._g_inputs
        return NonlinearKernel(A, B, *nonlinearity, self._period, self._state, self._tol)


def _stretches(present: Array) -> list[tuple[slice, Array]]:
    """The runs of equal columns, each with its column."""
    changes = np.flatnonzero((present[:, 1:] != present[:, :-1]).any(axis=0)) + 1
    edges = [0, *changes, present.shape[1]]
    return [(slice(a, b), present[:, a]) for a, b in itertools.pairwise(edges) if a < b]

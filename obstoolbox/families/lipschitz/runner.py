"""A Lipschitz observer over recorded data."""

import copy
import functools
import itertools
from typing import Any

import numpy as np

from obstoolbox.families.lipschitz.system import LipschitzSystem
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.error_growth import ErrorDynamics
from obstoolbox.simulation.network.static_functions import StaticFunction
from obstoolbox.simulation.solvers.iteration import Iteration
from obstoolbox.simulation.solvers.lsoda import Integration, as_tolerance
from obstoolbox.systems.statespace import period_of

#: The most solvers kept for when their pattern of gaps comes again.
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
        self._solvers: dict[bytes, Iteration | Integration] = {}

    def __deepcopy__(self, memo: Any) -> "LipschitzRunner":
        return copy.copy(self)  # No array is changed in place, and a solver keeps no state.

    def error_dynamics(self) -> ErrorDynamics:
        F, L = self._observer.A, self._observer.B[:, : self._plant.noutputs]
        term = functools.partial(_nonlinear_term, self._plant)
        return ErrorDynamics(F, L, self._plant.C, self._period, nonlinearity=term)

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
        if key not in self._solvers:
            if len(self._solvers) >= _CACHE_SIZE:
                self._solvers.clear()
            self._solvers[key] = self._solver(present)
        solver, signals = self._solvers[key], np.vstack([np.where(present[:, None], y, 0.0), u]).T
        (n, m), terms = self._observer.B.shape, self._observer.G.shape[1]
        if isinstance(solver, Iteration):
            rows = np.zeros((len(time), n + m + terms))
            rows[:, n : n + m] = signals
            state = solver.run(time, rows, state)  # which fills in the states of the rows
            return rows[:, :n].T.copy(), state
        states = solver.run(time, np.r_[state, np.zeros(m + terms)], signals)
        return states.T.copy(), states[-1].copy()

    def _solver(self, present: Array) -> Iteration | Integration:
        """The solver of ``z' = [A, B, G] [z; y; u; g]`` with these outputs present."""
        observer, (n, m) = self._observer, self._observer.B.shape
        unused = observer.B[:, : len(present)] * ~present
        A = observer.A + unused @ self._plant.C
        B = observer.B + np.hstack([-unused, unused @ self._plant.D])
        matrix = np.hstack([A, B, observer.G])
        select = np.eye(n + m, matrix.shape[1])
        arguments = select[:n], select[n:][list(observer._g_inputs)]
        g = [StaticFunction("g", observer.g, arguments, slice(n + m, matrix.shape[1]))]
        if self._period:
            return Iteration(matrix, g)
        return Integration(matrix, g, slice(n, n + m), self._tol)


def _nonlinear_term(plant: LipschitzSystem, x: Array, u: Array) -> Array:
    return plant.G @ np.ravel(plant.g(x.copy(), u[list(plant._g_inputs)]))


def _stretches(present: Array) -> list[tuple[slice, Array]]:
    """The runs of equal columns, each with its column."""
    changes = np.flatnonzero((present[:, 1:] != present[:, :-1]).any(axis=0)) + 1
    edges = [0, *changes, present.shape[1]]
    return [(slice(a, b), present[:, a]) for a, b in itertools.pairwise(edges) if a < b]

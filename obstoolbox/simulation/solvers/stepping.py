"""The simulator of networks in general: one instant after another.

At an instant the functions are evaluated and the discrete parts step. Between instants the
continuous states flow: exactly where the functions that they depend on keep their values or
are linear in pieces, and otherwise by integration.
"""

import functools
from collections.abc import Callable

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.limits import check_finite
from obstoolbox.simulation.network.elements import Clock
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.schedule import Schedule
from obstoolbox.simulation.network.static_functions import StaticFunction, evaluator, needed
from obstoolbox.simulation.solvers.delay_line import DelayLine
from obstoolbox.simulation.solvers.lsoda import Integration
from obstoolbox.simulation.solvers.piecewise import PiecewiseFlow, all_piecewise

#: Instants between two checks for divergence.
_CHECK_INTERVAL = 1024


class Stepping:
    """One run. `rows` holds z at each instant, so far with the sources alone.

    `in_loop` says where in z the functions start on which any state depends.
    """

    def __init__(
        self, equations: Equations, schedule: Schedule, rows: Array, in_loop: set[int], tol: float
    ) -> None:
        self._equations, self._schedule, self._rows = equations, schedule, rows
        rows[0, : equations.n] = equations.start
        self._lags = [DelayLine(lag, equations) for lag in equations.network.lags]
        self._before = rows[0]  # z just before the next instant, for the delays
        codes = np.unique(schedule.codes).tolist()
        self._instants = {c: instant(equations, schedule.ticking(c), in_loop) for c in codes}
        self._between = evaluator(equations.stage().among(in_loop))
        self._integration = _integration(equations, schedule.time, tol)
        # Integration goes on through the instants at which nothing jumps.
        self._stops = np.r_[np.flatnonzero(jumps(equations, schedule, rows)) + 1, len(rows) - 1]
        self._reached = 0
        self._flow = functools.lru_cache(maxsize=64)(
            lambda kind: equations.flows(schedule.steps[0][kind : kind + 1])[0]
        )

    def run(self) -> Array:
        """z just after each instant, one a row."""
        rows, time, slack = self._rows, self._schedule.time, self._schedule.slack
        codes, last = self._schedule.codes.tolist(), len(rows) - 1
        with np.errstate(all="ignore"):
            for k, t in enumerate(time.tolist()):
                z = rows[k]
                for lag in self._lags:
                    z[lag.columns] = lag.value(t, slack)
                self._instants[codes[k]](t, z)
                for lag in self._lags:
                    lag.record(t, self._before, z)
                if k < last:
                    self._advance(k)
                if k % _CHECK_INTERVAL == _CHECK_INTERVAL - 1:
                    recent = slice(k + 1 - _CHECK_INTERVAL, k + 1)
                    check_finite(time[recent], rows[recent].T)
        return rows

    def _advance(self, k: int) -> None:
        """Fill in the next row as it is just before its instant."""
        equations, time = self._equations, self._schedule.time
        z, after, inputs = self._rows[k], self._rows[k + 1], equations.inputs
        after[inputs.stop :] = z[inputs.stop :]  # where the solution of a loop starts from
        for lag in self._lags:
            after[lag.columns] = lag.value(time[k + 1], -self._schedule.slack)
        if self._integration is None:
            flow = self._flow(self._schedule.steps[1][k])
            after[: equations.n] = flow.dot(np.concatenate((z, after[inputs])))
        else:
            after[equations.continuous : equations.n] = z[equations.continuous : equations.n]
            if k == self._reached:
                self._integrate(self._integration, k)
        if self._lags:
            self._before = end = after.copy()
            end[inputs] = np.where(equations.moving, after[inputs], z[inputs])
            self._between(time[k + 1], end)

    def _integrate(self, integration: Integration | PiecewiseFlow, k: int) -> None:
        equations = self._equations
        self._reached = stop = int(self._stops[np.searchsorted(self._stops, k, "right")])
        rows = self._rows[k : stop + 1]
        U = np.where(equations.moving, rows[:, equations.inputs], rows[0, equations.inputs])
        states = integration.run(self._schedule.time[k : stop + 1], rows[0], U)
        rows[1:, : equations.continuous] = states[1:]


def instant(
    equations: Equations, ticking: list[Clock], in_loop: set[int]
) -> Callable[[float, Array], None]:
    """What happens to z at an instant when these clocks tick."""
    stage, sampled = equations.stage(ticking), slice(equations.continuous, equations.n)
    evaluate, jump = evaluator(stage.among(in_loop)), stage.jump[sampled]
    memory_parts = [
        (part.kernel, equations.columns[part], stage.signals[part.inputs])
        for part in equations.network.memory_parts
        if part.clock in ticking
    ]

    def tick(t: float, z: Array) -> None:
        for kernel, columns, _ in memory_parts:
            z[columns] = kernel.free()
        evaluate(t, z)
        for kernel, _, reads in memory_parts:
            kernel.step(reads.dot(z))
        z[sampled] = jump.dot(z)

    return tick if ticking else evaluate


def jumps(equations: Equations, schedule: Schedule, rows: Array) -> Array:
    """For each instant after the first, whether anything may jump there."""
    held = rows[:, equations.inputs][:, ~equations.moving]
    changes = (held[1:] != held[:-1]).any(axis=1)
    return changes | (schedule.codes[1:] != 0) | bool(equations.network.lags)


def changing_functions(equations: Equations, matrix: Array) -> list[StaticFunction]:
    """The functions that ``matrix @ z`` depends on, and that change between instants."""
    network, steady = equations.network, equations.network.steady()
    unsteady = [equations.columns[f] for f in network.functions if not steady[f.outputs].all()]
    return [f for f in needed(equations.stage().functions, matrix) if f.outputs in unsteady]


def _integration(
    equations: Equations, time: Array, tol: float
) -> Integration | PiecewiseFlow | None:
    """What moves the continuous states, if they depend on functions that change on the way."""
    slope, functions = equations.slope, equations.stage().functions
    changing = changing_functions(equations, slope)
    if not changing or len(time) == 1:
        return None
    if all_piecewise(changing):
        unit = float(np.median(np.diff(time)))
        return PiecewiseFlow(slope, changing, equations.inputs, equations.moving, unit)
    return Integration(slope, functions, equations.inputs, tol, float(np.ptp(time)))

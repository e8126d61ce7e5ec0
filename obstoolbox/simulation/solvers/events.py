"""The simulator of networks whose switching instants are not known beforehand.

It goes from event to event: a tick, a jump or a bend of a source, a switch, or a switch that comes
out of a delay. The other times of the run are only read from the integrator's interpolant.
"""

import collections
import heapq
from collections.abc import Callable

import numpy as np

from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.signals.grids import resolution
from obstoolbox.simulation.network.comparator import Comparator
from obstoolbox.simulation.network.elements import NO_SIGNALS, Network, Part
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.piecewise_linear import Piecewise
from obstoolbox.simulation.network.schedule import Schedule
from obstoolbox.simulation.network.static_functions import (
    StaticFunction,
    evaluate_all,
    evaluator,
    needed,
)
from obstoolbox.simulation.solvers.delay_line import DelayLine
from obstoolbox.simulation.solvers.event_flow import EventFlow
from obstoolbox.simulation.solvers.feedthrough import without_false_loops
from obstoolbox.simulation.solvers.modes import Modes
from obstoolbox.simulation.solvers.piecewise import all_piecewise
from obstoolbox.simulation.solvers.stepping import changing_functions, instant
from obstoolbox.simulation.solvers.switching import FIXED_STEPS, FixedSteps, warn_of_fixed_steps

#: Switches chatter if so many in a row come faster, on average, than this share of the run.
_WINDOW, _CHATTER = 500, 2e-5
#: A change of a delay's input by more than this share of its terms is a jump.
_JUMP = 1e-9


def add_time(network: Network) -> None:
    """Give a state to a network that has none to integrate, if a switch must be watched in it."""
    watched = any(
        isinstance(f.function, Comparator) and (f.function.remembers or network.lags)
        for f in network.functions
    )
    if watched and not any(len(part.A) and not part.clock for part in network.parts):
        A, B, C, D = (np.zeros(shape) for shape in ((1, 1), (1, 0), (0, 1), (0, 0)))
        network.parts.append(Part("", NO_SIGNALS, NO_SIGNALS, A, B, C, D, 0.0, np.ones(1)))


def has_events(equations: Equations) -> bool:
    """Whether anything switches between instants, in a way that no exact solver follows."""
    network = equations.network
    if not (equations.continuous and network.functions):
        return False
    changing = changing_functions(equations, _wanted(equations))
    switches = any(isinstance(f.function, Comparator) for f in changing)
    bends = any(isinstance(f.function, Piecewise) for f in changing)
    return switches or bool(_remembering(equations)) or (bends and not all_piecewise(changing))


def _remembering(equations: Equations) -> list[StaticFunction]:
    functions = equations.stage().functions
    return [f for f in functions if isinstance(f.function, Comparator) and f.function.remembers]


def _wanted(equations: Equations) -> Array:
    """What must be known at all times, from z: the slope, and what delays and switches keep."""
    delayed = (equations.stage().signals[lag.inputs] for lag in equations.network.lags)
    kept = (np.eye(equations.width)[f.outputs] for f in _remembering(equations))
    return np.vstack([equations.slope, *delayed, *kept])


def _jumps(line: DelayLine, before: Array, after: Array) -> bool:
    """Whether the input of a delay jumps between these values of z."""
    change = np.abs(line.rows.dot(after - before))
    return bool((change > _JUMP * np.abs(line.rows).dot(np.abs(after))).any())


class EventStepping:
    """One run, as for `Stepping`. It adds to `in_loop` the functions that it has to watch."""

    def __init__(
        self, equations: Equations, schedule: Schedule, rows: Array, in_loop: set[int], tol: float
    ) -> None:
        self._equations, self._schedule, self._rows = equations, schedule, rows
        self._span, wanted = float(np.ptp(schedule.time)) or 1.0, _wanted(equations)
        watched = needed(equations.stage().functions, wanted)
        in_loop.update(f.outputs.start for f in watched)
        switches = [f for f in watched if isinstance(f.function, Comparator)]
        self._plain = in_loop - {f.outputs.start for f in switches}
        rows[0, : equations.n] = equations.start
        plain = equations.stage().among(self._plain)
        self._functions = without_false_loops(plain, float(schedule.time[0]), rows[0])
        self._modes = Modes(equations, switches, self._functions, wanted, self._span, tol)
        self._flow = EventFlow(equations, self._modes, self._span, tol)
        self._names = self._modes.names or ", ".join(dict.fromkeys(f.name for f in watched))
        self._ticks = {
            code: self._tick(code) for code in np.unique(schedule.codes).tolist() if code
        }
        self._lags = [DelayLine(lag, equations) for lag in equations.network.lags]
        self._echoes = [np.inf]  # a heap of the times at which jumps come out of the lags
        self._switched: collections.deque[float] = collections.deque(maxlen=_WINDOW)
        self._fixed: FixedSteps | None = None

    def run(self) -> Array:
        """z just after each instant, one a row."""
        equations, time, rows = self._equations, self._schedule.time, self._rows
        given = np.r_[(NO_SIGNALS, *(equations.columns[one] for one in equations.network.sources))]
        U, moving = rows[:, given], equations.moving[given - equations.n]
        z, stops = rows[0].copy(), self._stops(U, moving)
        z[self._modes.columns] = self._modes.comparator.initial
        with np.errstate(all="ignore"):
            for k, stop in zip(stops, [*stops[1:], stops[-1]], strict=True):
                t, before = float(time[k]), z.copy()
                if stop > k:
                    rates = moving * (U[stop] - U[k]) / (time[stop] - t)
                    self._modes.rates[given - equations.n] = rates
                z[given] = U[k]
                end = self._event(t, z, before, float(time[stop]), self._schedule.codes[k])
                rows[k] = z
                while stop > k and (t := self._advance(t, end, z, stop)) < time[stop]:
                    end = self._event(t, z, z.copy(), float(time[stop]))
            evaluate_all(self._functions, time, rows)
        return rows

    def _stops(self, U: Array, moving: Array) -> list[int]:
        """The first and last instants, and those at which a clock ticks or an input changes."""
        time = self._schedule.time
        stops = (self._schedule.codes != 0) | bool(self._lags)
        stops[1:] |= (U[1:, ~moving] != U[:-1, ~moving]).any(axis=1)
        steps, lines = np.diff(time)[:, None], U[:, moving]
        rates = np.diff(lines, axis=0) / steps
        noise = (4 * EPS * np.abs(lines[1:]) + resolution(time) * np.abs(rates)) / steps
        stops[1:-1] |= (np.abs(np.diff(rates, axis=0)) > noise[1:] + noise[:-1]).any(axis=1)
        stops[[0, -1]] = True
        return list(np.flatnonzero(stops))

    def _tick(self, code: int) -> Callable[[float, Array], None]:
        """What happens to z when these clocks tick. Switches answer before they are sampled."""
        modes, ticking = self._modes, self._schedule.ticking(code)
        functions = self._equations.stage(ticking).functions
        arguments = modes.arguments(functions)
        evaluate = evaluator(needed(modes.others(functions), arguments))
        step = instant(self._equations, ticking, self._plain)

        def tick(t: float, z: Array) -> None:
            modes.follow(t, z, arguments, evaluate)
            step(t, z)

        return tick

    def _event(self, t: float, z: Array, before: Array, end: float, code: int = 0) -> float:
        """Let all happen that is due at t. Return the next time, up to `end`, that is known."""
        slack, n = self._schedule.slack, self._equations.n
        while self._echoes[0] <= t + slack:
            heapq.heappop(self._echoes)
        end = self._echoes[0] if self._echoes[0] < end - slack else end
        for line in self._lags:
            z[line.columns] = line.value(t, slack)
            if end > t + slack:
                change = line.value(end, -slack) - z[line.columns]
                self._modes.rates[np.r_[line.columns] - n] = change / (end - t)
        if code:
            self._ticks[code](t, z)
        if self._fixed:
            self._compare(t, z)
        else:
            self._modes.settle(t, z)
        for line in self._lags:
            line.record(t, before, z)
            if _jumps(line, before, z):
                heapq.heappush(self._echoes, t + line.lag.time)
        return end

    def _advance(self, t: float, end: float, z: Array, stop: int) -> float:
        """Move z towards `end`, filling in rows before `stop`. Return the time that is reached."""
        time = self._schedule.time
        between = slice(int(time.searchsorted(t, "right")), stop)
        if self._fixed:
            return self._fixed_step(self._fixed, t, min(end, time[between.start]), z, between.start)
        t = self._flow.advance(t, end, z, time[between], self._rows[between])
        if self._modes.arrive(t, z):
            self._switched.append(t)
        full = len(self._switched) == _WINDOW
        if self._flow.stalled or (full and t - self._switched[0] < _WINDOW * _CHATTER * self._span):
            self._give_up(t)
        return t

    def _give_up(self, t: float) -> None:
        step, equations = self._span / FIXED_STEPS, self._equations
        warn_of_fixed_steps(self._names, t, step, stacklevel=6)
        self._fixed = FixedSteps(equations.slope, self._compare, equations.inputs, step)
        self._arguments = self._modes.arguments(equations.stage().functions)

    def _compare(self, t: float, z: Array) -> None:
        """Evaluate the functions, with the switches set by comparison alone."""
        modes = self._modes
        for _ in range(len(modes.columns) + 1):
            modes.evaluate(t, z)
            last = z[modes.columns]
            z[modes.columns] = self._values = modes.comparator.after(self._arguments.dot(z), last)
            if (self._values == last).all():
                break

    def _fixed_step(self, fixed: FixedSteps, t: float, end: float, z: Array, row: int) -> float:
        inputs = self._equations.inputs
        U = z[inputs] + np.outer([0, end - t], self._modes.rates)
        z[: self._equations.continuous] = fixed.run(np.array([t, end]), z, U)[-1]
        z[inputs], z[self._modes.columns] = U[-1], self._values
        self._modes.evaluate(end, z)
        if end == self._schedule.time[row]:
            self._rows[row] = z
        return end

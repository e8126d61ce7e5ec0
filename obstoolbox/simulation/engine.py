"""Running a network, on the fastest simulator that can."""

from dataclasses import dataclass

import numpy as np

from obstoolbox.errors import DivergenceError, warn
from obstoolbox.linalg.tolerances import FORWARD_LIMIT, Array
from obstoolbox.signals.limits import check_finite, check_length
from obstoolbox.simulation.implicit_parts import ordinary
from obstoolbox.simulation.network.elements import NO_SIGNALS, Index, Network, Part
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.schedule import Schedule
from obstoolbox.simulation.network.static_functions import StaticFunction, evaluate_all, needed
from obstoolbox.simulation.network.waveforms import Sinusoid
from obstoolbox.simulation.solvers.compiled.run import evaluate_compiled, run_compiled
from obstoolbox.simulation.solvers.events import EventStepping, add_time, has_events
from obstoolbox.simulation.solvers.iteration import Iteration
from obstoolbox.simulation.solvers.lifting import Lifting
from obstoolbox.simulation.solvers.linear import LinearKernel
from obstoolbox.simulation.solvers.lsoda import TOLERANCE
from obstoolbox.simulation.solvers.stepping import Stepping


@dataclass(frozen=True, eq=False)
class Trace:
    """The result of a run. The `arrays` stack to z by time, and ``signals @ z`` are the signals."""

    time: Array
    signals: Array
    arrays: list[Array]

    def __getitem__(self, index: Index) -> Array:
        """These signals, by time."""
        total, column = None, 0
        with np.errstate(all="ignore"):
            for array in self.arrays:
                weights = self.signals[index, column : column + len(array)]
                column += len(array)
                if len(used := np.flatnonzero(weights.any(axis=0))):
                    span = slice(used[0], used[-1] + 1)
                    term = weights[:, span] @ array[span]
                    total = term if total is None else np.add(total, term, out=total)
        return np.zeros((len(index), len(self.time))) if total is None else total


def run(network: Network, tol: float = TOLERANCE) -> Trace:
    """Simulate a network over its times. `tol` is that of the integrator, if one is needed."""
    assert network.time is not None
    asked, network = network.time, ordinary(network)
    add_time(network)
    continuous = any(len(part.A) and not part.clock for part in network.parts)
    if continuous:
        _generate_sinusoids(network, asked[0])
    schedule = Schedule(network)
    stepwise = bool(network.delayed())
    one_rate = schedule.in_step and not continuous and not stepwise
    equations = Equations(network, hold=not one_rate)
    time = schedule.time
    check_length(len(time), equations.width, "this simulation")
    inputs = [np.zeros((0, len(time)))]
    inputs += [source.waveform.values(time, schedule.slack) for source in network.sources]

    stage = equations.stage(schedule.clocks if one_rate else ())
    in_loop = _in_loop(equations, schedule)
    if in_loop or stepwise or has_events(equations):
        rows = _rows(equations, inputs, equations.n)
        if not run_compiled(equations, schedule, rows, in_loop, tol):
            if has_events(equations):
                EventStepping(equations, schedule, rows, in_loop, tol).run()
            elif one_rate:
                Iteration(stage.jump, stage.among(in_loop)).run(time, rows, equations.start)
            else:
                Stepping(equations, schedule, rows, in_loop, tol).run()
        arrays = [rows.T]
    elif one_rate or not schedule.clocks:
        matrix = stage.jump if one_rate else equations.slope
        arrays = [_linear(equations, matrix, one_rate, time, inputs), *inputs]
    else:
        arrays = [Lifting(equations, schedule, inputs).run().T]
    check_finite(time, arrays[0])

    arrays = [array[:, schedule.asked] for array in arrays]
    if afterwards := [f for f in stage.functions if f.outputs.start not in in_loop]:
        rows = _rows(equations, arrays)
        with np.errstate(all="ignore"):
            if not evaluate_compiled(afterwards, asked, rows):
                evaluate_all(afterwards, asked, rows)
        arrays = [rows.T]
        _check_functions(asked, rows, afterwards)
    trace = Trace(asked, stage.signals, arrays)
    _warn_of_projections(network, trace)
    return trace


def _generate_sinusoids(network: Network, start: float) -> None:
    for source in list(network.sources):
        if isinstance(source.waveform, Sinusoid):
            A, C, x0 = source.waveform.generator(start)
            matrices = A, np.zeros((len(A), 0)), C, np.zeros((len(C), 0))
            network.sources.remove(source)
            network.parts.append(Part(source.name, NO_SIGNALS, source.outputs, *matrices, 0.0, x0))


def _in_loop(equations: Equations, schedule: Schedule) -> set[int]:
    """Where in z the functions start that a state depends on. The rest can wait until the end."""
    network = equations.network
    if not network.functions:
        return set()
    found = needed(equations.stage().functions, equations.slope) if equations.continuous else []
    remembered = np.concatenate([NO_SIGNALS, *(element.inputs for element in network.delayed())])
    for code in np.unique(schedule.codes).tolist():
        stage = equations.stage(schedule.ticking(code))
        found += needed(stage.functions, stage.jump, stage.signals[remembered])
    return {f.outputs.start for f in found}


def _linear(
    equations: Equations, matrix: Array, discrete: bool, time: Array, inputs: list[Array]
) -> Array:
    """The states of a network that is one linear system."""
    n, B = equations.n, matrix[:, equations.inputs]
    system = matrix[:, :n], B, np.eye(n), np.zeros_like(B), float(discrete)
    return LinearKernel(*system, equations.start, ~equations.moving).advance(time, *inputs)


def _rows(equations: Equations, arrays: list[Array], column: int = 0) -> Array:
    """z at each instant, one a row, from arrays that make up its entries from `column` on."""
    rows = np.zeros((arrays[0].shape[1], equations.width))
    for array in arrays:
        rows[:, column : column + len(array)] = array.T
        column += len(array)
    return rows


def _check_functions(time: Array, rows: Array, functions: list[StaticFunction]) -> None:
    """As `check_finite`, but naming the functions at fault."""
    try:
        check_finite(time, rows.T)
    except DivergenceError as error:
        row = rows[np.searchsorted(time, error.time)]
        names = [f.name for f in functions if not np.isfinite(row[f.outputs]).all()]
        raise DivergenceError(error.time, f"{', '.join(names)} gave inf or NaN") from None


def _warn_of_projections(network: Network, trace: Trace) -> None:
    first = Trace(trace.time[:1], trace.signals, [array[:, :1] for array in trace.arrays])
    for name, states, x0 in network.constrained:
        state = first[states][:, 0]
        k = int(np.argmax(np.abs(state - x0)))
        if abs(state[k] - x0[k]) > FORWARD_LIMIT * np.abs(x0).max():
            warn(
                f"x0 of {name} is not consistent with its algebraic equations and its input, so "
                f"it was projected: state {k} starts at {state[k]:.6g}, not at {x0[k]:.6g}",
                stacklevel=4,
            )

"""Running a network in `machine`, where its functions can be traced and the run repays it.

The choice rests on counts and never on the clock, so once the machine has been compiled the same
call gives the same digits. Whatever goes wrong there is left to the general solvers, which start
again and say what it is.
"""

import contextlib
import contextvars
import graphlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.comparator import Comparator
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.schedule import Schedule
from obstoolbox.simulation.network.static_functions import StaticFunction, needed
from obstoolbox.simulation.solvers.compiled.program import Programs, traced
from obstoolbox.simulation.solvers.events import has_events
from obstoolbox.simulation.solvers.piecewise import all_piecewise
from obstoolbox.simulation.solvers.stepping import changing_functions, jumps
from obstoolbox.systems.nonlinear.tracing import Traced

#: Rough seconds in Python: a function at an instant, integrating past one, and a fresh start.
_EVALUATION, _INTERVAL, _RESTART = 1e-5, 5e-5, 5e-4
#: Rough seconds to compile the machine, to load it from Numba's cache, and to trace for each run.
_COMPILING, _LOADING, _TRACING = 8.0, 1.0, 0.05
#: On more continuous states LAPACK's factorisations beat those of the machine.
_MOST_STATES = 60
#: The finest tolerance that extrapolation can keep, and the most lengths of exact steps kept.
_FINEST, _MOST_FLOWS = 1e-12, 256
#: The rows of the finished run at which the traces are checked again.
_CHECKS = 16

#: Functions to evaluate, and then a matrix to multiply z by.
Program = tuple[Sequence[StaticFunction], Array]

_runs = contextvars.ContextVar("runs", default=1)


class _Network(NamedTuple):
    """By default, one that only evaluates functions of its inputs."""

    width: int
    moving: Array
    instants: Array  # the program of each instant
    continuous: int = 0
    states: int = 0
    holds: bool = False  # whether a row has the states after its instant, and not before
    flows: Array = np.zeros((0, 0, 0))  # exact steps, if there is no need to integrate
    steps: Array = np.zeros(0, dtype=int)  # which of them follows each instant
    tol: float = 0.0
    code: Array = np.zeros(0)
    starts: Array = np.zeros(0)  # of each program
    registers: Array = np.zeros(0)
    results: int = 0  # the first register of a program's results


class _Work(NamedTuple):
    behind: Array  # the steps that it has taken beyond the usual pace
    interval: Array  # its start and its length
    inputs: Array  # at its two ends
    slopes: Array
    table: Array
    jacobian: Array
    matrix: Array
    inverse: Array
    x: Array
    new: Array
    error: Array
    largest: Array
    rounding: Array


class _Past(NamedTuple):
    """The lags, by side (just before an instant, or just after), instant and signal."""

    inputs: Array  # the place of each among the inputs
    values: Array  # what went in
    instant: Array  # the one after which that which comes out went in
    share: Array  # and how far towards the next


@contextlib.contextmanager
def repeated(count: int) -> Iterator[None]:
    """Say that a run is one of so many like it, which share the cost of loading."""
    token = _runs.set(count)
    try:
        yield
    finally:
        _runs.reset(token)


def run_compiled(
    equations: Equations, schedule: Schedule, rows: Array, in_loop: set[int], tol: float
) -> bool:
    """Fill in `rows` as `Stepping` would, or `Iteration` where no outputs are held; or say no."""
    k, time = equations.continuous, schedule.time
    holds = bool(k or equations.network.delayed() or not schedule.in_step)
    changing = changing_functions(equations, equations.slope) if k else []
    seconds = len(time) * _EVALUATION * (len(in_loop) + holds)
    if changing:
        seconds += len(time) * _INTERVAL + jumps(equations, schedule, rows).sum() * _RESTART
    if not (in_loop and _repays(seconds) and _suits(equations, schedule, changing, tol)):
        return False
    codes, instants = np.unique(schedule.codes, return_inverse=True)
    stages = [equations.stage(schedule.ticking(code)) for code in codes.tolist()]
    if not holds and all(hasattr(f.function, "py_func") for f in stages[0].among(in_loop)):
        return False  # the user's own compiled functions are faster still
    programs = _between_instants(equations, in_loop) if holds else []
    network = _Network(
        equations.width, equations.moving, instants + len(programs), k, equations.n, holds, tol=tol
    )
    programs += [(stage.among(in_loop), stage.jump[k:]) for stage in stages]
    if k and not changing:
        lengths, steps = schedule.steps
        network = network._replace(flows=equations.flows(lengths)[:, :k].copy(), steps=steps)
    filled = rows.copy()
    filled[0, : equations.n] = equations.start
    if done := _run(network, programs, _past(equations, schedule), time, filled):
        rows[:] = filled
    return done


def evaluate_compiled(functions: Sequence[StaticFunction], time: Array, rows: Array) -> bool:
    """Do as `evaluate_all`, if there are enough rows; and say whether it was done."""
    if not _repays(len(time) * _EVALUATION * sum(not f.vectorised for f in functions)):
        return False
    count, width = rows.shape
    network = _Network(width, np.zeros(width, dtype=bool), np.zeros(count, dtype=int))
    return _run(network, [(functions, np.zeros((0, width)))], _no_past(count), time, rows)


def _repays(seconds: float) -> bool:
    saved = (seconds - _TRACING) * _runs.get()
    if saved <= _LOADING:
        return False
    from obstoolbox.simulation.solvers.compiled import machine

    return saved > _COMPILING or machine.is_compiled()


def _suits(
    equations: Equations, schedule: Schedule, changing: list[StaticFunction], tol: float
) -> bool:
    """Whether the machine has all that the network needs, and no exact solver does better."""
    network, k = equations.network, equations.continuous
    switches = [f.function for f in network.functions if isinstance(f.function, Comparator)]
    if network.memory_parts or any(switch.remembers for switch in switches):
        return False
    if network.lags and switches and has_events(equations):  # their jumps would have to be echoed
        return False
    if changing:
        return not all_piecewise(changing) and k <= _MOST_STATES and tol >= _FINEST
    return not k or len(schedule.steps[0]) <= _MOST_FLOWS


def _between_instants(equations: Equations, in_loop: set[int]) -> list[Program]:
    """The first programs of `machine`."""
    stage, nothing = equations.stage(), np.zeros((0, equations.width))
    lagged = np.vstack([nothing, *(stage.signals[lag.inputs] for lag in equations.network.lags)])
    slope = needed(stage.functions, equations.slope), equations.slope
    return [slope, (stage.among(in_loop), nothing), ([], lagged)]


def _run(network: _Network, programs: list[Program], past: _Past, time: Array, rows: Array) -> bool:
    functions = {f.outputs.start: f for some, _ in programs for f in some}
    traces: dict[int, Traced] = {}
    for start, f in functions.items():
        traces[start] = traced(f, time[0], rows[0])
        if not traces[start].is_traced:
            return False
    from obstoolbox.simulation.solvers.compiled import machine

    width, k = network.width, network.continuous
    written = Programs(machine.OPERATIONS, width, max(len(M) for _, M in programs), traces)
    try:
        for program in programs:
            written.add(*program)
    except graphlib.CycleError:
        return False
    network = network._replace(
        code=np.array(written.code, dtype=np.uint32).reshape(-1, 5),
        starts=np.array(written.starts),
        registers=np.r_[rows[0], written.registers[width:]],
        results=width + 1,
    )
    shapes: list[Any] = [1, 2, (2, len(network.moving)), *[(13, k)] * 2, *[(k, k)] * 3, *[k] * 5]
    if not machine.simulate(network, _Work(*map(np.zeros, shapes)), past, np.array(time), rows):
        return False
    checked = np.linspace(0, len(time) - 1, _CHECKS).astype(int)
    return all(
        traces[start].agrees(
            (float(time[j]), np.vstack(f.arguments) @ rows[j], []) for j in checked
        )
        for start, f in functions.items()
    )


def _no_past(count: int) -> _Past:
    empty = np.zeros((2, count, 0))
    return _Past(np.zeros(0, dtype=int), empty, empty.astype(int), empty)


def _past(equations: Equations, schedule: Schedule) -> _Past:
    lags, time = equations.network.lags, schedule.time
    if not lags:
        return _no_past(len(time))
    inputs = np.r_[tuple(equations.columns[lag] for lag in lags)] - equations.n
    then = time[:, None] - np.concatenate([np.full(len(lag.inputs), lag.time) for lag in lags])
    found = np.searchsorted(time, [then - schedule.slack, then + schedule.slack])
    j = np.minimum(found, np.arange(len(time))[:, None]) - 1
    share = np.where(j < 0, 0, ((then - time[j]) / (time[j + 1] - time[j])).clip(0, 1))
    values = np.zeros((2, len(time) + 2, len(inputs)))
    values[1, len(time)] = np.concatenate([lag.initial for lag in lags])
    return _Past(inputs, values, np.where(j < 0, len(time), j), share)

"""A network as one system: of the simplest class that holds it."""

from dataclasses import dataclass, replace
from typing import Any, cast

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.implicit_parts import ordinary, well_posed
from obstoolbox.simulation.network.comparator import Comparator
from obstoolbox.simulation.network.elements import WHOLE_RATIO, Index, Network, Part
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.interconnection import merge
from obstoolbox.simulation.network.schedule import Schedule
from obstoolbox.simulation.network.static_functions import evaluator, needed
from obstoolbox.simulation.network.waveforms import Offset, Waveform, constant
from obstoolbox.systems.descriptor.system import DescriptorSystem
from obstoolbox.systems.statespace import state_space

#: A system, and the owner and the label of each of its states.
Condensed = tuple[Any, list[tuple[str, str]]]


@dataclass(eq=False)
class _Open(Waveform):
    """An input about which nothing is known."""

    name: str

    def derivative(self, order: int) -> Waveform | None:
        raise ValueError(f"the diagram is nonlinear and needs derivatives of its input {self.name}")


def condense(network: Network, inputs: Index, outputs: Index, dt: float | None) -> Condensed:
    """The system from these signals of sources to those signals; with `dt`, discretised."""
    network = pruned(network, outputs)
    if network.lags:
        raise ValueError(
            f"{_names(network.lags)} is a transport delay, which no finite system holds; give it "
            "a period dt, or put control.pade in its place"
        )
    switches = [f for f in network.functions if isinstance(f.function, Comparator)]
    if remembering := [f for f in switches if cast(Comparator, f.function).remembers]:
        raise ValueError(
            f"{_names(remembering)} has hysteresis, a memory that no differential equation holds; "
            "give it a period dt"
        )
    dynamic = [part for part in network.parts if part.clock is not None]
    clocks = {part.clock: part.name for part in reversed(dynamic)}
    if dt is not None and list(clocks) != [dt]:
        return _discretised(network, inputs, outputs, dt)
    if len(clocks) > 1:
        found = (
            f"{name} has period {c:g}" if c else f"{name} is continuous"
            for c, name in clocks.items()
        )
        raise ValueError(
            f"a system has one time base, but {' and '.join(found)}. A linear diagram can be "
            "discretised at a multiple of its periods, by to_system(dt=...)"
        )
    period = next(iter(clocks), 0)
    timebase = True if period and not network.stated else period or 0
    if network.functions:
        return _nonlinear(network, inputs, outputs, timebase)
    return _linear(merge(network, dynamic, outputs), inputs, timebase)


def _names(elements: Any) -> str:
    return ", ".join(dict.fromkeys(element.name for element in elements))


def pruned(network: Network, outputs: Index) -> Network:
    """The network without the memoryless elements that no state and no output depends on."""
    wanted, network = np.zeros(len(network.owners), dtype=bool), network.copy()
    wanted[outputs] = True
    kept: set[Any] = set()
    new: list[Any] = [part for part in network.parts if len(part.A)]
    elements = [*network.clocked(), *network.delayed()]
    while True:
        kept.update(new)
        for element in new:
            wanted[element.inputs] = True
        new = [e for e in elements if e not in kept and wanted[e.outputs].any()]
        if not new:
            break
    network.parts = [part for part in network.parts if part in kept]
    network.functions = [function for function in network.functions if function in kept]
    network.lags = [lag for lag in network.lags if lag in kept]
    return network


def _linear(part: Part, inputs: Index, dt: Any) -> Condensed:
    chosen = part.inputs[:, None] == inputs
    part, labels = replace(part, B=part.B @ chosen, D=part.D @ chosen), list(part.labels)
    with well_posed(part.name):
        if part.memory:
            return part.memory.system(part, dt), labels
        if part.E is None:
            return state_space(part.A, part.B, part.C, part.D, dt), labels
        system = DescriptorSystem(part.A, part.B, part.C, part.D, part.E, dt)
    if not system.is_proper:
        return system, labels
    system = system.to_ss()
    slow = [("", f"slow[{k}]") for k in range(system.nstates)]
    return system, labels if len(labels) == len(slow) else slow


def _equations(network: Network, inputs: Index, hold: bool) -> tuple[Equations, Array]:
    """The equations of a network in which no part has a memory, and its inputs' places in z."""
    if labels := {part: part.memory.label for part in network.parts if part.memory}:
        raise ValueError(
            f"{_names(labels)} is {min(labels.values())}: its endless memory fits neither a "
            "nonlinear system nor another period"
        )
    for k, source in enumerate(network.sources):
        if isinstance(source.waveform, Offset):
            continue
        unknown = not hold and np.isin(source.outputs, inputs).any()
        waveform = _Open(source.name) if unknown else constant(0.0 * source.outputs)
        network.sources[k] = replace(source, waveform=waveform)
    known, network = len(network.sources), ordinary(network)
    names = {source.name for source in network.sources if np.isin(source.outputs, inputs).any()}
    if ahead := [source for source in network.sources[known:] if source.name in names]:
        raise ValueError(f"the diagram needs future samples of its input {_names(ahead)}")
    equations = Equations(network, hold)
    places = np.zeros(len(network.owners), dtype=int)
    for source in network.sources:
        places[source.outputs] = np.r_[equations.columns[source]]
    return equations, places[inputs]


def _labels(equations: Equations) -> list[tuple[str, str]]:
    return [label for part in equations.states for label in part.labels]


def _nonlinear(network: Network, inputs: Index, outputs: Index, dt: Any) -> Condensed:
    equations, places = _equations(network, inputs, hold=False)
    stage = equations.stage(part.clock for part in network.parts)
    constants = np.zeros(equations.width)
    for source in equations.network.sources:
        if isinstance(source.waveform, Offset):
            constants[equations.columns[source]] = source.waveform.samples[:, 0]

    def function_of(matrix: Array) -> Any:
        evaluate = evaluator(needed(stage.functions, matrix))

        def function(t: float, x: Any, u: Any, params: Any) -> Array:
            z = constants.copy()
            z[: equations.n], z[places] = np.ravel(x), np.ravel(u)
            evaluate(t, z)
            return matrix @ z

        return function

    update = function_of(stage.jump if dt else equations.slope) if equations.n else None
    sizes = {"inputs": len(inputs), "outputs": len(outputs), "states": equations.n or None}
    system = ct.NonlinearIOSystem(update, function_of(stage.signals[outputs]), dt=dt, **sizes)
    return system, _labels(equations)


def _discretised(network: Network, inputs: Index, outputs: Index, dt: float) -> Condensed:
    """The map from one instant at which all clocks tick to the next, `dt` later."""
    if network.functions:
        raise ValueError(
            f"only a linear diagram can be discretised, and {_names(network.functions)} is not"
        )
    for part in network.parts:
        if isinstance(part.clock, float) and part.clock:
            count = dt / part.clock
            if abs(count - round(count)) > WHOLE_RATIO * count:
                raise ValueError(
                    f"dt must be a multiple of every period; {part.name} has {part.clock:g}, "
                    f"and dt is {dt:g}"
                )
    equations, places = _equations(network, inputs, hold=True)
    equations.network.time = np.array([0, dt])
    schedule, n, k = Schedule(equations.network), equations.n, equations.dynamic
    z = np.eye(equations.width)[:, np.r_[:k, places]]
    read = equations.stage(schedule.ticking(schedule.codes[0])).signals[outputs] @ z
    for code, length in zip(schedule.codes, np.diff(schedule.time), strict=False):
        z[:n] = equations.stage(schedule.ticking(code)).jump @ z
        z[:n] = equations.flows(np.array([length]))[0, :, : equations.width] @ z
    return state_space(z[:k, :k], z[:k, k:], read[:, :k], read[:, k:], dt), _labels(equations)

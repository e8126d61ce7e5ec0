"""Which elements of a network the outputs need, and the order in which a sample runs them."""

import graphlib
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.files.c.diagram.layout import Layout
from obstoolbox.files.c.diagram.sources import formulas
from obstoolbox.files.c.diagram.units import Call, Filter, Linear, Ring, Unit
from obstoolbox.simulation.implicit_parts import simplified
from obstoolbox.simulation.network.comparator import Comparator
from obstoolbox.simulation.network.elements import Function, Index, Lag, Network, Part, Source
from obstoolbox.simulation.network.static_functions import StaticFunction
from obstoolbox.simulation.solvers.compiled.program import traced
from obstoolbox.systems.nonlinear.graph import Graph
from obstoolbox.systems.plant import model_of

_CONTINUOUS = (
    "it is continuous in time. Give a block dt, sample a system with .sample(dt), and design an "
    "observer on the sampled plant; of a closed loop, export its .controller()"
)


class Program:
    """The `units` from the signals `inputs` to the signals `outputs`. Others are left out.

    It raises `NotApplicableError` with the names of all blocks that cannot be written.
    """

    def __init__(self, network: Network, layout: Layout, inputs: Index, outputs: Index) -> None:
        self._layout, self._given, self._time = layout, set(inputs.tolist()), network.time
        self._start = np.zeros(len(network.owners))
        for part in network.parts:
            self._start[part.outputs] = part.C @ part.x0
        kinds: list[tuple[Any, Any]] = [
            (network.sources, self._source),
            (network.lags, self._lag),
            (network.parts, self._part),
            (network.functions, self._function),
        ]
        makers = {element: make for elements, make in kinds for element in elements}
        drivers = {signal: element for element in makers for signal in element.outputs.tolist()}
        found: dict[Any, Unit] = {}
        refused: dict[str, str] = {}
        waiting, seen = outputs.tolist(), set()
        while waiting:
            signal = waiting.pop()
            if signal in self._given or (element := drivers[signal]) in seen:
                continue
            seen.add(element)
            try:
                if element.name not in refused:  # one reason will do, and tracing may be slow
                    found[element] = makers[element](element)
            except NotApplicableError as error:
                refused[element.name] = str(error)
            if unit := found.get(element):
                needs = [unit.remembered, *map(unit.reads, range(len(unit.outputs)))]
                waiting += np.concatenate(needs).tolist()
            else:
                waiting += np.ravel(getattr(element, "inputs", [])).tolist()
        if refused:
            raise NotApplicableError(_refusal(refused))
        self.units = sorted(found.values(), key=lambda unit: unit.outputs[0])

    def in_order(self) -> list[tuple[Unit, list[int]]]:
        """Units with rows of their outputs, each after all that it reads.

        A unit is split only where some of its outputs lead to others, and a block stays together.
        """
        known, last = set(self._given), ""
        order: list[tuple[Unit, list[int]]] = []
        pending = {
            unit: {row: set(unit.reads(row).tolist()) for row in range(len(unit.outputs))}
            for unit in self.units
        }
        while pending:
            ready = {
                unit: [row for row, reads in rows.items() if reads <= known]
                for unit, rows in pending.items()
            }
            ranks = {u: (len(r) < len(pending[u]), u.name != last) for u, r in ready.items() if r}
            if not ranks:
                raise NotApplicableError(_algebraic_loop(pending))
            unit = min(ranks, key=ranks.__getitem__)
            order.append((unit, ready[unit]))
            known.update(unit.outputs[ready[unit]].tolist())
            last, rows = unit.name, pending.pop(unit)
            if rest := {row: reads for row, reads in rows.items() if row not in ready[unit]}:
                pending[unit] = rest
        return order

    def _source(self, source: Source) -> Unit:
        graph, waveform = Graph(), source.waveform
        values = formulas(waveform, graph, graph.node("argument", data="t"), self._layout.period)
        if getattr(waveform, "time", None) is self._time:
            raise NotApplicableError(
                "its data follow the times of a run; give them times of their own, or put an "
                "Input in its place"
            )
        return Call(self._layout, source, None, values, {})

    def _lag(self, lag: Lag) -> Unit:
        return Ring(self._layout, lag, None, self._layout.samples(lag.time, "delay"), lag.initial)

    def _part(self, part: Part) -> Unit:
        if part.memory:
            raise NotApplicableError(
                "it is fractional, and so depends on its whole past; put an ordinary "
                "approximation in its place"
            )
        if len(part.A) and not part.clock:
            raise NotApplicableError(_CONTINUOUS)
        if (part := simplified(part)).E is not None:
            raise NotApplicableError(
                "it needs future samples of its inputs; delay it until it is proper, or replace "
                "a perfect observer by System(observer.realizable())"
            )
        if part.system is not None and isinstance(part.clock, float):
            code = model_of(part.system).own_code(part.x0, part.clock)
            if code is not None:
                return Filter(self._layout, part, code)
        if count := _register_length(part):
            return Ring(self._layout, part, part.clock, count, part.x0[: len(part.inputs)])
        return Linear(self._layout, part)

    def _function(self, f: Function) -> Unit:
        function, signals = f.function, f.inputs
        if f.clock == 0 or (isinstance(function, Comparator) and function.remembers):
            raise NotApplicableError(_CONTINUOUS)
        ends = np.cumsum([len(argument) for argument in f.arguments])
        picks = tuple(np.split(np.eye(len(signals)), ends[:-1]))
        static = StaticFunction(f.name, function, picks, slice(0, len(f.outputs)), f.timed)
        trace = traced(static, 0, self._start[signals])
        if not trace.is_traced:
            raise NotApplicableError(
                f"its function cannot be traced, since {trace.reason.rstrip('.')}. Write it in "
                "NumPy or as a Lookup, or compute it in your own C and pass it to an Input"
            )
        arguments = dict(zip(trace.formula.x, signals.tolist(), strict=True))
        return Call(self._layout, f, f.clock, trace.formula.values, arguments)


def _register_length(part: Part) -> int:
    """The samples by which a part delays, if that is all it does and they are several; or 0."""
    n, m = len(part.A), len(part.inputs)
    if not m or n % m or n <= m or part.D.any():
        return 0
    register = np.eye(n, k=-m), np.eye(n, m), np.eye(m, n, n - m), np.tile(part.x0[:m], n // m)
    return n // m if all(map(np.array_equal, register, (part.A, part.B, part.C, part.x0))) else 0


def _refusal(reasons: dict[str, str]) -> str:
    """A line for each reason, with the blocks that it holds for."""
    lines = []
    for reason in dict.fromkeys(reasons.values()):
        first, *others = sorted(name for name in reasons if reasons[name] == reason)
        more = f" The same holds for {', '.join(others)}." if others else ""
        lines.append(f"export_c cannot write {first}: {reason}.{more}")
    return "\n".join(lines)


def _algebraic_loop(pending: dict[Unit, dict[int, set[int]]]) -> str:
    needs = {int(u.outputs[k]): reads for u, rows in pending.items() for k, reads in rows.items()}
    names = {signal: unit.name for unit in pending for signal in unit.outputs.tolist()}
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        names = {signal: names[signal] for signal in error.args[1]}
    through = ", ".join(dict.fromkeys(names.values()))
    return (
        f"export_c cannot write the algebraic loop through {through}, where a signal depends on "
        "itself within one sample. Put Delay(samples=1) in the loop, give closed_loop a delay, or "
        "use an observer in predictor form"
    )

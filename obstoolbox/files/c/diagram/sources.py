"""The waveforms of sources as formulas of the time, which is 0 at the first sample."""

from functools import singledispatch

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.simulation.network.elements import SAME_INSTANT
from obstoolbox.simulation.network.waveforms import Ramp, Samples, Sinusoid, Waveform
from obstoolbox.systems.nonlinear import tables
from obstoolbox.systems.nonlinear.graph import Graph, Node

#: A source with more jumps than this is written as a table, and not as comparisons.
_FEW_JUMPS = 4


@singledispatch
def formulas(waveform: Waveform, graph: Graph, t: Node, period: float) -> list[Node]:
    """The value of each channel, at times t that are multiples of `period`."""
    raise NotApplicableError("its signal has no formula; put an Input in its place")


@formulas.register
def _ramp(ramp: Ramp, graph: Graph, t: Node, period: float) -> list[Node]:
    elapsed = graph("maximum", graph("subtract", t, ramp.start), 0)
    return [graph("multiply", slope, elapsed) for slope in ramp.slope]


@formulas.register
def _sinusoid(wave: Sinusoid, graph: Graph, t: Node, period: float) -> list[Node]:
    return [
        graph("multiply", size, graph("sin", graph("add", graph("multiply", rate, t), phase)))
        for size, rate, phase in zip(wave.amplitude, wave.frequency, wave.phase, strict=True)
    ]


@formulas.register
def _samples(record: Samples, graph: Graph, t: Node, period: float) -> list[Node]:
    if record.noise:
        raise NotApplicableError("it is noise; remove it, or put an Input in its place")
    if len(record.time) > 1 and not record.held:
        lines = (tables.linear(record.time, row, row[0], row[-1]) for row in record.samples)
        return [graph.node("table", (t,), line) for line in lines]
    # A jump is moved to half a sample before the first that sees it, where no rounding matters.
    jumps = (np.ceil(record.time[1:] / period - SAME_INSTANT) - 0.5) * period
    first, end = np.searchsorted(jumps, [0, np.inf])
    jumps, values = jumps[first:end], []
    for levels in record.samples[:, first : end + 1]:
        if len(jumps) > _FEW_JUMPS:
            steps = tables.piecewise(jumps, levels[1:-1, None], levels[0], levels[-1])
            values.append(graph.node("table", (t,), steps))
            continue
        value = graph.constant(levels[0])
        for jump, level in zip(jumps, levels[1:], strict=True):
            value = graph("where", graph("less", t, jump), value, level)
        values.append(value)
    return values

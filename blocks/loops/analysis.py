"""A closed loop rewired for small signals, as the systems that give its poles and margins."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from blocks.block import Port
from blocks.diagram import Diagram
from blocks.library.inputs import Input
from blocks.library.routing import Sum
from obstoolbox.toolkit import LoopAnalysis, NotApplicableError

if TYPE_CHECKING:
    import pandas as pd


def poles(loop: Diagram) -> "pd.DataFrame":
    """See `ClosedLoop.poles`."""
    analysis, truth = _analysis(loop, "poles"), loop.blocks["monitor"].truth
    ideal = _small_signal(
        loop, _drivers(loop, {loop.blocks["observer"].estimate: truth}), ["plant"]
    )
    whole = _small_signal(loop, _drivers(loop, {}), ["plant", "observer"])
    return analysis.poles(*(one.to_system([], [], dt=analysis.period) for one in (whole, ideal)))


def margins(loop: Diagram) -> "pd.DataFrame":
    """See `ClosedLoop.margins`."""
    analysis, entry = _analysis(loop, "margins"), loop.blocks["plant"].u
    if not entry.width:
        raise NotApplicableError("the plant has no inputs, so the loop has no margins")
    probe = Input("probe" + "_" * max(map(len, loop.blocks)), entry.width)  # a name not yet taken
    total, drivers = Sum(), _drivers(loop, {})
    drivers |= {total.u0: drivers[entry], total.u1: probe.y, entry: total.y}
    diagram = _small_signal(loop, drivers, ["plant", "observer"])
    return analysis.margins(
        diagram.to_system(probe, total, dt=analysis.period), lambda: poles(loop)
    )


def _analysis(loop: Diagram, what: str) -> LoopAnalysis:
    plant: Any = loop.blocks["plant"]
    disturbers = [source.block for source, target in loop.wires if target is plant.w]
    as_given = all(block.is_source for block in disturbers)
    return LoopAnalysis(plant.system, loop.blocks["observer"].design, as_given, what)


def _drivers(loop: Diagram, replaced: dict[Port, Port]) -> dict[Port, Port]:
    """The output that drives each input, with some `replaced` and saturations bypassed."""
    drivers = {target: source for source, target in loop.wires}
    replaced |= {end.block.y: start for start, end in loop.wires if end.block.passes_small_signals}
    for target in drivers:
        while drivers[target] in replaced:
            drivers[target] = replaced[drivers[target]]
    return drivers


def _small_signal(loop: Diagram, drivers: Mapping[Port, Port], roots: list[str]) -> Diagram:
    """The blocks so named and all that drive them, without what only watches the loop."""
    kept = [loop.blocks[name] for name in roots]
    for block in kept:
        sources = (drivers[port].block for port in block.inputs if port in drivers)
        kept += [one for one in dict.fromkeys(sources) if one not in kept]
    diagram, names = Diagram(), {block: name for name, block in loop.blocks.items()}
    for block in sorted(kept, key=lambda block: block not in names):
        diagram.add(block, name=names.get(block))
    for target, source in drivers.items():
        if target.block in kept:
            diagram.connect(source, target)
    return diagram

"""The poles and the margins of a closed loop, which knows its plant and its observer."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from blocks.analysis import small_signals
from blocks.diagram import Diagram
from blocks.wiring import Wiring
from obstoolbox.toolkit import LoopAnalysis, NotApplicableError

if TYPE_CHECKING:
    import pandas as pd


def poles(loop: Diagram, at: Any = None) -> "pd.DataFrame":
    """See `ClosedLoop.poles`."""
    analysis, at, ideal = _analysis(loop, "poles"), as_point(at), Wiring(loop)
    for target, source in ideal.drivers.items():
        if source == ("observer", "estimate"):
            ideal.drivers[target] = "monitor", "truth"
    whole = small_signals(Wiring(loop), at, ["plant", "observer"])
    return analysis.poles(whole, small_signals(ideal, at, ["plant"], stacklevel=None))


def margins(loop: Diagram, at: Any = None) -> "pd.DataFrame":
    """See `ClosedLoop.margins`."""
    analysis = _analysis(loop, "margins")
    if not loop.blocks["plant"].u.width:
        raise NotApplicableError("the plant has no inputs, so the loop has no margins")
    key = ("actuator", "u0") if "actuator" in loop.blocks else ("plant", "u")
    system = small_signals(Wiring(loop), as_point(at), key=key)
    return analysis.margins(system, lambda: poles(loop, at))


def as_point(at: Any) -> Any:
    """A point by blocks, from that or from the plant's state alone."""
    return at if isinstance(at, Mapping | None) else {"plant": at}


def _analysis(loop: Diagram, what: str) -> LoopAnalysis:
    plant: Any = loop.blocks["plant"]
    disturbers = [source.block for source, target in loop.wires if target is plant.w]
    as_given = all(block.is_source for block in disturbers) and "latency" not in loop.blocks
    return LoopAnalysis(plant.system, loop.blocks["observer"].design, as_given, what)

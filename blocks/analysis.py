"""The poles and the margins of any diagram, for small signals about a point."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from blocks.block import Block, Port
from blocks.wiring import Key, Wiring, title
from obstoolbox.toolkit import (
    Network,
    NotApplicableError,
    break_loop,
    is_linear,
    judge,
    linear_system,
    margin_table,
    point_of,
)

if TYPE_CHECKING:
    import pandas as pd


def margins(wiring: Wiring, port: Any, at: Any) -> "pd.DataFrame":
    """See `Diagram.margins`."""
    key = wiring.find(port)
    system = small_signals(wiring, at, key=key)
    return margin_table(system, wiring.labels(key))


def small_signals(
    wiring: Wiring,
    at: Any,
    roots: Iterable[str] | None = None,
    key: Key | None = None,
    stacklevel: int | None = 4,
) -> Any:
    """The linear system of the blocks at `roots` and all that drive them; by default of all.

    With the `key` of a port, it is the sensitivity there: from what is added, to the sum. Warnings
    point `stacklevel` frames up; None gives none.
    """
    stated, readers = _stated(wiring, at), []
    wiring.resolve_widths()
    if key is not None:
        origin = wiring.origin(key)
        readers = [k for k, source in wiring.drivers.items() if source == key]
        readers = [key] if wiring.ports[key].is_input else readers
        roots = [origin[0]]
        if not wiring.widths[key] or not any(one in wiring.drivers for one in readers):
            raise NotApplicableError(f"{title(key)} is on no loop, so it has no margins")
    paths = wiring.blocks.keys() if roots is None else wiring.upstream(roots)
    if key is not None and not any(_enters(wiring, key, path) for path in paths):
        raise NotApplicableError(f"{title(key)} is on no loop, so it has no margins")
    drivers = dict(wiring.drivers)

    def written(time: Any) -> tuple[Network, tuple[Any, ...]]:
        wiring.drivers = dict(drivers)
        network, signals = wiring.build(time, cut=readers, only=paths, small=True)
        wiring.drivers = drivers
        if key is None:
            return network, ()
        return network, break_loop(network, signals[origin], [signals[one] for one in readers])

    network, ends = written(None)
    if (linear := is_linear(network, *ends[1:])) and not stated:
        return linear_system(network, None, *ends)
    # Only a point needs the values of the sources.
    for path in stated.keys() & paths:
        wiring.blocks[path] = _Stated() if wiring.blocks[path].is_source else wiring.blocks[path]
    network, ends = written(np.zeros(1))
    point = point_of(network, stated)
    system = linear_system(network, point, *ends)
    if stacklevel is not None:
        judge(replace(point, moving=[]) if linear else point, at is not None, stacklevel)
    return system


class _Stated(Block):
    """Stands in for a source whose value is given with the point."""

    is_source = True

    def __init__(self) -> None:
        super().__init__()
        self.add_output("y")

    def write_equations(self, eq: Any) -> None:
        eq.steps([], [0], "y")


def _enters(wiring: Wiring, key: Key, path: str) -> bool:
    """Whether wires alone lead from the port to this block."""
    for port in wiring.blocks[path].inputs:
        place = path, port.name
        while place != key and place in wiring.drivers:
            place = wiring.drivers[place]
        if place == key:
            return True
    return False


def _stated(wiring: Wiring, at: Any) -> dict[str, Any]:
    """The values of a point, by the paths of their blocks."""
    if not isinstance(at, Mapping | None):
        raise TypeError(
            "at must map blocks to their states, and sources to their values, as in "
            f"at={{plant: [0, 1]}}; got {type(at).__name__}"
        )
    found = {}
    for given, value in (at or {}).items():
        block = given.block if isinstance(given, Port) else given
        paths = [path for path, one in wiring.blocks.items() if one is block or path == block]
        if len(paths) != 1:
            raise KeyError(f"at must name blocks, of {list(wiring.blocks)}; got {given!r}")
        if wiring.blocks[paths[0]].time_base is None and not wiring.blocks[paths[0]].is_source:
            raise ValueError(f"at names {paths[0]}, which is no source and has no state")
        found[paths[0]] = getattr(value, "states", value)  # python-control's OperatingPoint
    return found

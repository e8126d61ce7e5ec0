"""Opening the algebraic loops that are there only because a function is passed what it ignores.

The output function of a nonlinear plant is always passed u, and so seems to close one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.static_functions import StaticFunction, in_order
from obstoolbox.simulation.solvers.compiled.program import traced
from obstoolbox.systems.nonlinear import graph


def without_false_loops(
    functions: Sequence[StaticFunction], t: float, z: Array
) -> list[StaticFunction]:
    """The functions, where those in a loop are passed 0 for what their traces do not read."""
    looped = [f for one in in_order(functions) if isinstance(one, list) for f in one]
    return [_narrowed(f, t, z) if f in looped and len(f.arguments) > 1 else f for f in functions]


def _narrowed(f: StaticFunction, t: float, z: Array) -> StaticFunction:
    if not (trace := traced(f, t, z)).is_traced:
        return f
    nodes = set(graph.in_order(trace.formula.values))
    read = np.vstack(f.arguments) * np.array([[x in nodes] for x in trace.formula.x])
    return replace(f, arguments=tuple(np.split(read, np.cumsum([*map(len, f.arguments)])[:-1])))

"""Recording a function: one call for each way through its branches, merged into one formula."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.systems.nonlinear.graph import Formula, Graph, Node, UntraceableError
from obstoolbox.systems.nonlinear.rebinding import Rebinder
from obstoolbox.systems.nonlinear.values import Path, Value, as_values, node_of

#: Most ways through a function's `if`s: ten independent ones, which take about a second.
MAX_PATHS = 1024


class Branch(NamedTuple):
    """A way through the function, and what it raised there, if anything."""

    decisions: dict[Node, bool]
    failure: str | None


def record(
    function: Callable[..., Any], states: int, inputs: int, size: int
) -> tuple[Formula, list[Branch]]:
    """The formula of ``function(t, x, u)``. Where the function raises, the formula is NaN."""
    graph = Graph()
    t = graph.node("argument", data="t")
    x = [graph.node("argument", data=f"x[{i}]") for i in range(states)]
    u = [graph.node("argument", data=f"u[{i}]") for i in range(inputs)]
    branches: list[Branch] = []
    outside: set[Any] = set()

    def follow(given: dict[Node, bool]) -> list[Node]:
        if len(branches) >= MAX_PATHS:
            raise UntraceableError(f"there are more than {MAX_PATHS} ways through its branches")
        path, failure = Path(graph, given, outside), None
        arrays = [as_values([Value(path, node) for node in nodes]) for nodes in (x, u)]
        try:
            with np.errstate(all="ignore"):
                result = Rebinder()(function)(Value(path, t), *arrays)
            values = [node_of(entry, graph) for entry in np.asarray(as_values(result)).flat]
        except UntraceableError:
            raise
        except Exception as error:  # the user's code may raise anything
            if isinstance(error.__cause__, UntraceableError):
                raise error.__cause__ from None
            failure = f"on symbols it raised {type(error).__name__}: {error}"
            values = [graph.constant(math.nan)] * size
            if isinstance(error, IndexError) and path.last_index:
                outside.add(path.last_index)
                failure = None
        if len(values) != size:
            raise UntraceableError(f"it returned {len(values)} values and not {size}")
        branches.append(Branch(path.decisions, failure))
        taken = list(path.decisions.items())
        for k in reversed(range(len(given), len(taken))):
            condition = taken[k][0]
            others = follow({**dict(taken[:k]), condition: False})
            values = [graph("where", condition, a, b) for a, b in zip(values, others, strict=True)]
        return values

    values = follow({})
    if all(branch.failure for branch in branches):
        raise UntraceableError(branches[0].failure)
    return Formula(graph, t, x, u, values), branches

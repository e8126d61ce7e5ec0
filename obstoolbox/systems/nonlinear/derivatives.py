"""Exact derivatives of a graph, as more nodes of it. At a kink they are the slope of one side."""

import math
from collections.abc import Callable, Mapping, Sequence

from obstoolbox.systems.nonlinear.graph import STEPS, Graph, Node, in_order


def _square(g: Graph, a: Node) -> Node:
    return g("multiply", a, a)


def _inverse_root(g: Graph, a: Node) -> Node:
    return g("divide", 1, g("sqrt", a))


def _bell(g: Graph, a: Node) -> Node:
    return g("multiply", 2 / math.sqrt(math.pi), g("exp", g("negative", _square(g, a))))


#: The slope of ``y = function(a)``.
_SLOPES: dict[str, Callable[[Graph, Node, Node], Node]] = {
    "sin": lambda g, a, y: g("cos", a),
    "cos": lambda g, a, y: g("negative", g("sin", a)),
    "tan": lambda g, a, y: g("add", 1, _square(g, y)),
    "sinh": lambda g, a, y: g("cosh", a),
    "cosh": lambda g, a, y: g("sinh", a),
    "tanh": lambda g, a, y: g("subtract", 1, _square(g, y)),
    "sqrt": lambda g, a, y: g("divide", 0.5, y),
    "cbrt": lambda g, a, y: g("divide", 1 / 3, _square(g, y)),
    "exp": lambda g, a, y: y,
    "expm1": lambda g, a, y: g("exp", a),
    "log": lambda g, a, y: g("divide", 1, a),
    "log1p": lambda g, a, y: g("divide", 1, g("add", 1, a)),
    "fabs": lambda g, a, y: g("sign", a),
    "arcsin": lambda g, a, y: _inverse_root(g, g("subtract", 1, _square(g, a))),
    "arccos": lambda g, a, y: g("negative", _inverse_root(g, g("subtract", 1, _square(g, a)))),
    "arctan": lambda g, a, y: g("divide", 1, g("add", 1, _square(g, a))),
    "arcsinh": lambda g, a, y: _inverse_root(g, g("add", _square(g, a), 1)),
    "arccosh": lambda g, a, y: _inverse_root(g, g("subtract", _square(g, a), 1)),
    "arctanh": lambda g, a, y: g("divide", 1, g("subtract", 1, _square(g, a))),
    "erf": lambda g, a, y: _bell(g, a),
    "erfc": lambda g, a, y: g("negative", _bell(g, a)),
    "table": lambda g, a, y: g.node("table", (a,), y.data.derivative()),
}


def jacobian(
    graph: Graph, values: Sequence[Node], arguments: Sequence[Node], trend: bool = False
) -> list[Node]:
    """The derivatives of `values` with respect to `arguments`, row after row.

    With `trend`, rounding has the slope of 1 that it has on average: a search can follow that.
    """
    columns = [along(graph, values, {one: graph.constant(1)}, trend) for one in arguments]
    return [entry for row in zip(*columns, strict=True) for entry in row]


def along(
    graph: Graph, values: Sequence[Node], direction: Mapping[Node, Node], trend: bool = False
) -> list[Node]:
    """The rates of `values`, when the arguments in `direction` change at those rates."""
    zero, rates = graph.constant(0), dict(direction)
    for node in in_order(values):
        moves = [rates.get(operand, zero) for operand in node.operands]
        if trend and node.operation == "floor":
            rates[node] = moves[0]
        elif node.operation not in STEPS and any(move is not zero for move in moves):
            rates[node] = _rate(graph, node, moves, rates)
    return [rates.get(value, zero) for value in values]


def _rate(g: Graph, y: Node, rates: list[Node], known: Mapping[Node, Node]) -> Node:
    operation, a, b, da, db = y.operation, y.operands[0], y.operands[-1], rates[0], rates[-1]
    if operation in _SLOPES:
        return g("chain", _SLOPES[operation](g, a, y), da)
    if operation in ("add", "subtract", "negative"):
        return g(operation, *rates)
    if operation in ("multiply", "chain"):
        return g("add", g("chain", da, b), g("chain", db, a))
    if operation == "divide":
        return g("divide", g("subtract", da, g("multiply", y, db)), b)
    if operation == "power":
        slope = g("multiply", b, g("power", a, g("subtract", b, 1)))
        return g("add", g("chain", slope, da), g("multiply", g("chain", g("log", a), y), db))
    if operation == "arctan2":
        cross = g("subtract", g("multiply", b, da), g("multiply", a, db))
        return g("divide", cross, g("add", _square(g, a), _square(g, b)))
    if operation == "maximum":
        return g("where", g("less_equal", b, a), da, db)
    if operation == "minimum":
        return g("where", g("less_equal", a, b), da, db)
    if a.operation == "equal":  # what moves off a special case has its neighbours' slope, if any
        left, right = (known.get(side, g.constant(0)) for side in a.operands)
        leaving = g("where", g("less", g("fabs", db), float("inf")), db, rates[1])
        return g("where", a, g("where", g("equal", left, right), rates[1], leaving), db)
    return g("where", a, rates[1], db)

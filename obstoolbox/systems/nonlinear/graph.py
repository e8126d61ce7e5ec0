"""The record of a computation: each elementary operation once, in the order it was written.

SymPy would rearrange the arithmetic, which changes its rounding, and its derivatives of nested
steps swell. So code, derivatives and interval bounds all come from this graph.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

#: Functions of `math` that NumPy leaves to SciPy.
SPECIAL = ("erf", "erfc")
#: Functions that NumPy, `math` and C99 all have: NumPy's name, and the name in the other two.
FUNCTIONS = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt", "cbrt")},
    **{name: name for name in ("exp", "expm1", "log", "log1p", "floor", "fabs", *SPECIAL)},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "power": "pow",
}

#: All other operations, in Python and in C. A condition is a number, 1 or 0.
OPERATORS = {
    "add": ("{0} + {1}",) * 2,
    "subtract": ("{0} - {1}",) * 2,
    "multiply": ("{0} * {1}",) * 2,
    "divide": ("{0} / {1}",) * 2,
    "negative": ("-{0}",) * 2,
    "less": ("1.0 if {0} < {1} else 0.0", "{0} < {1}"),
    "less_equal": ("1.0 if {0} <= {1} else 0.0", "{0} <= {1}"),
    "equal": ("1.0 if {0} == {1} else 0.0", "{0} == {1}"),
    "where": ("{1} if {0} else {2}", "{0} != 0 ? {1} : {2}"),
    "maximum": ("{0} if {0} >= {1} or {0} != {0} else {1}", "{0} >= {1} || isnan({0}) ? {0} : {1}"),
    "minimum": ("{0} if {0} <= {1} or {0} != {0} else {1}", "{0} <= {1} || isnan({0}) ? {0} : {1}"),
    "sign": ("1.0 if {0} > 0 else -1.0 if {0} < 0 else {0}", "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}"),
    # The chain rule's product: an infinite slope does not act on what does not move.
    "chain": ("{0} * {1} if {1} else 0.0", "{1} != 0 ? {0} * {1} : 0"),
}
COMPARISONS = ("less", "less_equal", "equal")
#: Operations whose value is constant but for jumps.
STEPS = ("sign", "floor", *COMPARISONS)


class UntraceableError(Exception):
    """The function does something that cannot be recorded. The message says what."""


class Node:
    """An operation on `operands`. A "constant", "argument" or "table" has its `data`."""

    __slots__ = ("data", "operands", "operation")

    def __init__(self, operation: str, operands: tuple["Node", ...], data: Any) -> None:
        self.operation, self.operands, self.data = operation, operands, data

    def equals(self, number: float) -> bool:
        """Whether it is that constant."""
        return self.operation == "constant" and self.data == number


class Graph:
    """Makes nodes, such that equal computations are one node."""

    def __init__(self) -> None:
        self._nodes: dict[Any, Node] = {}

    def node(self, operation: str, operands: tuple[Node, ...] = (), data: Any = None) -> Node:
        """The node as it is given. The data of an argument is its text, such as "x[0]"."""
        return self._nodes.setdefault((operation, operands, data), Node(operation, operands, data))

    def constant(self, number: float) -> Node:
        """The node of a number."""
        return self.node("constant", data=float(number) if number == number else math.nan)

    def __call__(self, operation: str, *given: Node | float) -> Node:
        """The node of an operation, less what adds 0 or multiplies by 0 or 1."""
        operands = tuple(a if isinstance(a, Node) else self.constant(a) for a in given)
        a, b = operands[0], operands[-1]
        if operation == "where":
            if a.operation == "constant":
                return operands[1] if a.data else b
            if operands[1] is b:
                return b
        elif all(operand.operation == "constant" for operand in operands):
            return self.constant(_fold(operation, [operand.data for operand in operands]))
        elif operation in ("multiply", "chain"):
            if a.equals(0) or b.equals(0):
                return self.constant(0)
            if a.equals(1) or b.equals(1):
                return b if a.equals(1) else a
        elif operation in ("add", "subtract") and b.equals(0):
            return a
        elif operation in ("add", "subtract") and a.equals(0):
            return b if operation == "add" else self("negative", b)
        elif operation == "divide" and (a.equals(0) or b.equals(1)):
            return a
        elif operation == "power" and (b.equals(0) or b.equals(1)):
            return a if b.data else self.constant(1)
        return self.node(operation, operands)


class Formula(NamedTuple):
    """Values as nodes of a graph, and the nodes of the arguments t, x and u."""

    graph: Graph
    t: Node
    x: list[Node]
    u: list[Node]
    values: list[Node]


def in_order(results: Iterable[Node]) -> list[Node]:
    """All nodes that `results` need, each after its operands."""
    done: dict[Node, None] = {}
    stack = list(results)[::-1]
    while stack:
        waiting = [operand for operand in stack[-1].operands if operand not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def numeric(operation: str) -> Callable[..., Any]:
    """What the operation does to plain numbers. Outside its domain it gives NaN."""
    return getattr(math if operation in SPECIAL else np, operation)


def _fold(operation: str, numbers: list[float]) -> float:
    if operation == "chain":
        return numbers[0] * numbers[1] if numbers[1] else 0.0
    with np.errstate(all="ignore"):
        return float(numeric(operation)(*numbers))

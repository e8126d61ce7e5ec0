"""Telling kinks from jumps.

A model can jump only where a comparison, a sign, a floor or a table switches. On each such surface
one quantity is solved for, and the model is expanded into a polynomial on either side and on the
surface itself. It is continuous if the three are one polynomial, to the rounding of its constants.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from obstoolbox.families.nonlinear.expressions import ExactGraph, Sum, dependent, expanded
from obstoolbox.families.nonlinear.subdivision import Ranges, bounds_of
from obstoolbox.systems.nonlinear.derivatives import along, jacobian
from obstoolbox.systems.nonlinear.graph import STEPS, Node, in_order, numeric

#: Numbers that differ by less than this share are one number, rounded in two ways.
_ROUNDING = 1e-13
#: A product with more monomials is not multiplied out.
_MOST_MONOMIALS = 200

#: Coefficients by monomial, which lists the numbers of its factors.
Polynomial = dict[tuple[int, ...], float]


def first_jump(
    graph: ExactGraph, values: Sequence[Node], variables: Sequence[Node], ranges: Ranges
) -> tuple[int, Node] | None:
    """A value that may jump as the variables move within their ranges, and its switch."""
    moving, decided, switches = dependent(values, variables), {}, []
    for node in in_order(values):
        if node.operation in STEPS:
            low, high, _ = bounds_of(graph, node, ranges)
            if low == high:
                decided[node] = low
                continue
        if node in moving and node.operation in (*STEPS, "table"):
            rates = jacobian(graph, node.operands, variables)
            if not all(rate.equals(0) for rate in rates):  # else it only passes on another's jump
                switches.append(node)
    for switch in switches:
        for pin in _pins(graph, switch, moving, ranges):
            algebra = _Algebra(graph, decided)
            below, on, above = (algebra.near(values, switch, pin, side) for side in (-1, 0, 1))
            for k, value in enumerate(on):
                if _sum(below[k], value, -1) or _sum(above[k], value, -1):
                    return k, switch
    return None


def _pins(
    graph: ExactGraph, switch: Node, moving: set[Node], ranges: Ranges
) -> Iterator[tuple[Node, Node] | None]:
    """Pairs of a node and its value that cover where it switches; None for what is not solved."""
    if switch.operation == "floor":
        yield None
    elif switch.operation == "table":
        low, high, _ = bounds_of(graph, switch.operands[0], ranges)
        if any(not (at <= low or at > high) for at in switch.data.jumps()):
            yield None
    else:
        yield from _solved(graph, _gap(graph, switch), moving, ranges)


def _gap(graph: ExactGraph, switch: Node) -> Node:
    a, *b = switch.operands
    return graph("subtract", a, b[0]) if b else a


def _solved(
    graph: ExactGraph, gap: Node, moving: set[Node], ranges: Ranges
) -> Iterator[tuple[Node, Node] | None]:
    low, high, _ = bounds_of(graph, gap, ranges)
    if low > 0 or high < 0:
        return
    terms = expanded([gap])[gap]
    pivot = next((node for node in terms if node is not None and node in moving), None)
    if pivot is None:
        yield None
        return
    rest: Sum = {
        node: -weight / terms[pivot] for node, weight in terms.items() if node is not pivot
    }
    level, inner = graph.combination(rest), pivot.operands[:1]
    square = pivot.operation == "power" and pivot.operands[1].equals(2)
    if pivot.operation == "fabs" or (square and set(rest) <= {None}):
        level = graph("sqrt", level) if square else level
        for operation in ("subtract", "add"):
            yield from _solved(graph, graph(operation, *inner, level), moving, ranges)
    else:
        yield pivot, level


class _Algebra:
    """Polynomials in whatever cannot be expanded. Equal factors get one number."""

    def __init__(self, graph: ExactGraph, decided: dict[Node, float]) -> None:
        self._graph, self._decided = graph, decided
        self._factors: list[tuple[Any, list[Polynomial]]] = []

    def near(
        self, values: Sequence[Node], switch: Node, pin: tuple[Node, Node] | None, side: int
    ) -> list[Polynomial]:
        """The values as the pinned node tends to its level from that side; 0 is at the level."""
        self._side, self._switch, self._pivot = side, switch, None
        self._known = {node: _number(value) for node, value in self._decided.items()}
        if pin is not None:
            level = self._of(pin[1])
            self._known = {node: _number(value) for node, value in self._decided.items()}
            self._pivot, self._known[pin[0]] = pin[0], level
        return [self._of(value) for value in values]

    def _of(self, result: Node) -> Polynomial:
        for node in in_order([result]):
            if node not in self._known:
                self._known[node] = self._expand(node, [self._known[a] for a in node.operands])
        return self._known[result]

    def _expand(self, node: Node, parts: list[Polynomial]) -> Polynomial:
        operation, numbers = node.operation, [_as_number(part) for part in parts]
        if operation in ("constant", "ratio"):
            return _number(float(node.data))
        if operation in STEPS and operation != "floor" and self._pivot is not None:
            gap = _sum(parts[0], parts[1], -1) if parts[1:] else parts[0]
            if not gap:
                return self._tie(node)
        if node is self._switch:
            return self._factor((node, self._side), [])
        if operation in ("add", "subtract"):
            return _sum(parts[0], parts[1], 1 if operation == "add" else -1)
        if operation == "negative":
            return _sum({}, parts[0], -1)
        if operation == "where" and (numbers[0] is not None or not _sum(parts[1], parts[2], -1)):
            return parts[1] if numbers[0] else parts[2]
        if parts and None not in numbers and operation != "chain":
            with np.errstate(all="ignore"):
                rule = node.data if operation == "table" else numeric(operation)
                return _number(float(rule(*numbers)))
        if operation == "divide":
            inverse = _number(1 / numbers[1]) if numbers[1] else self._factor("inverse", parts[1:])
            return self._product(parts[0], inverse)
        if operation in ("multiply", "chain"):
            return self._product(*parts)
        if operation == "power" and numbers[1] in (2, 3):
            square = self._product(parts[0], parts[0])
            return square if numbers[1] == 2 else self._product(square, parts[0])
        return self._factor((operation, node.data), parts)

    def _tie(self, switch: Node) -> Polynomial:
        """A switch on this very surface goes by the direction in which it is crossed."""
        graph = self._graph
        assert self._pivot is not None
        (rate,) = along(graph, [_gap(graph, switch)], {self._pivot: graph.constant(1)})
        direction = _as_number(self._of(rate)) if self._side else 0.0
        if self._side and not direction and (switch is self._switch or not rate.equals(0)):
            return self._factor((switch, self._side), [])
        gap = self._side * (direction or 0.0)
        rule = numeric(switch.operation)
        return _number(float(rule(gap) if switch.operation == "sign" else rule(gap, 0)))

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) * len(b) > _MOST_MONOMIALS:
            return self._factor("product", [a, b])
        total: Polynomial = {}
        for left, weight in a.items():
            total = _sum(total, {tuple(sorted(left + right)): c for right, c in b.items()}, weight)
        return total

    def _factor(self, kind: Any, parts: list[Polynomial]) -> Polynomial:
        for k, (other, operands) in enumerate(self._factors):
            pairs = zip(parts, operands, strict=False)
            if other == kind and not any(_sum(a, b, -1) for a, b in pairs):
                return {(k,): 1.0}
        self._factors.append((kind, parts))
        return {(len(self._factors) - 1,): 1.0}


def _number(value: float) -> Polynomial:
    return {(): value} if value else {}


def _as_number(polynomial: Polynomial) -> float | None:
    return polynomial.get((), 0.0) if set(polynomial) <= {()} else None


def _sum(a: Polynomial, b: Polynomial, weight: float) -> Polynomial:
    """``a + weight * b``, without the monomials that cancel."""
    total = dict(a)
    for monomial, coefficient in b.items():
        old, new = total.pop(monomial, 0.0), weight * coefficient
        if not math.isclose(old, -new, rel_tol=_ROUNDING):
            total[monomial] = old + new
    return total

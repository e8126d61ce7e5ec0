"""Intervals that hold all values of a graph's nodes over cells, which are small boxes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.families.nonlinear import intervals
from obstoolbox.families.nonlinear.expressions import dependent, expanded
from obstoolbox.families.nonlinear.intervals import RULES, Interval
from obstoolbox.linalg.tolerances import EPS
from obstoolbox.systems.nonlinear.graph import STEPS, Node, in_order


class Enclosure(dict[Node, Interval]):
    """The interval of each node under `results`, from the `given` ones of the arguments.

    `switching` marks the cells in which a branch, a step or a table changes.
    """

    def __init__(self, results: Sequence[Node], given: Mapping[Node, Interval]) -> None:
        super().__init__(given)
        self.switching: Any = False
        with np.errstate(all="ignore"):
            for node in in_order(results):
                if node not in self:
                    self[node] = self._enclose(node)

    def _enclose(self, node: Node) -> Interval:
        operation, operands = node.operation, [self[a] for a in node.operands]
        if operation == "constant":
            return np.float64(node.data), np.float64(node.data)
        if operation == "ratio":
            return np.nextafter(float(node.data), -np.inf), np.nextafter(float(node.data), np.inf)
        if operation == "table":
            value, several = intervals.look_up(node.data, operands[0])
            self.switching = self.switching | several
            return value
        if operation not in RULES:
            raise ObserverError(f"the model uses {operation}, for which there are no intervals")
        if _squared(node):
            return intervals.power(operands[0], (np.float64(2), np.float64(2)))
        if operation == "where":
            operands[1:] = self._branch(node, True), self._branch(node, False)
            self.switching = self.switching | (operands[0][0] != operands[0][1])
        value = RULES[operation](*operands)
        if operation == "chain" and np.isnan(value[0]).any() and (limit := _norm_slope(node)):
            apex = np.isnan(value[0]) & ~np.isnan(operands[1][0])
            self.switching = self.switching | apex
            return intervals.choose(apex, (-limit, limit), value)
        if operation in STEPS:
            self.switching = self.switching | (value[0] != value[1])
        return value

    def _branch(self, node: Node, holds: bool) -> Interval:
        """A branch. If it is unbounded or undefined, then only where its condition leads to it."""
        condition, branch = node.operands[0], node.operands[1 if holds else 2]
        if condition.operation not in ("less", "less_equal"):
            return self[branch]
        undecided = self[condition][0] < self[condition][1]
        if not np.any(undecided & ~np.isfinite(self[branch][1] - self[branch][0])):
            return self[branch]
        small, large = condition.operands[:: 1 if holds else -1]
        (a, b), (c, d) = self[small], self[large]
        narrowed = {
            small: (a, np.where(undecided, np.minimum(b, d), b)),
            large: (np.where(undecided, np.maximum(a, c), c), d),
        }
        narrowed = {key: ends for key, ends in narrowed.items() if key.operation != "constant"}
        stale = dependent([branch], narrowed)
        kept = {key: ends for key, ends in self.items() if key not in stale}
        return Enclosure([branch], kept | narrowed)[branch]


def _squared(node: Node | None) -> Node | None:
    """What the node is the square of."""
    if node is None or node.operation not in ("power", "multiply"):
        return None
    a, b = node.operands
    return a if (b.equals(2) if node.operation == "power" else a is b) else None


def _norm_slope(node: Node) -> float | None:
    """A bound on the slope of ``sqrt(a**2 + b**2 + ...)`` along a, which is 0 / 0 at the origin."""
    factor, rate = node.operands
    if factor.operation != "divide" or not factor.operands[0].equals(0.5):
        return None
    if (root := factor.operands[1]).operation != "sqrt":
        return None
    sums, limit = expanded([root, rate]), None
    for square, weight in sums[root.operands[0]].items():
        if weight < 0 or (a := _squared(square)) is None:
            return None
        if sums[a].keys() == sums[rate].keys():
            ratios = {sums[rate][key] / sums[a][key] for key in sums[a]}
            if len(ratios) == 1:
                limit = abs(float(ratios.pop())) / (2 * math.sqrt(weight)) * (1 + 4 * EPS)
    return limit


class _Growth(NamedTuple):
    """A value within ``factor * |base| ** order``."""

    base: Node | None
    order: float
    factor: Interval


class TailEnclosure(Enclosure):
    """The same over one cell that reaches to infinity, where ``x / (1 + x**2)`` would be inf / inf.

    Each value is also known as a power of some unbounded node, times a bounded factor.
    """

    def __init__(self, results: Sequence[Node], given: Mapping[Node, Interval]) -> None:
        self._growth = {node: _own_growth(node, ends) for node, ends in given.items()}
        super().__init__(results, given)

    def _enclose(self, node: Node) -> Interval:
        value = super()._enclose(node)
        if growth := self._inherited(node):
            low, high = self._factor(growth, 0)
            value = np.maximum(value[0], low), np.minimum(value[1], high)
        self._growth[node] = growth or _own_growth(node, value)
        return value

    def _inherited(self, node: Node) -> _Growth | None:
        parts, operation = [self._growth[a] for a in node.operands], node.operation
        bases = {part.base for part in parts} - {None}
        if len(bases) != 1:
            return None
        base, a, b = bases.pop(), parts[0], parts[-1]
        factors = [part.factor for part in parts]
        if operation == "exp" and np.all(a.factor[1] < 0):  # exp(-c r) < 5 / (c r)**4
            limit = intervals.multiply((0.0, 5.0), intervals.power(a.factor, (np.float64(-4),) * 2))
            return _Growth(base, -4 * a.order, limit) if np.isfinite(limit).all() else None
        if operation in ("add", "subtract"):
            order = max(a.order, b.order)
            factors = [self._factor(part._replace(base=base), order) for part in parts]
        elif operation in ("multiply", "chain", "divide"):
            order = a.order + (-b.order if operation == "divide" else b.order)
        elif operation in ("negative", "fabs", "sqrt"):
            order = a.order / 2 if operation == "sqrt" else a.order
        elif operation == "power" and node.operands[1].operation == "constant":
            if node.operands[1].data % 0.5:  # other orders would be rounded
                return None
            order = a.order * node.operands[1].data
        else:
            return None
        factor = RULES[operation](*factors)
        return _Growth(base, order, factor) if np.isfinite(factor).all() else None

    def _factor(self, growth: _Growth, order: float) -> Interval:
        """Its factor, if it is written with another order."""
        assert growth.base is not None
        exponent = np.float64(growth.order - order)
        size = intervals.power(intervals.fabs(self[growth.base]), (exponent, exponent))
        return intervals.multiply(growth.factor, size)


def _own_growth(node: Node, value: Interval) -> _Growth:
    low, high = intervals.fabs(value)
    if np.all(low > 0) and np.all(high == np.inf):
        return _Growth(node, 1, (np.sign(value[0]),) * 2)
    return _Growth(None, 0, value)

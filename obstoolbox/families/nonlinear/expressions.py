"""Exact algebra on the graph of a trace, and its terms in words."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

from obstoolbox.systems.nonlinear.graph import COMPARISONS, STEPS, Graph, Node, in_order

#: A linear combination of nodes. The key None holds its constant.
Sum = dict[Node | None, Fraction]

_ARITHMETIC: dict[str, Callable[..., Fraction]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "chain": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
}
_SIGNS = {"add": " + ", "subtract": " - ", "multiply": "*", "divide": "/", "power": "**"}
_SIGNS |= {"less": " < ", "less_equal": " <= ", "equal": " == "}
#: A part of a term whose text is longer is left out.
_LONGEST_TEXT = 70


class ExactGraph(Graph):
    """A graph that folds constants only where nothing is rounded.

    Every branch in it hangs on a comparison, so that no switch is hidden.
    """

    def __call__(self, operation: str, *given: Node | float) -> Node:
        operands = tuple(a if isinstance(a, Node) else self.constant(a) for a in given)
        if operation == "where" and operands[0].operation not in ("constant", *COMPARISONS):
            return self("where", self("equal", operands[0], 0), operands[2], operands[1])
        result = super().__call__(operation, *operands)
        if operation in ("where", *STEPS) or any(a.operation != "constant" for a in operands):
            return result
        if operation in _ARITHMETIC and all(math.isfinite(a.data) for a in (*operands, result)):
            exact = _ARITHMETIC[operation](*(Fraction(a.data) for a in operands))
            if exact == result.data:
                return result
        return self.node(operation, operands)

    def combination(self, terms: Sum) -> Node:
        """The node of a linear combination. A coefficient stays a ratio of whole numbers."""
        total = self.constant(0)
        for node, weight in terms.items():
            factor = self.constant(1) if weight == 1 else self.node("ratio", data=weight)
            total = self("add", total, factor if node is None else self("multiply", factor, node))
        return total


def substituted(graph: Graph, results: Sequence[Node], given: Mapping[Node, Node]) -> list[Node]:
    """The results, written into `graph` with some nodes replaced."""
    new = dict(given)
    for node in in_order(results):
        if node not in new:
            operands = tuple(new[a] for a in node.operands)
            plain = operands and node.data is None
            new[node] = (
                graph(node.operation, *operands)
                if plain
                else graph.node(node.operation, operands, node.data)
            )
    return [new[node] for node in results]


def dependent(results: Iterable[Node], on: Iterable[Node]) -> set[Node]:
    """The nodes `on`, and those under the results that depend on them."""
    found = set(on)
    for node in in_order(results):
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def expanded(results: Sequence[Node]) -> dict[Node, Sum]:
    """Each node under the results, as an exact linear combination of those that are none."""
    sums: dict[Node, Sum] = {}
    for node in in_order(results):
        parts, operation = [sums[a] for a in node.operands], node.operation
        numbers = [part.get(None, Fraction(0)) if set(part) <= {None} else None for part in parts]
        weights: Sequence[Fraction | int]
        if operation in ("constant", "ratio") and math.isfinite(node.data):
            parts, weights = [{None: Fraction(node.data)}], [1]
        elif operation in ("add", "subtract", "negative"):
            weights = {"add": [1, 1], "subtract": [1, -1], "negative": [-1]}[operation]
        elif operation in ("multiply", "chain") and numbers[0] is not None:
            weights = [0, numbers[0]]
        elif operation in ("multiply", "chain") and numbers[1] is not None:
            weights = [numbers[1], 0]
        elif operation == "divide" and numbers[1]:
            weights = [1 / numbers[1], 0]
        else:
            parts, weights = [{node: Fraction(1)}], [1]
        total: Sum = {}
        for part, weight in zip(parts, weights, strict=True):
            for key, value in part.items():
                total[key] = total.get(key, 0) + weight * value
        sums[node] = {key: value for key, value in total.items() if value}
    return sums


def is_affine(results: Sequence[Node], variables: Iterable[Node]) -> bool:
    """Whether the results are affine in those variables, for any value of the others."""
    moving = dependent(results, variables)

    def keeps(node: Node) -> bool:
        moves = [a in moving for a in node.operands]
        if node.operation == "multiply":
            return not all(moves)
        if node.operation in ("divide", "where"):
            return not moves[node.operation == "divide"]
        return node.operation in ("argument", "add", "subtract", "negative")

    return all(map(keeps, moving))


def text_of(term: Node, name: Callable[[Node], str]) -> str:
    """A term much as its author wrote it, with each argument by its `name`."""
    texts: dict[Node, str] = {}
    for node in in_order([term]):
        parts = [texts[a] if len(texts[a]) <= _LONGEST_TEXT else "..." for a in node.operands]
        if node.operation == "argument":
            texts[node] = name(node)
        elif not parts:
            texts[node] = f"{float(node.data):g}"
        elif node.operation in (*_SIGNS, "negative"):
            spaced = node.operation in ("add", "subtract", *COMPARISONS)
            for k, (operand, part) in enumerate(zip(node.operands, parts, strict=True)):
                compound = operand.operation in _SIGNS or (not operand.operands and " " in part)
                if compound and (not spaced or (k and node.operation == "subtract")):
                    parts[k] = f"({part})"
            texts[node] = _SIGNS[node.operation].join(parts) if parts[1:] else f"-{parts[0]}"
        else:
            texts[node] = f"{node.operation.replace('fabs', 'abs')}({', '.join(parts)})"
    return texts[term]

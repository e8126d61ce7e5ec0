"""The functions and matrices of a network, as instructions for `machine`."""

import graphlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.static_functions import StaticFunction
from obstoolbox.systems.nonlinear.graph import Node, in_order
from obstoolbox.systems.nonlinear.tracing import Traced, trace


def traced(f: StaticFunction, t: float, z: Array) -> Traced:
    """Its trace, checked at this row too. The x of the trace stacks all its arguments."""
    function, timed = f.function, f.timed
    ends = np.cumsum([0, *map(len, f.arguments)]).tolist()
    spans = [slice(*pair) for pair in itertools.pairwise(ends)]

    def stacked(t: float, x: Array, u: Array) -> Any:
        return function(*[t] * timed, *[x[span] for span in spans])

    size = f.outputs.stop - f.outputs.start
    return trace(stacked, ends[-1], 0, size, [(t, np.vstack(f.arguments) @ z, [])])


class Programs:
    """Programs on shared registers: z, the time, `results` places for results, and the rest.

    `traces` are those of the functions, by where their values start in z.
    """

    def __init__(
        self, operations: Sequence[str], width: int, results: int, traces: dict[int, Traced]
    ) -> None:
        self._numbers = {name: number for number, name in enumerate(operations)}
        self._width, self._traces = width, traces
        self.registers = [0.0] * (width + 1 + results)
        self.code: list[tuple[int, ...]] = []
        self.starts = [0]
        self._zero = self._register(0.0)

    def add(self, functions: Sequence[StaticFunction], matrix: Array) -> None:
        """A program that fills in the functions' values, and has ``matrix @ z`` as its results.

        It raises `graphlib.CycleError` if they form an algebraic loop. Each value counts on its
        own, so the outputs of a plant that ignore its inputs close none.
        """
        values: dict[int, tuple[list[Node], dict[Node, Array]]] = {}
        needs: dict[int, set[int]] = {}
        for f in functions:
            formula = self._traces[f.outputs.start].formula
            rows = dict(zip(formula.x, np.vstack(f.arguments), strict=True))
            for column, value in enumerate(formula.values, f.outputs.start):
                nodes = in_order([value])
                values[column] = nodes, rows
                needs[column] = {
                    int(j) for a in nodes if a in rows for j in np.flatnonzero(rows[a])
                }
        places: dict[Node, int] = {}
        for column in graphlib.TopologicalSorter(needs).static_order():
            if column in values:
                nodes, rows = values[column]
                for node in nodes:
                    if node not in places:
                        places[node] = self._node(node, places, rows)
                self._emit("add", column, places[nodes[-1]])
        for i, row in enumerate(matrix):
            self._emit("add", self._width + 1 + i, self._product(row))
        self.starts.append(len(self.code))

    def _node(self, node: Node, places: dict[Node, int], rows: dict[Node, Array]) -> int:
        operands = [places[operand] for operand in node.operands]
        if node.operation == "argument":
            return self._product(rows[node]) if node in rows else self._width
        if node.operation == "constant":
            return self._register(node.data)
        if node.operation == "power" and node.operands[1].equals(2):
            return self._emit("multiply", self._register(0.0), operands[0], operands[0])
        if node.operation == "table":
            table = node.data
            sizes = len(table.breaks), len(table.coefficients[0])
            pieces = itertools.chain(*table.coefficients)
            operands.append(self._register(*sizes, *table.breaks, *table.origins, *pieces))
        return self._emit(node.operation, self._register(0.0), *operands)

    def _product(self, row: Array) -> int:
        """The register of ``row @ z``."""
        columns, total = np.flatnonzero(row).tolist(), self._zero
        if len(columns) == 1 and row[columns[0]] == 1:
            return columns[0]
        target = self._register(0.0)
        for j in columns:
            total = self._emit("product", target, self._register(row[j]), j, total)
        return total

    def _register(self, *values: float) -> int:
        self.registers += values
        return len(self.registers) - len(values)

    def _emit(self, operation: str, target: int, *operands: int) -> int:
        """Operands that are not given are 0."""
        self.code.append((self._numbers[operation], target, *operands, *[self._zero] * 2)[:5])
        return target

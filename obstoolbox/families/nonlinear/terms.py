"""A traced model, split into its linear part and nonlinear terms.

A term depends on the state through *variables*: single states, or sums of them such as the stretch
``x1 - x2`` of a spring. The observer clips each variable to its range over the box. Clipping the
states instead would untie the slopes with respect to x1 and to x2.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.families.nonlinear.box import Box
from obstoolbox.families.nonlinear.continuity import first_jump
from obstoolbox.families.nonlinear.enclosure import Enclosure
from obstoolbox.families.nonlinear.expressions import (
    ExactGraph,
    dependent,
    expanded,
    is_affine,
    substituted,
    text_of,
)
from obstoolbox.families.nonlinear.subdivision import undefined_at
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.nonlinear.graph import Formula, Node, in_order


class Names(NamedTuple):
    """How messages speak of the states, the inputs, and the values of the model."""

    states: Sequence[str]
    inputs: Sequence[str]
    values: Sequence[str]


class Terms:
    """The values of `formulas`, with their terms written in variables of their own.

    Attributes
    ----------
    t, x, u, values
        Nodes of `graph`. The values depend on x linearly, and otherwise on the variables.
    variables : dict
        For the node of each variable, the node that computes it from x.
    ranges : dict
        The range of each argument and variable.
    sensors : dict
        For each state that a value past the first n gives directly: that output, and its factor.
    linear : list
        Variables in which the values are affine. They are not clipped.
    """

    def __init__(self, formulas: Sequence[Formula], box: Box, names: Names) -> None:
        self.graph, self.names, first = ExactGraph(), names, formulas[0]
        self.t, *arguments = substituted(self.graph, [first.t, *first.x, *first.u], {})
        self.x, self.u = arguments[: len(first.x)], arguments[len(first.x) :]
        self.ranges = dict(zip(arguments, map(tuple, np.hstack(box).T), strict=True))
        self.ranges[self.t] = (0.0, np.inf)
        self.original = [v for one in formulas for v in substituted(self.graph, one.values, {})]
        self._sums, self._moving = expanded(self.original), dependent(self.original, self.x)
        self.variables: dict[Node, Node] = {}
        terms = dict.fromkeys(term for value in self.original for term in self._terms_of(value))
        lifted = {term: self._lifted(term) for term in terms}
        self.values = substituted(self.graph, self.original, lifted)
        self.terms = [[lifted[term] for term in self._terms_of(value)] for value in self.original]
        self.sensors: dict[int, tuple[int, float]] = {}
        for i, value in enumerate(self.original[len(self.x) :]):
            if not self._terms_of(value) and len(states := np.flatnonzero(self.row(value))) == 1:
                self.sensors.setdefault(int(states[0]), (i, self.row(value)[states[0]]))
        self.linear: list[Node] = []
        for variable in sorted(self.variables, key=self.is_measured):
            if is_affine(self.values, [*self.linear, variable]):
                self.linear.append(variable)

    def row(self, node: Node) -> Array:
        """The coefficients of the states in a node of the original values."""
        return np.array([float(self._sums[node].get(state, 0)) for state in self.x])

    def is_measured(self, variable: Node) -> bool:
        """Whether the outputs give all the states of a variable directly."""
        return set(np.flatnonzero(self.row(self.variables[variable]))) <= set(self.sensors)

    def scheduling_inputs(self) -> list[bool]:
        """For each input, whether it is in a term, and so may change a slope."""
        nodes = set(in_order(term for terms in self.terms for term in terms))
        return [a in nodes for a in self.u]

    def require_continuous(self) -> None:
        """Refuse a term that may be undefined, or may jump, within the box."""
        for k, terms in enumerate(self.terms):
            for term in terms:
                if point := undefined_at(term, self.ranges):
                    raise self.refusal(
                        k, term, f"may be undefined or have a pole near {self.place(point)}"
                    )
        if jump := first_jump(self.graph, self.values, list(self.variables), self.ranges):
            k, switch = jump
            term = next((t for t in self.terms[k] if switch in in_order([t])), switch)
            where = "" if term is switch else f" where {self.text(switch)} changes"
            raise ObserverError(
                f"the term {self.text(term)} in {self.names.values[k]} may jump{where}, and a jump "
                "has no slope to bound. Smooth it, as tanh(v / width) does sign(v), make its "
                "branches meet, or keep the box to one side"
            )

    def refusal(self, k: int, term: Node, fault: str) -> ObserverError:
        """The error for a term of value k."""
        free = [a for a in self.u if a in in_order([term]) and np.isinf(self.ranges[a]).any()]
        advice = f"; give input_bounds for {self.text(free[0])}" if free else ""
        return ObserverError(
            f"the term {self.text(term)} in {self.names.values[k]} {fault}. Choose bounds that "
            f"keep away from there{advice}"
        )

    def text(self, node: Node) -> str:
        """A node in the user's names."""
        labels = [*self.names.states, *self.names.inputs]
        names = dict(zip([self.t, *self.x, *self.u], ["t", *labels], strict=True))
        return text_of(node, lambda a: names.get(a) or self.text(self.variables[a]))

    def place(self, point: dict[Node, float]) -> str:
        """A point in the user's names. What is tiny beside its range is 0."""
        texts = []
        for node, value in point.items():
            size = max([abs(end) for end in self.ranges[node] if np.isfinite(end)] or [1])
            texts.append(f"{self.text(node)} = {value if abs(value) > 1e-9 * size else 0:.4g}")
        return ", ".join(texts)

    def _terms_of(self, node: Node) -> list[Node]:
        return [a for a in self._sums[node] if a and a in self._moving and a not in self.x]

    def _lifted(self, term: Node) -> Node:
        """The term in its variables, which are the states unless its sums have none in common."""
        roots, seen, waiting = {}, {term}, [term]
        while waiting:
            node = waiting.pop()
            moving = [a for a in node.operands if a in self._moving]
            if len(moving) != 1 and not self._terms_of(node) and self._is_sum(node):
                roots[node] = set(np.flatnonzero(self.row(node)))
            else:
                waiting += [a for a in moving if a not in seen]
                seen.update(moving)
        if any(a & b for a, b in itertools.combinations(roots.values(), 2)):
            roots = {state: set() for state in self.x if state in in_order([term])}
        return substituted(self.graph, [term], {a: self._variable(a) for a in roots})[0]

    def _is_sum(self, node: Node) -> bool:
        return node.operation in ("argument", "add", "subtract")

    def _variable(self, root: Node) -> Node:
        for variable, known in self.variables.items():
            if known is root:
                return variable
        variable = self.graph.node("argument", data=f"v[{len(self.variables)}]")
        low, high = np.ravel(Enclosure([root], self.ranges)[root])
        self.variables[variable] = root
        self.ranges[variable] = (-np.inf, np.inf) if np.isnan(low) else (low, high)
        return variable

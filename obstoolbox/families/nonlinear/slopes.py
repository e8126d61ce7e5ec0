"""Proven bounds on the slopes of a model, as a matrix that is affine in a few parameters.

For x in the box and any z, the observer's model F obeys ``F(z) - F(x) = J (z - x)``, with

    J = centre + sum of theta[k] * (a constant matrix),    |theta[k]| <= 1.

To see it, move the variables from their values at x to those at z one at a time, the linear ones
last and together. Each move is a mean of slopes within the box, and outside it a straight line with
the central slope. So the entries for one variable can share a parameter, and so can those of all
the linear variables, which are taken at one point; no others do.
"""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.families.nonlinear.expressions import Sum, expanded
from obstoolbox.families.nonlinear.subdivision import Bounds, bounds_of
from obstoolbox.families.nonlinear.terms import Terms
from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.systems.nonlinear.derivatives import along, jacobian
from obstoolbox.systems.nonlinear.graph import STEPS, Node, in_order

#: Most slopes that vary. Each adds a row to the matrix inequality.
MAX_SLOPES = 80
#: Most corners, and most entries of their matrices together, that are solved in about a second.
_MOST_CORNERS, _CORNER_ENTRIES = 64, 1600
#: Shared parameters give way to one for each entry, where they widen an entry by this factor.
_MUCH_WIDER = 1.5
#: The place of a kink is known to this share of the numbers that give it.
_KINK_ROUNDING = 8 * EPS
#: Slopes within that rounding are passed over unless they are this many times the others.
_STEEP_SLIVER = 16

#: Exact weights, by the number of a value and by variable.
Entries = dict[tuple[int, Node], Fraction]


class Slopes(NamedTuple):
    """``J = centre + left @ diag(theta[parameter]) @ right``.

    `size` bounds the numbers that were summed into each entry, and so its rounding. `outside` has,
    for each variable, the slopes with which the model goes on past its range.
    """

    centre: Array
    left: Array
    right: Array
    parameter: Array
    size: Array
    outside: dict[Node, Array]

    @property
    def parameters(self) -> int:
        """How many parameters there are."""
        return len(set(self.parameter))

    @property
    def spread(self) -> Array:
        """How far each entry may be from the centre."""
        return abs(self.left) @ abs(self.right)

    def at(self, theta: Array) -> Array:
        """J for these parameters."""
        return self.centre + (self.left * theta[self.parameter]) @ self.right

    def corners(self) -> tuple[list[Array], Array]:
        """J at the corners of some parameters, and the mask of the columns of `left` for the rest.

        Corners lose nothing, but double with each parameter. Where there are too many, they are
        kept for those parameters that tie several variables.
        """
        most = min(_MOST_CORNERS, _CORNER_ENTRIES // self.right.shape[1] ** 2).bit_length() - 1
        tied = np.flatnonzero(np.bincount(self.parameter) > 1)
        chosen = np.arange(self.parameters) if self.parameters <= most else tied[:most]
        theta, matrices = np.zeros(self.parameters), []
        for signs in itertools.product((-1, 1), repeat=len(chosen)):
            theta[chosen] = signs
            matrices.append(self.at(theta))
        return matrices, ~np.isin(self.parameter, chosen)


def bound_slopes(terms: Terms, measured: bool = False, limit: int = MAX_SLOPES) -> Slopes:
    """The slopes of a model. With `measured`, variables that the outputs give have no error."""
    rows = len(terms.values)
    variables = [v for v in terms.variables if not (measured and terms.is_measured(v))]
    outside = {v: np.zeros(rows) for v in variables}
    groups = [[v] for v in variables if v not in terms.linear]
    groups.append([v for v in variables if v in terms.linear])
    shared = [_shared(terms, group, outside) for group in groups]
    if (count := sum(map(len, shared))) > limit:
        raise ObserverError(
            f"the model has {count} slopes that vary, past the limit of {limit} for a proof"
        )
    terms.require_continuous()
    directions = {v: terms.row(terms.variables[v]) for v in variables}
    linear = np.array([terms.row(value) for value in terms.original])
    size = abs(linear) + sum(np.outer(abs(outside[v]), abs(directions[v])) for v in variables)
    columns: dict[tuple[int, Node], Array] = {}
    for k, (entries, bounds) in enumerate(p for group in shared for p in _bounded(terms, group)):
        if not bounds.finite:
            raise _unbounded(terms, entries, bounds)
        middle = bounds.low / 2 + bounds.high / 2
        radius = np.nextafter(max(bounds.high - middle, middle - bounds.low), np.inf)
        for (i, v), weight in entries.items():
            outside[v][i] += middle * float(weight)
            columns.setdefault((k, v), np.zeros(rows))[i] = radius * float(weight)
            size[i] += (abs(middle) + radius) * abs(float(weight) * directions[v])
    centre = linear + sum(np.outer(outside[v], directions[v]) for v in variables)
    left = np.reshape(list(columns.values()), (len(columns), rows)).T
    right = np.reshape([directions[v] for _, v in columns], (len(columns), len(terms.x)))
    return Slopes(centre, left, right, np.array([k for k, _ in columns], int), size, outside)


def _shared(
    terms: Terms, group: list[Node], constants: dict[Node, Array]
) -> list[tuple[Entries, Sum]]:
    """The slopes for these variables: patterns of entries, each times a sum that varies."""
    slopes = jacobian(terms.graph, terms.values, group)
    sums, patterns = expanded(slopes), dict[Node, Entries]()
    for k, slope in enumerate(slopes):
        i, variable = k // len(group), group[k % len(group)]
        for node, weight in sums[slope].items():
            if node is None:
                constants[variable][i] = float(weight)
            else:
                patterns.setdefault(node, {})[i, variable] = weight
    merged: dict[tuple[tuple[tuple[int, Node], Fraction], ...], Sum] = {}
    for node, entries in patterns.items():
        first = next(iter(entries.values()))
        pattern = tuple((key, weight / first) for key, weight in entries.items())
        merged.setdefault(pattern, {})[node] = first
    return [(dict(pattern), total) for pattern, total in merged.items()]


def _bounded(terms: Terms, shared: list[tuple[Entries, Sum]]) -> list[tuple[Entries, Bounds]]:
    """Bounds for each pattern; or for each entry, where its parts largely cancel."""
    found = [(entries, _bounds(terms, entries, total)) for entries, total in shared]
    sums: dict[tuple[int, Node], Sum] = {}
    for entries, total in shared:
        for key, weight in entries.items():
            sums.setdefault(key, {}).update({node: weight * c for node, c in total.items()})
    if len(sums) == sum(len(entries) for entries, _ in shared):
        return found
    apart = []
    wider = False
    for key, total in sums.items():
        own = _bounds(terms, {key: Fraction(1)}, total)
        width = sum(abs(float(e[key])) * (b.high - b.low) for e, b in found if key in e)
        wider |= own.finite and not width <= _MUCH_WIDER * (own.high - own.low)
        apart.append(({key: Fraction(1)}, own))
    return apart if wider else found


def _bounds(terms: Terms, entries: Entries, total: Sum) -> Bounds:
    """Between its kinks, so that pieces which end at one point are not mixed there."""
    graph, node, (_, variable) = terms.graph, terms.graph.combination(total), next(iter(entries))
    low, high = terms.ranges[variable]
    slivers = np.clip(np.reshape(sorted(_kinks(terms, node, variable)), (-1, 2)), low, high)
    pieces = np.column_stack([[low, *np.maximum.accumulate(slivers[:, 1])], [*slivers[:, 0], high]])
    pieces = pieces[pieces[:, 0] < pieces[:, 1]]
    if not len(slivers) or not len(pieces):
        return bounds_of(graph, node, terms.ranges)
    between = bounds_of(graph, node, terms.ranges, {variable: pieces})
    if not between.finite:
        return between
    at = bounds_of(graph, node, terms.ranges, {variable: slivers}, rounds=1)
    if np.abs(at[:2]).max() <= _STEEP_SLIVER * np.abs(between[:2]).max():
        return between
    return bounds_of(graph, node, terms.ranges)


def _kinks(terms: Terms, slope: Node, variable: Node) -> Iterator[tuple[float, float]]:
    """Narrow ranges of the variable around the switches that depend on it alone, and linearly."""
    for node in in_order([slope]):
        if node.operation == "table" or node.operation in STEPS:
            a, *b = node.operands
            gap = terms.graph("subtract", a, b[0]) if b else a
            line = expanded([gap])[gap]
            if set(line) - {None} == {variable}:
                factor, offset = float(line[variable]), float(line.get(None, 0))
                for level in node.data.breaks if node.operation == "table" else [0.0]:
                    at = (level - offset) / factor
                    error = _KINK_ROUNDING * (abs(level) + abs(offset)) / abs(factor) + EPS**8
                    yield at - error, at + error


def _unbounded(terms: Terms, entries: Entries, bounds: Bounds) -> ObserverError:
    (k, variable), graph = next(iter(entries)), terms.graph
    slopes = along(graph, terms.terms[k], {variable: graph.constant(1)})
    pairs = zip(terms.terms[k], slopes, strict=True)
    steep = (term for term, slope in pairs if not bounds_of(graph, slope, terms.ranges).finite)
    fault = f"has a slope that is unbounded, or cannot be bounded, near {terms.place(bounds.worst)}"
    return terms.refusal(k, next(steep, terms.terms[k][0]), fault)

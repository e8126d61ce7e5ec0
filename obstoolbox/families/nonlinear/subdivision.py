"""Bounds of a function over a box, made tight by dividing the cells that decide them.

The cells always cover the box, so the bounds hold wherever the work stops. Values at points only
say which cells are worth dividing.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.families.nonlinear import intervals
from obstoolbox.families.nonlinear.enclosure import Enclosure, TailEnclosure
from obstoolbox.families.nonlinear.expressions import ExactGraph
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.nonlinear.derivatives import jacobian
from obstoolbox.systems.nonlinear.graph import Node, in_order

Ranges = Mapping[Node, tuple[float, float]]

#: A bound is tight when it is within this share of a value that is attained.
_TIGHT = 1e-3
#: Rounds of division, and the least and the most cells in one. NumPy takes few as slowly as one.
_ROUNDS, _FEWEST, _MOST = 24, 128, 2048
#: Most cells in a round that reach to infinity and are enclosed one by one.
_TAILS = 4
#: A cell that reaches to infinity is cut this many times further out.
_OUTWARD = 2.0


class Bounds(NamedTuple):
    """NaN where the function may be undefined. `worst` is a point near the cause of a failure."""

    low: float
    high: float
    worst: dict[Node, float]

    @property
    def finite(self) -> bool:
        """Whether the function is defined and bounded."""
        return bool(np.isfinite([self.low, self.high]).all())


def bounds_of(
    graph: ExactGraph,
    node: Node,
    ranges: Ranges,
    pieces: Mapping[Node, Array] | None = None,
    rounds: int = _ROUNDS,
) -> Bounds:
    """The bounds of a node. `pieces` gives an argument several ranges, one a row."""
    arguments = _arguments(node)
    cells = np.array([ranges[a] for a in arguments]).reshape(1, -1, 2)
    for k, argument in enumerate(arguments):
        if pieces and argument in pieces:
            cells = np.tile(cells, (len(pieces[argument]), 1, 1))
            cells[:, k] = pieces[argument]
    return _search(
        _Function(node, arguments, jacobian(graph, [node], arguments)), cells, True, rounds
    )


def undefined_at(node: Node, ranges: Ranges) -> dict[Node, float] | None:
    """A point near which the node may be undefined, or None if it is defined throughout."""
    arguments = _arguments(node)
    cells = np.array([ranges[a] for a in arguments]).reshape(1, -1, 2)
    found = _search(_Function(node, arguments, []), cells, False, _ROUNDS)
    return found.worst if np.isnan(found.low) else None


def _arguments(node: Node) -> list[Node]:
    return [a for a in in_order([node]) if a.operation == "argument"]


class _Function(NamedTuple):
    node: Node
    arguments: Sequence[Node]
    slopes: Sequence[Node]

    def given(self, cells: Array) -> dict[Node, Any]:
        return {a: (cells[..., k, 0], cells[..., k, 1]) for k, a in enumerate(self.arguments)}

    def over(self, cells: Array) -> tuple[Array, Array]:
        """Its intervals over the cells and at their middles, as rows."""
        middles = _middles(cells)
        both = np.concatenate([cells, np.stack([middles, middles], axis=-1)])
        enclosure = Enclosure([self.node, *self.slopes], self.given(both))

        def ends(node: Node) -> Array:
            return np.array([np.broadcast_to(e, len(both)) for e in enclosure[node]], float)

        whole, middle = np.hsplit(ends(self.node), 2)
        if self.slopes:  # the mean value form, whose excess falls as the square of the width
            centred = middle[0], middle[1]
            for k, slope in enumerate(self.slopes):
                offset = intervals.add(tuple(cells[:, k].T), (-middles[:, k],) * 2)
                change = intervals.multiply(tuple(ends(slope)[:, : len(cells)]), offset)
                centred = intervals.add(centred, change)
            smooth = ~np.broadcast_to(enclosure.switching, len(both))[: len(cells)]
            smooth &= ~np.isnan(centred[0])
            whole[0, smooth] = np.maximum(whole[0], centred[0])[smooth]
            whole[1, smooth] = np.minimum(whole[1], centred[1])[smooth]
        tails = np.isinf(cells).any(axis=(1, 2)) & np.isinf(whole).any(axis=0)
        for i in np.flatnonzero(tails)[:_TAILS]:
            tail = TailEnclosure([self.node], self.given(cells[i : i + 1]))
            whole[:, i] = np.ravel(tail[self.node])
        return whole.T, middle.T


def _search(function: _Function, cells: Array, tight: bool, rounds: int) -> Bounds:
    cuts = np.zeros(cells.shape[:2], int)  # of each cell, along each argument
    settled = seen = np.array([np.inf, -np.inf])
    with np.errstate(all="ignore"):
        for remaining in reversed(range(rounds)):
            whole, middle = function.over(cells)
            seen = _hull(seen, middle[~np.isnan(middle[:, 0])])
            excess = _excess(whole, seen) if tight else np.zeros(len(cells))
            excess[np.isnan(whole[:, 0])] = np.inf
            order = np.lexsort((-cuts.sum(axis=1), -excess))
            worst = _worst(cells[order[0]])
            chosen = order[excess[order] > 1][: _MOST // 2 if remaining and cells.size else 0]
            settled = _hull(settled, np.delete(whole, chosen, axis=0))
            lost = np.isnan(settled[0]) or (tight and settled[1] - settled[0] == np.inf)
            if lost or not len(chosen):
                break
            cells, cuts = _halved(cells[chosen], cuts[chosen])
            while len(cells) < _FEWEST:
                cells, cuts = _halved(cells, cuts)
    low, high = _hull(settled, whole).tolist()
    return Bounds(low, high, dict(zip(function.arguments, worst.tolist(), strict=True)))


def _hull(first: Array, others: Array) -> Array:
    return np.array([others[:, 0].min(initial=first[0]), others[:, 1].max(initial=first[1])])


def _excess(whole: Array, seen: Array) -> Array:
    """How far each interval goes past the values `seen`; up to 1 is tight."""
    spread = np.maximum(seen[1] - seen[0], _TIGHT**2 * abs(seen).max())
    allowed = _TIGHT * np.clip(abs(seen), _TIGHT * spread, spread) + np.finfo(float).tiny
    return np.nan_to_num(((whole - seen) * [-1, 1] / allowed).max(axis=1), nan=np.inf)


def _worst(cell: Array) -> Array:
    return np.where(np.isinf(cell[:, 1]), np.inf, cell[:, 0] / 2 + cell[:, 1] / 2)


def _middles(cells: Array) -> Array:
    low, high = cells[..., 0], cells[..., 1]
    middle = np.where(np.isinf(high), np.where(low < 0, 0, _OUTWARD * low + 1), low / 2 + high / 2)
    middle = np.where(np.isinf(low), np.where(high > 0, 0, _OUTWARD * high - 1), middle)
    return np.clip(middle, low, high)


def _halved(cells: Array, cuts: Array) -> tuple[Array, Array]:
    """Each cell in two, along the argument that was cut least."""
    rows = np.arange(len(cells))
    along = np.where(cells[..., 0] < cells[..., 1], cuts, np.inf).argmin(axis=1)
    lower, upper, cuts = cells.copy(), cells.copy(), cuts.copy()
    lower[rows, along, 1] = upper[rows, along, 0] = _middles(cells)[rows, along]
    cuts[rows, along] += 1
    return np.concatenate([lower, upper]), np.concatenate([cuts, cuts])

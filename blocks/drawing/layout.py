"""Coordinates for shapes in columns, and the paths of the wires. The y axis points down."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse

from blocks.block import Port, Wired
from blocks.drawing.columns import Columns, Joint, Pin, arrange
from blocks.drawing.shapes import ROW, SMALL_SIZE, Shape, shapes_of, text_width

Point = tuple[float, float]
#: Points between the vertical wires of a channel, and before and after them.
_TRACK, _BEFORE, _AFTER = 9.0, 9.0, 14.0
#: The length of the wire on an output that drives nothing.
STUB = 6.0
#: The cost of a row of bend in a wire: from a source, between other blocks, into a lane, and
#: between lanes. A long wire that staggers is the hardest to follow.
_FROM_SOURCE, _BETWEEN_BLOCKS, _INTO_LANE, _BETWEEN_LANES = 3, 6, 2, 24
#: The cost of height: enough to draw loose parts together, and too little to bend a wire.
_HEIGHT_COST = 1e-3


@dataclass
class Layout:
    """One diagram, ready to draw, in points. Its top left corner is at the origin."""

    shapes: list[Shape]
    width: float = 0.0
    height: float = 0.0
    #: The straight pieces of each signal, by its source.
    segments: dict[Port, list[tuple[Point, Point]]] = field(default_factory=dict)
    dots: list[Point] = field(default_factory=list)
    wired: set[Pin] = field(default_factory=set)
    #: The right edge of each column, which only horizontal wires pass.
    edges: list[float] = field(default_factory=list)


@dataclass(eq=False)
class _Riser:
    """A vertical piece of wire, and the rows at which it is joined from either side."""

    joint: Joint
    left: list[float]
    right: list[float]
    after: "_Riser | None" = None  # the first half, where a wire steps aside
    track: int = 0

    def __post_init__(self) -> None:
        self.top, self.bottom = min(self.left + self.right), max(self.left + self.right)


def lay_out(diagram: Wired, widths: Mapping[tuple[str, str], int]) -> Layout:
    """Place the blocks of a diagram, and route its wires."""
    shapes = shapes_of(diagram, widths)
    layout = Layout(list(shapes.values()))
    if not shapes:
        return layout
    columns = arrange(shapes, diagram.wires)
    layout.height = ROW * _choose_rows(columns)
    x, placed = 0.0, []
    for joints, column in itertools.zip_longest(columns.joints, columns.shapes, fillvalue=()):
        risers = _order_risers(list(joints))
        placed += [(riser, x + _BEFORE) for riser in risers]
        bends = [riser.track for riser in risers if riser.top < riser.bottom]
        x += _BEFORE + _TRACK * max(bends, default=0) + _AFTER if risers else 0
        middle = x + max((shape.room for shape in column), default=0) / 2
        for shape in column:
            shape.x = middle
            beyond = shape.width / 2 + note_room(shape) + STUB * shape.loose
            x = max(x, middle + shape.room / 2, middle + beyond)
        layout.edges += [x] * bool(column)
    layout.width = x
    for riser, start in placed:
        _add_wires(layout, riser, start)
    layout.segments = {source: _joined(pieces) for source, pieces in layout.segments.items()}
    return layout


def note_room(shape: Shape) -> float:
    """The width of the texts over the outputs of a shape."""
    return max((text_width(note, SMALL_SIZE) + 5 for note in shape.notes.values()), default=0)


def position(pin: Pin) -> Point:
    """Where a wire meets a shape."""
    shape, down = pin.shape, ROW * pin.offset
    across = shape.width / 2
    if shape.form == "circle":
        across = (across**2 - down**2) ** 0.5
    across = -across if pin.is_input else across
    return shape.x + shape.direction * across, ROW * shape.row + shape.direction * down


def _choose_rows(columns: Columns) -> int:
    """The rows that keep the wires straightest, by a linear programme; returns their number.

    Its constraints are differences of two rows, so its corners are whole numbers.
    """
    from scipy.optimize import linprog

    shapes = [shape for column in columns.shapes for shape in column]
    number = {shape: k for k, shape in enumerate(shapes)}
    costs = [0.0] * len(shapes)
    limits: list[tuple[dict[int, int], int]] = []  # a sum of unknowns, and its largest value
    for column in columns.shapes:
        for upper, lower in itertools.pairwise(column):
            distance = _below(upper) + 2 + lower.half
            limits.append(({number[upper]: 1, number[lower]: -1}, -distance))
    for first, *others in (joint.pins for joints in columns.joints for joint in joints):
        for pin in others:
            i, j, step = number[first.shape], number[pin.shape], first.offset - pin.offset
            limits += [({i: s, j: -s, len(costs): -1}, -s * step) for s in (1, -1)]
            costs.append(_bend_cost(first, pin))
    rows = np.zeros(len(shapes))
    if limits:
        entries = [(v, k, i) for k, (terms, _) in enumerate(limits) for i, v in terms.items()]
        values, *places = np.array(entries).T
        matrix = scipy.sparse.csr_array((values, tuple(places)), (len(limits), len(costs)))
        costs[: len(shapes)] = [_HEIGHT_COST / len(shapes)] * len(shapes)
        rows = linprog(costs, matrix, [most for _, most in limits], method="highs-ds").x
    top = min(round(rows[k]) - shape.half for shape, k in number.items())
    for shape, k in number.items():
        shape.row = round(rows[k]) - top
    return max(shape.row + _below(shape) for shape in shapes)


def _below(shape: Shape) -> int:
    return shape.half + shape.captioned


def _bend_cost(first: Pin, second: Pin) -> float:
    """How much it matters that the wire between two pins is straight."""
    lanes = sum(pin.shape.form == "lane" for pin in (first, second))
    if first.is_input == second.is_input:  # feedback, turning back
        return 1
    if lanes:
        return _INTO_LANE if lanes == 1 else _BETWEEN_LANES
    return _BETWEEN_BLOCKS if first.shape.inputs else _FROM_SOURCE


def _order_risers(joints: list[Joint]) -> list[_Riser]:
    """Give each riser a track, so that no two signals share a stretch and few cross."""
    waiting = []
    for joint in joints:
        rows = [[p.shape.row + p.offset for p in joint.pins if p.is_input == s] for s in (0, 1)]
        waiting.append(_Riser(joint, *rows))  # type: ignore[arg-type]
    done = [riser for riser in waiting if riser.top == riser.bottom]
    waiting = [riser for riser in waiting if riser.top < riser.bottom]
    spare: set[float] = set()
    costs = {riser: _extra_crossings(riser, waiting) for riser in waiting}
    while waiting:
        # A wire that comes from the left in some row must turn off before another takes that row.
        taken = {row: riser for riser in waiting for row in riser.left}
        ready = [r for r in waiting if all(taken.get(row, r) is r for row in r.right)]
        blocking = (taken[row] for r in waiting for row in r.right if taken.get(row, r) is not r)
        riser = min(ready or blocking, key=costs.__getitem__)
        waiting.remove(riser)
        if not ready:  # wires that swap rows: one of them steps aside, between two rows
            row = (riser.top + riser.bottom) // 2 + 0.5
            spare.add(row := next(r for r in itertools.count(row) if r not in spare))
            right, riser = riser.right, _Riser(riser.joint, riser.left, [row])
            waiting.append(_Riser(riser.joint, [row], right, riser))
            costs[waiting[-1]] = _extra_crossings(waiting[-1], [*waiting, riser])
        for other in waiting:
            costs[other] -= _extra_crossings(other, [riser])
        beside = (r for r in done if r.top <= riser.bottom + 1 and riser.top <= r.bottom + 1)
        riser.track = max((r.track + 1 for r in beside if r.top < r.bottom), default=0)
        done.append(riser)
    return done


def _extra_crossings(riser: _Riser, others: list[_Riser]) -> int:
    """How many more crossings there are with this riser left of the others than right of them."""

    def crossings(first: _Riser, second: _Riser) -> int:
        count = sum(second.top < row < second.bottom for row in first.right)
        return count + sum(first.top < row < first.bottom for row in second.left)

    return sum(crossings(riser, other) - crossings(other, riser) for other in others)


def _add_wires(layout: Layout, riser: _Riser, start: float) -> None:
    """Add a riser and its branches, in a channel whose first track is at `start`."""
    x = start + _TRACK * riser.track
    segments = layout.segments.setdefault(riser.joint.source, [])
    pins = {(pin.is_input, pin.shape.row + pin.offset): pin for pin in riser.joint.pins}
    for side, rows in enumerate([riser.left, riser.right]):
        for row in rows:
            here = x, ROW * row
            if (side, row) in pins:
                layout.wired.add(pin := pins[side, row])  # type: ignore[index]
                segments.append((here, position(pin)))
            elif riser.after is not None:
                segments.append(((start + _TRACK * riser.after.track, here[1]), here))
    if riser.top < riser.bottom:
        segments.append(((x, ROW * riser.top), (x, ROW * riser.bottom)))
        rows = riser.left + riser.right
        forks = {row for row in rows if rows.count(row) > 1 or riser.top < row < riser.bottom}
        layout.dots += [(x, ROW * row) for row in sorted(forks)]


def _joined(segments: list[tuple[Point, Point]]) -> list[tuple[Point, Point]]:
    """The same lines, with horizontal pieces that continue each other made one."""
    found: list[tuple[Point, Point]] = []
    for y, start, end in sorted((a[1], *sorted((a[0], b[0]))) for a, b in segments if a[1] == b[1]):
        if found and found[-1][1] == (start, y):
            start = found.pop()[0][0]
        found.append(((start, y), (end, y)))
    return found + [(a, b) for a, b in segments if a[1] != b[1]]

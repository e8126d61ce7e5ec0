"""Taking the slack out of a folded layout, in which feedback runs to each turn and back."""

import collections
import itertools

import numpy as np

from blocks.drawing.layout import STUB, Layout, Point, note_room
from blocks.drawing.shapes import ROW, Shape

#: The neighbours of each end, corner and branch of one signal's wire.
Wire = dict[Point, set[Point]]
Box = tuple[float, float, float, float]
#: Points that a wire keeps from whatever it is drawn towards, and the most empty rows in a row.
_CLEAR, _MOST_EMPTY = 2 * ROW, 3


def tighten(layout: Layout) -> None:
    """Draw in every U of wire as far as nothing is in its way, and close the gaps that leaves."""
    wires = {source: _as_wire(segments) for source, segments in layout.segments.items()}
    outlines = [_outline(shape) for shape in layout.shapes]
    moved = True
    while moved:
        moved = False
        for source, wire in wires.items():
            if shorter := _drawn_in(wire, outlines, list(wires.values())):
                wires[source], moved = _as_wire(shorter), True
    layout.segments = {source: _segments(wire) for source, wire in wires.items()}
    _close_gaps(layout, outlines)


def _as_wire(segments: list[tuple[Point, Point]]) -> Wire:
    ends = [sorted((round(x, 6), round(y, 6)) for x, y in segment) for segment in segments]
    points = sorted({point for pair in ends for point in pair})
    wire: Wire = collections.defaultdict(set)
    for a, b in ends:
        on = [p for p in points if a[0] <= p[0] <= b[0] and a[1] <= p[1] <= b[1]]
        for first, second in itertools.pairwise(on):
            wire[first].add(second)
            wire[second].add(first)
    for point in [point for point in wire if len(wire[point]) == 2]:
        a, b = wire[point]
        if a[0] == b[0] or a[1] == b[1]:  # no corner
            del wire[point]
            wire[a] ^= {point, b}
            wire[b] ^= {point, a}
    return wire


def _segments(wire: Wire) -> list[tuple[Point, Point]]:
    return sorted((a, b) for a in wire for b in wire[a] if a < b)


def _outline(shape: Shape) -> Box:
    """The box around a shape, its caption, and what stands at its outputs."""
    beyond = max(shape.room / 2, shape.width / 2 + note_room(shape) + STUB * shape.loose)
    left, right = sorted(shape.x + shape.direction * dx for dx in (-shape.room / 2, beyond))
    rows = -shape.half, shape.half + shape.captioned
    top, bottom = sorted(ROW * (shape.row + shape.direction * row) for row in rows)
    return left, top, right, bottom


def _drawn_in(wire: Wire, outlines: list[Box], wires: list[Wire]) -> list[tuple[Point, Point]]:
    """The segments of a wire with the base of one U moved in; none if there is no slack."""
    for b, c in _segments(wire):
        if len(wire[b]) != 2 or len(wire[c]) != 2:
            continue
        (a,), (d,), axis = wire[b] - {c}, wire[c] - {b}, int(b[1] == c[1])
        if (a[axis] - b[axis]) * (d[axis] - c[axis]) < 0:  # a step
            continue
        way, side = np.sign(a[axis] - b[axis]), 1 - axis
        # A leg that ends in a corner can vanish, and with it the bend.
        own = [s for s in _segments(wire) if not {b, c} & set(s)]
        joined = {end for end in (a, d) if len(wire[end]) == 2}
        others = [s for one in wires if one is not wire for s in _segments(one)]
        others += [s for s in own if not joined & set(s)]
        boxes = np.array([*outlines, *((*p, *q) for p, q in others)])
        ahead = way * (boxes[:, [axis, axis + 2]] - b[axis])
        facing = (boxes[:, side] < c[side] + ROW / 2) & (boxes[:, side + 2] > b[side] - ROW / 2)
        free = ahead[facing & (ahead.max(axis=1) > 0)].min(initial=np.inf) - _CLEAR
        nearer = min(a, d, key=lambda end: way * end[axis])[axis]
        if (slack := min(free, way * (nearer - b[axis]))) > ROW / 4:
            at = nearer if slack < free else float(b[axis] + way * slack)
            b, c = ((point[0], at) if axis else (at, point[1]) for point in (b, c))
            return [*own, (a, b), (b, c), (c, d)]
    return []


def _close_gaps(layout: Layout, outlines: list[Box]) -> None:
    levels = {y for segments in layout.segments.values() for ends in segments for _, y in ends}
    bands = sorted([*((y, y) for y in levels), *((box[1], box[3]) for box in outlines)])
    gaps, bottom = [(-np.inf, ROW * (bands[0][0] // ROW))], bands[0][1]
    for start, end in bands:
        gaps.append((start, ROW * max((start - bottom) // ROW - _MOST_EMPTY, 0)))
        bottom = max(bottom, end)
    gaps = [gap for gap in gaps if gap[1]]

    def raised(x: float, y: float) -> Point:
        return x, y - sum(size for start, size in gaps if start <= y)

    for segments in layout.segments.values():
        segments[:] = [(raised(*a), raised(*b)) for a, b in segments]
    layout.dots = [raised(*dot) for dot in layout.dots]
    for shape in layout.shapes:
        shape.row = round(raised(0, ROW * shape.row)[1] / ROW)
    layout.height = raised(0, bottom)[1]

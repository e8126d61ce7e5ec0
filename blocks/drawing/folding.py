"""Folding a layout that is too wide into strips, which run to the right and to the left in turn.

Every second strip is turned about, so the wires from one to the next make nested turns and cross
nothing. Feedback, which runs under the first strip, stays on the inside of the first turn.
"""

import itertools
from dataclasses import dataclass

from blocks.block import Port
from blocks.drawing.layout import Layout, Point
from blocks.drawing.shapes import ROW, Shape
from blocks.drawing.tightening import tighten

#: Points between the wires of a turn, and rows between two strips.
_TRACK, _BETWEEN = 9.0, 3
#: What a wire in a turn costs, against a strip that fills the width, and what a strip costs.
_WIRE_COST, _STRIP_COST = 0.02, 10


@dataclass
class _Strip:
    """The part of a layout between two edges, and where it goes."""

    start: float
    end: float
    direction: int
    shift: Point = (0, 0)

    def place(self, x: float, y: float) -> Point:
        return self.shift[0] + self.direction * x, self.shift[1] + self.direction * y


def fold(layout: Layout, room: float) -> Layout:
    """The layout, no wider than `room` if its columns allow. Its shapes are moved."""
    room = max(room, ROW)
    if layout.width <= room:
        return layout
    passing = {edge: _passing(layout, edge) for edge in layout.edges[:-1]}
    cuts = _cuts(layout.width, passing, room)
    strips = [_Strip(*ends, (-1) ** k) for k, ends in enumerate(itertools.pairwise(cuts))]
    right, left = (
        _TRACK * max((len(passing[cut]) for cut in cuts[k:-1:2]), default=0) for k in (1, 2)
    )
    wide = max(strip.end - strip.start for strip in strips)
    folded = Layout(layout.shapes, left + wide + right, wired=layout.wired)
    members = [[s for s in layout.shapes if one.start < s.x < one.end] for one in strips]
    top = 0.0
    for strip, shapes in zip(strips, members, strict=True):
        across = left - strip.start if strip.direction > 0 else left + wide + strip.start
        top = _add_strip(folded, layout, strip, shapes, (across, top)) + ROW * _BETWEEN
    for upper, lower in itertools.pairwise(strips):
        side = left + wide * (upper.direction > 0)
        for k, (y, source) in enumerate(passing[upper.end][:: -upper.direction], 1):
            first, last = upper.place(upper.end, y), lower.place(upper.end, y)
            x = side + upper.direction * _TRACK * k
            path = first, (x, first[1]), (x, last[1]), last
            folded.segments[source] += itertools.pairwise(path)
    tighten(folded)
    return folded


def _passing(layout: Layout, edge: float) -> list[tuple[float, Port]]:
    """The height and the source of each wire that passes an edge, from the top down."""
    found = {
        a[1]: source
        for source, segments in layout.segments.items()
        for a, b in segments
        if min(a[0], b[0]) <= edge < max(a[0], b[0])
    }
    return sorted(found.items())


def _cuts(width: float, passing: dict[float, list], room: float) -> list[float]:
    """The edges of the fewest strips that fit; of those, the most even with the fewest wires."""
    best = {0.0: (0.0, [0.0])}
    for end in (*passing, width):
        options: list[tuple[float, list[float]]] = []
        for start in reversed(best):
            wires = len(passing.get(start, ())) + len(passing.get(end, ()))
            share = (end - start + _TRACK * wires) / room
            if share > 1 and options:
                break
            cost, cuts = best[start]
            options.append((cost + _STRIP_COST + _WIRE_COST * wires + share**2, [*cuts, end]))
        best[end] = min(options)
    return best[width][1]


def _add_strip(
    folded: Layout, layout: Layout, strip: _Strip, shapes: list[Shape], corner: Point
) -> float:
    """Move a strip, with its top at the height of `corner`. Return the height of its bottom."""
    pieces = [
        (source, [(min(max(x, strip.start), strip.end), y) for x, y in (a, b)])
        for source, segments in layout.segments.items()
        for a, b in segments
        if max(a[0], b[0]) > strip.start and min(a[0], b[0]) <= strip.end
    ]
    heights = [y for _, ends in pieces for _, y in ends]
    heights += [ROW * (s.row + rows) for s in shapes for rows in (-s.half, s.half + s.captioned)]
    first, last = ROW * (min(heights) // ROW), -ROW * (-max(heights) // ROW)
    strip.shift = corner[0], corner[1] + (-first if strip.direction > 0 else last)
    for source, (a, b) in pieces:
        folded.segments.setdefault(source, []).append((strip.place(*a), strip.place(*b)))
    folded.dots += [strip.place(x, y) for x, y in layout.dots if strip.start < x <= strip.end]
    for shape in shapes:
        shape.x, y = strip.place(shape.x, ROW * shape.row)
        shape.row, shape.direction = round(y / ROW), strip.direction
    return corner[1] + last - first

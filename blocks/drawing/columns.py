"""Putting blocks in columns from left to right, and ordering each so that few wires cross.

Channel c is the gap to the left of column c. A signal takes a lane, a place of its own, in each
column that it passes, so no wire meets a block. The lanes of feedback lie under everything else.
"""

import collections
import graphlib
import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse

from blocks.block import Block, Port
from blocks.drawing.shapes import Shape
from obstoolbox.toolkit import levels

Wire = tuple[Port, Port]
#: Passes of sorting, and then of swapping, over the columns.
_SWEEPS = 4
#: What a wire from outside a loop adds to `Icon.loop_start`.
_ENTERED = 2
#: The place of feedback in the order of a column: under all else.
_BELOW = 1e9


class Pin(NamedTuple):
    """A port of a shape."""

    shape: Shape
    port: str
    is_input: bool

    @property
    def offset(self) -> int:
        return self.shape.offset(self.port, self.is_input)


@dataclass(eq=False)
class Joint:
    """The pins that one signal joins in one channel. It comes in by the first."""

    source: Port
    pins: list[Pin] = field(default_factory=list)


@dataclass
class Columns:
    """The shapes of each column from the top down, and the joints of each channel."""

    shapes: list[list[Shape]]
    joints: list[list[Joint]]
    returning: set[Shape]  # the lanes of feedback


def arrange(shapes: dict[Block, Shape], wires: list[Wire]) -> Columns:
    """Give each shape its column and its place there."""
    _choose_columns(shapes, _forward(list(shapes), wires))
    count = 1 + max((shape.column for shape in shapes.values()), default=0)
    columns = Columns([[] for _ in range(count)], [[] for _ in range(count + 1)], set())
    for shape in shapes.values():
        columns.shapes[shape.column].append(shape)
    targets = collections.defaultdict(list)
    for source, target in wires:
        targets[source].append(Pin(shapes[target.block], target.name, True))
    starts = {source: Pin(shapes[source.block], source.name, False) for source in targets}

    def reach(source: Port) -> int:  # short feedback goes inside long
        return starts[source].shape.column - min(pin.shape.column for pin in targets[source])

    for source in sorted(targets, key=reach):
        _add_signal(columns, source, starts[source], targets[source])
    _CrossingReducer(columns).run()
    return columns


def _forward(blocks: list[Block], wires: list[Wire]) -> list[Wire]:
    """The wires that are left once each loop is cut in front of the block where it best begins."""
    number = {block: k for k, block in enumerate(blocks)}
    fed = collections.defaultdict(list)
    for source, target in wires:
        fed[target.block].append(source.block)

    def fitness(block: Block, loop: set[Block]) -> int:
        return block.drawn_as.loop_start + _ENTERED * (not loop.issuperset(fed[block]))

    while wires:
        ends = np.array([[number[port.block] for port in wire] for wire in wires]).T
        needs = scipy.sparse.csr_array((np.ones(len(wires)), tuple(ends)), (len(blocks),) * 2)
        loops = [[blocks[k] for k in loop] for _, found in levels(needs) for loop in found]
        if not loops:
            break
        cuts = {}
        for loop in loops:
            members = set(loop)
            cuts[max(loop, key=lambda block: fitness(block, members))] = members
        wires = [(a, b) for a, b in wires if a.block not in cuts.get(b.block, ())]
    return wires


def _choose_columns(shapes: dict[Block, Shape], wires: list[Wire]) -> None:
    """Each block as far left as it can be; then to the right, where that shortens the wires."""
    before: dict[Shape, list[Shape]] = {shape: [] for shape in shapes.values()}
    after = collections.defaultdict(list)
    for source, target in wires:
        before[shapes[target.block]].append(shapes[source.block])
        after[shapes[source.block]].append(shapes[target.block])
    order = list(graphlib.TopologicalSorter(before).static_order())
    for shape in order:
        shape.column = max((other.column + 1 for other in before[shape]), default=0)
    for shape in reversed(order):
        if after[shape] and len(before[shape]) <= len(shape.outputs):
            shape.column = min(other.column for other in after[shape]) - 1


def _add_signal(columns: Columns, source: Port, start: Pin, ends: list[Pin]) -> None:
    first = start.shape.column + 1
    channels = [first, *(pin.shape.column for pin in ends)]
    joints = {c: Joint(source) for c in range(min(channels), max(channels) + 1)}
    joints[first].pins.append(start)
    for c in range(min(channels), max(channels)):
        lane = Shape("", "lane", [""], [""], column=c)
        columns.shapes[c].append(lane)
        left, right = Pin(lane, "", True), Pin(lane, "", False)
        if c < first:
            columns.returning.add(lane)
            joints[c].pins.insert(0, left)
            joints[c + 1].pins.append(right)
        else:
            joints[c].pins.append(left)
            joints[c + 1].pins.insert(0, right)
    for pin in ends:
        joints[pin.shape.column].pins.append(pin)
    for c, joint in joints.items():
        columns.joints[c].append(joint)


class _CrossingReducer:
    """The barycentre method: sort shapes and ports by their neighbours' places, then swap pairs."""

    def __init__(self, columns: Columns) -> None:
        self._columns, back = columns, columns.returning
        self._free = [[s for s in column if s not in back] for column in columns.shapes]
        # Each wire in a channel as its left and its right pin; None stands for feedback.
        self._links: list[list[tuple[Pin | None, Pin | None]]] = [
            [
                (None if first.shape in back else first, None if pin.shape in back else pin)
                for first, *others in (joint.pins for joint in joints)
                for pin in others
                if not {first.shape, pin.shape} <= back
            ]
            for joints in columns.joints
        ]

    def run(self) -> None:
        count = len(self._free)
        lists = [self._free[c] for c in range(count)]
        lists += [ports for c in range(count) for ports in self._port_lists(c)]
        least, best = np.inf, []
        for sweep in range(2 * _SWEEPS):
            for c in reversed(range(count)) if sweep % 2 else range(count):
                self._sort(c, by_inputs=not sweep % 2)
            if (crossings := sum(map(self._crossings, range(count + 1)))) < least:
                least, best = crossings, [list(items) for items in lists]
        for items, order in zip(lists, best, strict=True):
            items[:] = order
        for _ in range(_SWEEPS):
            if not sum(map(self._swap, range(count))):
                break
        for free, column in zip(self._free, self._columns.shapes, strict=True):
            column[:] = free + [shape for shape in column if shape in self._columns.returning]

    def _port_lists(self, c: int) -> list[list]:
        shapes = (shape for shape in self._free[c] if not shape.icon.ordered)
        return [ports for s in shapes for ports in (s.inputs, s.outputs) if len(ports) > 1]

    def _places(self, c: int) -> list[tuple[float, float]]:
        """The places of the two ends of each link in a channel."""
        rank = {s: k for column in self._free[max(c - 1, 0) : c + 1] for k, s in enumerate(column)}

        def place(pin: Pin | None) -> float:
            if pin is None:
                return _BELOW
            return rank[pin.shape] + pin.offset / (4 * pin.shape.half + 1)

        return [(place(left), place(right)) for left, right in self._links[c]]

    def _crossings(self, c: int) -> int:
        left, right = np.reshape(self._places(c), (-1, 2)).T
        return int(np.sum((left[:, None] < left) & (right[:, None] > right)))

    def _sort(self, c: int, by_inputs: bool) -> None:
        channel, own = (c, 1) if by_inputs else (c + 1, 0)
        pulls: dict[tuple[Shape, str | None], list[float]] = collections.defaultdict(list)
        for link, places in zip(self._links[channel], self._places(channel), strict=True):
            if (pin := link[own]) is not None:
                pulls[pin.shape, pin.port].append(places[1 - own])
                if link[1 - own] is not None:
                    pulls[pin.shape, None].append(places[1 - own])
        means = {key: sum(values) / len(values) for key, values in pulls.items()}
        _reorder(self._free[c], [means.get((shape, None)) for shape in self._free[c]])
        for shape in self._free[c]:
            if not shape.icon.ordered:
                ports = shape.inputs if by_inputs else shape.outputs
                _reorder(ports, [means.get((shape, port)) for port in ports])

    def _swap(self, c: int) -> int:
        """Swap neighbours in a column where that helps; return the crossings saved."""
        start = least = self._crossings(c) + self._crossings(c + 1)
        for items in (self._free[c], *self._port_lists(c)):
            for i, j in itertools.pairwise(range(len(items)) if least else ()):
                items[i], items[j] = items[j], items[i]
                if (crossings := self._crossings(c) + self._crossings(c + 1)) < least:
                    least = crossings
                else:
                    items[i], items[j] = items[j], items[i]
        return start - least


def _reorder(items: list, keys: list) -> None:
    """Sort in place. An item whose key is None stays where it is."""
    places = [k for k, key in enumerate(keys) if key is not None]
    ordered = [items[k] for k in sorted(places, key=keys.__getitem__)]
    for k, item in zip(places, ordered, strict=True):
        items[k] = item

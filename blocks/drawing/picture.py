"""Drawing a diagram, and under it each diagram that it holds, with Matplotlib."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from blocks.block import Wired
from blocks.drawing import shapes
from blocks.drawing.columns import Pin
from blocks.drawing.folding import fold
from blocks.drawing.layout import STUB, Layout, Point, lay_out, note_room, position
from blocks.drawing.shapes import (
    LINE,
    NAME_SIZE,
    PADDING,
    ROW,
    SMALL_SIZE,
    Shape,
    shown,
    text_width,
)
from blocks.wiring import Wiring
from obstoolbox.toolkit import LITERAL, as_count, as_number, shown_once

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INK, _GREY, _NOTE, _FAULT = "#24303c", "#55626f", "#1f5fa8", "#d1242f"
_TEXT_STYLE = {"ha": "center", "color": _INK, "family": [shapes.FONT, "sans-serif"], **LITERAL}
#: Points around a panel, and for its title.
_BORDER, _TITLE = 16.0, 22.0
#: Inches: what a notebook or a report shows at nearly its full size.
WIDTH = 11.5
#: Pixels along the longer side of a very large diagram.
_MOST_PIXELS = 16_000
_POINTS_AN_INCH = 72
#: An arrowhead's length and half width, and the distance of a caption or a sign from an outline.
_HEAD, _BARB, _GAP = 6.0, 2.6, 7.0
#: The alignment of a text that runs from a point to the right, or to the left.
_STARTS = {1: "left", -1: "right"}


def draw(
    diagram: Wired, depth: Any = None, inches: Any = WIDTH, *, managed: bool = True
) -> "Figure":
    """See `Diagram.draw`. A figure that is not `managed` is unknown to pyplot."""
    import matplotlib.pyplot as plt

    panels = _panels(diagram, np.inf if depth is None else as_count(depth, "depth"))
    if inches is not None:
        room = _POINTS_AN_INCH * as_number(inches, "width", positive=True) - 2 * _BORDER
        panels = [(title, fold(layout, room)) for title, layout in panels]
    widths = [max(one.width, text_width(title, NAME_SIZE, "bold")) for title, one in panels]
    heights = [one.height + _TITLE * bool(title) + 2 * _BORDER for title, one in panels]
    width, height = max(widths) + 2 * _BORDER, sum(heights)
    make: Any = plt.figure if managed else plt.Figure
    figure = make(
        figsize=(width / _POINTS_AN_INCH, height / _POINTS_AN_INCH),
        dpi=min(plt.rcParams["figure.dpi"], _POINTS_AN_INCH * _MOST_PIXELS / max(width, height)),
        facecolor="white",
        layout="none",
    )
    below = height
    for (title, layout), tall in zip(panels, heights, strict=True):
        below -= tall
        ax = figure.add_axes((0, below / height, 1, tall / height))
        bottom = layout.height + _BORDER
        ax.set(xlim=(-_BORDER, width - _BORDER), ylim=(bottom, bottom - tall))
        ax.set_axis_off()
        if title:
            _text(ax, 0, -_TITLE, title, NAME_SIZE, ha="left", weight="bold")
            ax.plot([0, width - 2 * _BORDER], [8 - _TITLE] * 2, color="0.8", linewidth=0.8)
        _draw_wires(ax, layout)
        for shape in layout.shapes:
            _draw_shape(ax, shape)
    return shown_once(figure) if managed else figure


def _panels(diagram: Wired, depth: float) -> list[tuple[str, Layout]]:
    """The title and the layout of the diagram, and of each different one within it."""
    widths: dict[tuple[str, str], int] = {}
    with contextlib.suppress(ValueError):  # a picture helps most while the wiring is still wrong
        wiring = Wiring(diagram)
        widths = wiring.widths
        wiring.resolve_widths()
    found: dict[Any, tuple[list[str], Any]] = {}
    waiting: list[tuple[str, Any, int]] = [("", diagram, 0)]
    for prefix, one, level in waiting:
        own = {
            (name, port.name): widths[prefix + name, port.name]
            for name, block in one.blocks.items()
            for port in block.outputs
            if (prefix + name, port.name) in widths
        }
        content = (*one.blocks.items(), *one.wires, *one.outputs.items(), *own.items())
        if content not in found:
            found[content] = [], lay_out(one, own)
            waiting += [
                (f"{prefix}{name}/", block.inner_diagram, level + 1)
                for name, block in one.blocks.items()
                if block.inner_diagram and level < depth
            ]
        found[content][0].append(prefix[:-1])
    titles = [shown(", ".join(paths), 80) for paths, _ in found.values()]
    return [(t and f"inside {t}", one) for t, (_, one) in zip(titles, found.values(), strict=True)]


def _draw_wires(ax: "Axes", layout: Layout) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    segments = [segment for signal in layout.segments.values() for segment in signal]
    tips: list[tuple[float, float, int]] = []
    loose: list[Point] = []
    for shape in layout.shapes:
        way = shape.direction
        for pin in (Pin(shape, port, True) for port in shape.inputs):
            if pin in layout.wired:
                tips.append((*position(pin), way))
            else:
                loose.append(position(pin))
        for pin in (Pin(shape, port, False) for port in shape.outputs):
            x, y = position(pin)
            if pin.port in shape.notes:
                note = shape.notes[pin.port]
                _text(ax, x + way * PADDING, y - _HEAD, note, color=_NOTE, ha=_STARTS[way])
            if pin not in layout.wired:
                length = STUB + note_room(shape) * (pin.port in shape.notes)
                segments.append(((x, y), (x + way * (length - 1), y)))
                tips += [(x + way * length, y, way)] * (pin.port in shape.notes)
    ax.add_collection(LineCollection(segments, colors=_INK, linewidths=1, capstyle="round"))
    heads = [[(x, y), *((x - way * _HEAD, y + d) for d in (-_BARB, _BARB))] for x, y, way in tips]
    ax.add_collection(PolyCollection(heads, facecolors=_INK, linewidths=0, zorder=4))
    for points, style in (
        (layout.dots, {"markersize": 3.5, "color": _INK}),
        (loose, {"markersize": 5, "color": _FAULT, "markerfacecolor": "white"}),
    ):
        if points:
            ax.plot(*np.transpose(points), "o", zorder=5, **style)  # type: ignore[arg-type]


def _draw_shape(ax: "Axes", shape: Shape) -> None:
    from matplotlib.patches import Circle, FancyBboxPatch, Polygon

    x, y, across, down = shape.x, ROW * shape.row, shape.width / 2, ROW * shape.half
    way = shape.direction
    style: dict[str, Any] = {"fc": shape.icon.fill, "ec": _INK, "linewidth": 1, "zorder": 3}
    if shape.form == "circle":
        ax.add_artist(Circle((x, y), across, **style))
    elif shape.form == "triangle":
        base = x - way * across
        corners = [(base, y - down), (x + way * across, y), (base, y + down)]
        ax.add_artist(Polygon(corners, **style))
        _text(ax, base + 3 * way, y, shape.detail, ha=_STARTS[way])
    else:
        rounding = f"round,pad=0,rounding_size={10 if shape.form == 'round' else 2}"
        for inset in (0, 2) if shape.form == "stack" else (0,):
            corner, size = (x - across + inset, y - down + inset), (across - inset, down - inset)
            ax.add_artist(FancyBboxPatch(corner, 2 * size[0], 2 * size[1], rounding, **style))
    if shape.captioned:
        _text(ax, x, y + way * (down + _GAP), shape.name)
    else:
        middle = x + way * (shape.margin(shape.inputs) - shape.margin(shape.outputs)) / 2
        top = y - shape.text_height / 2
        _text(ax, middle, top, shape.name, NAME_SIZE, weight="bold")
        for k, line in enumerate(shape.detail.splitlines(), 1):
            _text(ax, middle, top + LINE * k + 1, line, color=_GREY)
        if len(curve := np.array(shape.icon.curve, float)):
            unit = (curve - curve.min(0)) / np.where(np.ptp(curve, 0), np.ptp(curve, 0), 1)
            xs = middle + shapes.CURVE_WIDTH * (unit[:, 0] - 0.5)
            ys = top + shape.text_height + PADDING - (shapes.CURVE_HEIGHT - PADDING) * unit[:, 1]
            ax.plot(xs, ys, color=_INK, linewidth=1, zorder=6)
    for is_input, ports in ((True, shape.inputs), (False, shape.outputs)):
        for port in (port for port in ports if port in shape.marks):
            at, level = position(Pin(shape, port, is_input))
            if shape.form == "circle":
                at, level = at + way * _GAP, y + 0.8 * (level - y)
                _text(ax, at, level, shape.marks[port], NAME_SIZE + 1)
            else:
                inward = way if is_input else -way
                _text(ax, at + inward * PADDING, level, shape.marks[port], ha=_STARTS[inward])


def _text(
    ax: "Axes", x: float, y: float, text: str, size: float = SMALL_SIZE, **style: Any
) -> None:
    """One line, with the middle of its small letters at y."""
    style = _TEXT_STYLE | style
    ax.text(x, y + 0.3 * size, text, size=size, va="baseline", zorder=6, **style)

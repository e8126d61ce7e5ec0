"""What each block looks like. Lengths are in points across, and in rows down."""

import functools
import math
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from blocks.block import Block, Icon, Wired

#: Points in a row. Ports are two rows apart.
ROW = 8.0
FONT, NAME_SIZE, SMALL_SIZE = "DejaVu Sans", 9.0, 7.5
#: Points from one line of text to the next, and between a text and an outline.
LINE, PADDING = 10.0, 4.0
#: The size of an icon's curve, in points: two lines of text high.
CURVE_WIDTH, CURVE_HEIGHT = 32.0, 2 * LINE
#: Characters; a longer name would crowd out the rest of the picture.
_LONGEST_TEXT = 40
#: A triangle narrows, so it must be this much wider than its text.
_TAPER = 1.3


@dataclass(eq=False)
class Shape:
    """A block in a picture or, with the form ``"lane"``, a wire that passes through a column."""

    name: str
    form: str
    inputs: list[str]
    outputs: list[str]
    block: Block | None = None
    detail: str = ""
    icon: Icon = field(default_factory=Icon)
    marks: dict[str, str] = field(default_factory=dict)  # the text beside a port, inside
    notes: dict[str, str] = field(default_factory=dict)  # the text over an output, outside
    loose: bool = False  # whether an output drives nothing
    width: float = 0.0
    half: int = 0  # from its middle to its top
    column: int = 0
    row: int = 0
    x: float = 0.0
    direction: int = 1  # -1 once it is turned about, so that its signals run to the left

    @property
    def captioned(self) -> bool:
        """Whether its name stands under it."""
        return self.form in ("circle", "triangle")

    @property
    def room(self) -> float:
        """The width that it takes, with its name."""
        return max(self.width, text_width(self.name, SMALL_SIZE) * self.captioned)

    @property
    def text_height(self) -> float:
        """The height of what stands under its name."""
        return LINE * len(self.detail.splitlines()) + CURVE_HEIGHT * bool(len(self.icon.curve))

    def margin(self, ports: list[str]) -> float:
        """The width that the marks of these ports take."""
        marks = [self.marks[port] for port in ports if port in self.marks]
        return max((text_width(mark, SMALL_SIZE) + PADDING for mark in marks), default=0)

    def offset(self, port: str, is_input: bool) -> int:
        """Rows from its middle down to a port."""
        ports = self.inputs if is_input else self.outputs
        return 2 * ports.index(port) - len(ports) + 1


def shapes_of(diagram: Wired, widths: Mapping[tuple[str, str], int]) -> dict[Block, Shape]:
    """The shape of each block. Ports that are empty, or optional and unused, are left out."""
    used = {port for wire in diagram.wires for port in wire}
    shapes = {}
    for name, block in diagram.blocks.items():
        inputs = [p.name for p in block.inputs if p in used or not (p.optional or p.width == 0)]
        outputs = [port.name for port in block.outputs]
        icon = block.drawn_as
        shape = Shape(shown(name), icon.form, inputs, outputs, block, _detail(block, name), icon)
        shapes[block], shape.loose = shape, not used.issuperset(block.outputs)
        for port in block.outputs:
            note = ", ".join(key for key, named in diagram.outputs.items() if named is port)
            width = widths.get((name, port.name), port.width)
            if width not in (None, 1) and (note or port in used):
                note = f"{shown(note)} ({width})".lstrip()
            if note:
                shape.notes[port.name] = shown(note, 2 * _LONGEST_TEXT)
        if icon.marks:
            shape.marks = {p.name: mark for p, mark in zip(block.inputs, icon.marks, strict=False)}
        elif max(len(inputs), len(outputs)) > 1 or shape.form == "stack":
            shape.marks = {port: shown(port) for port in (*inputs, *outputs)}
        _measure(shape)
    return shapes


def _detail(block: Block, name: str) -> str:
    """What the name leaves unsaid."""
    kind, text, dt = type(block).__name__, block.drawn_as.text, block.time_base
    said = kind.lower() in name.lower().replace("_", "").replace(" ", "")
    lines = [kind] * (not said) if text is None else text.splitlines()
    lines += block.drawn_as.parameters
    if dt:
        lines.append("discrete" if dt is True else f"dt = {dt:g}")
    return "\n".join(map(shown, lines))


def _measure(shape: Shape) -> None:
    detail = max((text_width(line, SMALL_SIZE) for line in shape.detail.splitlines()), default=0)
    if shape.captioned:
        needed = _TAPER * detail + 3 * PADDING if shape.form == "triangle" else 0
        shape.half, shape.width = 2, max(4 * ROW, needed)
        return
    ports = max(len(shape.inputs), len(shape.outputs))
    shape.half = max(ports + 1, math.ceil((shape.text_height + LINE + ROW) / (2 * ROW)))
    curve = CURVE_WIDTH * bool(len(shape.icon.curve))
    middle = max(text_width(shape.name, NAME_SIZE, "bold"), detail, curve)
    shape.width = middle + shape.margin(shape.inputs) + shape.margin(shape.outputs) + 4 * PADDING


def shown(text: str, most: int = _LONGEST_TEXT) -> str:
    """A name on one line, without the characters that SVG cannot hold, and cut if very long."""
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in text)
    return text if len(text) <= most else f"{text[: most // 2]}\u2026{text[1 - most // 2 :]}"


@functools.lru_cache(maxsize=4096)
def text_width(text: str, size: float, weight: str = "normal") -> float:
    """The width of one line."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=FONT, size=size, weight=weight)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return text_to_path.get_text_width_height_descent(text, font, False)[0] if text else 0.0

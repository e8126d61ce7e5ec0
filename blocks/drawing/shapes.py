"""What each block looks like. Lengths are in points across, and in rows down."""

import functools
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from blocks.block import Block
from blocks.library.dynamics import Observer, System
from blocks.library.faults import BiasFault, DriftFault, StuckFault
from blocks.library.inputs import Input
from blocks.library.monitors import ErrorMonitor, ResidualMonitor
from blocks.library.routing import Gain, Mux, Sum
from blocks.library.sources import Source
from obstoolbox.systems.conversion import kind_of

if TYPE_CHECKING:
    from blocks.diagram import Diagram

#: Points in a row. Ports are two rows apart.
ROW = 8.0
FONT, NAME_SIZE, SMALL_SIZE = "DejaVu Sans", 9.0, 7.5
_LONGEST_TEXT = 40
_FILLS = (
    (Observer, "#dff2e1"),
    (System, "#dcebfa"),
    (Source, "#fdf3d3"),
    (ErrorMonitor | ResidualMonitor, "#ece4f7"),
    (BiasFault | DriftFault | StuckFault, "#fbe0dd"),
)


@dataclass(eq=False)
class Shape:
    """A block in a picture or, with the form ``"lane"``, a wire that passes through a column."""

    name: str
    form: str
    inputs: list[str]
    outputs: list[str]
    block: Block | None = None
    detail: str = ""
    fill: str = "white"
    marks: dict[str, str] = field(default_factory=dict)  # the text beside a port, inside
    notes: dict[str, str] = field(default_factory=dict)  # the text over an output, outside
    loose: bool = False  # whether an output drives nothing
    width: float = 0.0
    half: int = 0  # from its middle to its top
    column: int = 0
    row: int = 0
    x: float = 0.0

    @property
    def captioned(self) -> bool:
        """Whether its name stands under it."""
        return self.form in ("sum", "gain")

    @property
    def room(self) -> float:
        """The width that it takes, with its name."""
        return max(self.width, text_width(self.name, SMALL_SIZE) * self.captioned)

    def margin(self, ports: list[str]) -> float:
        """The width that the marks of these ports take."""
        marks = [self.marks[port] for port in ports if port in self.marks]
        return max((text_width(mark, SMALL_SIZE) + 4 for mark in marks), default=0)

    def offset(self, port: str, is_input: bool) -> int:
        """Rows from its middle down to a port."""
        ports = self.inputs if is_input else self.outputs
        return 2 * ports.index(port) - len(ports) + 1


def shapes_of(diagram: "Diagram", widths: Mapping[tuple[str, str], int]) -> dict[Block, Shape]:
    """The shape of each block. Ports that are empty, or optional and unused, are left out."""
    used = {port for wire in diagram.wires for port in wire}
    shapes = {}
    for name, block in diagram.blocks.items():
        inputs = [p.name for p in block.inputs if p in used or not (p.optional or p.width == 0)]
        outputs = [port.name for port in block.outputs]
        shape = shapes[block] = Shape(shown(name), _form(block), inputs, outputs, block)
        shape.fill = next((fill for kind, fill in _FILLS if isinstance(block, kind)), "white")
        shape.detail, shape.loose = _detail(block, name), not used.issuperset(block.outputs)
        for port in block.outputs:
            note = ", ".join(key for key, named in diagram.outputs.items() if named is port)
            width = widths.get((name, port.name), port.width)
            if width not in (None, 1) and (note or port in used):
                note = f"{shown(note)} ({width})".lstrip()
            if note:
                shape.notes[port.name] = shown(note, 2 * _LONGEST_TEXT)
        if isinstance(block, Sum):
            signs = block.signs.replace("-", "\N{MINUS SIGN}")
            shape.marks = dict(zip(inputs, signs, strict=True))
        elif max(len(inputs), len(outputs)) > 1 or shape.form == "stack":
            shape.marks = {port: shown(port) for port in (*inputs, *outputs)}
        _measure(shape)
    return shapes


def keeps_order(shape: Shape) -> bool:
    """Whether the order of its ports means something."""
    return isinstance(shape.block, Mux)


def _form(block: Block) -> str:
    if hasattr(block, "_diagram"):
        return "stack"
    if isinstance(block, Sum) and len(block.inputs) < 3:
        return "sum"
    if isinstance(block, Gain):
        return "gain"
    return "round" if isinstance(block, Input) else "box"


def _detail(block: Block, name: str) -> str:
    """What the name leaves unsaid."""
    if isinstance(block, Gain):
        if block.gain.size == 1:
            return f"{block.gain.item():.3g}".replace("-", "\N{MINUS SIGN}")
        return "\N{MULTIPLICATION SIGN}".join(map(str, block.gain.shape))
    if isinstance(block, Observer):
        lines = [shown(block.design.method), f"order {block.design.order}"]
    elif isinstance(block, System):
        kind, n = kind_of(block.system), block.system.nstates
        lines = [*[kind] * (kind != "linear"), f"{n} state{'s' * (n != 1)}"]
    else:
        kind = type(block).__name__
        lines = [] if kind.lower() in name.lower() else [kind]
    periods = [dt for dt in block._timebases if dt]
    lines += ["discrete" if dt is True else f"dt = {dt:g}" for dt in periods]
    return "\n".join(lines)


def _measure(shape: Shape) -> None:
    lines = shape.detail.splitlines()
    detail = max((text_width(line, SMALL_SIZE) for line in lines), default=0)
    if shape.captioned:
        shape.half, shape.width = 2, max(4 * ROW, (1.3 * detail + 12) * (shape.form == "gain"))
        return
    ports = max(len(shape.inputs), len(shape.outputs))
    shape.half = max(ports + 1, 2 + (len(lines) > 1))
    middle = max(text_width(shape.name, NAME_SIZE, "bold"), detail)
    shape.width = middle + shape.margin(shape.inputs) + shape.margin(shape.outputs) + 16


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

"""A diagram as a block within another."""

import copy
from collections.abc import Mapping

from blocks.block import Block, Icon, Wired
from blocks.parameters import settable


class Subdiagram(Block):
    """A diagram as a block. Its ports are its `Input` blocks and its named outputs.

    `Diagram.add` makes one. Blocks and wires that the diagram gains later do not reach it. The
    blocks themselves are shared, so setting their parameters does.

    Parameters
    ----------
    diagram : Diagram
        The diagram.
    name : str, optional
        The block's name. The default is the diagram's.
    """

    drawn_as = Icon(form="stack")

    @settable
    def __init__(self, diagram: Wired, *, name: str | None = None) -> None:
        if not isinstance(diagram, Wired):
            raise TypeError(f"diagram must be a Diagram; got {type(diagram).__name__}")
        super().__init__(name or diagram.name)
        self._named = name is not None
        self.diagram = self.inner_diagram = copy.copy(diagram)
        for key, block in diagram.blocks.items():
            if block.is_diagram_input:
                port = block.as_outer_port()
                self.add_input(key, port.labels or port.width, optional=port.optional)
        for key, port in diagram.outputs.items():
            self.add_output(key, port.labels or port.width, plotted=True)

    def infer_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        return {}

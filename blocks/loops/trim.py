"""The constant in the command of a loop about an operating point."""

from blocks.library.sources import Constant
from obstoolbox.toolkit import BlockEquations


class Trim(Constant, name="trim"):
    """``y = value``, as part of a control law, and so no input of `Diagram.to_system`."""

    def write_equations(self, eq: BlockEquations) -> None:
        eq.constant(self.value, "y")

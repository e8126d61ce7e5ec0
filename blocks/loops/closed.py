"""A closed loop as a diagram that knows its plant, its observer and its controller."""

from typing import TYPE_CHECKING, Any

import numpy as np

from blocks.block import Block, Port
from blocks.diagram import Diagram
from blocks.library.inputs import Input
from blocks.library.nonlinear import Function
from blocks.loops import analysis
from obstoolbox.toolkit import Array, model_of

if TYPE_CHECKING:
    import pandas as pd

#: What `closed_loop` builds into several blocks, and the parameter that holds each.
_BUILT_IN = {"design": "['observer'].design", "feedback": "['feedback'].gain"}


class ClosedLoop(Diagram):
    """The diagram that `closed_loop` returns. More blocks can be added to it.

    Attributes
    ----------
    plant : system
        The true plant.
    design : ObserverDesign
        The observer. Read-only, as is `feedback`.
    feedback : ndarray
        The gain from the estimate to all the plant's inputs.
    """

    def __init__(self, plant: Block, design: Any, feedback: Array) -> None:
        super().__init__("loop")
        self.add(plant)
        self.design, self.feedback = design, feedback

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _BUILT_IN and name in vars(self):
            raise AttributeError(
                f"a loop's {name} cannot be set, since its other blocks were made to suit it. Call "
                f"closed_loop again, or set loop.blocks{_BUILT_IN[name]} to change that block alone"
            )
        super().__setattr__(name, value)

    @property
    def plant(self) -> Any:
        """The true plant."""
        return self.blocks["plant"].system

    def to_system(self, inputs: Any = None, outputs: Any = None, *, dt: float | None = None) -> Any:
        """As `Diagram.to_system`, but by default with the plant's outputs alone.

        Of the default inputs r comes first, and then the disturbance and the noises, if any.

        Parameters
        ----------
        inputs, outputs, dt
            As for `Diagram.to_system`.
        """
        return super().to_system(inputs, "y" if outputs is None else outputs, dt=dt)

    def controller(self) -> Diagram:
        """The diagram from the measurement ``y`` and the reference ``r`` to the command ``u``.

        It holds the observer, the gains, the integral, the limits and the delay of whole samples.
        They are the loop's own blocks, so that setting a parameter reaches both. Under a filter,
        which bridges a missing measurement, the integral stands still while its error is NaN.
        """
        measured, command = self.outputs["y"], self.outputs["u"]
        y = Input("y", list(self.design.plant.output_labels))
        drivers = {end: y.y if start is measured else start for start, end in self.wires}
        if "tracking" in self.blocks and model_of(self.design).takes_samples:
            skip = Function(_zero_if_missing, name="skip_missing")
            drivers |= {skip.u: self.blocks["tracking"].y, self.blocks["integral"].u: skip.y}
        kept = list(dict.fromkeys([y, self.blocks["r"], self.blocks["observer"], command.block]))
        for block in kept:
            sources = (drivers[port].block for port in block.inputs if port in drivers)
            kept += [one for one in dict.fromkeys(sources) if one not in kept]
        diagram = Diagram("controller")
        for block in kept:
            diagram.add(block, name=self._names.get(block))
        for end, start in drivers.items():
            if end.block in kept:
                diagram.connect(start, end)
        diagram.output("u", command)
        return diagram

    def poles(self, *, at: Any = None) -> "pd.DataFrame":
        """The poles of the loop, split into the controller's and the observer's.

        A saturation counts as inactive. The poles of a sampled loop are discrete.

        Parameters
        ----------
        at : array_like or mapping, optional
            The plant's state at which a nonlinear loop is linearised, or a point as for
            `Diagram.poles`. The default is where it rests, as found from its initial state.

        Returns
        -------
        pandas.DataFrame
            A row for each ``pole``, with its ``part``, ``decay_rate``, ``frequency`` and
            ``damping``. ``nominal`` is the pole of state feedback or of the estimation error that
            it is matched to; they differ where the plant is not the design model.

        Raises
        ------
        ValueError
            As `Diagram.poles` does.
        """
        return analysis.poles(self, at)

    def margins(self, port: Any = None, *, at: Any = None) -> "pd.DataFrame":
        """The stability margins at the plant's inputs, for changes that the observer cannot see.

        Parameters
        ----------
        port : Port, Block or str, optional
            Another place at which to break the loop.
        at : array_like or mapping, optional
            As for `poles`.

        Returns
        -------
        pandas.DataFrame
            As for `Diagram.margins`.
        """
        if port is None:
            return analysis.margins(self, at)
        return super().margins(port, at=analysis.as_point(at))

    def _references(self) -> dict[str, str]:
        return {"y": "r"} if self.blocks.keys() & {"feedforward", "tracking"} else {}

    def _append(self, block: Block, *sources: Port, name: str | None = None) -> Port:
        """Add a block, drive its inputs in turn, and return its first output."""
        self.add(block, name=name)
        for source, target in zip(sources, block.inputs, strict=False):
            self.connect(source, target)
        return block.outputs[0]


def _zero_if_missing(error: Array) -> Array:
    return np.where(np.isnan(error), 0.0, error)

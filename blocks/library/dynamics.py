"""Blocks that hold a system: plants, observers and any other."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import obstoolbox as ot
from blocks.block import Block, Icon
from blocks.parameters import settable
from obstoolbox.toolkit import (
    BlockEquations,
    as_any_system,
    as_design,
    as_guess,
    as_state,
    check_memory,
    model_of,
    timebase_of,
)


class System(Block, name="system"):
    """``x' = f(x, u)``, ``y = h(x, u)``, for any system. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    sys : system
        Linear, descriptor, nonlinear or fractional; continuous or discrete. An improper transfer
        function becomes a descriptor system.
    x0 : array_like, optional
        The initial state. The default is 0, or the point of a system from `obstoolbox.linearize`.
    memory : int, optional
        How many past samples a fractional system remembers. The default is all.
    name : str, optional
        The block's name.
    """

    _shows_state = False

    @settable
    def __init__(
        self, sys: Any, x0: Any = None, *, memory: Any = None, name: str | None = None
    ) -> None:
        super().__init__(name)
        self.sys = system = as_any_system(sys, type(self).__name__)
        as_state(x0, system)
        self.memory, self.time_base = _as_memory(memory, system), timebase_of(system)
        self.add_input("u", system.input_labels)
        self.add_output("y", system.output_labels, plotted=True)
        label, n = model_of(system).label, system.nstates
        heading = "" if model_of(system).is_state_space else f"{label}\n"
        self.drawn_as = Icon(f"{heading}{n} state{'s' * (n != 1)}", "#dcebfa")

    @property
    def system(self) -> Any:
        """The parameter `sys`."""
        return self.sys

    @system.setter
    def system(self, system: Any) -> None:
        self.sys = system

    def write_equations(self, eq: BlockEquations) -> None:
        ports = {"states": "x", "disturbance": "w"} if self._shows_state else {}
        free = isinstance(self.system, ot.ObserverDesign)
        x0 = as_state(self.x0, self.system)
        eq.system(self.system, "u", "y", x0, memory=self.memory, free=free, **ports)

    def write_small_signals(self, eq: BlockEquations) -> None:
        if self._shows_state:
            return self.write_equations(eq)
        _write_settled(self, self.system, eq, "u", "y")


class Plant(System, name="plant"):
    """A `System` that also shows its state: ``x' = f(x, u) + w``, ``y = h(x, u)``.

    Ports: ``u`` and, optionally, the disturbance ``w`` in; ``y`` and ``x`` out.

    Parameters
    ----------
    sys : system
        Linear, descriptor, nonlinear or fractional; continuous or discrete.
    x0 : array_like, optional
        As for `System`. One that breaks algebraic equations is projected, with a warning.
    memory : int, optional
        How many past samples a fractional system remembers. The default is all.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(
        self, sys: Any, x0: Any = None, *, memory: Any = None, name: str | None = None
    ) -> None:
        super().__init__(sys, x0, memory=memory, name=name)
        self.add_input("w", self.system.nstates, optional=True)
        self.add_output("x", self.system.state_labels, plotted=True)
        self.drawn_as, self._shows_state = replace(self.drawn_as, loop_start=1), True


class Observer(Block, name="observer"):
    """An observer of any family. Ports: ``y`` and the known inputs ``u`` in, ``estimate`` out.

    Parameters
    ----------
    design : ObserverDesign
        The design.
    x0 : array_like, optional
        Its initial state, or a guess of the plant's. The default is 0, the operating point of its
        plant, or a filter's own x0.
    memory : int, optional
        How many past samples a fractional observer remembers. The default is all.
    dt : float, optional
        The sample period of a filter that was made for a continuous plant.
    name : str, optional
        The block's name.

    Attributes
    ----------
    design : ObserverDesign
        The design.
    """

    #: Whether a run compares the design's origin with that of the plant which it reads.
    _checks_origin = True

    @settable
    def __init__(
        self,
        design: Any,
        x0: Any = None,
        *,
        memory: Any = None,
        dt: float | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        self.design = as_design(design, "design")
        as_guess(x0, design, "x0")
        self._system = model_of(design).at_period(dt)
        self.memory, self.time_base = _as_memory(memory, design), timebase_of(self._system)
        p = design.plant.noutputs
        self.add_input("y", design.input_labels[:p])
        self.add_input("u", design.input_labels[p:])
        self.add_output("estimate", design.output_labels, plotted=True)
        self.drawn_as = Icon(f"{design.label}\norder {design.order}", "#dff2e1", loop_start=-4)

    def write_equations(self, eq: BlockEquations) -> None:
        x0 = as_guess(self.x0, self.design, "x0")
        eq.system(self._system, ["y", "u"], "estimate", x0, memory=self.memory, free=True)

    def write_small_signals(self, eq: BlockEquations) -> None:
        _write_settled(self, self._system, eq, ["y", "u"], "estimate")

    def _remarks(self, time: Any, read: Callable[[str], Any]) -> list[str]:
        return self.design._remarks(time, read, {"y", "u", "estimate"})


def _write_settled(block: Block, system: Any, eq: BlockEquations, inputs: Any, output: str) -> None:
    """Write the block, or the steady filter that stands for its system."""
    if (settled := model_of(system).settled()) is system:
        block.write_equations(eq)
    else:
        eq.system(settled, inputs, output, as_state(None, settled))


def _as_memory(memory: Any, system: Any) -> Any:
    if memory is not None:
        check_memory(memory, system)
        model_of(system).realisation("", memory)  # refuses bad lengths now, and not at the run
    return copy.copy(memory)

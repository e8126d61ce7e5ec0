"""Blocks that hold a system: plants, observers and any other."""

from typing import Any

import control as ct
import numpy as np

from blocks.block import Block, Site
from obstoolbox.families.fractional.kernel import as_memory
from obstoolbox.observers.base import ObserverDesign, as_design
from obstoolbox.observers.scenario import as_guess, as_state, check_memory
from obstoolbox.simulation.network.assembly import add_system, timebase_of
from obstoolbox.systems.conversion import ALL_KINDS, as_plant
from obstoolbox.systems.descriptor.system import dss


class System(Block):
    """Any python-control system, or any of the toolbox's. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    sys : system
        Linear, descriptor, nonlinear or fractional; continuous or discrete. An improper transfer
        function becomes a descriptor system.
    x0 : array_like, optional
        The initial state.
    memory : int, optional
        How many past samples a fractional system remembers. The default is all.
    name : str, optional
        The block's name.

    Attributes
    ----------
    system : system
        A copy of `sys`.
    """

    _default_name = "system"
    _shown: tuple[str, ...] = ("y",)

    def __init__(
        self, sys: Any, x0: Any = 0, *, memory: Any = None, name: str | None = None
    ) -> None:
        super().__init__(name)
        self.system = system = _as_system(sys, type(self).__name__)
        self._x0 = as_state(x0, system)
        self._memory, self._timebases = _as_memory(memory, system), (timebase_of(system),)
        self._input("u", system.input_labels)
        self._output("y", system.output_labels)

    def _build(self, site: Site, **more: Any) -> None:
        free = isinstance(self.system, ObserverDesign)
        arguments = site.network, site.name, self.system, self._x0, site["u"], site["y"]
        add_system(*arguments, memory=self._memory, free=free, **more)


class Plant(System):
    """A `System` that also shows its state: ``x' = f(x, u) + w``, ``y = h(x, u)``.

    Ports: ``u`` and, optionally, the disturbance ``w`` in; ``y`` and ``x`` out.

    Parameters
    ----------
    sys : system
        Linear, descriptor, nonlinear or fractional; continuous or discrete.
    x0 : array_like, optional
        The initial state. One that breaks algebraic equations is projected, with a warning.
    memory : int, optional
        How many past samples a fractional system remembers. The default is all.
    name : str, optional
        The block's name.
    """

    _default_name = "plant"
    _shown = ("y", "x")

    def __init__(
        self, sys: Any, x0: Any = 0, *, memory: Any = None, name: str | None = None
    ) -> None:
        super().__init__(sys, x0, memory=memory, name=name)
        self._input("w", self.system.nstates, optional=True)
        self._output("x", self.system.state_labels)

    def _build(self, site: Site, **more: Any) -> None:
        super()._build(site, states=site["x"], disturbance=site["w"])


class Observer(Block):
    """An observer of any family. Ports: ``y`` and the known inputs ``u`` in, ``estimate`` out.

    Parameters
    ----------
    design : ObserverDesign
        The design.
    x0 : array_like, optional
        Its initial state, or a guess of the plant's. The default is 0.
    memory : int, optional
        How many past samples a fractional observer remembers. The default is all.
    name : str, optional
        The block's name.

    Attributes
    ----------
    design : ObserverDesign
        The design.
    """

    _default_name = "observer"
    _shown = ("estimate",)

    def __init__(
        self, design: Any, x0: Any = None, *, memory: Any = None, name: str | None = None
    ) -> None:
        super().__init__(name)
        self.design = as_design(design, "design")
        self._x0 = as_guess(x0, design, "x0")
        self._memory, self._timebases = _as_memory(memory, design), (timebase_of(design),)
        p = design.plant.noutputs
        self._input("y", design.input_labels[:p])
        self._input("u", design.input_labels[p:])
        self._output("estimate", design.output_labels)

    def _build(self, site: Site) -> None:
        signals = np.r_[site["y"], site["u"]], site["estimate"]
        arguments = site.network, site.name, self.design, self._x0, *signals
        add_system(*arguments, memory=self._memory, free=True)


def _as_system(sys: Any, caller: str) -> Any:
    if isinstance(sys, ct.TransferFunction):
        pairs = zip(sys.num_array.flat, sys.den_array.flat, strict=True)
        if any(len(numerator) > len(denominator) for numerator, denominator in pairs):
            return dss(sys)
    return as_plant(sys, caller, ALL_KINDS, name="sys")


def _as_memory(memory: Any, system: Any) -> Any:
    check_memory(memory, system)
    return None if memory is None else as_memory(memory, system.nstates)

"""What every block has: ports, and a way to write itself into a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import Index, Network
from obstoolbox.systems.arguments import as_array, as_count, as_vector
from obstoolbox.systems.storage import _decode, _encode


@dataclass(frozen=True, eq=False, repr=False)
class Port:
    """A vector signal into or out of a block.

    Attributes
    ----------
    block : Block
        The block that it belongs to.
    name : str
        Its name there.
    is_input : bool
        Whether the block reads it.
    width : int or None
        Its number of entries; None where the wires decide.
    labels : tuple of str or None
        The names of its entries, where the block has any.
    optional : bool
        Whether an input may be left unconnected.
    """

    block: "Block"
    name: str
    is_input: bool
    width: int | None
    labels: tuple[str, ...] | None = None
    optional: bool = False

    def __repr__(self) -> str:
        side = "input" if self.is_input else "output"
        width = "" if self.width is None else f", width {self.width}"
        return f"<{side} port {self.block.name}.{self.name}{width}>"


@dataclass(frozen=True)
class Site:
    """A block in its place in one network. An unconnected port has no signals."""

    network: Network
    name: str
    signals: Mapping[str, Index]
    labels: Mapping[str, list[str]]  # of what reaches each input
    seed: int

    def __getitem__(self, port: str) -> Index:
        return self.signals[port]

    def spread(self, value: Array, what: str, width: int) -> Array:
        """A parameter with an entry for each of so many channels."""
        return as_vector(value, f"{what} of {self.name}", width, "one a channel")


class Block:
    """The base of all blocks. A port is an attribute, ``block.y``, and an item, ``block["y"]``.

    A block keeps no state between runs, so it may stand in several diagrams.

    Attributes
    ----------
    name : str
        The name that was given, or that of its kind. A diagram numbers the latter if it must.
    inputs, outputs : tuple of Port
        Its ports.
    """

    _default_name = "block"
    #: The ``dt`` of each system in it. Instantaneous blocks have none.
    _timebases: tuple[Any, ...] = ()
    #: The output ports that are worth a plot.
    _shown: tuple[str, ...] = ()

    def __init__(self, name: str | None) -> None:
        self._named = name is not None
        self.name = self._default_name if name is None else as_name(name)
        self.inputs: tuple[Port, ...] = ()
        self.outputs: tuple[Port, ...] = ()

    def _input(self, name: str, width: int | Sequence[str] | None, optional: bool = False) -> None:
        self.inputs += (Port(self, name, True, *_width_and_labels(width), optional),)

    def _output(self, name: str, width: int | Sequence[str] | None) -> None:
        self.outputs += (Port(self, name, False, *_width_and_labels(width)),)

    def _implied_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        """The widths that follow from those known. By default the open ones are all equal."""
        ports = [port.name for port in (*self.inputs, *self.outputs) if port.width is None]
        return next((dict.fromkeys(ports, known[name]) for name in ports if name in known), {})

    def _passed_labels(self, incoming: Callable[[str], list[str] | None]) -> list[str] | None:
        """The labels of an output that has none of its own, from those that reach the inputs."""
        return None

    def _build(self, site: Site) -> None:
        """Add the elements that drive its outputs."""
        raise NotImplementedError

    def _metrics(self, time: Array, read: Callable[[str], Array]) -> dict[str, float] | None:
        """A monitor's figures, from the signals at its ports."""
        return None

    def __getitem__(self, name: str) -> Port:
        for port in (*self.inputs, *self.outputs):
            if port.name == name:
                return port
        names = ", ".join(port.name for port in (*self.inputs, *self.outputs))
        raise KeyError(f"block {self.name} has no port {name!r}; its ports are {names}")

    def __getattr__(self, name: str) -> Port:
        if name.startswith("_") or "outputs" not in vars(self):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(port.name for port in (*self.inputs, *self.outputs))]

    def __getstate__(self) -> dict[str, Any]:
        return {key: _encode(value) for key, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: _decode(value) for key, value in state.items()})

    def __repr__(self) -> str:
        sides = (", ".join(port.name for port in ports) for ports in (self.inputs, self.outputs))
        return "<{} {}: ({}) -> ({})>".format(type(self).__name__, self.name, *sides)


class Channelwise(Block):
    """A block that treats each entry of ``u`` by itself, and passes its labels on to ``y``."""

    def __init__(self, name: str | None, width: int | None = None) -> None:
        super().__init__(name)
        self._input("u", width)
        self._output("y", width)

    def _passed_labels(self, incoming: Callable[[str], list[str] | None]) -> list[str] | None:
        return incoming("u")


def as_name(name: Any) -> str:
    """The name of a block or of a signal."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string; got {type(name).__name__}")
    if not name:
        raise ValueError("name must not be empty")
    return name


def as_channels(width: Any = None, **values: Any) -> tuple[Any, ...]:
    """The width that the parameters fix, or None, and then each as one number or a vector."""
    width = None if width is None else as_count(width, "width")
    arrays = []
    for name, value in values.items():
        array = as_array(value, name)
        if array.ndim:
            array = as_vector(array, name, array.size if width is None else width, "one a channel")
            width = len(array)
        arrays.append(array)
    return width, *arrays


def _width_and_labels(width: int | Sequence[str] | None) -> tuple[int | None, Any]:
    if width is None or isinstance(width, int | np.integer):
        return width, None
    return len(width), tuple(width)

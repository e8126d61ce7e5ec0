"""What every block has: ports, equations and a picture."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from blocks.parameters import construction_of, reconstruct, warn_if_unread
from obstoolbox.toolkit import Array, BlockEquations, HoldsSystems, as_array, as_count, as_vector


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
    plotted : bool
        Whether `Run.plot` shows an output by default.
    indicator : bool
        Whether an output only reports, as an alarm does, so that `Diagram.to_system` leaves it out
        by default.
    """

    block: "Block"
    name: str
    is_input: bool
    width: int | None
    labels: tuple[str, ...] | None = None
    optional: bool = False
    plotted: bool = False
    indicator: bool = False

    def __repr__(self) -> str:
        side = "input" if self.is_input else "output"
        width = "" if self.width is None else f", width {self.width}"
        return f"<{side} port {self.block.name}.{self.name}{width}>"


@dataclass(frozen=True)
class Icon:
    """How a block is drawn.

    Attributes
    ----------
    text : str or None
        The lines under its name. The default is its class, unless the name says that.
    fill : str
        Its colour.
    form : {"box", "round", "stack", "triangle", "circle"}
        Its outline. A circle holds two inputs at most, and no text.
    curve : sequence of (x, y)
        A line to draw under the text of a box, such as its characteristic. It is scaled to fit.
    marks : sequence of str
        The texts beside its inputs. The default is the names of its ports, if it has several.
    ordered : bool
        Whether its ports keep their order, even where wires must cross.
    loop_start : int
        A feedback loop is drawn from its block with the highest value. A sum that subtracts has 4,
        a plant 1 and an observer -4; a wire from outside the loop adds 2.
    parameters : sequence of str
        More lines under `text`, such as its limits.
    """

    text: str | None = None
    fill: str = "white"
    form: Literal["box", "round", "stack", "triangle", "circle"] = "box"
    curve: Sequence[tuple[float, float]] = ()
    marks: Sequence[str] = ()
    ordered: bool = False
    loop_start: int = 0
    parameters: Sequence[str] = ()


class Threshold(NamedTuple):
    """What a monitor holds an output to: a `level` for its norm, or one for each entry's size."""

    name: str
    level: Array
    start: float = -np.inf
    alarm: str | None = None  # the output that is 1 while the level is passed


@runtime_checkable
class Wired(Protocol):
    """What runs, drawings and outer diagrams read of a diagram."""

    name: str

    @property
    def blocks(self) -> Mapping[str, "Block"]: ...
    @property
    def wires(self) -> list[tuple[Port, Port]]: ...
    @property
    def outputs(self) -> Mapping[str, Port]: ...


class Block(HoldsSystems):
    """The base of all blocks. A port is an attribute, ``block.y``, and an item, ``block["y"]``.

    A subclass adds its ports in its constructor, and defines `write_equations`. A block keeps no
    state between runs, so it may stand in several diagrams. If the constructor is `settable`, as
    in every block of the library, its arguments are attributes that can be set.

    Attributes
    ----------
    name : str
        The name that was given, or that of its kind. A diagram numbers the latter if it must.
    inputs, outputs : tuple of Port
        Its ports.
    time_base : float, True or None
        0 for continuous states, the period of sampled ones, or True for the diagram's period.
    drawn_as : Icon
        Its picture.
    is_source : bool
        Whether its one output ``y`` is known beforehand, and so an input of `Diagram.to_system`.
    is_diagram_input : bool
        Whether it stands for a signal from outside, as `Input` does, whose name it then reserves.
    passes_small_signals : bool
        Whether ``y = u`` near 0, as in a saturation, so that poles and margins leave it out.
    """

    # A port's name is an attribute too, so those of the interface are phrases that name no signal.
    time_base: float | bool | None = None
    drawn_as = Icon()
    is_source = False
    is_diagram_input = False
    passes_small_signals = False
    inner_diagram: Wired | None = None
    _default_name = ""

    def __init_subclass__(cls, name: str = "", **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._default_name = name or cls._default_name

    def __init__(self, name: str | None = None) -> None:
        self._named = name is not None
        default = self._default_name or type(self).__name__.lower()
        self.name = default if name is None else as_name(name)
        self.inputs: tuple[Port, ...] = ()
        self.outputs: tuple[Port, ...] = ()

    def add_input(self, name: str, width: Any = None, *, optional: bool = False) -> None:
        """Add the input `name`. Its `width` is a number, its labels, or None to follow the wires.

        An `optional` input may be left unconnected.
        """
        port = Port(self, name, True, *_width_and_labels(width), optional=optional)
        vars(self)["inputs"] += (port,)

    def add_output(
        self, name: str, width: Any = None, *, plotted: bool = False, indicator: bool = False
    ) -> None:
        """Add or replace the output `name`, of a `width` as in `add_input`.

        `plotted` and `indicator` are as in `Port`.
        """
        others = (port for port in self.outputs if port.name != name)
        port = Port(
            self, name, False, *_width_and_labels(width), plotted=plotted, indicator=indicator
        )
        vars(self)["outputs"] = (*others, port)

    def set_parameters(self, **values: Any) -> None:
        """Set several parameters at once to `values`, where they are only valid together."""
        reconstruct(self, values)

    def write_equations(self, eq: BlockEquations) -> None:
        """Write on `eq` the equations that drive every output. It is called anew for each run."""
        raise NotImplementedError(f"{type(self).__name__} must define write_equations")

    def write_small_signals(self, eq: BlockEquations) -> None:
        """Write on `eq` what poles and margins are to linearise, if not its usual equations."""
        if self.passes_small_signals:
            eq.gain(1, "u", "y")
        else:
            self.write_equations(eq)

    def with_signal(self, value: Any) -> "Block":
        """A copy of a diagram's input that gives `value`, as passed to `Diagram.simulate`."""
        raise NotImplementedError(f"{type(self).__name__} must define with_signal")

    def as_outer_port(self) -> Port:
        """The input port that a diagram's input becomes where the diagram is a block."""
        return replace(self.y, is_input=True)

    def infer_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        """The widths, by port, that follow from those `known`. By default open ones are equal."""
        ports = [port.name for port in (*self.inputs, *self.outputs) if port.width is None]
        return next((dict.fromkeys(ports, known[name]) for name in ports if name in known), {})

    def infer_labels(self, incoming: Mapping[str, list[str] | None]) -> list[str] | None:
        """The labels of an output that has none of its own, from those `incoming` at each input."""
        return None

    def compute_metrics(self, time: Array, read: Callable[[str], Array]) -> dict[str, float] | None:
        """A monitor's row of `Run.metrics`. `read` gives a port's signal over `time`, by name."""
        return None

    def _remarks(self, time: Array, read: Callable[[str], Array]) -> list[str]:
        """Warnings about a finished run, whose signals `read` gives as to `compute_metrics`."""
        return []

    def _thresholds(self) -> dict[str, Threshold]:
        """What `Run.plot` draws with an output, by its name."""
        return {}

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

    def __setattr__(self, name: str, value: Any) -> None:
        if name in construction_of(self).parameters:
            reconstruct(self, {name: value})
        else:
            warn_if_unread(self, name)
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(port.name for port in (*self.inputs, *self.outputs))]

    def __repr__(self) -> str:
        sides = (", ".join(port.name for port in ports) for ports in (self.inputs, self.outputs))
        return "<{} {}: ({}) -> ({})>".format(type(self).__name__, self.name, *sides)


class Channelwise(Block):
    """A base for blocks with a `name`, from `u` to `y` of one `width`, that pass labels on."""

    def __init__(self, name: str | None = None, width: int | None = None) -> None:
        super().__init__(name)
        self.add_input("u", width)
        self.add_output("y", width)

    def infer_labels(self, incoming: Mapping[str, list[str] | None]) -> list[str] | None:
        return incoming["u"]


def as_name(name: Any) -> str:
    """The name of a block or of a signal."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string; got {type(name).__name__}")
    if not name:
        raise ValueError("name must not be empty")
    return name


def as_channels(width: Any = None, /, **values: Any) -> tuple[Any, ...]:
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


def _width_and_labels(width: int | Sequence[str] | None) -> tuple[Any, Any]:
    if width is None or isinstance(width, int | np.integer):
        return width, None
    return len(width), tuple(width)

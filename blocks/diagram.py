"""Diagrams: blocks and the wires between them."""

import functools
import itertools
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar, overload

from blocks import analysis
from blocks.block import Block, Port, as_name
from blocks.conversion import to_system
from blocks.drawing import picture
from blocks.observed import observed_plants
from blocks.run import Run
from blocks.subdiagram import Subdiagram
from blocks.wiring import Key, Wiring, mismatch, only_port, title
from obstoolbox.toolkit import (
    TOLERANCE,
    as_seed,
    as_times,
    as_tolerance,
    gathers_warnings,
    html,
    pole_table,
    run_network,
    warn,
    warn_of_another_origin,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

AnyBlock = TypeVar("AnyBlock", bound=Block)


class Diagram:
    """Blocks and wires, of any mix of kinds and sample rates.

    A discrete block reads its inputs at the start of the run and once a period after, and holds
    its outputs between. Algebraic loops are solved. The order of adding decides nothing.

    Parameters
    ----------
    name : str, optional
        The name of the diagram, also as a block in another and as a system.

    Examples
    --------
    >>> import control as ct, blocks
    >>> d = blocks.Diagram()
    >>> step, error = d.add(blocks.Step()), d.add(blocks.Sum("+-"))
    >>> motor = d.add(blocks.System(ct.tf(1, [1, 0])))
    >>> d.connect(step, error.u0); d.connect(error, motor); d.connect(motor, error.u1)
    >>> d.simulate([0, 1, 2])[motor.y].round(4).tolist()
    [[0.0, 0.6321, 0.8647]]
    """

    def __init__(self, name: str | None = None) -> None:
        self._named = name is not None
        self.name = "diagram" if name is None else as_name(name)
        self._blocks: dict[str, Block] = {}
        self._names: dict[Block, str] = {}
        self._drivers: dict[Port, Port] = {}
        self._outputs: dict[str, Port] = {}

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name, in the order in which they were added."""
        return MappingProxyType(self._blocks)

    @property
    def wires(self) -> list[tuple[Port, Port]]:
        """Each wire as its output port and the input port that it drives."""
        return [(source, target) for target, source in self._drivers.items()]

    @property
    def outputs(self) -> Mapping[str, Port]:
        """The signals that were named by `output`."""
        return MappingProxyType(self._outputs)

    @overload
    def add(self, block: AnyBlock, *, name: str | None = None) -> AnyBlock: ...
    @overload
    def add(self, block: "Diagram", *, name: str | None = None) -> Subdiagram: ...
    def add(self, block: Any, *, name: str | None = None) -> Any:
        """Add a block, and return it.

        Parameters
        ----------
        block : Block or Diagram
            A diagram becomes a `Subdiagram`, as it stands now.
        name : str, optional
            Its name here. The default is its own, with a number if it was given none and another
            block has that name.
        """
        if isinstance(block, Diagram):
            block = Subdiagram(block, name=name)
        if not isinstance(block, Block):
            hint = "; wrap a system in Plant, Observer or System" if hasattr(block, "dt") else ""
            raise TypeError(f"block must be a block or a diagram; got {type(block).__name__}{hint}")
        if block in self._names:
            raise ValueError(f"this block is in the diagram already, as {self._names[block]}")
        if name is None and not block._named:
            numbered = (f"{block.name}{k}" for k in itertools.count(2))
            name = next(n for n in itertools.chain([block.name], numbered) if n not in self._blocks)
        name = as_name(block.name if name is None else name)
        if name in self._blocks or (block.is_diagram_input and name in self._outputs):
            raise ValueError(f"the name {name!r} is taken in this diagram; choose another")
        self._blocks[name], self._names[block] = block, name
        return block

    def connect(self, source: Port | Block | str, *targets: Port | Block | str) -> None:
        """Wire an output port to one or more input ports.

        Parameters
        ----------
        source : Port, Block or str
            An output port, a block that has only one, a string such as ``"plant.y"``, or a name
            from `output`.
        *targets : Port, Block or str
            Input ports, given in the same ways. Each can have only one source.
        """
        start = self._port(source, is_input=False)
        if not targets:
            raise TypeError(f"connect needs an input port for {title(self._key(start))} to drive")
        drivers = dict.fromkeys((self._port(target, is_input=True) for target in targets), start)
        for end in drivers:
            if end in self._drivers:
                raise ValueError(
                    f"{title(self._key(end))} is driven by {title(self._key(self._drivers[end]))} "
                    f"already, so {title(self._key(start))} cannot drive it too; add them in a Sum"
                )
            if start.width is not None and end.width not in (None, start.width):
                raise ValueError(mismatch(self._key(start), start.width, self._key(end), end.width))
        self._drivers |= drivers

    def output(self, name: str, source: Port | Block | str) -> None:
        """Name a signal as an output of the diagram.

        It is then ``run[name]``, an output of `to_system`, and a port where the diagram is a
        block in another. Inputs are `Input` blocks.

        Parameters
        ----------
        name : str
            The name.
        source : Port, Block or str
            An output port, as for `connect`.
        """
        if as_name(name) in self._outputs or name in self._inputs():
            raise ValueError(f"the diagram has an input or an output named {name!r} already")
        self._outputs[name] = self._port(source, is_input=False)

    @gathers_warnings
    def simulate(self, T: Any, inputs: Any = None, *, seed: Any = 0, tol: float = TOLERANCE) -> Run:
        """Run the diagram from its initial states.

        Linear diagrams are solved exactly, at any mix of rates. Samples and steps that fall
        between the times `T` are still taken when they are due.

        Parameters
        ----------
        T : array_like
            The times at which to record, increasing, and even or not.
        inputs : mapping, optional
            Values for `Input` blocks, by name: a constant, an array of signal by time, a table, a
            function of time, or a source block. With only one `Input`, the value alone will do.
        seed : int or numpy.random.Generator, optional
            For the `Noise` blocks that have no seed of their own. None gives new noise.
        tol : float, optional
            The relative tolerance of the integrator, for continuous nonlinear diagrams.

        Returns
        -------
        Run

        Raises
        ------
        obstoolbox.DivergenceError
            If a signal overflows. It gives the time.
        """
        time, tol, wiring = as_times(T), as_tolerance(tol), Wiring(self)
        names = self._inputs()
        if not isinstance(inputs, Mapping | None):
            if len(names) != 1:
                raise TypeError(
                    f"inputs must map names to signals; the diagram's Inputs are {names or 'none'}"
                )
            inputs = {names[0]: inputs}
        for name, value in (inputs or {}).items():
            if name not in names:
                raise ValueError(f"the diagram has no Input {name!r}; it has {names or 'none'}")
            wiring.blocks[name] = self._blocks[name].with_signal(value)
        network, signals = wiring.build(time, as_seed(seed))
        run = Run(time, wiring, signals, run_network(network, tol), self._references())
        for path, block in wiring.blocks.items():
            for message in block._remarks(time, functools.partial(run._read, path)):
                warn(f"{path}: {message}", stacklevel=2)
        for observed in observed_plants(wiring, run._read):
            warn_of_another_origin(*observed, time[0])
        return run

    def to_system(self, inputs: Any = None, outputs: Any = None, *, dt: float | None = None) -> Any:
        """The diagram as the narrowest system that holds it, with its signals' names.

        Parameters
        ----------
        inputs : signal or list of signals, optional
            Sources, which stand for any signal, or input ports, whose wires are then cut. Sources
            that are left out are 0. The default is all sources and additive faults.
        outputs : signal or list of signals, optional
            The default is those named by `output`, or else the outputs of all other blocks.
        dt : float, optional
            Discretise a linear diagram at this period, a multiple of every period in it. The
            result is exact at the sample instants for inputs that are held between them.

        Returns
        -------
        system
            A `control.StateSpace` if it can be, and otherwise a `DescriptorSystem`, a
            `FractionalSystem` or a `control.NonlinearIOSystem`. Initial states are not part of it.

        Raises
        ------
        ValueError
            If no one system can hold the diagram. It names the blocks that prevent it.
        """
        return to_system(Wiring(self), self.name if self._named else None, inputs, outputs, dt)

    def poles(self, *, at: Any = None) -> "pd.DataFrame":
        """The poles of the diagram, for small signals. They are discrete if any block is sampled.

        Limits count as inactive, and a quantiser as a wire.

        Parameters
        ----------
        at : mapping, optional
            The point at which a nonlinear diagram is linearised: the states of blocks and the
            values of sources, by block or by name. Other sources are as at time 0, and other
            states are brought to rest, starting from their initial values.

        Returns
        -------
        pandas.DataFrame
            A row for each ``pole``, the slowest first, with its ``decay_rate``, ``frequency`` and
            ``damping``.

        Raises
        ------
        ValueError
            If it is fractional, has no slope at the point, or has no point of rest and none stated.
        """
        return pole_table(analysis.small_signals(Wiring(self), at, stacklevel=3))

    def margins(self, port: Port | Block | str, *, at: Any = None) -> "pd.DataFrame":
        """The stability margins for a change of gain or phase at a port.

        Parameters
        ----------
        port : Port, Block or str
            Where the loop is broken: at one input, or at an output for all that it drives.
        at : mapping, optional
            As for `poles`.

        Returns
        -------
        pandas.DataFrame
            A row for each channel with the others closed and, if there are several, a row
            ``"all inputs"`` for changes in all at once. Unless ``stable``, the rest is NaN.

            - ``lower_gain_margin``, ``gain_margin``: the factors between which it stays stable.
            - ``phase_margin``: in degrees, at ``crossover``, in radians per unit time.
            - ``delay_margin``: the least delay that uses up the phase at a crossover.
            - ``disk_margin``: for gain and phase together; 2 is as good as a passive loop.
            - ``peak_sensitivity``: the peak of ``1 / (1 + loop gain)``.

        Raises
        ------
        ValueError
            As `poles` does, and if the port is on no loop.
        """
        return analysis.margins(Wiring(self), port, at)

    def draw(self, *, depth: int | None = None, width: float | None = picture.WIDTH) -> "Figure":
        """Draw the diagram from left to right, with feedback running back underneath.

        It works on an unfinished diagram too: an input that lacks its wire has a red ring.

        Parameters
        ----------
        depth : int, optional
            How many levels of sub-diagrams to draw under it. The default is all.
        width : float or None, optional
            In inches. A wider diagram turns at the edge and goes on underneath, in the other
            direction. With None it stays in one row.

        Returns
        -------
        matplotlib.figure.Figure
            Sized to fit. Its ``savefig`` writes SVG, PDF or PNG.
        """
        return picture.draw(self, depth, width)

    def _repr_svg_(self) -> str:
        return html.svg(picture.draw(self, managed=False))

    def _references(self) -> dict[str, str]:
        """The signals that are to follow others, where the wires do not show it."""
        return {}

    def _inputs(self) -> list[str]:
        return [name for name, block in self._blocks.items() if block.is_diagram_input]

    def _key(self, port: Port) -> Key:
        return self._names[port.block], port.name

    def _port(self, given: Any, is_input: bool) -> Port:
        if isinstance(given, str) and not is_input and given in self._outputs:
            return self._outputs[given]
        if isinstance(given, str):
            name, _, port = (given, "", "") if given in self._blocks else given.rpartition(".")
            if name not in self._blocks:
                raise KeyError(
                    f"the diagram has no block for {given!r}; it has {list(self._blocks)}"
                )
            given = self._blocks[name][port] if port else self._blocks[name]
        if not isinstance(given, Port | Block):
            raise TypeError(f"a wire joins ports, such as plant.y; got {type(given).__name__}")
        block = given if isinstance(given, Block) else given.block
        if block not in self._names:
            raise ValueError(f"block {block.name} is not in this diagram; add it first")
        found = only_port(block, self._names[block], is_input) if given is block else given
        assert isinstance(found, Port)
        if found.is_input != is_input:
            raise ValueError(
                f"{title(self._key(found))} is an {'input' if found.is_input else 'output'}; a "
                "wire goes from an output to an input"
            )
        return found

    def __copy__(self) -> "Diagram":
        other = object.__new__(type(self))
        for key, value in vars(self).items():
            vars(other)[key] = dict(value) if isinstance(value, dict) else value
        return other

    def __repr__(self) -> str:
        size = f"{len(self._blocks)} blocks, {len(self._drivers)} wires"
        return f"<{type(self).__name__} {self.name}: {size}>"

    def __str__(self) -> str:
        blocks = [f"  {name} ({type(block).__name__})" for name, block in self._blocks.items()]
        wires = [f"  {title(self._key(a))} -> {title(self._key(b))}" for a, b in self.wires]
        return "\n".join([f"Diagram {self.name}", "blocks:", *blocks, "wires:", *wires])

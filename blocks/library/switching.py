"""Blocks that switch, bend or multiply their inputs."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from blocks.block import Block, Channelwise, Icon, as_channels
from blocks.library.captions import number, span
from blocks.library.controllers import mixture
from blocks.library.limits import LARGEST, as_sizes, as_time_base
from blocks.parameters import settable
from obstoolbox.toolkit import Array, BlockEquations, Excess, Interpolation, as_array, as_count


class DeadZone(Channelwise, name="dead_zone"):
    """``y = u - clip(u, -width, width)``: 0 within the zone. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    width : array_like or tuple
        How far the zone reaches on each side of 0, or the tuple ``(lower, upper)``. Each is
        one number, or a list of one a channel.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, width: Any, *, name: str | None = None) -> None:
        channels, self._lower, self._upper = as_sizes(width, "width")
        if (self._upper / 2 - self._lower / 2 == LARGEST).any():
            raise ValueError(f"width must be finite; got {width}")
        super().__init__(name, channels)
        curve = (-2, -1), (-1, 0), (1, 0), (2, 1)
        self.drawn_as = Icon(curve=curve, parameters=span(self._lower, self._upper))

    def write_equations(self, eq: BlockEquations) -> None:
        eq.function(Excess(self._lower, self._upper), "u", "y", vectorised=True)


class Lookup(Channelwise, name="lookup"):
    """``y = numpy.interp(u, points, values)``, for each channel. Ports: ``u`` in, ``y`` out.

    It is linear between the points, and keeps the first or the last value outside them.

    Parameters
    ----------
    points : array_like
        Two or more inputs, increasing.
    values : array_like
        The output at each.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, points: Any, values: Any, *, name: str | None = None) -> None:
        self.points, self.values = as_array(points, "points"), as_array(values, "values")
        if self.points.ndim != 1 or len(self.points) < 2 or (np.diff(self.points) <= 0).any():
            raise ValueError("points must be a list of two or more numbers, each over the last")
        if self.values.shape != self.points.shape:
            raise ValueError(
                f"values must be a number for each of the {len(self.points)} points; got shape "
                f"{self.values.shape}"
            )
        super().__init__(name)
        curve = tuple(zip(self.points.tolist(), self.values.tolist(), strict=True))
        lines = [f"{len(curve)} points", *span(self.points[0], self.points[-1], "u:")]
        lines += span(self.values.min(), self.values.max(), "y:")
        self.drawn_as = Icon(curve=curve, parameters=lines)

    def write_equations(self, eq: BlockEquations) -> None:
        eq.function(Interpolation(self.points, self.values), "u", "y", vectorised=True)


class Relay(Channelwise, name="relay"):
    """``y`` turns `high` when ``u`` rises over `on`, and `low` when it falls under `off`.

    Without hysteresis it is low at the level itself. If a continuous loop holds u there, the relay
    slides, and y is the mean of its endless switching.

    Parameters
    ----------
    on, off : array_like, optional
        The levels: each one number, or one a channel. By default `off` is ``-on``.
    high, low : array_like, optional
        The outputs.
    initial : bool, optional
        Whether it starts on, if u starts between the levels.
    dt : float, optional
        The period, or 0. By default it is sampled in a discrete diagram with one period, and is
        otherwise continuous.
    name : str, optional
        The block's name.

    Examples
    --------
    >>> import blocks
    >>> d = blocks.Diagram()
    >>> relay = d.add(blocks.Relay(0.9, -0.9))
    >>> d.connect(d.add(blocks.Sine()), relay)
    >>> d.simulate([0, 3, 6])[relay].tolist()
    [[-1.0, 1.0, -1.0]]
    """

    @settable
    def __init__(
        self,
        on: Any = 0,
        off: Any = None,
        *,
        high: Any = 1,
        low: Any = -1,
        initial: Any = False,
        dt: float | None = None,
        name: str | None = None,
    ) -> None:
        width, self.on, self.high, self.low = as_channels(on=on, high=high, low=low)
        lower = 0 - self.on if off is None else off
        width, self._off, self.initial = as_channels(width, off=lower, initial=initial)
        if (self._off > self.on).any():
            raise ValueError(f"off must not be over on; got off={self._off} and on={self.on}")
        if not np.isin(self.initial, (0, 1)).all():
            raise ValueError(f"initial must be True, for on, or False; got {initial}")
        super().__init__(name, width)
        self.time_base = None if dt is None else as_time_base(dt)
        gap = float((self.on > self._off).any())
        curve = (-2, 0), (gap, 0), (gap, 1), (2, 1), (-gap, 1), (-gap, 0)
        lines = [
            f"{number(self.high)} above {number(self.on)}",
            f"{number(self.low)} below {number(self._off)}",
        ]
        self.drawn_as = Icon(curve=curve, parameters=lines)

    def write_equations(self, eq: BlockEquations) -> None:
        eq.follow_diagram()
        closed = eq.switch("u", len(eq["u"]), self.on, self._off, self.initial)
        eq.function(functools.partial(mixture, self.high, self.low), closed, "y", vectorised=True)


class Switch(Block, name="switch"):
    """``y = u0`` where ``control > threshold``, and otherwise ``u1``.

    Ports: ``u0``, ``control`` and ``u1`` in, ``y`` out. One control may switch all channels.

    Parameters
    ----------
    threshold : array_like, optional
        One number, or one for each entry of the control.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, threshold: Any = 0, *, name: str | None = None) -> None:
        width, self.threshold = as_channels(threshold=threshold)
        super().__init__(name)
        self.add_input("u0")
        self.add_input("control", width)
        self.add_input("u1")
        self.add_output("y")
        self.drawn_as = Icon(ordered=True, parameters=[f"u0 if > {number(self.threshold)}"])

    def infer_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        ports = "u0", "u1", "y"
        wide = [known["control"]] if known.get("control", 1) > 1 else []
        widths = [*wide, *(known[name] for name in ports if name in known)]
        return dict.fromkeys(ports, widths[0]) if widths else {}

    def infer_labels(self, incoming: Mapping[str, list[str] | None]) -> list[str] | None:
        return incoming["u0"] if incoming["u0"] == incoming["u1"] else None

    def write_equations(self, eq: BlockEquations) -> None:
        over = eq.switch("control", len(eq["control"]), self.threshold)
        eq.function(_choose, [over, "u0", "u1"], "y", vectorised=True)


def _choose(share: Array, first: Array, second: Array) -> Array:
    between = second + share * (first - second)
    return np.where(share == 1, first, np.where(share == 0, second, between))


class Product(Block, name="product"):
    """``y = u0 * u1 * ...``, entry by entry. Ports: ``u0``, ``u1``, ... in, ``y`` out.

    An input of width 1 multiplies every channel.

    Parameters
    ----------
    operations : str or int, optional
        A ``*`` or a ``/`` for each input, or the number of factors.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, operations: str | int = "**", *, name: str | None = None) -> None:
        if not isinstance(operations, str):
            operations = "*" * as_count(operations, "operations", 1)
        if not operations or set(operations) - set("*/"):
            raise ValueError(
                f"operations must be a * or a / for each input, such as '*/'; got {operations!r}"
            )
        super().__init__(name)
        self.operations = operations
        for k in range(len(operations)):
            self.add_input(f"u{k}")
        self.add_output("y")
        marks = operations.replace("*", "\N{MULTIPLICATION SIGN}").replace("/", "\N{DIVISION SIGN}")
        self.drawn_as = Icon(marks=marks)

    def infer_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        widths = {port.name: known[port.name] for port in self.inputs if port.name in known}
        if wide := {name: width for name, width in widths.items() if width != 1}:
            return dict.fromkeys([*wide, "y"], next(iter(wide.values())))
        return {"y": 1} if len(widths) == len(self.inputs) else {}

    def write_equations(self, eq: BlockEquations) -> None:
        product = functools.partial(_product, self.operations)
        eq.function(product, [port.name for port in self.inputs], "y", vectorised=True)


def _product(operations: str, *factors: Array) -> Any:
    result: Any = 1.0
    for operation, factor in zip(operations, factors, strict=True):
        result = result * factor if operation == "*" else result / factor
    return result

"""Nonlinear blocks without memory."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blocks.block import Block, Channelwise, Icon, as_channels
from blocks.library.captions import number, span
from blocks.library.limits import LARGEST, finite
from blocks.parameters import settable
from obstoolbox.toolkit import Array, BlockEquations, Clip, as_count


class Saturation(Channelwise, name="saturation"):
    """``y = min(max(u, lower), upper)``. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    lower, upper : array_like
        One number, or one a channel; infinite or None for no limit. Given alone, the first is the
        largest size, so ``Saturation(2)`` is ``Saturation(-2, 2)``.
    name : str, optional
        The block's name.
    """

    passes_small_signals = True

    @settable
    def __init__(self, lower: Any, upper: Any = ..., *, name: str | None = None) -> None:
        single = upper is ...
        high = finite(lower if single else upper, LARGEST)
        width, low, high = as_channels(lower=finite(lower, -LARGEST), upper=high)
        low = -high if single else low
        if (low > high).any():
            wanted = "a single limit must be 0 or more" if single else "lower is over upper"
            raise ValueError(f"{wanted}; got {lower}" + ("" if single else f" and {upper}"))
        super().__init__(name, width)
        self.lower, self.upper = low, high
        curve = (-2, -1), (-1, -1), (1, 1), (2, 1)
        self.drawn_as = Icon(curve=curve, parameters=span(low, high))

    def write_equations(self, eq: BlockEquations) -> None:
        eq.function(Clip(self.lower, self.upper), "u", "y", vectorised=True)

    def write_small_signals(self, eq: BlockEquations) -> None:
        self.write_equations(eq)  # a limit counts as inactive, and warns if it is not


class Quantiser(Channelwise, name="quantiser"):
    """``y = step * round(u / step)``, halves away from zero. Ports: ``u`` in, ``y`` out.

    Parameters
    ----------
    step : array_like
        The distance between levels: one number, or one a channel. A channel with 0 is not rounded.
    name : str, optional
        The block's name.
    """

    passes_small_signals = True

    @settable
    def __init__(self, step: Any, *, name: str | None = None) -> None:
        width, self.step = as_channels(step=step)
        if (self.step < 0).any() or not self.step.any():
            raise ValueError(f"step must be positive; got {step}")
        super().__init__(name, width)
        stairs = [(k + side, k) for k in range(4) for side in (0, 1)]
        self.drawn_as = Icon(curve=stairs, parameters=[f"step {number(self.step)}"])

    def write_equations(self, eq: BlockEquations) -> None:
        eq.function(functools.partial(_round, self.step), "u", "y", vectorised=True)


def _round(step: Array, u: Array) -> Array:
    exact = step == 0
    rounded = step * np.trunc(u.T / (step + exact) + np.copysign(0.5, u.T))
    return (np.where(exact, u.T, rounded) if exact.any() else rounded).T


class Function(Block, name="function"):
    """``y = function(u)``. Ports: ``u`` in, or ``u0``, ``u1``, ... for several; ``y`` out.

    Parameters
    ----------
    function : callable
        It takes a flat array for each input port, and returns a number or an array. It must be
        pure: it is called many times a step, and not in the order of time.
    inputs : int, optional
        The number of input ports, 1 or more.
    width : int, optional
        The number of values that it returns. By default a trial call finds out.
    timed : bool, optional
        Pass the time first: ``function(t, u)``.
    name : str, optional
        The block's name.

    Examples
    --------
    >>> import blocks
    >>> d = blocks.Diagram()
    >>> ramp, square = d.add(blocks.Ramp()), d.add(blocks.Function(lambda u: u**2))
    >>> d.connect(ramp, square)
    >>> d.simulate([0, 1, 2, 3])[square].tolist()
    [[0.0, 1.0, 4.0, 9.0]]
    """

    @settable
    def __init__(
        self,
        function: Callable[..., Any],
        *,
        inputs: int = 1,
        width: int | None = None,
        timed: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        if not callable(function):
            raise TypeError(f"function must be callable; got {type(function).__name__}")
        self.function, self.timed = function, bool(timed)
        for k in range(as_count(inputs, "inputs", 1)):
            self.add_input("u" if inputs == 1 else f"u{k}")
        self.add_output("y", as_channels(width)[0])

    def infer_widths(self, known: Mapping[str, int]) -> dict[str, int]:
        if "y" in known or any(port.name not in known for port in self.inputs):
            return {}
        arguments = [0.0] * self.timed + [np.ones(known[port.name]) for port in self.inputs]
        try:
            with np.errstate(all="ignore"):
                return {"y": np.size(self.function(*arguments))}
        except Exception as error:
            error.add_note(f"raised by {self.name} in a trial call with ones; width= avoids that")
            raise

    def write_equations(self, eq: BlockEquations) -> None:
        eq.function(self.function, [port.name for port in self.inputs], "y", self.timed)

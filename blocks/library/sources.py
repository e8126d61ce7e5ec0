"""Blocks that make signals. Each has one port, ``y``.

A parameter is one number or one for each channel. If all are numbers, the source is as wide as
what it drives.
"""

import zlib
from dataclasses import replace
from typing import Any

from blocks.block import Block, Icon, as_channels
from blocks.library.captions import nonzero, number
from blocks.parameters import settable
from obstoolbox.toolkit import BlockEquations, as_number, as_seed


class Source(Block):
    """A base for blocks with a `name`, whose one output `y` has a `width` and is known ahead."""

    is_source = True
    drawn_as = Icon(fill="#fdf3d3")

    def __init__(self, name: str | None = None, width: Any = None) -> None:
        super().__init__(name)
        self.add_output("y", width)

    def _show(self, *parameters: str) -> None:
        self.drawn_as = replace(type(self).drawn_as, parameters=parameters)


class Constant(Source, name="constant"):
    """``y = value``.

    Parameters
    ----------
    value : array_like
        One number, or one a channel.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, value: Any, *, name: str | None = None) -> None:
        width, self.value = as_channels(value=value)
        super().__init__(name, width)
        self._show(number(self.value))

    def write_equations(self, eq: BlockEquations) -> None:
        eq.steps([], [self.value], "y")


class Step(Source, name="step"):
    """``y = value`` from `start` on, and `initial` before. The jump is exact, on a sample or not.

    Parameters
    ----------
    value : array_like, optional
        One number, or one a channel.
    start : float, optional
        The time of the jump.
    initial : array_like, optional
        The value before it.
    name : str, optional
        The block's name.

    Examples
    --------
    >>> import blocks
    >>> d = blocks.Diagram()
    >>> step = d.add(blocks.Step(2, start=1.5))
    >>> d.simulate([0, 1, 2])[step].tolist()
    [[0.0, 0.0, 2.0]]
    """

    @settable
    def __init__(
        self, value: Any = 1, start: float = 0, *, initial: Any = 0, name: str | None = None
    ) -> None:
        width, self.value, self.initial = as_channels(value=value, initial=initial)
        self.start = as_number(start, "start")
        super().__init__(name, width)
        self._show(f"{number(self.initial)} to {number(self.value)}", f"at {number(self.start)}")

    def write_equations(self, eq: BlockEquations) -> None:
        eq.steps([self.start], [self.initial, self.value], "y")


class Ramp(Source, name="ramp"):
    """``y = slope * max(t - start, 0)``.

    Parameters
    ----------
    slope : array_like, optional
        One number, or one a channel.
    start : float, optional
        When it begins to rise.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, slope: Any = 1, start: float = 0, *, name: str | None = None) -> None:
        width, self.slope = as_channels(slope=slope)
        self.start = as_number(start, "start")
        super().__init__(name, width)
        self._show(f"slope = {number(self.slope)}", *nonzero(start=self.start))

    def write_equations(self, eq: BlockEquations) -> None:
        eq.ramp(self.slope, self.start, "y")


class Sine(Source, name="sine"):
    """``y = amplitude * sin(frequency * t + phase)``, exact however coarse the times are.

    Parameters
    ----------
    amplitude : array_like, optional
        One number, or one a channel.
    frequency : array_like, optional
        In radians per unit time.
    phase : array_like, optional
        In radians.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(
        self, amplitude: Any = 1, frequency: Any = 1, phase: Any = 0, *, name: str | None = None
    ) -> None:
        width, *values = as_channels(amplitude=amplitude, frequency=frequency, phase=phase)
        self.amplitude, self.frequency, self.phase = values
        super().__init__(name, width)
        self._show(*nonzero(amplitude=self.amplitude, frequency=self.frequency, phase=self.phase))

    def write_equations(self, eq: BlockEquations) -> None:
        eq.sine(self.amplitude, self.frequency, self.phase, "y")


class Noise(Source, name="noise"):
    """White Gaussian noise, each sample held until the next.

    Parameters
    ----------
    deviation : array_like, optional
        The standard deviation of the samples: one number, or one a channel. For an intensity Q
        at steps h it is ``sqrt(Q / h)``.
    seed : int or numpy.random.Generator, optional
        Fixes this block's noise. By default the noise follows from the block's name and the seed
        of `Diagram.simulate`, so two blocks are independent and a run can be repeated.
    dt : float, optional
        The time between samples. By default there is one at each time of the run, or at each
        sample of the fastest discrete block if that is faster.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(
        self,
        deviation: Any = 1,
        *,
        seed: Any = None,
        dt: float | None = None,
        name: str | None = None,
    ) -> None:
        width, self.deviation = as_channels(deviation=deviation)
        if (self.deviation < 0).any():
            raise ValueError(f"deviation cannot be negative; got {deviation}")
        self.seed = None if seed is None else as_seed(seed)
        self.dt = None if dt is None else as_number(dt, "dt", positive=True)
        super().__init__(name, width)
        self._show(f"deviation {number(self.deviation)}")

    def write_equations(self, eq: BlockEquations) -> None:
        seed = [eq.seed, zlib.crc32(eq.name.encode())] if self.seed is None else self.seed
        eq.noise(self.deviation, seed, "y", self.dt)

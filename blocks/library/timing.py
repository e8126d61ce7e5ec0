"""Blocks that sample, hold and delay."""

from typing import Any

from blocks.block import Channelwise, Icon, as_channels
from blocks.library.captions import nonzero, number
from blocks.parameters import settable
from obstoolbox.toolkit import BlockEquations, as_count, as_number


class Sampler(Channelwise, name="sampler"):
    """``y(t) = u(t0 + k dt)`` for ``k = floor((t - t0) / dt)``, where the run starts at t0.

    Parameters
    ----------
    dt : float, optional
        The period. The default is that of the diagram's discrete blocks, if they have only one.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(self, dt: float | None = None, *, name: str | None = None) -> None:
        super().__init__(name)
        self.time_base = _as_period(dt)

    def write_equations(self, eq: BlockEquations) -> None:
        eq.sample("u", "y")


class Hold(Sampler, name="hold"):
    """A zero-order hold: ``y`` keeps the value that ``u`` had at the last sample instant.

    Every discrete block holds its outputs already. A hold matters where a continuous signal, such
    as a reference, has joined them on the way to the plant.

    Parameters
    ----------
    dt : float, optional
        The period. The default is that of the diagram's discrete blocks, if they have only one.
    name : str, optional
        The block's name.
    """


class Delay(Channelwise, name="delay"):
    """``y(t) = u(t - time)``. Ports: ``u`` in, ``y`` out.

    A whole number of periods, given `dt` or in a discrete diagram with one period, is a linear
    discrete system. Any other delay is a transport delay: its past is taken as linear between
    the instants of the run, so it is exact for held signals and otherwise of second order in the
    step of `T`.

    Parameters
    ----------
    time : float, optional
        The delay, in units of time.
    samples : int, optional
        The delay in samples, instead.
    dt : float, optional
        The period at which it samples. With `samples` the default is that of the diagram's
        discrete blocks, if they have only one.
    initial : array_like, optional
        The output until the first input comes through.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(
        self,
        time: float | None = None,
        *,
        samples: int | None = None,
        dt: float | None = None,
        initial: Any = 0,
        name: str | None = None,
    ) -> None:
        if (time is None) == (samples is None):
            raise TypeError("give the delay either as time or as samples")
        width, self.initial = as_channels(initial=initial)
        super().__init__(name, width)
        self._time = 0.0 if time is None else as_number(time, "time", nonnegative=True)
        self.samples = None if samples is None else as_count(samples, "samples")
        counted = f"{self.samples} sample{'s' * (self.samples != 1)}"
        length = f"time = {number(self._time)}" if samples is None else counted
        self.drawn_as = Icon(parameters=[length, *nonzero(initial=self.initial)])
        if samples is not None or dt is not None:
            self.time_base = _as_period(dt)

    def write_equations(self, eq: BlockEquations) -> None:
        time = self._time if self.samples is None else self.samples * (eq.period or 0)
        eq.delay(time, "u", "y", self.initial)


def _as_period(dt: Any) -> float | bool:
    return True if dt is None or dt is True else as_number(dt, "dt", positive=True)

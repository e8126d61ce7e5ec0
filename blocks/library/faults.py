"""Faults. One after a plant's output is a sensor fault, and one before its input an actuator fault.

Ports: ``u`` in, ``y`` out.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from blocks.block import Channelwise, Icon, as_channels
from blocks.library.captions import nonzero, number
from blocks.library.routing import as_choices
from blocks.parameters import settable
from obstoolbox.toolkit import Array, BlockEquations, Choice, as_number, positions


class _Fault(Channelwise):
    drawn_as = Icon(fill="#fbe0dd")

    def __init__(self, start: float, stop: float | None, channels: Any, name: str | None) -> None:
        super().__init__(name)
        self.start = as_number(start, "start")
        self._stop = np.inf if stop is None else as_number(stop, "stop")
        if self._stop <= self.start:
            raise ValueError(f"stop must be after start, {self.start:g}; got {self._stop:g}")
        self.channels = None if channels is None else as_choices(channels)

    def _show(self, *parameters: str) -> None:
        when = f"from {number(self.start)}" + f" to {number(self._stop)}" * (self._stop < np.inf)
        self.drawn_as = replace(type(self).drawn_as, parameters=(*parameters, when))

    def _chosen(self, eq: BlockEquations) -> list[int]:
        chosen = range(len(eq["u"])) if self.channels is None else self.channels
        return positions(chosen, eq.labels["u"], eq.name)

    def _while_active(self, eq: BlockEquations, value: Array, what: str, width: int) -> Array:
        return eq.steps([self.start, self._stop], [0, eq.per_channel(value, what, width), 0], width)

    def _add(self, eq: BlockEquations, fault: Array) -> None:
        identity = np.eye(len(eq["u"]))
        eq.gain(np.c_[identity, identity[:, self._chosen(eq)]], ["u", fault], "y")


class BiasFault(_Fault, name="bias"):
    """``y = u + size`` from `start` on. A diagram stays linear with it.

    Parameters
    ----------
    size : array_like
        One number, or one for each faulty channel.
    start, stop : float, optional
        When it begins, and when it ends, if it does.
    channels : int, str or sequence of them, optional
        The faulty channels, by position or by label. The default is all.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(
        self,
        size: Any,
        start: float = 0,
        *,
        stop: float | None = None,
        channels: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(start, stop, channels, name)
        self.size = as_channels(size=size)[1]
        self._show(*nonzero(size=self.size))

    def write_equations(self, eq: BlockEquations) -> None:
        self._add(eq, self._while_active(eq, self.size, "size", len(self._chosen(eq))))


class DriftFault(_Fault, name="drift"):
    """``y = u + rate * (t - start)`` from `start` on. A diagram stays linear with it.

    Parameters
    ----------
    rate : array_like
        Per unit time: one number, or one for each faulty channel.
    start : float, optional
        When it begins.
    channels : int, str or sequence of them, optional
        The faulty channels, by position or by label. The default is all.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(
        self, rate: Any, start: float = 0, *, channels: Any = None, name: str | None = None
    ) -> None:
        super().__init__(start, None, channels, name)
        self.rate = as_channels(rate=rate)[1]
        self._show(*nonzero(rate=self.rate))

    def write_equations(self, eq: BlockEquations) -> None:
        count = len(self._chosen(eq))
        self._add(eq, eq.ramp(eq.per_channel(self.rate, "rate", count), self.start, count))


class StuckFault(_Fault, name="stuck"):
    """``y = u`` until `start`, and from then on ``u(start)`` or a given value.

    Parameters
    ----------
    start, stop : float
        When it begins, and when it ends, if it does.
    value : array_like, optional
        Where it sticks: one number, or one for each faulty channel. The default is where it was.
    channels : int, str or sequence of them, optional
        The faulty channels, by position or by label. The default is all.
    name : str, optional
        The block's name.
    """

    @settable
    def __init__(
        self,
        start: float,
        *,
        stop: float | None = None,
        value: Any = None,
        channels: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(start, stop, channels, name)
        self.value = None if value is None else as_channels(value=value)[1]
        self._show(*([] if value is None else [f"at {number(self.value)}"]))

    def write_equations(self, eq: BlockEquations) -> None:
        chosen, passed = self._chosen(eq), eq["u"].copy()
        healthy, count = passed[chosen], len(chosen)
        if eq.time is None:
            raise ValueError(
                f"{eq.name} switches at a set time, which no time-invariant system does"
            )
        if self.value is None:
            frozen = eq.sample(healthy, count, at=self.start)
        else:
            frozen = self._while_active(eq, self.value, "value", count)
        active = self._while_active(eq, np.ones(1), "value", 1)
        passed[chosen] = eq.function(Choice(), [active, frozen, healthy], count, vectorised=True)
        eq.gain(1, passed, "y")

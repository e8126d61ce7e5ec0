"""Faults. One after a plant's output is a sensor fault, and one before its input an actuator fault.

Ports: ``u`` in, ``y`` out.
"""

from typing import Any

import numpy as np

from blocks.block import Channelwise, Site, as_channels
from blocks.library.routing import as_choices
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.labels import positions
from obstoolbox.simulation.network.elements import Function, Once
from obstoolbox.simulation.network.piecewise_linear import Choice
from obstoolbox.simulation.network.waveforms import Ramp, Samples, Waveform
from obstoolbox.systems.arguments import as_number


class _Fault(Channelwise):
    def __init__(self, start: float, stop: float | None, channels: Any, name: str | None) -> None:
        super().__init__(name)
        self._start = as_number(start, "start")
        self._stop = np.inf if stop is None else as_number(stop, "stop")
        if self._stop <= self._start:
            raise ValueError(f"stop must be after start, {self._start:g}; got {self._stop:g}")
        self._channels = None if channels is None else as_choices(channels)

    def _chosen(self, site: Site) -> list[int]:
        if self._channels is None:
            return list(range(len(site["u"])))
        return positions(self._channels, site.labels["u"], site.name)

    def _while_active(self, value: Array) -> Waveform:
        time = np.array([-np.inf, self._start, self._stop])
        return Samples(time, np.outer(value, [0, 1, 0]), held=True)

    def _add(self, site: Site, waveform: Waveform) -> None:
        chosen, identity = self._chosen(site), np.eye(len(site["u"]))
        inputs = np.r_[site["u"], site.network.add_source(site.name, waveform, len(chosen))]
        site.network.add_gain(site.name, inputs, site["y"], np.c_[identity, identity[:, chosen]])


class BiasFault(_Fault):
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

    _default_name = "bias"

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
        self._size = as_channels(size=size)[1]

    def _build(self, site: Site) -> None:
        size = site.spread(self._size, "size", len(self._chosen(site)))
        self._add(site, self._while_active(size))


class DriftFault(_Fault):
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

    _default_name = "drift"

    def __init__(
        self, rate: Any, start: float = 0, *, channels: Any = None, name: str | None = None
    ) -> None:
        super().__init__(start, None, channels, name)
        self._rate = as_channels(rate=rate)[1]

    def _build(self, site: Site) -> None:
        self._add(site, Ramp(site.spread(self._rate, "rate", len(self._chosen(site))), self._start))


class StuckFault(_Fault):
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

    _default_name = "stuck"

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
        self._value = None if value is None else as_channels(value=value)[1]

    def _build(self, site: Site) -> None:
        network, name, chosen = site.network, site.name, self._chosen(site)
        u, count = site["u"], len(chosen)
        if network.time is None:
            raise ValueError(f"{name} switches at a set time, which no time-invariant system does")
        if self._value is None:
            frozen = network.signal(count, name)
            network.add_gain(name, u[chosen], frozen, np.eye(count), Once(self._start))
        else:
            value = site.spread(self._value, "value", count)
            frozen = network.add_source(name, self._while_active(value), count)
        active = network.add_source(name, self._while_active(np.ones(1)), 1)
        passed = u.copy()
        passed[chosen] = faulty = network.signal(count, name)
        arguments = active, frozen, u[chosen]
        network.functions.append(Function(name, Choice(), arguments, faulty, vectorised=True))
        network.add_gain(name, passed, site["y"], np.eye(len(u)))

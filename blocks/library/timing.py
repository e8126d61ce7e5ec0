"""Blocks that sample, hold and delay."""

from typing import Any

import numpy as np

from blocks.block import Channelwise, Site, as_channels
from obstoolbox.simulation.network.elements import Lag, Part
from obstoolbox.systems.arguments import as_count, as_number
from obstoolbox.systems.conversion import check_size

#: A delay of more states than this is run from a record of its input, and not as a dense system.
_LONGEST_REGISTER = 500


class Sampler(Channelwise):
    """Reads ``u`` at the start of the run and once a period after. ``y`` is the last reading.

    Parameters
    ----------
    dt : float, optional
        The period. The default is that of the diagram's discrete blocks, if they have only one.
    name : str, optional
        The block's name.
    """

    _default_name = "sampler"

    def __init__(self, dt: float | None = None, *, name: str | None = None) -> None:
        super().__init__(name)
        self._timebases = (_as_period(dt),)

    def _build(self, site: Site) -> None:
        clock = site.network.clock(self._timebases[0], site.name)
        site.network.add_gain(site.name, site["u"], site["y"], np.eye(len(site["u"])), clock)


class Hold(Sampler):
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

    _default_name = "hold"


class Delay(Channelwise):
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

    _default_name = "delay"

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
        width, self._initial = as_channels(initial=initial)
        super().__init__(name, width)
        self._time = 0.0 if time is None else as_number(time, "time", nonnegative=True)
        self._samples = None if samples is None else as_count(samples, "samples")
        if samples is not None or dt is not None:
            self._timebases = (_as_period(dt),)

    def _build(self, site: Site) -> None:
        network, u, y = site.network, site["u"], site["y"]
        initial = site.spread(self._initial, "initial", len(u))
        period = network.periods[0] if len(network.periods) == 1 and not network.continuous else 0
        period = network.clock(self._timebases[0], site.name) if self._timebases else period
        samples = self._samples
        if samples is None and period:
            count = self._time / period
            samples = round(count) if abs(count - round(count)) < 1e-9 * max(count, 1) else None
        if samples is None and self._timebases:
            raise ValueError(
                f"{site.name} samples every {period:g}, so its time must be a multiple of that; "
                f"got {self._time:g}"
            )
        if samples and samples * len(u) > _LONGEST_REGISTER and network.time is not None:
            sampled = network.signal(len(u), site.name)
            network.add_gain(site.name, u, sampled, np.eye(len(u)), period)
            network.lags.append(Lag(site.name, sampled, y, samples * period, initial))
        elif samples:
            network.parts.append(_register(site, samples, period, initial))
        elif self._time:
            network.lags.append(Lag(site.name, u, y, self._time, initial))
        else:
            network.add_gain(site.name, u, y, np.eye(len(u)), period if self._timebases else None)


def _register(site: Site, samples: int, period: float, initial: Any) -> Part:
    m = len(initial)
    n = samples * m
    check_size(n, site.name)
    matrices = np.eye(n, k=-m), np.eye(n, m), np.eye(m, n, n - m), np.zeros((m, m))
    labels = tuple((site.name, f"past[{k}]") for k in range(n))
    return Part(
        site.name, site["u"], site["y"], *matrices, period, np.tile(initial, samples), labels
    )


def _as_period(dt: Any) -> float | bool:
    return True if dt is None or dt is True else as_number(dt, "dt", positive=True)

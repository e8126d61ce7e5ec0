"""Blocks with a state and limits: the PID controller, the integrator and the rate limiter."""

import functools
from typing import Any

import numpy as np

from blocks.block import Channelwise, Icon, as_channels
from blocks.library.captions import nonzero, span
from blocks.library.limits import LARGEST, as_limits, as_sizes, as_time_base
from blocks.parameters import settable
from obstoolbox.toolkit import Array, BlockEquations, Clip

_FILL = "#fdf0d5"
#: By default the derivative's filter is so many times faster than the derivative time kd / kp.
_FILTER_RATIO = 10


class Integrator(Channelwise, name="integrator"):
    """``y' = u``, or ``y[k+1] = y[k] + dt u[k]``, kept within limits. Ports: ``u`` in, ``y`` out.

    At a limit it stops, and it leaves as soon as u changes sign.

    Parameters
    ----------
    x0 : array_like, optional
        The initial output: one number, or one a channel.
    limits : tuple, optional
        ``(lower, upper)``, each one number or one a channel, or None for no limit. One number is
        the largest size.
    dt : float, optional
        The period; 0 for continuous time, or True for the diagram's period.
    name : str, optional
        The block's name.

    Examples
    --------
    >>> import blocks
    >>> d = blocks.Diagram()
    >>> tank = d.add(blocks.Integrator(limits=(0, 1.5)))
    >>> d.connect(d.add(blocks.Step(-1, start=2, initial=1)), tank)
    >>> d.simulate([0, 1, 2, 3, 4])[tank].round(9).tolist()
    [[0.0, 1.0, 1.5, 0.5, 0.0]]
    """

    @settable
    def __init__(
        self, x0: Any = 0, *, limits: Any = None, dt: float = 0, name: str | None = None
    ) -> None:
        width, self.x0 = as_channels(x0=x0)
        width, self._lower, self._upper = as_limits(limits, "limits", width)
        if ((self.x0 < self._lower) | (self.x0 > self._upper)).any():
            raise ValueError(f"x0 must be within the limits, {limits}; got {x0}")
        super().__init__(name, width)
        self.time_base = as_time_base(dt)
        text = "dt / (z \N{MINUS SIGN} 1)" if dt else "1 / s"
        lines = [*span(self._lower, self._upper, "limits"), *nonzero(x0=self.x0)]
        self.drawn_as = Icon(text, _FILL, parameters=lines)

    def write_equations(self, eq: BlockEquations) -> None:
        eq.gain(1, _integral(eq, eq["u"], self.x0, self._lower, self._upper), "y")

    def write_small_signals(self, eq: BlockEquations) -> None:
        x = _integral(eq, eq["u"], self.x0)
        eq.function(Clip(self._lower, self._upper), x, "y", vectorised=True)


def _integral(
    eq: BlockEquations, u: Array, x0: Any, lower: Any = -LARGEST, upper: Any = LARGEST
) -> Array:
    """The integral of u, from x0, kept within limits."""
    m, period = len(u), eq.period
    one, zero, limit = np.eye(m), np.zeros((m, m)), Clip(np.array(lower), np.array(upper))
    if not _is_limited(lower, upper):
        return eq.linear((one * bool(period), one * (period or 1), one, zero), u, m, x0)
    eq.declare(update := f"update of {u[0]}", m)
    x = eq.linear((zero, one, one, zero), update, m, x0)
    if period:
        eq.function(limit, eq.gain(np.c_[one, period * one], [x, u], m), update, vectorised=True)
        return x
    # At a limit, what pushes outwards is taken away.
    levels = np.r_[np.broadcast_to(upper, m), np.broadcast_to(-lower, m)]
    reached = eq.switch(eq.gain(np.r_[one, -one], x, 2 * m), 2 * m, levels)
    pushing = eq.function(np.multiply, [reached, eq.gain(np.r_[one, -one], u, 2 * m)], 2 * m)
    lost = eq.function(Clip(np.zeros(2 * m), np.full(2 * m, np.inf)), pushing, 2 * m)
    eq.gain(np.c_[one, -one, one], [u, lost], update)
    return eq.function(limit, x, m, vectorised=True)


def _is_limited(lower: Any, upper: Any) -> bool:
    return bool(np.any(lower > -LARGEST) or np.any(upper < LARGEST))


class PID(Channelwise, name="pid"):
    """A PID controller, from the error ``u`` to the command ``y``, channel by channel.

    ::

        v = kp u + I + D,    y = v, kept within the limits
        I' = ki u + (y - v) / tracking_time
        D = kd s / (filter_time s + 1) u

    The second term of I' is the anti-windup, by back-calculation. With a period, the integral is
    a forward sum and the derivative a backward difference::

        I[k+1] = I[k] + dt ki u[k] + min(dt / tracking_time, 1) (y[k] - v[k])
        D[k] = (filter_time D[k-1] + kd (u[k] - u[k-1])) / (filter_time + dt)

    The error before the run is taken as 0.

    Parameters
    ----------
    kp, ki, kd : array_like
        The gains: each one number, or one a channel.
    filter_time : array_like, optional
        The time constant of the derivative's filter. The default is a tenth of ``kd / kp``. With
        a period it may be 0.
    limits : tuple, optional
        ``(lower, upper)`` of y, as for `Integrator`.
    dt : float, optional
        The period; 0 for continuous time, or True for the diagram's period.
    anti_windup : bool, optional
        False leaves the integral to wind up.
    tracking_time : array_like, optional
        The default is ``kp / ki``, with which the integral never passes the limits of a PI
        controller. Where that is 0, the integral itself is kept within the limits.
    x0 : array_like, optional
        The initial integral I. The command at an operating point gives a start without a bump.
    name : str, optional
        The block's name.

    Examples
    --------
    >>> import blocks
    >>> d = blocks.Diagram()
    >>> pid = d.add(blocks.PID(2, 1, limits=(-3.5, 3.5)))
    >>> d.connect(d.add(blocks.Step()), pid)
    >>> d.simulate([0, 1, 2])[pid].round(9).tolist()
    [[2.0, 3.0, 3.5]]
    """

    @settable
    def __init__(
        self,
        kp: Any,
        ki: Any = 0,
        kd: Any = 0,
        *,
        filter_time: Any = None,
        limits: Any = None,
        dt: float = 0,
        anti_windup: bool = True,
        tracking_time: Any = None,
        x0: Any = 0,
        name: str | None = None,
    ) -> None:
        width, self.kp, self.ki, self.kd, self.x0 = as_channels(kp=kp, ki=ki, kd=kd, x0=x0)
        time_base = as_time_base(dt)
        lag = _ratio(self.kd, self.kp) / _FILTER_RATIO if filter_time is None else filter_time
        tracking = _ratio(self.kp, self.ki) if tracking_time is None else tracking_time
        width, self._lag, self._tracking = as_channels(
            width, filter_time=lag, tracking_time=tracking
        )
        width, self._lower, self._upper = as_limits(limits, "limits", width)
        if (self._lag < 0).any() or (not time_base and ((self._lag == 0) & (self.kd != 0)).any()):
            why = "; it has no default where kp is 0" if filter_time is None else f"; got {lag}"
            raise ValueError(f"filter_time must be positive{why}")
        if tracking_time is not None and (self._tracking <= 0).any():
            raise ValueError(f"tracking_time must be positive; got {tracking_time}")
        if ((self.x0 != 0) & (self.ki == 0)).any():
            raise ValueError("x0 is the initial integral, so it must be 0 where ki is 0")
        if not isinstance(anti_windup, bool | np.bool_):
            raise TypeError(f"anti_windup must be True or False; got {anti_windup!r}")
        super().__init__(name, width)
        self.time_base, self.anti_windup = time_base, bool(anti_windup)
        lines = nonzero(kp=self.kp, ki=self.ki, kd=self.kd, filter=self._lag * (self.kd != 0))
        if limited := span(self._lower, self._upper, "limits"):
            lines += limited + ["anti-windup"] * bool(anti_windup and self.ki.any())
        self.drawn_as = Icon(fill=_FILL, parameters=lines)

    def write_equations(self, eq: BlockEquations) -> None:
        self._write(eq, self.anti_windup)

    def write_small_signals(self, eq: BlockEquations) -> None:
        self._write(eq, False)

    def _write(self, eq: BlockEquations, anti_windup: bool) -> None:
        m = len(eq["u"])
        errors, commands = eq.sample("u", m), eq.declare("command", m)
        values = self.kp, self.ki, self.kd, self._lag, self._tracking, self.x0
        channels = zip(*np.broadcast_arrays(errors, *values, self._lower, self._upper), strict=True)
        sums = []
        for k, (e, kp, ki, kd, lag, tracking, x0, *limits) in enumerate(channels):
            terms = [eq.gain(kp, e, 1), *([_derivative(eq, e, kd, lag)] if kd else [])]
            if ki and anti_windup and tracking:
                back = 1 / max(tracking, eq.period or 0)
                rate = eq.gain([[ki, back, -back]], [e, eq["y"][k], commands[k]], 1)
                terms.append(_integral(eq, rate, x0))
            elif ki:
                terms.append(_integral(eq, eq.gain(ki, e, 1), x0, *(limits if anti_windup else ())))
            sums.append(eq.gain(np.ones((1, len(terms))), terms, 1))
        eq.gain(1, sums, "command")
        if _is_limited(self._lower, self._upper):
            eq.function(Clip(self._lower, self._upper), commands, "y", vectorised=True)
        else:
            eq.gain(1, commands, "y")


def _ratio(first: Array, second: Array) -> Array:
    """The size of their ratio, and 0 where the second is 0."""
    return np.abs(first / np.where(second == 0, np.inf, second))


def _derivative(eq: BlockEquations, e: Array, kd: float, lag: float) -> Array:
    """The filtered derivative of e. Its state is e, lagged."""
    period = eq.period or 0
    rate = 1 / (lag + period)
    A, B = (lag * rate, period * rate) if period else (-rate, rate)
    return eq.linear((A, B, -kd * rate, kd * rate), e, 1)


class RateLimiter(Channelwise, name="rate_limiter"):
    """``y`` follows ``u`` as closely as it can with a limited slope.

    In continuous time it moves at the limit until it has caught up, and then equals u for as long
    as u is slow enough. With a period, ``y[k] = y[k-1] + clip(u[k] - y[k-1], -rate dt, rate dt)``.

    Parameters
    ----------
    rate : array_like or tuple
        The largest size of the slope, or the tuple ``(falling, rising)``, of which the first is
        negative. Each is one number, or a list of one a channel. With a period, one side may be
        None or infinite.
    x0 : array_like, optional
        The output at the start, or before the first sample.
    dt : float, optional
        The period, or 0. By default it is sampled in a discrete diagram with one period, and is
        otherwise continuous.
    name : str, optional
        The block's name.

    Examples
    --------
    >>> import blocks
    >>> d = blocks.Diagram()
    >>> valve = d.add(blocks.RateLimiter(0.4))
    >>> d.connect(d.add(blocks.Step()), valve)
    >>> d.simulate([0, 1, 2, 3])[valve].round(9).tolist()
    [[0.0, 0.4, 0.8, 1.0]]
    """

    passes_small_signals = True

    @settable
    def __init__(
        self, rate: Any, *, x0: Any = 0, dt: float | None = None, name: str | None = None
    ) -> None:
        width, self.x0 = as_channels(x0=x0)
        width, self._falling, self._rising = as_sizes(rate, "rate", width)
        least = np.minimum(-self._falling, self._rising)
        if not ((least > 0) & (least < LARGEST)).all():
            raise ValueError(
                "rate must be positive and finite, or (falling, rising) with falling negative; "
                f"got {rate}"
            )
        super().__init__(name, width)
        self.time_base = None if dt is None else as_time_base(dt)
        curve = (0, 0), (1, 0), (2, 1), (3, 1)
        lines = span(self._falling, self._rising, "rate")
        self.drawn_as = Icon(fill=_FILL, curve=curve, parameters=lines)

    def write_equations(self, eq: BlockEquations) -> None:
        period, m = eq.follow_diagram(), len(eq["u"])
        one, zero = np.eye(m), np.zeros((m, m))
        slopes = self._falling, self._rising
        if period:
            last = eq.linear((zero, one, one, zero), "y", m, self.x0)
            gap = eq.gain(np.c_[one, -one], [eq.sample("u", m), last], m)
            limit = Clip(*(slope * np.where(abs(slope) < LARGEST, period, 1) for slope in slopes))
            eq.gain(np.c_[one, one], [last, eq.function(limit, gap, m, vectorised=True)], "y")
        elif any((abs(slope) == LARGEST).any() for slope in slopes):
            raise ValueError(
                f"in continuous time the rate of {eq.name} must be finite on both sides; give "
                "the free side a large rate, or the block a period dt"
            )
        else:
            behind = eq.switch(eq.gain(np.c_[one, -one], ["u", "y"], m), m)
            slope = functools.partial(mixture, self._rising, self._falling)
            rate = eq.function(slope, behind, m, vectorised=True)
            eq.linear((zero, one, one, zero), rate, "y", self.x0)


def mixture(first: Array, second: Array, share: Array) -> Array:
    """The `first` constants where a switch is 1, the `second` where it is 0, and so between."""
    return (share.T * first + (1 - share.T) * second).T

"""The signals that drive a network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstoolbox.linalg.tolerances import Array


class Waveform:
    """A signal known for all time. Between its knots it is linear, or constant if `held`."""

    held = False

    def values(self, time: Array, slack: float) -> Array:
        """Signal by time. At a jump, or within `slack` before it, the value is that after it."""
        raise NotImplementedError

    def knots(self) -> Array:
        """The times at which it jumps or bends."""
        return np.zeros(0)

    def end(self) -> float:
        """The time after which its values are no more than a guess."""
        return np.inf

    def derivative(self, order: int) -> "Waveform | None":
        """Its derivative between jumps; None where that is 0."""
        return None


@dataclass(frozen=True, eq=False)
class Samples(Waveform):
    """Values at given times. Before the first and after the last, the nearest is kept.

    Derivatives beyond those given come from a spline. So do those of `noise`, although it is
    held: between its jumps it would seem not to move at all.
    """

    time: Array
    samples: Array
    held: bool = False
    derivatives: tuple[Array, ...] = ()
    noise: bool = False

    def values(self, time: Array, slack: float) -> Array:
        if len(self.time) == 1 or not len(self.samples):
            return np.broadcast_to(self.samples[:, :1], (len(self.samples), len(time)))
        if time is self.time:
            return self.samples
        if self.held:
            return self.samples.take(np.searchsorted(self.time[1:] - slack, time, "right"), axis=1)
        return np.array([np.interp(time, self.time, row) for row in self.samples])

    def knots(self) -> Array:
        return self.time if len(self.time) > 1 else np.zeros(0)

    def end(self) -> float:
        return float(self.time[-1]) if self.time[0] > -np.inf else np.inf

    def derivative(self, order: int) -> Waveform | None:
        if self.held and not self.noise:
            return None
        signals = with_derivatives(self.time, self.samples, self.derivatives, order + 1)
        return Samples(self.time, signals[order], self.held)


def with_derivatives(time: Array, U: Array, given: Sequence[Array], count: int) -> list[Array]:
    """U and its derivatives, `count` in all. A spline through the last given one adds the rest."""
    signals = [U, *given][:count]
    missing = count - len(signals)
    if not missing:
        return signals
    from scipy.interpolate import make_interp_spline

    last, degree = signals[-1], min(max(5, missing + 3) | 1, len(time) - 1)
    moving = np.ptp(last, axis=1) > 0
    rest = np.zeros((missing, *last.shape))
    if moving.any():
        spline = make_interp_spline(time, last[moving], degree, axis=1)
        for k in range(min(missing, degree)):
            rest[k, moving] = spline(time, k + 1)
    return [*signals, *rest]


def constant(value: Array) -> Samples:
    """A signal that keeps one value."""
    return Samples(np.array([-np.inf]), value[:, None], held=True)


class Offset(Samples):
    """A constant of a system's own equations, such as its operating point. It is no input."""


def offset(value: Array) -> Offset:
    """An `Offset` of this value."""
    return Offset(np.array([-np.inf]), value[:, None], held=True)


def step(start: float, before: Array, after: Array) -> Samples:
    """A signal that jumps once."""
    return Samples(np.array([-np.inf, start]), np.column_stack([before, after]), held=True)


def recorded(time: Array, samples: Array, derivatives: tuple[Array, ...] = ()) -> Samples:
    """A signal that is linear between samples, as `as_signal` returns them."""
    if not derivatives and not (samples.size and samples.strides[1]):
        return constant(samples[:, 0])
    return Samples(time, samples, derivatives=derivatives)


@dataclass(frozen=True, eq=False)
class Ramp(Waveform):
    """``slope * max(t - start, 0)``."""

    slope: Array
    start: float

    def values(self, time: Array, slack: float) -> Array:
        return np.outer(self.slope, np.maximum(time - self.start, 0))

    def knots(self) -> Array:
        return np.array([self.start])

    def derivative(self, order: int) -> Waveform | None:
        return step(self.start, 0 * self.slope, self.slope) if order == 1 else None


@dataclass(frozen=True, eq=False)
class Sinusoid(Waveform):
    """``amplitude * sin(frequency * t + phase)``; a continuous network generates it exactly."""

    amplitude: Array
    frequency: Array
    phase: Array

    def values(self, time: Array, slack: float) -> Array:
        angles = np.outer(self.frequency, time) + self.phase[:, None]
        return self.amplitude[:, None] * np.sin(angles)

    def derivative(self, order: int) -> Waveform:
        amplitude = self.amplitude * self.frequency**order
        return replace(self, amplitude=amplitude, phase=self.phase + order * np.pi / 2)

    def generator(self, start: float) -> tuple[Array, Array, Array]:
        """A, C and the state at `start` of a system whose free response it is."""
        A = np.kron([[0, 1], [-1, 0]], np.diag(self.frequency))
        angles = self.frequency * start + self.phase
        return A, np.kron([[1, 0]], np.diag(self.amplitude)), np.r_[np.sin(angles), np.cos(angles)]


@dataclass(frozen=True, eq=False)
class Ahead(Waveform):
    """The value that `signal` will have `lead` later. It is read at sample instants only."""

    signal: Waveform
    lead: float

    def values(self, time: Array, slack: float) -> Array:
        return self.signal.values(time + self.lead, slack)

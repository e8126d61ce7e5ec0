"""A network: linear parts, static functions, delays and sources that share numbered signals.

Whatever is simulated is first written in these terms. Every signal is one number and has one
element that drives it; a vector of signals is an array of their indices.

Each element has a clock. None is instantaneous and 0 is continuous. An element with a period
reads its inputs at the start of the run and once a period after, and holds its outputs between.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.grids import even_step, on_clock
from obstoolbox.signals.limits import check_length
from obstoolbox.simulation.network.waveforms import Samples, Waveform

Index = Array
NO_SIGNALS: Index = np.zeros(0, dtype=int)

#: Periods or steps whose relative difference is under this differ by rounding alone.
SAME_PERIOD = 1e-12
#: A ratio of times this near a whole number is one; the rest is rounding in the times.
WHOLE_RATIO = 1e-9
#: Instants closer than this share of the shortest step are one.
SAME_INSTANT = 1e-7
#: Steps that a caller typed are equal if they agree to this share.
SAME_STEP = 1e-6


@dataclass(frozen=True)
class Once:
    """The clock of an element that samples one single time."""

    time: float


Clock = float | Once | None


@dataclass(frozen=True, eq=False)
class Part:
    """``E x' = A x + B inputs``, ``outputs = C x + D inputs``.

    With a `memory`, x' depends on past states too.
    `free` marks states that have no initial value of their own, those of a perfect observer.
    """

    name: str
    inputs: Index
    outputs: Index
    A: Array
    B: Array
    C: Array
    D: Array
    clock: Clock
    x0: Array
    labels: tuple[tuple[str, str], ...] = ()  # the owner and the label of each state
    E: Array | None = None
    free: Array | None = None
    memory: "Memory | None" = None
    system: Any = None  # the system that it stands for, if it has just that system's ports


class Memory(Protocol):
    """What a discrete part brings whose next state depends on all its past states."""

    label: str  # for messages

    def join(self, parts: Sequence[Part]) -> tuple[list[Part], "Memory"]:
        """These parts, with or without a memory, in its form of equation; and one for them all."""

    def kernel(self, part: Part) -> Any:
        """The simulator of the part's states.

        ``advance(U, future)`` runs a record. It reads `lead` future inputs, and
        ``warn_of_future()`` says that they ran out. In a loop the next state is
        ``free() + direct @ u``, and ``step(u)`` moves on to it.
        """

    def system(self, part: Part, dt: Any) -> Any:
        """The part as a system."""


@dataclass(frozen=True, eq=False)
class Function:
    """``outputs = function(*arguments)``, on signals. One with a clock feeds only its own part."""

    name: str
    function: Callable[..., Any]
    arguments: tuple[Index, ...]
    outputs: Index
    clock: Clock = None
    timed: bool = False
    vectorised: bool = False

    @property
    def inputs(self) -> Index:
        return np.concatenate(self.arguments)


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    outputs: Index
    waveform: Waveform


@dataclass(frozen=True, eq=False)
class Lag:
    """``outputs(t) = inputs(t - time)``, and `initial` until then."""

    name: str
    inputs: Index
    outputs: Index
    time: float
    initial: Array


@dataclass(frozen=True, eq=False)
class MemoryPart:
    """A part with a memory, stepped by its `kernel`. The outputs are its state under no input."""

    name: str
    inputs: Index
    outputs: Index
    clock: float
    kernel: Any


class Network:
    """The elements of one run over `time`, which is None where nothing is to be run.

    `timebases` are the ``dt`` of the systems to come, as python-control has them.
    """

    def __init__(self, time: Array | None, timebases: Iterable[Any] = ()) -> None:
        self.time = time
        self.owners: list[str] = []  # of each signal, for messages
        self.parts: list[Part] = []
        self.functions: list[Function] = []
        self.sources: list[Source] = []
        self.lags: list[Lag] = []
        self.memory_parts: list[MemoryPart] = []
        #: The states of singular systems, with their x0: they may have to start elsewhere.
        self.constrained: list[tuple[str, Index, Array]] = []
        self.periods: list[float] = []
        timebases = [dt for dt in timebases if dt is not None]
        self.continuous = any(not dt for dt in timebases)
        for dt in timebases:
            if dt is not True:
                self.clock(dt, "")
        self.stated = bool(self.periods)
        if self.stated and time is not None:
            self.time = on_clock(time, min(self.periods))
        if any(dt is True for dt in timebases) and not self.periods and not self.continuous:
            self.periods.append(_period_from(time))

    def copy(self) -> "Network":
        """A network of the same elements, in lists of its own."""
        other = copy.copy(self)
        vars(other).update({k: list(v) for k, v in vars(self).items() if isinstance(v, list)})
        return other

    def clock(self, dt: float | bool, name: str) -> float:
        """The clock for a ``dt``. Periods that differ by rounding alone become one."""
        if dt is True:
            if len(self.periods) != 1:
                found = "several periods" if self.periods else "continuous time"
                raise ValueError(
                    f"{name} is discrete with no stated period, and runs beside {found}; "
                    "give it a period dt"
                )
            return self.periods[0]
        if dt and not any(abs(period - dt) <= SAME_PERIOD * dt for period in self.periods):
            self.periods.append(float(dt))
        return min(self.periods, key=lambda period: abs(period - dt)) if dt else 0.0

    def signal(self, width: int, owner: str) -> Index:
        """New signals, for an element to drive."""
        self.owners += [owner] * width
        return np.arange(len(self.owners) - width, len(self.owners))

    def add_gain(
        self, name: str, inputs: Index, outputs: Index, D: Array, clock: Clock = None
    ) -> None:
        """``outputs = D @ inputs``."""
        A, B, C = np.zeros((0, 0)), np.zeros((0, len(inputs))), np.zeros((len(outputs), 0))
        self.parts.append(Part(name, inputs, outputs, A, B, C, D, clock, np.zeros(0)))

    def add_source(self, name: str, waveform: Waveform, width: int) -> Index:
        """New signals that follow `waveform`."""
        self.sources.append(Source(name, self.signal(width, name), waveform))
        return self.sources[-1].outputs

    def instants(self, period: float, extra: int = 0) -> Array:
        """The sample instants of a period within the run, and so many `extra` after it."""
        assert self.time is not None
        count = (self.time[-1] - self.time[0]) / period
        check_length(count, len(self.owners), f"a period of {period:g}")
        last = int(count * (1 + SAME_PERIOD) + SAME_INSTANT)
        return self.time[0] + period * np.arange(last + 1 + extra)

    def noise(self, deviation: Array, seed: Any, period: float | None = None) -> Samples:
        """White Gaussian noise, held between its samples.

        Those are by default the times of the run, or those of the fastest clock if it is faster.
        """
        time = self.time
        assert time is not None
        if period is None and self.periods and len(time) > 1:
            fastest = min(self.periods)
            period = fastest if fastest < np.diff(time).max() * (1 - SAME_STEP) else None
        time = time if period is None else self.instants(period)
        check_length(len(time), len(self.owners), "this simulation")
        draws = np.random.default_rng(seed).standard_normal((len(time), len(deviation)))
        return Samples(time, (draws * deviation).T, held=True, noise=True)

    def clocked(self) -> list[Part | Function]:
        """The parts and the functions."""
        return [*self.parts, *self.functions]

    def delayed(self) -> list[Lag | MemoryPart]:
        """Those whose outputs come from their own record of the past."""
        return [*self.lags, *self.memory_parts]

    def steady(self) -> Array:
        """The mask of the signals that change only by jumps, at instants known beforehand."""
        moving = np.zeros(len(self.owners), dtype=bool)
        for source in self.sources:
            moving[source.outputs] = not source.waveform.held
        for lag in self.lags:
            moving[lag.outputs] = True
        passing = []
        for element in self.clocked():
            if not element.clock:
                by_itself = element.timed if isinstance(element, Function) else len(element.A) > 0
                moving[element.outputs] = by_itself
                passing.append(element)
        while new := [e for e in passing if moving[e.inputs].any() and not moving[e.outputs].all()]:
            moving[np.concatenate([element.outputs for element in new])] = True
        return ~moving


def _period_from(time: Array | None) -> float:
    """The period of systems that state none: the step of the times, as in python-control."""
    if time is None or len(time) == 1:
        return 1.0
    if step := even_step(time):
        return step
    if (np.diff(time) % 1).any():
        raise ValueError("T must be evenly spaced, since it sets the period where dt is True")
    return 1.0

"""How a block writes its equations into a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.labels import numbered
from obstoolbox.simulation.network import elements, waveforms
from obstoolbox.simulation.network.assembly import add_system
from obstoolbox.simulation.network.comparator import Comparator
from obstoolbox.simulation.network.elements import (
    NO_SIGNALS,
    WHOLE_RATIO,
    Function,
    Index,
    Network,
    Part,
)
from obstoolbox.systems.arguments import as_matrix, as_vector
from obstoolbox.systems.conversion import check_size

#: A delay of more states than this is run from a record of its input, and not as a dense system.
_LONGEST_REGISTER = 500


@dataclass
class BlockEquations:
    """What `Block.write_equations` writes on. Each method adds one equation and returns its result.

    ``eq["u"]`` is the signal at a port: it has a length, which is 0 at an unconnected input, and
    is indexed like an array. `inputs` is a port's name, a signal, or a list of them to be stacked.
    `output` is the name of the output port to drive, or else the width of a new inner signal.

    Attributes
    ----------
    name : str
        The path of the block in the diagram, for messages.
    labels : mapping
        The labels of what reaches each input port.
    seed : int
        The seed of the run.
    """

    _network: Network
    _signals: dict[str, Index]
    _time_base: float | bool | None
    name: str
    labels: Mapping[str, list[str]]
    seed: int
    undriven: set[str]  # the output ports that have no equation yet

    @property
    def time(self) -> Array | None:
        """The times of the run; None while the diagram is made into one system."""
        return self._network.time

    @property
    def period(self) -> float | None:
        """The block's sample period here: 0 if it is continuous, None without a time base."""
        return None if self._time_base is None else self._network.clock(self._time_base, self.name)

    def __getitem__(self, port: str) -> Index:
        if port not in self._signals:
            raise ValueError(f"{self.name} has no port {port!r}; it has {list(self._signals)}")
        return self._signals[port]

    def per_channel(self, value: Any, what: str, width: int) -> Array:
        """`value`, of the parameter `what`, with `width` entries; one number is repeated."""
        return as_vector(value, f"{what} of {self.name}", width, "one a channel")

    def follow_diagram(self) -> float:
        """Give a block without a time base that of the diagram, and return its `period`.

        That is the period of a discrete diagram that has only one, and otherwise 0.
        """
        if self._time_base is None:
            self._time_base = self._only_period()
        return self._state_clock()

    def declare(self, name: str, width: int) -> Index:
        """An inner signal of this `width`, read and driven by `name` like a port, in any order."""
        if name in self._signals:
            raise ValueError(f"{self.name} has a port or a signal {name!r} already")
        self._signals[name] = self._network.signal(width, self.name)
        self.undriven.add(name)
        return self._signals[name]

    def gain(self, matrix: Any, inputs: Any, output: str | int) -> Index:
        """``output = matrix @ inputs``. One number multiplies each entry."""
        u, y = self._read(inputs), self._drive(output)
        matrix = matrix if np.ndim(matrix) else matrix * np.eye(len(u))
        self._network.add_gain(self.name, u, y, self._matrix(matrix, "the gain", len(y), len(u)))
        return y

    def function(
        self, f: Any, inputs: Any, output: str | int, timed: bool = False, vectorised: bool = False
    ) -> Index:
        """``output = f(*inputs)``, with a flat array for each input, after the time if ``timed``.

        f must be pure. A ``vectorised`` one also takes many samples at once, signal by time.
        """
        arguments, y = self._each(inputs), self._drive(output)
        call = f if arguments else lambda *given: f(*given[:-1])  # a network passes one at least
        function = Function(self.name, call, arguments or (NO_SIGNALS,), y, None, timed, vectorised)
        self._network.functions.append(function)
        return y

    def switch(
        self, inputs: Any, output: str | int, on: Any = 0, off: Any = None, initial: Any = 0
    ) -> Index:
        """`output` turns 1 where `inputs` rise over `on`, and 0 where they fall under `off`.

        It starts at `initial` if they start between the two. By default `off` is `on`, and then
        ``output = inputs > on``. In continuous time each change is located as an event. If both
        values drive an input back to its level, it slides along it, and `output` is the share of
        the time that is spent at 1.
        """
        u = self._read(inputs)
        m, given = len(u), {"on": on, "off": on if off is None else off, "initial": initial}
        comparator = Comparator(*(self.per_channel(v, what, m) for what, v in given.items()))
        if (comparator.off > comparator.on).any() or not np.isin(comparator.initial, (0, 1)).all():
            raise ValueError(f"a switch of {self.name} needs off <= on, and an initial 0 or 1")
        u = self.sample(u, m) if self.period else u
        if not (self.period and comparator.remembers):
            return self.function(comparator, u, output, vectorised=True)
        last, zero = self._drive(m), np.zeros((m, m))
        y = self.function(comparator.after, [u, last], output)
        self._part((zero, np.eye(m), np.eye(m), zero), y, last, self.period, comparator.initial)
        return y

    def linear(self, matrices: Sequence[Any], inputs: Any, output: str | int, x0: Any = 0) -> Index:
        """``x' = A x + B inputs``, ``output = C x + D inputs``, from ``x = x0``.

        ``matrices`` is ``(A, B, C, D)``. x' is the derivative or the next sample, by the time base.
        """
        u, y, n = self._read(inputs), self._drive(output), len(np.atleast_2d(matrices[0]))
        shapes = (n, n), (n, len(u)), (len(y), n), (len(y), len(u))
        named = zip(matrices, "ABCD", shapes, strict=True)
        checked = [self._matrix(M, letter, *shape) for M, letter, shape in named]
        return self._part(checked, u, y, self._state_clock(), self.per_channel(x0, "x0", n))

    def state(self, f: Callable[..., Any], inputs: Any, output: str | int, x0: Any = 0) -> Index:
        """``x' = f(t, x, *inputs)``, ``output = x``, from ``x = x0``. f must be pure."""
        x, clock = self._drive(output), self._state_clock()
        n, arguments, update = len(x), (x, *self._each(inputs)), self._drive(len(x))
        self._network.functions.append(Function(self.name, f, arguments, update, clock, timed=True))
        matrices = np.zeros((n, n)), np.eye(n), np.eye(n), np.zeros((n, n))
        return self._part(matrices, update, x, clock, self.per_channel(x0, "x0", n))

    def system(
        self, system: Any, inputs: Any, output: str | int, x0: Any = 0, **options: Any
    ) -> Index:
        """A whole `system` from `inputs` to `output`, starting at `x0`.

        Of the `options`, ``states`` is a port for its state, ``disturbance`` an input that adds to
        x', and ``memory`` is as for `System`.
        """
        y, x0 = self._drive(output), self.per_channel(x0, "x0", system.nstates)
        for key, signals in (("states", self._drive), ("disturbance", self._read)):
            if key in options:
                options[key] = signals(options[key])
        add_system(self._network, self.name, system, x0, self._read(inputs), y, **options)
        return y

    def sample(self, inputs: Any, output: str | int, at: float | None = None) -> Index:
        """``output = inputs`` at the block's last tick, if it has a period; or `at` one time."""
        u, y, clock = self._read(inputs), self._drive(output), self.period or None
        self._network.add_gain(
            self.name, u, y, np.eye(len(u)), clock if at is None else elements.Once(at)
        )
        return y

    def delay(self, time: float, inputs: Any, output: str | int, initial: Any = 0) -> Index:
        """``output(t) = inputs(t - time)``, and ``initial`` until then. See `Delay`."""
        network, u = self._network, self._read(inputs)
        m, initial = len(u), self.per_channel(initial, "initial", len(u))
        period = self.period or self._only_period()
        count = time / period if period else 0
        samples = round(count) if abs(count - round(count)) < WHOLE_RATIO * max(count, 1) else None
        if samples is None and self.period:
            raise ValueError(
                f"{self.name} samples every {period:g}, so its time must be a multiple of that; "
                f"got {time:g}"
            )
        if not time:
            return self.sample(u, output)
        y, n = self._drive(output), (samples or 0) * m
        if n > _LONGEST_REGISTER and self.time is not None:
            network.add_gain(self.name, u, u := self._drive(m), np.eye(m), period)
            time = round(count) * period
        elif samples:
            check_size(n, self.name)
            register = np.eye(n, k=-m), np.eye(n, m), np.eye(m, n, n - m), np.zeros((m, m))
            return self._part(register, u, y, period, np.tile(initial, samples), "past")
        network.lags.append(elements.Lag(self.name, u, y, time, initial))
        return y

    def constant(self, value: Any, output: str | int) -> Index:
        """``output = value``. Unlike a source, it is no input of ``Diagram.to_system``."""
        y = self._drive(output)
        return self._source(waveforms.offset(self.per_channel(value, "value", len(y))), y)

    def steps(self, times: Sequence[float], values: Sequence[Any], output: str | int) -> Index:
        """A source: ``output = values[0]``, and the next value from each of the ``times`` on."""
        y = self._drive(output)
        levels = np.column_stack([self.per_channel(value, "value", len(y)) for value in values])
        return self._source(waveforms.Samples(np.r_[-np.inf, times], levels, held=True), y)

    def ramp(self, slope: Any, start: float, output: str | int) -> Index:
        """A source: ``output = slope * max(t - start, 0)``."""
        y = self._drive(output)
        return self._source(waveforms.Ramp(self.per_channel(slope, "slope", len(y)), start), y)

    def sine(self, amplitude: Any, frequency: Any, phase: Any, output: str | int) -> Index:
        """A source: ``output = amplitude * sin(frequency * t + phase)``."""
        y = self._drive(output)
        values = (self.per_channel(v, "each value", len(y)) for v in (amplitude, frequency, phase))
        return self._source(waveforms.Sinusoid(*values), y)

    def noise(self, deviation: Any, seed: Any, output: str | int, dt: float | None = None) -> Index:
        """A source: `output` is as that of ``Noise(deviation, seed=seed, dt=dt)``."""
        if self.time is None:
            return self.steps([], [0], output)
        y = self._drive(output)
        deviation = self.per_channel(deviation, "deviation", len(y))
        return self._source(self._network.noise(deviation, seed, dt), y)

    def data(
        self, times: Array, values: Array, output: str | int, hold: bool = False, rates: Any = ()
    ) -> Index:
        """A source: `output` is as that of ``Recorded(values, times, hold, derivatives=rates)``."""
        held, y = waveforms.Samples(times, values, True, (*rates,)), self._drive(output)
        return self._source(held if hold else waveforms.recorded(times, values, (*rates,)), y)

    def _each(self, inputs: Any) -> tuple[Index, ...]:
        several = inputs if isinstance(inputs, list | tuple) else [inputs]
        return tuple(self[one] if isinstance(one, str) else np.atleast_1d(one) for one in several)

    def _read(self, inputs: Any) -> Index:
        return np.concatenate([NO_SIGNALS, *self._each(inputs)])

    def _drive(self, output: str | int) -> Index:
        if not isinstance(output, str):
            return self._network.signal(output, self.name)
        if output not in self.undriven:
            raise ValueError(f"{self.name} drives {output!r} twice, or has no such output port")
        self.undriven.remove(output)
        return self[output]

    def _matrix(self, value: Any, what: str, rows: int, columns: int) -> Array:
        return as_matrix(value, f"{what} of {self.name}", rows, columns)

    def _only_period(self) -> float:
        periods = self._network.periods
        return periods[0] if len(periods) == 1 and not self._network.continuous else 0.0

    def _state_clock(self) -> float:
        if self.period is None:
            raise ValueError(f"{self.name} has a state, so it needs a time_base: 0, or a period")
        return self.period

    def _part(self, M: Any, u: Index, y: Index, clock: float, x0: Array, label: str = "x") -> Index:
        labels = tuple((self.name, one) for one in numbered(label, len(x0)))
        self._network.parts.append(Part(self.name, u, y, M[0], M[1], M[2], M[3], clock, x0, labels))
        return y

    def _source(self, waveform: waveforms.Waveform, y: Index) -> Index:
        self._network.sources.append(elements.Source(self.name, y, waveform))
        return y

"""A network of ordinary parts as matrices on one vector::

    z = [continuous states, discrete states, held outputs, inputs, function values]

The inputs are the outputs of the sources, and then those of the delays and the parts with a memory.
"""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import Clock, Network
from obstoolbox.simulation.network.interconnection import solve_signals
from obstoolbox.simulation.network.static_functions import StaticFunction
from obstoolbox.simulation.solvers.discretisation import Discretiser

#: Most states of a network. Its matrices are dense.
MAX_NETWORK_STATES = 5000


class Stage(NamedTuple):
    """What holds at an instant when certain clocks tick."""

    signals: Array  # all signals, from z
    jump: Array  # the states after the instant, from z
    functions: list[StaticFunction]

    def among(self, starts: set[int]) -> list[StaticFunction]:
        """Those of the functions whose values start at one of these places in z."""
        return [f for f in self.functions if f.outputs.start in starts]


class Equations:
    """The matrices of a network. Without `hold`, it may be looked at only when all clocks tick."""

    def __init__(self, network: Network, hold: bool = True) -> None:
        self.network, self.width = network, 0
        continuous = [part for part in network.parts if not part.clock]
        sampled = [part for part in network.parts if part.clock]
        self.states = {part: self._take(len(part.A)) for part in continuous}
        self.continuous = self.width
        self.states |= {part: self._take(len(part.A)) for part in sampled}
        self.dynamic = self.width
        self._held = {part: self._take(len(part.outputs)) for part in sampled if hold}
        self.n = self.width
        if self.n > MAX_NETWORK_STATES:
            raise ValueError(
                f"this simulation has {self.n} states, past the limit of {MAX_NETWORK_STATES} for "
                "dense methods; reduce the models first"
            )
        given: list[Any] = [*network.sources, *network.delayed()]
        self.columns = {item: self._take(len(item.outputs)) for item in given}
        self.inputs = slice(self.n, self.width)
        self.columns |= {item: self._take(len(item.outputs)) for item in network.functions}

        self.start = np.zeros(self.n)
        for part, span in self.states.items():
            self.start[span] = part.x0
        moving = np.zeros(self.width, dtype=bool)
        for source in network.sources:
            moving[self.columns[source]] = not source.waveform.held
        for lag in network.lags:
            moving[self.columns[lag]] = True
        #: The inputs that are linear between two instants, and not constant.
        self.moving = moving[self.inputs]
        self._stages: dict[frozenset[Clock], Stage] = {}

    def _take(self, count: int) -> slice:
        self.width += count
        return slice(self.width - count, self.width)

    def stage(self, ticking: Iterable[Clock] = ()) -> Stage:
        """The equations when these clocks tick; by default, those between instants."""
        key = frozenset(ticking)
        if key not in self._stages:
            self._stages[key] = self._stage(key)
        return self._stages[key]

    def _stage(self, ticking: Collection[Clock]) -> Stage:
        network = self.network
        active = [part for part in network.parts if not part.clock or part.clock in ticking]
        direct = np.zeros((len(network.owners), self.width))
        for element, span in (*self.columns.items(), *self._held.items()):
            direct[element.outputs, span] = np.eye(len(element.outputs))
        for part in active:
            direct[part.outputs] = 0
            direct[part.outputs, self.states[part]] = part.C
        signals = solve_signals(network, direct, active)
        jump = np.eye(self.n, self.width)
        for part in active:
            if part.clock:
                span = self.states[part]
                jump[span] = part.B @ signals[part.inputs]
                jump[span, span] += part.A
            if part in self._held:
                jump[self._held[part]] = signals[part.outputs]
        functions = []
        for f in network.functions:
            if not f.clock or f.clock in ticking:
                arguments = tuple(signals[index] for index in f.arguments)
                fields = f.name, f.function, arguments, self.columns[f], f.timed, f.vectorised
                functions.append(StaticFunction(*fields))
        return Stage(signals, jump, functions)

    @cached_property
    def slope(self) -> Array:
        """The derivative of the continuous states, from z."""
        slope = np.zeros((self.continuous, self.width))
        for part, span in self.states.items():
            if not part.clock and len(part.A):
                slope[span] = part.B @ self.stage().signals[part.inputs]
                slope[span, span] += part.A
        return slope

    def flows(self, steps: Array) -> Array:
        """For each step, the exact states at its end, from z at its start and the next inputs.

        It takes the function values as constant over the step.
        """
        k, m = self.continuous, len(self.moving)
        flows = np.tile(np.eye(self.n, self.width + m), (len(steps), 1, 1))
        if k:
            used, discretiser = self._discretiser
            flows[:, :k, :k], B0, B1 = discretiser(steps)
            moving = np.isin(used, self.n + np.flatnonzero(self.moving))
            flows[:, :k, used] = B0 + B1 * ~moving
            flows[:, :k, used[moving] - self.n + self.width] = B1[:, :, moving]
        return flows

    @cached_property
    def _discretiser(self) -> tuple[Array, Discretiser]:
        k = self.continuous
        used = k + np.flatnonzero(self.slope[:, k:].any(axis=0))
        return used, Discretiser(self.slope[:, :k], self.slope[:, used])

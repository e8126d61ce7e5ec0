"""The simulator of ordinary linear systems, exact in both time domains."""

import itertools
from collections.abc import Sequence

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.grids import even_step, resolution, stretches
from obstoolbox.simulation.network.elements import SAME_PERIOD
from obstoolbox.simulation.solvers.discretisation import Discretiser, discretise
from obstoolbox.simulation.solvers.recursion import Recursion

#: Numbers in the matrices of the uneven steps that are held at one time.
_WORK = 500_000
#: The fewest equal steps for which it pays to prepare a recursion.
_STRETCH = 256
#: Neighbouring steps that agree to this share belong to one even stretch.
_ALIKE = 1e-10


class LinearKernel:
    """``x' = A x + B u``, ``y = C x + D u`` with its state; `period` is 0 in continuous time.

    Continuous inputs are linear between samples, or constant where the mask `held` says so.
    `state` is that at the last sample in continuous time, and after it in discrete time.
    """

    def __init__(
        self,
        A: Array,
        B: Array,
        C: Array,
        D: Array,
        period: float,
        x0: Array,
        held: Array | bool = False,
    ) -> None:
        self.A, self.B, self.C, self.D, self.period = A, B, C, D, period
        self.state = np.array(x0, dtype=float)
        self._held = np.broadcast_to(held, B.shape[1])
        self._last: tuple[float, Array] | None = None  # time and input
        self._recursion = Recursion(A, B, C, D) if period else None
        self._step = 0.0

    def advance(self, time: Array, *inputs: Array) -> Array:
        """The outputs at the next samples. `inputs` are signal by time, and read as if stacked.

        Overflow gives inf or NaN from that sample on, without a warning.
        """
        if self.period:
            assert self._recursion is not None
            outputs, self.state = self._recursion.run(inputs, self.state)
            return outputs
        with np.errstate(all="ignore"):
            first = _sample(inputs, 0)
            if self._last is not None:
                Phi, B0, B1 = self._matrices(time[0] - self._last[0])
                self.state = Phi @ self.state + B0 @ self._last[1] + B1 @ first
            self._last = time[-1], _sample(inputs, -1)
            if len(time) == 1:
                return (self.C @ self.state + self.D @ first)[:, None]
            if step := even_step(time):
                return self._even(step, inputs)
            return self._in_stretches(time, inputs)

    def _matrices(self, step: float) -> tuple[Array, Array, Array]:
        """The matrices of one step. Those of the last are kept, since steps tend to repeat."""
        if abs(step - self._step) > SAME_PERIOD * step:
            self._step, self._recursion = step, None
            self._kept = self._hold(*discretise(self.A, self.B, step))
        return self._kept

    def _hold(self, Phi: Array, B0: Array, B1: Array) -> tuple[Array, Array, Array]:
        return Phi, B0 + B1 * self._held, B1 * ~self._held

    def _in_stretches(self, time: Array, inputs: Sequence[Array]) -> Array:
        """An uneven grid is often an even one with a few gaps or extra times."""
        steps = np.diff(time)
        alike = np.abs(np.diff(steps)) <= np.maximum(_ALIKE * steps[1:], resolution(time))
        cuts = {k for start, stop in stretches(alike, _STRETCH) for k in (start, stop + 1)}
        outputs = np.empty((len(self.C), len(time)))
        for start, stop in itertools.pairwise(sorted({0, *cuts, len(steps)})):
            span = slice(start, stop + 1)
            stretch, step = [part[:, span] for part in inputs], even_step(time[span])
            if step and stop - start > _STRETCH:
                outputs[:, span] = self._even(step, stretch)
            else:
                outputs[:, span] = self._uneven(time[span], stretch)
        return outputs

    def _even(self, step: float, inputs: Sequence[Array]) -> Array:
        Phi, B0, B1 = self._matrices(step)
        first, last = _sample(inputs, 0), _sample(inputs, -1)
        if self._recursion is None:
            # The state x - B1 u needs no input from the future.
            self._recursion = Recursion(Phi, Phi @ B1 + B0, self.C, self.C @ B1 + self.D)
        start = self.C @ self.state + self.D @ first
        outputs, shifted = self._recursion.run(inputs, self.state - B1 @ first, stay=True)
        outputs[:, 0], self.state = start, shifted + B1 @ last
        return outputs

    def _uneven(self, time: Array, inputs: Sequence[Array]) -> Array:
        n, m = self.B.shape
        outputs = np.empty((len(self.C), len(time)))
        discretiser = Discretiser(self.A, self.B)
        length = max(_WORK // max(n * (n + 2 * m), 1), 1)
        for start in range(0, len(time) - 1, length):
            span = slice(start, start + length + 1)
            U = np.vstack([part[:, span] for part in inputs])
            Phi, B0, B1 = self._hold(*discretiser(np.diff(time[span])))
            forced = np.einsum("kij,jk->ki", B0, U[:, :-1]) + np.einsum("kij,jk->ki", B1, U[:, 1:])
            states = np.vstack([self.state, forced])
            for matrix, now, after in zip(Phi, states, states[1:], strict=False):
                after += matrix.dot(now)
            self.state = states[-1].copy()
            outputs[:, span] = self.C @ states.T + self.D @ U
        return outputs


def _sample(inputs: Sequence[Array], k: int) -> Array:
    return np.concatenate([part[:, k] for part in inputs])

"""One system with one nonlinearity, run over a stretch of a record."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.static_functions import StaticFunction
from obstoolbox.simulation.solvers.iteration import Iteration
from obstoolbox.simulation.solvers.lsoda import TOLERANCE, Integration


class NonlinearKernel:
    """``x' = A x + B u + G g(x, u[g_inputs])`` from x0; `period` is 0 in continuous time.

    Continuous inputs are linear between samples. `state` is that at the last sample in
    continuous time, and after it in discrete time.
    """

    def __init__(
        self,
        A: Array,
        B: Array,
        G: Array,
        g: Callable[[Array, Array], Any],
        g_inputs: Sequence[int],
        period: float,
        x0: Array,
        tol: float = TOLERANCE,
    ) -> None:
        (n, m), matrix = B.shape, np.hstack([A, B, G])
        self.state = np.array(x0, dtype=float)
        self._width, self._inputs = matrix.shape[1], slice(n, n + m)
        select = np.eye(n + m, self._width)
        arguments = select[:n], select[n:][list(g_inputs)]
        f = StaticFunction("g", g, arguments, slice(n + m, self._width))
        self._solver = (
            Iteration(matrix, [f]) if period else Integration(matrix, [f], self._inputs, tol)
        )

    def advance(self, time: Array, *inputs: Array) -> Array:
        """The states at these times, from `state` at the first.

        `inputs` are signal by time, and read as if stacked. Raises `DivergenceError`.
        """
        n, U, count = len(self.state), np.vstack(inputs).T, len(time)
        if isinstance(self._solver, Iteration):
            rows = np.zeros((count, self._width))
            rows[:, self._inputs] = U
            self.state = self._solver.run(time, rows, self.state)
            return rows[:, :n].T.copy()
        states = self.state[None]
        if len(time) > 1:
            states = self._solver.run(time, np.r_[self.state, np.zeros(self._width - n)], U)
        self.state = states[-1].copy()
        return states.T.copy()

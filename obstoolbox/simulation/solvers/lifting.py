"""The simulator of linear networks with samplers, exact between samples.

From one instant to the next the states change by a matrix that depends only on the length of the
step and on the clocks that tick. Where those repeat, a whole cycle is one step of a time-invariant
system, which the linear kernel runs; the cycles are then filled in side by side.
"""

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.grids import stretches
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.schedule import Schedule
from obstoolbox.simulation.solvers.recursion import Recursion

#: The fewest cycles that are worth lifting.
_CYCLES = 8
#: Numbers in the step matrices that are held at one time.
_WORK = 2_000_000


class Lifting:
    """One run. Its rows hold z just after each instant, and then the inputs at the next."""

    def __init__(self, equations: Equations, schedule: Schedule, inputs: list[Array]) -> None:
        self._equations, self._schedule, n = equations, schedule, equations.n
        self._rows = rows = np.zeros((len(schedule.time), equations.width + len(equations.moving)))
        rows[:, equations.inputs] = np.vstack(inputs).T
        rows[:-1, equations.width :] = rows[1:, equations.inputs]
        codes, ticks = np.unique(schedule.codes, return_inverse=True)
        self._jumps = np.array([equations.stage(schedule.ticking(code)).jump for code in codes])
        self._kinds = schedule.steps[1] * len(codes) + ticks[1:]
        self._batch = max(_WORK // max(n * rows.shape[1], 1), 1)
        rows[0, :n] = equations.start
        rows[0, :n] = self._jumps[ticks[0]] @ rows[0, : equations.width]

    def run(self) -> Array:
        """z just after each instant, one a row. The function values are left at 0."""
        kinds, cycle, done = self._kinds, self._cycle(), 0
        repeats = kinds[cycle:] == kinds[: len(kinds) - cycle]
        with np.errstate(all="ignore"):
            for start, stop in stretches(repeats, _CYCLES * cycle):
                start = max(start, done)
                count = (stop + cycle - start) // cycle
                if len(np.unique(kinds[start : start + cycle])) <= self._batch:
                    self._in_turn(done, start)
                    done = self._in_cycles(start, cycle, count)
            self._in_turn(done, len(kinds))
        return self._rows[:, : self._equations.width]

    def _cycle(self) -> int:
        """The usual number of steps between two times asked for at which all periods begin."""
        schedule = self._schedule
        periodic = sum(
            1 << k for k, clock in enumerate(schedule.clocks) if isinstance(clock, float)
        )
        asked = np.arange(len(schedule.time))[schedule.asked]
        anchors = asked[schedule.codes[asked] & periodic == periodic]
        return int(np.median(np.diff(anchors))) if len(anchors) > 1 else 1

    def _matrices(self, start: int, stop: int) -> list[Array]:
        """For each of these steps, the matrix from its row to the states in the next row."""
        equations = self._equations
        kinds, which = np.unique(self._kinds[start:stop], return_inverse=True)
        lengths, ticks = np.divmod(kinds, len(self._jumps))
        jumps = self._jumps[ticks]
        matrices = jumps[:, :, : equations.n] @ equations.flows(self._schedule.steps[0][lengths])
        matrices[:, :, equations.width :] += jumps[:, :, equations.inputs]
        distinct = list(matrices)
        return [distinct[k] for k in which.tolist()]

    def _in_turn(self, start: int, stop: int) -> None:
        rows, n = self._rows, self._equations.n
        for first in range(start, stop, self._batch):
            matrices = self._matrices(first, min(first + self._batch, stop))
            for k, matrix in enumerate(matrices, first):
                rows[k + 1, :n] = matrix.dot(rows[k])

    def _in_cycles(self, start: int, cycle: int, count: int) -> int:
        """Take so many cycles from the instant `start`, and return the instant reached."""
        rows, n, stop = self._rows, self._equations.n, start + count * cycle
        matrices = self._matrices(start, start + cycle)
        # Backwards through the cycle: what each row's states and inputs add to its end.
        cycles, reach = rows[start:stop].reshape(count, cycle, -1), np.eye(n)
        forced = np.zeros((n, count))
        for k in reversed(range(cycle)):
            forced += reach @ matrices[k][:, n:] @ cycles[:, k, n:].T
            reach = reach @ matrices[k][:, :n]
        if not np.isfinite(reach).all():
            return start
        identity = np.eye(n)
        lifted = Recursion(reach, identity, identity, 0 * identity)
        starts, end = lifted.run([forced], rows[start, :n])
        cycles[:, 0, :n], rows[stop, :n] = starts.T, end
        for k in range(cycle - 1):
            np.matmul(cycles[:, k], matrices[k].T, out=cycles[:, k + 1, :n])
        return stop

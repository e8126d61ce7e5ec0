"""The recursion ``x[k+1] = A x[k] + B u[k]``, vectorised over time.

Time is cut into short blocks. The state at the start of every block comes from powers of A, and
then all blocks take their steps side by side, one matrix product a step. No change of basis is
made, so the units of the states do not matter.

Powers of a far from normal A lose digits that plain stepping keeps. That shows as a gap between
the end of one block and the start of the next, so the gaps are measured and corrected, and plain
stepping takes over where the corrections do not converge.
"""

from collections.abc import Sequence

import numpy as np

from obstoolbox.linalg.tolerances import Array

_BLOCK = 32
#: Numbers in the work array, which should stay in the processor's cache.
_WORK = 120_000
#: No power of A may pass this, or a state that is exactly 0 could turn into ``0 * inf``.
_LARGEST_POWER = 1e100
#: Entries of a power under this are dropped, since subnormal numbers are slow.
_SMALLEST_POWER = 1e-150
#: The gap between blocks, relative to the size of each state, that passes for rounding.
_GAP = 1e-13
_CORRECTIONS = 3


class Recursion:
    """The system ``x[k+1] = A x[k] + B u[k]``, ``y[k] = C x[k] + D u[k]``, ready to run."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        self._A, self._B = A, B
        self._step = np.vstack([A.T, B.T])
        self._output = np.hstack([C, D])
        self._reach = np.zeros(0)  # from the inputs of a block to the state at its end
        self._powers: list[Array] | None = None  # A to the 1, 2, 4, ... blocks, transposed
        self._blocks = max(32, _WORK // (_BLOCK * max(len(self._step), 1)))

    def run(self, inputs: Sequence[Array], x0: Array, stay: bool = False) -> tuple[Array, Array]:
        """The outputs, and the state after the last sample, or with `stay` that at it.

        `inputs` are arrays of signal by time, read as if stacked. Overflow gives inf or NaN from
        that sample on, without a warning.
        """
        n, samples = len(x0), inputs[0].shape[1]
        outputs = np.empty((len(self._output), samples))
        with np.errstate(all="ignore"):
            if self._powers is None and samples >= max(3 * _BLOCK, 3 * n):
                self._prepare()
            length = min(self._blocks * _BLOCK, samples)
            work, state = np.empty((length, len(self._step))), x0
            for start in range(0, samples, max(length, 1)):
                span = slice(start, start + length)
                rows, column = work[: min(length, samples - start)], n
                for part in inputs:
                    rows[:, column : column + len(part)] = part[:, span].T
                    column += len(part)
                state = self._fill(rows, state) if n else state
                np.matmul(self._output, rows.T, out=outputs[:, span])
        return outputs, rows[-1, :n].copy() if stay else state

    def _prepare(self) -> None:
        reach = [self._B.T]
        for _ in range(_BLOCK - 1):
            reach.append(reach[-1] @ self._A.T)
        self._reach = np.vstack(reach[::-1])
        self._powers, power = [], self._A.T
        for doubling in range(1, (self._blocks * _BLOCK).bit_length() + 1):
            power = power @ power
            power[np.abs(power) < _SMALLEST_POWER] = 0
            if not np.abs(power).max(initial=0) < _LARGEST_POWER:
                break
            if 2**doubling >= _BLOCK:
                self._powers.append(power)

    def _fill(self, rows: Array, state: Array) -> Array:
        """Write the states into `rows`, which hold ``[x, u]`` for each sample; return the next."""
        done = 0
        while self._powers and len(rows) - done >= 2 * _BLOCK:
            count = min((len(rows) - done) // _BLOCK, 2 ** len(self._powers))
            piece = rows[done : done + count * _BLOCK]
            end = self._in_blocks(piece.reshape(count, _BLOCK, -1), state)
            state = self._in_turn(piece, state) if end is None else end
            done += len(piece)
        return self._in_turn(rows[done:], state)

    def _in_turn(self, rows: Array, state: Array) -> Array:
        n, step = len(state), self._step
        if np.isnan(state).all():
            rows[:, :n] = np.nan
            return state
        for row in rows:
            row[:n] = state
            state = row.dot(step)
        return state

    def _in_blocks(self, blocks: Array, state: Array) -> Array | None:
        """As `_in_turn`; None where it cannot be as accurate."""
        n, count = len(state), len(blocks)
        forced = blocks[:-1, :, n:].reshape(count - 1, len(self._reach)) @ self._reach
        starts = self._scan(state, forced)
        ends = _side_by_side(blocks, starts, self._step)
        level = _GAP * np.abs(ends).max(axis=0)
        if not np.isfinite(level).all():
            return None
        if (np.abs(ends[:-1] - starts[1:]) <= level).all():
            return ends[-1]
        # A state that is the small difference of large terms is only as exact as they are.
        terms = np.abs(blocks[:, -1]).max(axis=0) @ np.abs(self._step)
        level = np.maximum(level, _GAP / 100 * terms)
        correction = np.empty((count, _BLOCK, n))
        for _ in range(_CORRECTIONS):
            gaps = ends[:-1] - blocks[1:, 0, :n]
            ends += _side_by_side(correction, self._scan(np.zeros(n), gaps), self._step[:n])
            blocks[:, :, :n] += correction
            if (np.abs(ends[:-1] - blocks[1:, 0, :n]) <= level).all():
                return ends[-1]
        return None

    def _scan(self, state: Array, forced: Array) -> Array:
        """The state at the start of each block, given what each block adds to its end."""
        starts = np.vstack([state, forced])
        for level, power in enumerate(self._powers or []):
            if 2**level >= len(starts):
                break
            starts[2**level :] += starts[: -(2**level)] @ power
        return starts


def _side_by_side(blocks: Array, states: Array, step: Array) -> Array:
    """Step every block from its start, and return the states after their ends."""
    n = states.shape[1]
    blocks[:, 0, :n] = states
    for k in range(_BLOCK - 1):
        np.matmul(blocks[:, k], step, out=blocks[:, k + 1, :n])
    return blocks[:, -1] @ step

"""The recursion ``x[k+1] = A x[k] + B u[k]``, vectorised over time.

Time is cut into short blocks. The state at the start of every block comes from a prefix scan with
powers of A, and then all blocks take their steps side by side, one matrix product a step. No
change of basis is made, so the units of the states do not matter.

Powers of a far from normal A lose digits that plain stepping keeps. That shows as a gap between
the end of one block and the start of the next, so the gaps are measured and corrected, and plain
stepping takes over where the corrections do not converge.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from obstoolbox.linalg.tolerances import Array

_BLOCK = 32  # samples
#: Numbers in the work array, which should stay in the processor's cache.
_WORK = 120_000
#: No power of A may pass this, or a state that is exactly 0 could turn into ``0 * inf``.
_LARGEST_POWER = 1e100
#: Entries of a power under this are dropped, since subnormal numbers are slow.
_SMALLEST_POWER = 1e-150
#: The gap between blocks, relative to the size of each state, that passes for rounding.
_GAP = 1e-13
#: The same relative to the terms that make up a state, and the most corrections of the gaps.
_GAP_IN_TERMS, _CORRECTIONS = _GAP / 100, 3


class Recursion:
    """The system ``x[k+1] = A x[k] + B u[k]``, ``y[k] = C x[k] + D u[k]``, ready to run."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        self._A, self._B = A, B
        self._step, self._output = np.hstack([A, B]), np.hstack([C, D])
        self._reach = np.zeros(0)  # from the inputs of a block to the state at its end
        self._powers: list[Array] | None = None  # A to the 1, 2, 4, ... blocks
        self._blocks = max(32, _WORK // (_BLOCK * max(self._step.shape[1], 1)))

    def run(self, inputs: Sequence[Array], x0: Array, stay: bool = False) -> tuple[Array, Array]:
        """The outputs, and the state after the last sample, or with `stay` that at it.

        `inputs` are arrays of signal by time, read as if stacked. Overflow gives inf or NaN from
        that sample on, without a warning.
        """
        samples = inputs[0].shape[1]
        outputs, state, done = np.empty((len(self._output), samples)), x0, 0
        with np.errstate(all="ignore"):
            if self._powers is None and samples >= max(3 * _BLOCK, 3 * len(x0)):
                self._prepare()
            most = min(self._blocks, 2 ** len(self._powers) if self._powers else self._blocks)
            while done < samples:
                count = min((samples - done - stay) // _BLOCK, most)
                span = slice(done, done + count * _BLOCK if count > 1 else samples)
                U = np.concatenate([part[:, span] for part in inputs])
                end = None
                if self._powers and count > 1:
                    end = self._in_blocks(U, state, outputs[:, span])
                if end is None:
                    last, end = self._in_turn(U, state, outputs[:, span])
                state, done = end, span.stop
        return outputs, last if stay else state

    def _prepare(self) -> None:
        reach = [self._B]
        for _ in range(_BLOCK - 1):
            reach.append(self._A @ reach[-1])
        self._reach = np.hstack(reach[::-1])
        self._powers, power = [], self._A
        for doubling in range(1, (self._blocks * _BLOCK).bit_length() + 1 if len(power) else 0):
            power = power @ power
            power[np.abs(power) < _SMALLEST_POWER] = 0
            if not np.abs(power).max(initial=0) < _LARGEST_POWER:
                break
            if 2**doubling >= _BLOCK:
                self._powers.append(power)

    def _in_turn(self, U: Array, state: Array, outputs: Array) -> tuple[Array, Array]:
        """Write the outputs by plain stepping. Return the states at and after the last sample."""
        n, step = len(state), self._step
        rows = np.full((U.shape[1], step.shape[1]), np.nan)
        rows[:, n:] = U.T
        if not np.isnan(state).all():
            for row in rows:
                row[:n] = state
                state = step.dot(row)
        np.matmul(self._output, rows.T, out=outputs)
        return rows[-1, :n].copy(), state

    def _in_blocks(self, U: Array, state: Array, outputs: Array) -> Array | None:
        """Write the outputs and return the next state; None if that would be less accurate."""
        n, count = len(state), U.shape[1] // _BLOCK
        work = np.empty((_BLOCK, n + len(U), count))  # place in the block, [x; u], block
        work[:, n:] = driving = U.reshape(len(U), count, _BLOCK).transpose(2, 0, 1).copy()
        forced = self._reach @ driving.reshape(-1, count)
        ends = _side_by_side(work, self._scan(state, forced[:, :-1]), self._step)
        if not self._close_gaps(work, ends):
            return None
        in_place = outputs.reshape(len(outputs), count, _BLOCK)
        in_place[...] = (self._output @ work).transpose(1, 2, 0)
        return ends[:, -1]

    def _close_gaps(self, work: Array, ends: Array) -> bool:
        """Correct the states until each block ends where the next starts; False if they do not."""
        n = len(ends)
        level, starts = _GAP * np.abs(ends).max(axis=1, keepdims=True), work[0, :n, 1:]
        if not np.isfinite(level).all():
            return False
        if (np.abs(ends[:, :-1] - starts) <= level).all():
            return True
        # A state that is the small difference of large terms is only as exact as they are.
        terms = np.abs(self._step) @ np.abs(work[-1]).max(axis=1, keepdims=True)
        level = np.maximum(level, _GAP_IN_TERMS * terms)
        correction = np.empty((_BLOCK, *ends.shape))
        for _ in range(_CORRECTIONS):
            gaps = ends[:, :-1] - starts
            ends += _side_by_side(correction, self._scan(np.zeros(n), gaps), self._A)
            work[:, :n] += correction
            if (np.abs(ends[:, :-1] - starts) <= level).all():
                return True
        return False

    def _scan(self, state: Array, forced: Array) -> Array:
        """The state at the start of each block, given what each block adds to its end."""
        starts = np.column_stack([state, forced])
        for level, power in enumerate(self._powers or []):
            if 2**level >= starts.shape[1]:
                break
            starts[:, 2**level :] += power @ starts[:, : -(2**level)]
        return starts


def _side_by_side(work: Array, states: Array, step: Array) -> Array:
    """Step every block from its start, and return the states after their ends."""
    n = len(states)
    work[0, :n] = states
    for now, after in itertools.pairwise(work):
        np.matmul(step, now, out=after[:n])
    return step @ work[-1]

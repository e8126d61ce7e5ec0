"""The simulator of discrete nonlinear systems: a plain loop, compiled where Numba can."""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.limits import check_finite
from obstoolbox.simulation.network.static_functions import StaticFunction, evaluator, in_order

#: Samples between two checks for divergence.
_CHECK_INTERVAL = 4096


class Iteration:
    """``x[k+1] = step @ z[k]``, where ``z = [x, u, function values]``."""

    def __init__(self, step: Array, functions: Sequence[StaticFunction]) -> None:
        self._step = np.ascontiguousarray(step)
        self._evaluate = evaluator(functions)
        self._compiled = _compiled(in_order(functions))

    def run(self, time: Array, rows: Array, x0: Array) -> Array:
        """Complete `rows`, a z for each time with its inputs set. Return the state after them."""
        state, n, step = x0, len(x0), self._step.dot
        with np.errstate(all="ignore"):
            if self._compiled is not None and (end := self._compiled(self._step, rows, x0)):
                check_finite(time, rows.T)
                return end[0]
            evaluate = self._evaluate
            for start in range(0, len(time), _CHECK_INTERVAL):
                span = slice(start, start + _CHECK_INTERVAL)
                for t, row in zip(time[span].tolist(), rows[span], strict=True):
                    row[:n] = state
                    evaluate(t, row)
                    state = step(row)
                check_finite(time[span], rows[span].T)
        return state


def _compiled(order: list[Any]) -> Callable[[Array, Array, Array], list[Array]] | None:
    """The loop in machine code, if every function is a jitted ``g(x, u)``.

    It gives the last state in a list. The list is empty if Numba could not run it, and the plain
    loop then does, or says what is wrong.
    """
    if "numba" not in sys.modules or not order:
        return None
    import numba.extending

    for f in order:
        if not isinstance(f, StaticFunction) or f.timed or len(f.arguments) != 2:
            return None
        if not numba.extending.is_jitted(f.function):
            return None
    loop = _jitted_loop(tuple(f.function for f in order))
    matrix = np.vstack([M for f in order for M in f.arguments])
    ends = np.cumsum([0, *(len(M) for f in order for M in f.arguments)])
    layout = np.array(
        [[*ends[2 * k : 2 * k + 3], f.outputs.start, f.outputs.stop] for k, f in enumerate(order)]
    )

    def run(step: Array, rows: Array, x0: Array) -> list[Array]:
        try:
            return [loop(_entries(step), _entries(matrix), layout, rows, np.array(x0, dtype=float))]
        except Exception:
            return []

    return run


def _entries(M: Array) -> tuple[Array, Array, Array]:
    """A matrix by compressed rows: those of a diagram are mostly zeros."""
    rows, columns = np.nonzero(M)
    starts = np.searchsorted(rows, np.arange(len(M) + 1))
    # Unsigned indices spare the compiled loop its test for negative ones.
    return starts.astype(np.uint32), columns.astype(np.uint32), M[rows, columns]


@functools.lru_cache(maxsize=32)
def _jitted_loop(functions: tuple[Any, ...]) -> Any:
    import numba

    @numba.njit(inline="always")
    def multiply(matrix: Any, first: int, last: int, z: Array, result: Array) -> None:
        starts, columns, values = matrix
        for i in range(first, last):
            total = 0.0
            for j in range(starts[i], starts[i + 1]):
                total += values[j] * z[columns[j]]
            result[i] = total

    @numba.njit
    def store(value: Any, z: Array, start: int, stop: int) -> None:
        if isinstance(value, float):  # decided when compiling; an array would be allocated
            count = 1
            z[start] = value
        else:
            values = np.asarray(value)
            count = values.size
            for i in range(min(count, stop - start)):
                z[start + i] = values.flat[i]
        if count != stop - start:
            raise ValueError

    @numba.njit(inline="always")
    def nothing(matrix: Any, layout: Array, z: Array, v: Array) -> None:
        return

    def extended(earlier: Any, g: Any, k: int) -> Any:
        @numba.njit(inline="always")
        def evaluate(matrix: Any, layout: Array, z: Array, v: Array) -> None:
            earlier(matrix, layout, z, v)
            first, middle, last = layout[k, 0], layout[k, 1], layout[k, 2]
            multiply(matrix, first, last, z, v)
            store(g(v[first:middle], v[middle:last]), z, layout[k, 3], layout[k, 4])

        return evaluate

    evaluate = nothing
    for k, g in enumerate(functions):
        evaluate = extended(evaluate, g, k)

    @numba.njit
    def loop(step: Any, matrix: Any, layout: Array, rows: Array, state: Array) -> Array:
        v = np.empty(layout[-1, 2])
        for k in range(len(rows)):
            z = rows[k]
            for i in range(len(state)):
                z[i] = state[i]
            evaluate(matrix, layout, z, v)
            multiply(step, 0, len(state), z, state)
        return state

    return loop

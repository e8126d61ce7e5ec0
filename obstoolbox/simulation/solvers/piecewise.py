"""The simulator of continuous systems that are linear in pieces, such as a loop with a saturation.

Within a piece the flow is a matrix exponential, however stiff or lightly damped. So the work is to
find where a piece ends. Steps are a short base step times a power of two. One is taken if, by their
first two derivatives at both its ends, the functions' arguments stay clear of their bounds. Where
that fails even for the base step, the crossing is looked for in a Taylor polynomial of the motion.

All works on ``w = [z, rates]``, where the places of the function values in z hold their constant
terms, and the rates are those of the moving inputs.
"""

import math
from collections.abc import Sequence

import numpy as np

from obstoolbox.errors import DivergenceError
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.grids import resolution
from obstoolbox.simulation.network.piecewise_linear import Piecewise
from obstoolbox.simulation.network.static_functions import StaticFunction, in_order
from obstoolbox.simulation.solvers.crossings import first_crossing
from obstoolbox.simulation.solvers.discretisation import discretise

#: The longest base step, times the norm of A, and the Taylor terms that reach rounding there.
_BASE, _TERMS = 0.5, 16
#: The shortest share of a base step that is searched apart; the motion is smooth within one.
_FINEST = 1 / 8
#: How far an argument may pass its bound, relative to its terms, so that rounding is no crossing.
_SLACK = 1e-13
#: The share of a step that may be left over, or overrun, by rounding.
_LEFT_OVER = 1e-14
#: What is smaller counts as 0.
_TINY = 1e-200
#: Numbers in one matrix of every piece that is remembered.
_WORK = 4_000_000


def all_piecewise(functions: Sequence[StaticFunction]) -> bool:
    """Whether all the functions are linear in pieces, and close no algebraic loop."""
    return all(
        isinstance(f, StaticFunction) and isinstance(f.function, Piecewise)
        for f in in_order(functions)
    )


class _Piece:
    """``w' = F w`` with n states, where `arguments` gives those of the functions from w."""

    def __init__(self, F: Array, n: int, arguments: Array, unit: float) -> None:
        self.F, self.arguments, self.terms = F, arguments, np.abs(arguments)
        self.trends = np.stack([arguments, arguments @ F, arguments @ F @ F])
        norm = float(np.linalg.norm(scaled_matrix(F[:n, :n])[0], 1))
        self.base = unit / 2 ** math.ceil(math.log2(max(norm * unit / _BASE, 1)))
        flow = np.eye(len(F)) + self.base * F
        flow[:n, :n], B0, B1 = discretise(F[:n, :n], F[:n, n:], self.base)
        flow[:n, n:] = B0 + B1 @ flow[n:, n:]
        self._flows = [flow]

    def flow(self, level: int) -> Array:
        """The matrix of ``2**level`` base steps."""
        while len(self._flows) <= level:
            square = self._flows[-1] @ self._flows[-1]
            square[np.abs(square) < _TINY] = 0  # subnormal numbers are slow
            self._flows.append(square)
        return self._flows[level]


class PiecewiseFlow:
    """``x' = slope @ z``, as for `Integration`, where only piecewise linear functions change.

    `moving` marks the inputs that are not held, and `unit` is the usual time between samples.
    """

    def __init__(
        self,
        slope: Array,
        functions: Sequence[StaticFunction],
        inputs: slice,
        moving: Array,
        unit: float,
    ) -> None:
        self._slope, self._inputs, self._unit = slope, inputs, unit
        self._moving = np.flatnonzero(moving)
        self._functions = [
            (f, np.vstack(f.arguments))
            for f in in_order(functions)
            if isinstance(f, StaticFunction)
        ]
        self._pieces: dict[bytes, _Piece] = {}

    def run(self, time: Array, z: Array, U: Array) -> Array:
        """The states at `time`, one a row, from `z` at its start. `U` has a row for each time."""
        n, steps, slack = len(self._slope), np.diff(time), resolution(time)
        steps[np.abs(steps - self._unit) <= slack] = self._unit
        rates = np.diff(U[:, self._moving], axis=0) / steps[:, None]
        states, w = np.tile(z[:n], (len(time), 1)), np.concatenate([z, rates[0]])
        self._enter(w)
        for k, left in enumerate(steps.tolist()):
            if len(self._moving) and (rates[k] != w[len(z) :]).any():
                w[self._inputs], w[len(z) :] = U[k], rates[k]
                self._restart(w)
            while left > _LEFT_OVER * steps[k]:
                w, taken = self._safe_step(w, left) or self._step_to_crossing(
                    w, left, time[k + 1] - left
                )
                left -= taken
            states[k + 1] = w[:n]
        return states

    def _enter(self, w: Array) -> None:
        """Take up the piece in which w lies, and write its constants into w."""
        z, found = w[: self._slope.shape[1]].copy(), []
        for f, M in self._functions:
            assert isinstance(f.function, Piecewise)
            found.append(f.function.piece(M.dot(z)))
            z[f.outputs] = f.function(*(one.dot(z) for one in f.arguments))
            w[f.outputs] = z[f.outputs] - found[-1][0].dot(M.dot(z))
        jacobians, lower, upper = zip(*found, strict=True)
        key = b"".join(D.tobytes() for D in jacobians)
        if key not in self._pieces:
            self._pieces[key] = self._new_piece(jacobians, len(w))
        self._piece = self._pieces[key] = self._pieces.pop(key)  # the latest goes last
        if len(self._pieces) > max(_WORK // len(w) ** 2, 4):
            del self._pieces[next(iter(self._pieces))]
        slack = _SLACK * self._piece.terms.dot(np.abs(w)) + _TINY
        low, high = np.concatenate(lower), np.concatenate(upper)
        self._lower = low - (slack + _SLACK * np.abs(low))
        self._upper = high + (slack + _SLACK * np.abs(high))
        self._restart(w)

    def _new_piece(self, jacobians: Sequence[Array], size: int) -> _Piece:
        n, width = self._slope.shape
        Z, F = np.eye(width, size), np.zeros((size, size))  # z = Z w
        for (f, M), D in zip(self._functions, jacobians, strict=True):
            Z[f.outputs] += D @ M @ Z
        F[:n] = self._slope @ Z
        F[self._inputs.start + self._moving, np.arange(width, size)] = 1
        return _Piece(F, n, np.vstack([M @ Z for _, M in self._functions]), self._unit)

    def _restart(self, w: Array) -> None:
        """Steps grow from the base again, since a long one could hide a whole transient."""
        self._level, self._clear = 0, self._clearance(w)

    def _clearance(self, w: Array) -> float:
        """For how long, before or after, the arguments are safe from their bounds; or NaN."""
        value, rate, bend = self._piece.trends.dot(w)
        room = np.maximum(np.minimum(value - self._lower, self._upper - value), 0)
        return 1 / (np.abs(rate) / room + np.sqrt(np.abs(bend) / room) + _TINY).max()

    def _safe_step(self, w: Array, left: float) -> tuple[Array, float] | None:
        """The longest safe step within `left`, if there is one: w after it, and its length."""
        piece = self._piece
        for level in range(self._level, -1, -1):
            length = piece.base * 2**level
            if length <= left * (1 + _LEFT_OVER) and length <= 2 * self._clear:
                after = piece.flow(level).dot(w)
                if length <= 2 * (clear := self._clearance(after)):
                    self._level, self._clear = level + 1, clear
                    return after, length
        return None

    def _step_to_crossing(self, w: Array, left: float, now: float) -> tuple[Array, float]:
        """A base step at most, which ends just past the first crossing if there is one."""
        length, terms = min(left, self._piece.base), np.empty((_TERMS, len(w)))
        terms[0] = w
        for k in range(1, _TERMS):
            terms[k] = self._piece.F.dot(terms[k - 1]) * (length / k)
        polynomials = terms @ self._piece.arguments.T
        if not np.isfinite(polynomials).all():
            raise DivergenceError(now)

        def arguments(shares: Array) -> tuple[Array, Array, Array]:
            values = np.vander(shares, _TERMS, increasing=True) @ polynomials
            return values, self._lower, self._upper

        crossing = first_crossing(arguments, 0.0, 1.0, _FINEST)
        end = 1.0 if crossing is None else crossing
        w = end ** np.arange(_TERMS) @ terms
        if crossing is not None:
            self._enter(w)
        else:
            self._clear = self._clearance(w)
        return w, end * length

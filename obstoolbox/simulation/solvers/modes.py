"""Which way the switches of a continuous network stand, and for how long that holds.

A switch keeps its value until its argument crosses a level. If each of its values then drives the
argument back to the level, it slides: the motion is the mixture of the two that stays there, as
Filippov defined it, and the switch's value is the share of the mixture. A function that is linear
in pieces is watched too, so that no step passes over a piece.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.comparator import Comparator
from obstoolbox.simulation.network.equations import Equations
from obstoolbox.simulation.network.piecewise_linear import Piecewise
from obstoolbox.simulation.network.static_functions import (
    Evaluation,
    StaticFunction,
    evaluator,
    in_order,
    needed,
)

#: How far an argument may pass its bound, relative to its terms, so that rounding is no crossing.
_SLACK = 1e-14
#: While it slides it may drift by so many tolerances of the integrator, and is then brought back.
_DRIFT = 100
#: A share this near 0 or 1 is that value, and no sliding.
_WHOLE_SHARE = 1e-10
#: A function's rate is found from its changes at these multiples of a step.
_STENCIL = (-2, -1, 1, 2)
#: A fourth difference over this share of those changes shows a jump or a corner among them.
_ROUGH = 1e-2
#: That step moves its arguments by this share of their size, and is within these shares of the run.
_DIFFERENCE, _SHORTEST, _LONGEST = 1e-4, 1e-9, 1e-5


class Modes:
    """The `switches` and the pieces on which ``wanted @ z`` depends, in a run of length `span`.

    The values of the switches are kept in z itself. `plain` are the other functions.

    Attributes
    ----------
    rates : ndarray
        Those of the inputs, which the caller keeps up to date.
    sizes : ndarray
        The largest that each entry of z has been, likewise.
    """

    def __init__(
        self,
        equations: Equations,
        switches: Sequence[StaticFunction],
        plain: Sequence[StaticFunction],
        wanted: Array,
        span: float,
        tol: float,
    ) -> None:
        self._equations, self._span, self._drift = equations, span, _DRIFT * tol
        self.names = ", ".join(dict.fromkeys(f.name for f in switches))
        self.columns = np.r_[(np.zeros(0, int), *(f.outputs for f in switches))]
        comparators: list[Any] = [f.function for f in switches]
        levels: list[Any] = [np.zeros((3, 0)), *([c.on, c.off, c.initial] for c in comparators)]
        self.comparator = Comparator(*np.hstack(levels))
        self._plain = plain
        self._arguments = self.arguments(switches)
        functions = needed(self._plain, wanted, self._arguments)
        bent = (f for f in functions if isinstance(f.function, Piecewise))
        self._pieces = [(f, np.vstack(f.arguments)) for f in bent]
        own = np.eye(equations.width)[self.columns]
        self._guards = np.vstack([self._arguments, own, *(M for _, M in self._pieces)])
        self._terms = np.abs(self._guards)
        self.evaluate = evaluator(functions)
        self._for_slope = evaluator(needed(self._plain, equations.slope))
        watched = needed(self._plain, self._guards)
        self._for_guards = evaluator(watched) if watched else None
        self.rates, self.sizes = np.zeros(len(equations.moving)), np.zeros(equations.width)
        self._seen = np.full(len(own), np.nan)  # the arguments, when they were last looked at
        self._crossed = np.zeros(len(own), dtype=bool)
        self._sliding = np.zeros(0, dtype=int)
        self._slopes: dict[StaticFunction, Array] = {}
        self._chains: dict[bytes, list[tuple[Any, Evaluation, Array, Array]]] = {}

    def others(self, functions: Sequence[StaticFunction]) -> list[StaticFunction]:
        """Those of the functions that are not its switches."""
        return [f for f in functions if f.outputs.start not in self.columns]

    def arguments(self, functions: Sequence[StaticFunction]) -> Array:
        """The matrix that gives its switches' arguments from z, as these functions have them."""
        found = (f.arguments[0] for f in functions if f.outputs.start in self.columns)
        return np.vstack([np.zeros((0, self._equations.width)), *found])

    def field(self, t: float, z: Array) -> Array:
        """The derivative of the continuous states."""
        if len(self._sliding):
            slope, changes, rates, effects = self._responses(t, z, self._sliding)
            z[self.columns[self._sliding]] = shares = _balance(rates, effects)
            return slope + changes.dot(shares)
        self._for_slope(t, z)
        return self._equations.slope.dot(z)

    def complete(self, times: Array, rows: Array) -> None:
        """Write the shares of the sliding switches into `rows`, a z for each time."""
        if len(self._sliding):
            for t, z in zip(times.tolist(), rows, strict=True):
                self.field(t, z)

    def guards(self, times: Array, rows: Array) -> tuple[Array, Array, Array]:
        """What is watched at these times, and the bounds within which all stays as it is."""
        self.complete(times, rows)
        if self._for_guards:
            for t, z in zip(times.tolist(), rows, strict=True):
                self._for_guards(t, z)
        return rows.dot(self._guards.T), self._lower, self._upper

    def widen(self, z: Array) -> None:
        """Allow for the rounding in signals that have been as large as `z`."""
        np.fmax(self.sizes, np.abs(z), out=self.sizes)
        room = self._room * self._terms.dot(self.sizes) + np.finfo(float).tiny
        self._lower, self._upper = self._low - room, self._high + room

    def arrive(self, t: float, z: Array) -> bool:
        """Complete z at the end of a motion. Return whether a switch has left its bounds."""
        self.complete(np.array([t]), z[None])
        self.evaluate(t, z)
        values, m = self._guards.dot(z), len(self.columns)
        outside = (values < self._lower) | (values > self._upper)
        self._seen, self._crossed = values[:m], outside[:m]
        return bool(outside[: 2 * m].any())

    def follow(self, t: float, z: Array, arguments: Array, evaluate: Evaluation) -> None:
        """Set the switches whose arguments have crossed or jumped, and those that they set off."""
        changed = self._crossed
        for _ in range(2 * len(self.columns) + 2):
            evaluate(t, z)
            v, last = arguments.dot(z), z[self.columns]
            changed = changed | ~(np.abs(v - self._seen) <= _SLACK * self._size(z))
            z[self.columns] = np.where(changed, self.comparator.after(v, last), last)
            self._sliding = self._sliding[~changed[self._sliding]]
            self._seen, changed = v, np.zeros_like(changed)
            if np.array_equal(z[self.columns], last, equal_nan=True):
                return
        raise ValueError(
            f"at t = {t:.6g} the algebraic loop through {self.names} has no solution: each value "
            "of a switch calls for the other. Put a delay or a lag in the loop"
        )

    def settle(self, t: float, z: Array) -> None:
        """Choose the values and the pieces with which the motion goes on, and their bounds."""
        on, off = self.comparator.on, self.comparator.off
        self.follow(t, z, self._arguments, self.evaluate)
        bounds = self._enter_pieces(z)
        reach = np.where(self._crossed, self._drift, 2 * _SLACK) * self._size(z)
        at_level = (on == off) & (np.abs(self._seen - on) <= reach)
        at_level[self._sliding] = True
        if at_level.any():
            self._choose(t, z, np.flatnonzero(at_level))
            self._crossed = np.zeros_like(at_level)
            self.follow(t, z, self._arguments, self.evaluate)
            bounds = self._enter_pieces(z)
        # An argument that is a little past its level already must not count as crossing it.
        v, closed, m = self._seen, z[self.columns] > 0, len(on)
        low = np.where(closed, np.minimum(off, v), -np.inf), np.full(m, -np.inf)
        high = np.where(closed, np.inf, np.maximum(on, v)), np.full(m, np.inf)
        self._low = np.concatenate([*low, *(one for one, _ in bounds)])
        self._high = np.concatenate([*high, *(one for _, one in bounds)])
        self._room, k = np.full(len(self._low), _SLACK), self._sliding
        self._low[k], self._high[k], self._room[k] = on[k], on[k], self._drift
        self._low[m + k], self._high[m + k] = -_WHOLE_SHARE, 1 + _WHOLE_SHARE
        self.widen(z)

    def _size(self, z: Array) -> Array:
        return self._terms[: len(self.columns)].dot(np.fmax(self.sizes, np.abs(z)))

    def _enter_pieces(self, z: Array) -> list[tuple[Array, Array]]:
        bounds = []
        for f, M in self._pieces:
            assert isinstance(f.function, Piecewise)
            jacobian, lower, upper = f.function.piece(M.dot(z))
            self._slopes[f] = jacobian @ M
            bounds.append((lower, upper))
        return bounds

    def _choose(self, t: float, z: Array, which: Array) -> None:
        """Let these switches, which are at their levels, slide or else go their way."""
        values = z[self.columns[which]].clip(0, 1)
        _, _, rates, effects = self._responses(t, z, which)
        free = np.diag(effects) < 0  # closing such a switch turns its argument back
        heading, over = rates + effects @ values, (self._seen > self.comparator.on)[which]
        passing = ~free & ~self._crossed[which]
        values = np.where(passing, np.where(heading == 0, over, heading > 0), values)
        while free.any():
            given = rates[free] + effects[free] @ np.where(free, 0, values)
            values[free] = _balance(given, effects[np.ix_(free, free)])
            excess = np.where(free, np.abs(values - 0.5) - 0.5, -1)
            if excess[k := excess.argmax()] < -_WHOLE_SHARE:
                break
            values[k], free[k] = values[k] > 0.5, False
        z[self.columns[which]], self._sliding = values, which[free]

    def _responses(self, t: float, z: Array, which: Array) -> tuple[Array, Array, Array, Array]:
        """The slope with these switches at 0, what each adds at 1, and the same of their rates."""
        columns, found = self.columns[which], []
        for values in np.eye(len(which) + 1, len(which), -1):
            z[columns] = values
            self.evaluate(t, z)
            slope = self._equations.slope.dot(z)
            found.append((slope, self._argument_rates(t, z, slope, which)))
        slopes, rates = map(np.array, zip(*found, strict=True))
        return slopes[0], (slopes[1:] - slopes[0]).T, rates[0], (rates[1:] - rates[0]).T

    def _argument_rates(self, t: float, z: Array, slope: Array, which: Array) -> Array:
        """How fast the arguments of these switches change, by the chain rule."""
        dz = np.zeros(len(z))
        dz[: len(slope)], dz[self._equations.inputs] = slope, self.rates
        for f, evaluate, reads, outputs in self._chain(which):
            if f in self._slopes:
                dz[outputs] = self._slopes[f].dot(dz)
                continue
            sizes = np.fmax(self.sizes[reads], np.abs(z[reads]))
            step = _DIFFERENCE * np.fmin.reduce(sizes / np.abs(dz[reads]), initial=np.inf)
            step, changes = min(max(step, _SHORTEST * self._span), _LONGEST * self._span), []
            for multiple in _STENCIL:
                moved = z + multiple * step * dz
                evaluate(t + multiple * step, moved)
                changes.append(moved[outputs] - z[outputs])
            dz[outputs] = _difference(*changes) / step
        return self._arguments[which].dot(dz)

    def _chain(self, which: Array) -> list[tuple[Any, Evaluation, Array, Array]]:
        """The functions, or loops of them, behind these switches, with what they read and set."""
        if (key := which.tobytes()) not in self._chains:
            order = in_order(needed(self._plain, self._arguments[which]))
            self._chains[key] = [
                (
                    group[0] if len(group) == 1 else None,
                    evaluator(group),
                    np.any([f.reads for f in group], axis=0),
                    np.r_[tuple(f.outputs for f in group)],
                )
                for group in (one if isinstance(one, list) else [one] for one in order)
            ]
        return self._chains[key]


def _difference(far_back: Array, back: Array, ahead: Array, far_ahead: Array) -> Array:
    """The change a step: central and of fourth order, or from the smoother side if it is rough."""
    central = (8 * (ahead - back) - (far_ahead - far_back)) / 12
    fourth = far_back + far_ahead - 4 * (back + ahead)
    rough = np.abs(fourth) > _ROUGH * (np.abs(far_back) + np.abs(far_ahead))
    if not rough.any():
        return central
    forward = np.abs(far_ahead - 2 * ahead) < np.abs(far_back - 2 * back)
    one_sided = np.where(forward, 2 * ahead - far_ahead / 2, far_back / 2 - 2 * back)
    return np.where(rough, one_sided, central)


def _balance(rates: Array, effects: Array) -> Array:
    """The shares at which ``rates + effects @ shares`` is 0."""
    if len(rates) == 1:
        return -rates / effects[0] if effects[0, 0] else 1.0 * (rates > 0)
    scale = np.abs(effects).max(axis=1) + np.finfo(float).tiny
    if not np.isfinite(rates + scale).all():
        return rates * np.nan
    return np.linalg.lstsq(effects / scale[:, None], -rates / scale, rcond=None)[0]

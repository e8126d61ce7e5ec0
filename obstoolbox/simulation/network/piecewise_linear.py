"""Functions that are linear in pieces. A continuous loop through them can be solved exactly."""

from dataclasses import dataclass

import numpy as np

from obstoolbox.linalg.tolerances import Array


class Piecewise:
    """A function of one sample or many. In a piece, it is linear but for a constant."""

    def __call__(self, *arguments: Array) -> Array:
        raise NotImplementedError

    def piece(self, v: Array) -> tuple[Array, Array, Array]:
        """The Jacobian at the stacked arguments `v`, and the bounds on v within which it holds."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Clip(Piecewise):
    """Each entry, kept within its limits."""

    lower: Array
    upper: Array

    def __call__(self, *arguments: Array) -> Array:
        return np.minimum(np.maximum(arguments[0].T, self.lower), self.upper).T

    def piece(self, v: Array) -> tuple[Array, Array, Array]:
        under, over = v < self.lower, v > self.upper
        return (
            np.diag(1.0 - (under | over)),
            np.where(under, -np.inf, np.where(over, self.upper, self.lower)),
            np.where(over, np.inf, np.where(under, self.lower, self.upper)),
        )


class Excess(Clip):
    """By how much each entry passes its limits."""

    def __call__(self, *arguments: Array) -> Array:
        return arguments[0] - super().__call__(*arguments)

    def piece(self, v: Array) -> tuple[Array, Array, Array]:
        jacobian, lower, upper = super().piece(v)
        return np.eye(len(v)) - jacobian, lower, upper


@dataclass(frozen=True, eq=False)
class Interpolation(Piecewise):
    """Each entry, looked up along straight lines between `points`; constant outside them."""

    points: Array
    values: Array

    def __call__(self, *arguments: Array) -> Array:
        return np.interp(arguments[0], self.points, self.values)

    def piece(self, v: Array) -> tuple[Array, Array, Array]:
        k, ends = np.searchsorted(self.points, v, "right"), np.r_[-np.inf, self.points, np.inf]
        slopes = np.r_[0, np.diff(self.values) / np.diff(self.points), 0]
        return np.diag(slopes[k]), ends[k], ends[k + 1]


class Choice(Piecewise):
    """``first if chosen else second``, of ``(chosen, first, second)``. `chosen` must be held."""

    def __call__(self, *arguments: Array) -> Array:
        chosen, first, second = arguments
        return np.where(chosen, first, second)

    def piece(self, v: Array) -> tuple[Array, Array, Array]:
        width, unbounded = len(v) // 2, np.full(len(v), np.inf)
        return np.eye(width, len(v), 1 if v[0] else 1 + width), -unbounded, unbounded

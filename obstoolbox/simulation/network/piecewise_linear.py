"""Functions that are linear in pieces. A continuous loop through them can be solved exactly."""

from dataclasses import dataclass

import numpy as np

from obstoolbox.linalg.tolerances import Array


class Piecewise:
    """A function of one sample or many. In a piece, each value is either linear or constant."""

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


class Choice(Piecewise):
    """``first if chosen else second``, of ``(chosen, first, second)``. `chosen` must be held."""

    def __call__(self, *arguments: Array) -> Array:
        chosen, first, second = arguments
        return np.where(chosen, first, second)

    def piece(self, v: Array) -> tuple[Array, Array, Array]:
        width, unbounded = len(v) // 2, np.full(len(v), np.inf)
        return np.eye(width, len(v), 1 if v[0] else 1 + width), -unbounded, unbounded

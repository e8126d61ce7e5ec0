"""The function behind every switch: a comparison, which may remember its last result."""

from dataclasses import dataclass

import numpy as np

from obstoolbox.linalg.tolerances import Array


@dataclass(frozen=True, eq=False)
class Comparator:
    """1 where its argument is over `on`, and 0 where it is under `off`; `initial` before either.

    Where the two levels are equal it is a pure function, which gives 0 at the level itself.
    """

    on: Array
    off: Array
    initial: Array

    @property
    def remembers(self) -> bool:
        return bool((self.on > self.off).any())

    def __call__(self, v: Array) -> Array:
        return np.where(self.on < v.T, 1.0, 0.0).T

    def after(self, v: Array, last: Array) -> Array:
        """Its value at `v`, when it was `last` before."""
        return np.where(v > self.on, 1.0, np.where(v < self.off, 0.0, last * (self.on > self.off)))

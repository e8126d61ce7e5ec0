"""Tables of one argument, as piecewise polynomials: `numpy.interp` and SciPy's interpolators."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np

#: Pieces meet if they differ by less than this share of the table's values, which is rounding.
_MEET = 1e-12


@dataclass(frozen=True)
class Table:
    """Piece i holds from ``breaks[i - 1]`` up to ``breaks[i]``; the outer two have no end.

    Its value is ``polyval(coefficients[i], x - origins[i])``.
    """

    breaks: tuple[float, ...]
    origins: tuple[float, ...]
    coefficients: tuple[tuple[float, ...], ...]

    def __call__(self, x: float) -> float:
        i = bisect_right(self.breaks, x)
        value, offset = 0.0, x - self.origins[i]
        for coefficient in self.coefficients[i]:
            value = value * offset + coefficient
        return value

    def derivative(self) -> "Table":
        """The table of its slope."""
        pieces = np.array(self.coefficients)
        slopes = pieces[:, :-1] * np.arange(pieces.shape[1] - 1, 0, -1)
        return _table(self.breaks, self.origins, slopes if slopes.size else np.zeros_like(pieces))

    def jumps(self) -> list[float]:
        """The breaks at which neighbouring pieces do not meet."""
        pieces, origins, at = np.array(self.coefficients).T, self.origins, np.array(self.breaks)
        left = np.polyval(pieces[:, :-1], at - origins[:-1])
        right = np.polyval(pieces[:, 1:], at - origins[1:])
        size = np.abs(right[np.isfinite(right)]).max(initial=0)
        return at[abs(left - right) > _MEET * size].tolist()


def piecewise(points: Any, pieces: Any, left: float | None, right: float | None) -> Table:
    """A row of `pieces` between each two `points`; outside a constant, or None to extrapolate."""
    points, pieces = np.asarray(points, dtype=float), np.asarray(pieces, dtype=float)
    zeros = [0.0] * (pieces.shape[1] - 1)
    first = pieces[0] if left is None else [*zeros, left]
    last = pieces[-1] if right is None else [*zeros, right]
    # The last point belongs to the table, so that the slope there is the table's.
    breaks = [*points[:-1], np.nextafter(points[-1], np.inf)]
    return _table(breaks, [points[0], *points[:-1], points[-2]], [first, *pieces, last])


def linear(points: Any, values: Any, left: float | None, right: float | None) -> Table:
    """Straight lines through points, of which a repeated one is a jump."""
    points, values = np.asarray(points, dtype=float), np.asarray(values, dtype=float)
    widths = np.diff(points)
    slopes = np.divide(np.diff(values), widths, out=np.zeros(len(widths)), where=widths != 0)
    return piecewise(points, np.column_stack([slopes, values[:-1]]), left, right)


def entries(values: Any) -> Table:
    """``values[k]`` at each whole k, which may be negative as in Python; NaN outside."""
    edges = np.arange(-len(values), len(values) + 1) - 0.5
    return piecewise(edges, np.tile(values, 2)[:, None], np.nan, np.nan)


def _table(breaks: Any, origins: Any, pieces: Any) -> Table:
    # One NaN for all, since tuples that hold the same object are equal.
    rows = [[float(c) if c == c else np.nan for c in row] for row in pieces]
    return Table(tuple(map(float, breaks)), tuple(map(float, origins)), tuple(map(tuple, rows)))

"""Products and projections that keep their digits where the terms cancel."""

import numpy as np

from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import Array

_HEAD = 2.0**19  # products of two heads, and sums of some thousands of those, are exact


def accurate_product(left: Array, right: Array) -> Array:
    """``left @ right`` with some 19 more bits, by splitting each factor into a head and a rest."""
    first, second = _head(left), _head(right.T).T
    return first @ second + (first @ (right - second) + (left - first) @ right)


def _head(M: Array) -> Array:
    units = _HEAD * row_scales(M)[:, None]
    return np.round(M * units) / units


def new_part(rows: Array, basis: Array) -> Array:
    """What the rows add to an orthonormal `basis`, by Gram-Schmidt, repeated for accuracy."""
    for _ in range(2):
        rows = rows - rows @ basis.T @ basis
    return rows

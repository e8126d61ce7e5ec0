"""Jacobians by central differences, with steps found from the function and not from its units."""

from collections.abc import Callable

import numpy as np

from obstoolbox.linalg.tolerances import Array

_EPS = float(np.finfo(float).eps)
#: The relative step that balances rounding against truncation.
_STEP = _EPS ** (1 / 3)
#: A slope is good enough at this estimated relative error.
_GOOD = 1e-7
#: The factor between the steps that are tried, and how many are tried each way.
_FACTOR, _TRIES = 100.0, 6


def differences(function: Callable[[Array], Array], z: Array, typical: Array) -> Array:
    """The Jacobian at z. `function` gives NaN outside its domain, and `typical` may hold zeros."""
    centre = function(z)
    result = np.empty((len(centre), len(z)))
    with np.errstate(all="ignore"):
        for j, unit in enumerate(np.eye(len(z))):
            size = max(abs(z[j]), typical[j]) or 1.0
            result[:, j] = _slope(function, z, unit, centre, _STEP * size)
    return result


def _slope(f: Callable[[Array], Array], z: Array, unit: Array, centre: Array, h: float) -> Array:
    def estimate(h: float) -> tuple[Array, Array, Array]:
        """The slope, and its errors of truncation and of rounding."""
        values = np.array([f(z + k * h * unit) for k in (1, -1, 2, -2)])
        sides = (values - centre) / (h * np.array([[1], [-1], [2], [-2]]))
        sides = np.where(np.isfinite(sides), sides, sides[[1, 0, 3, 2]])  # at the domain's edge
        close, far = (sides[0] + sides[1]) / 2, (sides[2] + sides[3]) / 2
        return close, abs(close - far), _EPS * np.fmax.reduce(abs(values)) / h

    slope, truncation, rounding = estimate(h)
    error, step = truncation + rounding, h
    pending = ~(truncation <= np.maximum(_GOOD * abs(slope), 10 * rounding))
    for _ in range(_TRIES):  # shorter steps, while the function bends within them
        if not pending.any():
            break
        step /= _FACTOR
        new, truncation, rounding = estimate(step)
        bound = truncation + rounding
        better = pending & (~(bound * abs(slope) >= error * abs(new)) | (bound < error))
        slope, error = np.where(better, new, slope), np.where(better, bound, error)
        pending &= ~(truncation <= np.maximum(_GOOD * abs(new), rounding))
    # A slope of exactly 0 is believed, unless the step may have been lost in rounding.
    pending = (error > _GOOD * abs(slope)) & ((slope != 0) | (h < _STEP / _FACTOR) | ~slope.any())
    for _ in range(_TRIES):  # longer steps, while they confirm the slope and sharpen it
        if not pending.any():
            break
        h *= _FACTOR
        new, truncation, rounding = estimate(h)
        pending &= (truncation + rounding < error) & (abs(new - slope) <= 10 * error)
        slope, error = (
            np.where(pending, new, slope),
            np.where(pending, truncation + rounding, error),
        )
        pending &= (error > _GOOD * abs(slope)) & ((slope != 0) | (h < _STEP) | ~slope.any())
    return slope

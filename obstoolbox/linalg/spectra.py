"""Comparing the eigenvalues that a matrix has with those it was meant to have."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from obstoolbox.linalg.tolerances import POLE_LIMIT, TINY, Array

_DEADBEAT = 1e-2  # discrete poles nearer to 0 all act alike, so their error is relative to this
#: A pole p with ``|p| ** k`` under this lies in the scatter of k poles at 0, and moves with them.
_ENGULFED = 1e-9


def pole_scales(poles: Array, discrete: bool) -> Array:
    """What an error in each pole is relative to.

    In discrete time that is also the distance from 1, which sets the speed of a slow pole.
    """
    sizes = np.abs(poles)
    if discrete:
        sizes = np.minimum(np.maximum(sizes, _DEADBEAT), np.abs(1 - poles))
    return np.maximum(sizes, TINY)


def match_poles(achieved: Array, wanted: Array, discrete: bool) -> tuple[float, Array]:
    """The largest relative error of a pole, and the achieved poles with rounding scatter removed.

    Rounding spreads a pole of multiplicity k over a circle of radius ``eps ** (1 / k)``, while
    its polynomial stays accurate. So a cluster is judged by the error in its polynomial, and where
    it passes it is reported as the pole that was asked for. For a double pole the square root of
    that error is taken, which is its scatter; so too for deadbeat poles, which must end the error.
    """
    if len(achieved) != len(wanted) or not np.isfinite(achieved).all():
        return np.inf, achieved
    if not len(wanted):
        return 0.0, achieved
    scales = pole_scales(wanted, discrete)
    reach = np.abs(1 - wanted) if discrete else scales
    _, partner = linear_sum_assignment(np.abs(wanted[:, None] - achieved) ** 2)
    achieved = achieved[partner].astype(complex)
    errors = np.abs(achieved - wanted) / scales
    close = np.abs(wanted[:, None] - wanted) <= POLE_LIMIT * scales[:, None]
    if deadbeat := discrete * np.count_nonzero(wanted == 0):
        engulfed = np.abs(wanted) < _ENGULFED ** (1 / deadbeat)
        close |= np.outer(engulfed, engulfed)
    count, cluster = connected_components(close, directed=False)
    for members in (np.flatnonzero(cluster == k) for k in range(count)):
        centre, radius = wanted[members].mean(), reach[members].mean()
        if at_zero := discrete and not wanted[members].all():
            centre, radius = 0.0, 1.0
        if len(members) > 1 and np.abs(achieved[members] - centre).max() < radius:
            gap = _polynomial_error(*((z[members] - centre) / radius for z in (achieved, wanted)))
            power = 1 / 2 if at_zero else min(1, len(members) / 4)
            error = min(gap**power, errors[members].max())
            errors[members] = error
            if error < POLE_LIMIT:
                achieved[members] = wanted[members]
    return float(errors.max()), achieved


def _polynomial_error(ours: Array, theirs: Array) -> float:
    """The largest coefficient of the relative difference of two polynomials, given their roots.

    It is found from values on the unit circle: multiplying out many factors loses every digit.
    """
    points = np.exp(2j * np.pi * np.arange(len(ours) + 1) / (len(ours) + 1))[:, None]
    ratio = np.prod((points - ours) / (points - theirs), axis=1)
    return float(np.abs(np.fft.ifft(ratio - 1)).max())


def group_poles(poles: Array) -> list[tuple[complex, int]]:
    """Each distinct real pole, and the upper one of each pair, with its multiplicity."""
    values, counts = np.unique(poles[np.imag(poles) >= 0].astype(complex), return_counts=True)
    return [(complex(value), int(count)) for value, count in zip(values, counts, strict=True)]

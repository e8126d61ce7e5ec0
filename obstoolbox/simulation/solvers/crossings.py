"""The first time within a step at which any of several signals leaves its bounds.

The signals are interpolated by Chebyshev polynomials. Their coefficients bound them over the whole
step, and their extremes show a signal that leaves and comes back between two of the points.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize
from numpy.polynomial import chebyshev

from obstoolbox.linalg.tolerances import EPS, Array

#: The signals at some times, a row a time, and their lower and upper bounds.
Signals = Callable[[Array], tuple[Array, Array, Array]]

#: One more than the degree of the explicit integrator's own interpolant.
_DEGREE = 8
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
#: The polynomial follows a signal if its last terms are under this share of its variation,
_RESOLVED = 1e-4
#: or under this share of its size, which is noise.
_NOISE = 1e-10
#: The error of the polynomial is taken as so many times its last terms.
_SAFETY = 10


def first_crossing(signals: Signals, start: float, end: float, finest: float) -> float | None:
    """A time just past the first crossing, if any. No interval under `finest` is halved."""
    times = start + (end - start) * (_POINTS + 1) / 2
    values, lower, upper = signals(times)
    series = _TO_COEFFICIENTS @ values
    mean, sizes = series[0], np.abs(series)
    variation, tail = sizes[1:].sum(axis=0), sizes[-2:].sum(axis=0)
    near = variation + _SAFETY * tail > np.minimum(mean - lower, upper - mean)
    if not near.any():
        return None
    rough = tail > _RESOLVED * variation + _NOISE * sizes[0]
    if (near & rough).any() and end - start > finest:
        middle = (start + end) / 2
        found = first_crossing(signals, start, middle, finest)
        return first_crossing(signals, middle, end, finest) if found is None else found
    if len(turns := _turning_points(series[:, near])):
        times = np.sort(np.r_[times, start + (end - start) * (turns + 1) / 2])
        values, lower, upper = signals(times)
    outside = (values[1:] < lower) | (values[1:] > upper)
    if not outside.any():
        return None
    k = int(outside.any(axis=1).argmax())
    return _located(signals, outside[k], float(times[k]), float(times[k + 1]))


def _turning_points(series: Array) -> Array:
    """Where in (-1, 1) any of these polynomials, one a column, may have an extreme."""
    found = [np.zeros(0)]
    for slope in chebyshev.chebder(series).T:
        if 2 * abs(slope[0]) < (total := np.abs(slope).sum()):  # or else it keeps its sign
            roots = chebyshev.chebroots(chebyshev.chebtrim(slope, EPS * total)).real
            found.append(roots[np.abs(roots) < 1])
    return np.concatenate(found)


def _located(signals: Signals, which: Array, inside: float, outside: float) -> float:
    def excess(t: float) -> float:
        values, lower, upper = signals(np.array([t]))
        return float(np.maximum(lower - values[0], values[0] - upper)[which].max())

    t, nudge = inside, 4 * EPS * outside
    if excess(inside) < 0 < excess(outside):
        t = scipy.optimize.brentq(excess, inside, outside, xtol=nudge, disp=False)
    while (t := t + nudge) < outside and not excess(t) > 0:
        nudge *= 4
    return min(t, outside)

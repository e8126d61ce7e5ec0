"""The rounding error in a derivative, which no tolerance can be finer than.

A plant in deviations, such as ``x' = q - sqrt(level + x)``, rests at an x that is tiny beside the
terms inside its function. Seen that closely the function is a staircase. Its second differences
give it away: as their spacing passes the width of a stair they leap from nothing to a level at
which they then stay, where those of a smooth function grow with the square of the spacing.
"""

import numpy as np

from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.simulation.network.static_functions import Evaluation

#: The points at each spacing: enough for the median to ignore a lone switch.
_POINTS = 12
#: The ratio of one spacing to the next, which must not keep step with binary stairs.
_RATIO = 4.37
#: Second differences leap by this factor at a stair, and then grow by less than the second.
_LEAP, _LEVEL = 1e4, 8
#: A staircase does not tell rounding from a quantiser. Stairs that need a wider spacing than this
#: count as a quantiser's, since rounding leaves them only beside terms of 1e7 and more.
_WIDEST = 3e-8
#: About the most evaluations that `rounding_error` takes for one state.
EVALUATIONS = 300


def rounding_error(
    slope: Array, evaluate: Evaluation, t: float, z: Array, sizes: dict[int, float]
) -> Array:
    """The noise in each entry of ``slope @ z``, as the states move within these `sizes`."""
    noise = np.zeros(len(slope))
    for k, size in sizes.items():
        spacing, found = EPS * size, []
        while 0 < spacing < min(_RATIO**3 * size, _WIDEST):
            points = np.tile(z, (_POINTS, 1))
            points[:, k] += np.copysign(spacing, z[k]) * np.arange(_POINTS)
            for point in points:
                evaluate(t, point)
            found.append(np.median(np.abs(np.diff(points @ slope.T, 2, axis=0)), axis=0))
            spacing *= _RATIO
        for below, at, above in zip(found, found[1:], found[2:], strict=False):
            stairs = (at > _LEAP * below) & (above < _LEVEL * at)
            noise = np.maximum(noise, np.where(stairs, at, 0))
    return noise


def passed_on(noise: Array, coupling: Array, slowest: float) -> Array:
    """The noise of each state, with what reaches it from the others through ``|df/dx|``.

    A position that rests at 0 has no rounding of its own, but integrates that of its speed. Each
    link counts for the shortest time constant, so that no loop can magnify the noise.
    """
    if not (noise.any() and np.isfinite(noise).all() and np.isfinite(coupling).all()):
        return noise
    coupling = coupling / np.abs(np.linalg.eigvals(coupling)).max(initial=slowest)
    for _ in noise:
        noise = np.maximum(noise, (coupling * noise).max(axis=1))
    return noise

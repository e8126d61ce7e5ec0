"""The peak of ``S - I/2`` as a weighted sum of squares, which a descent can lower.

``S = S0 (I + E)`` is affine in the observer's transfer E from u, as the noise is in that from y.
Least squares become a minimax by Lawson's rule: after each descent, every frequency and direction
gains weight in proportion to how large ``S - I/2`` has come out there.
"""

from typing import NamedTuple

import numpy as np

from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.families.functional.loop import Loop
from obstoolbox.linalg.tolerances import Array

#: The even frequencies: so many a decade, up to a limit, and this factor beyond the loop's poles.
_A_DECADE, _MOST_EVEN, _BEYOND = 4, 32, 3.0
_PEAKS = 4  # the highest local maxima of each earlier loop that join them
_EXPONENT = 0.7  # of each loop's singular values in the weights; more makes the rounds oscillate


class LoopWeights(NamedTuple):
    """At each of the half-plane's `points`, ``(constant + left @ E) * right`` is to be small."""

    points: Array
    constant: Array
    left: Array
    right: Array


def loop_weights(plane: HalfPlane, ideal: Loop, history: list[Loop], size: float) -> LoopWeights:
    """Weights after the loops of `history`, under which the last of them has the norm `size`."""
    w = _frequencies(history)
    eye = np.eye(len(plane.to_estimate))
    weight = eye
    for loop in history:
        M, d = loop.centred(w)
        U, values, _ = np.linalg.svd(M)
        weight = weight @ (U * (values[:, None] / values.max()) ** _EXPONENT) @ U.conj().mT
    weight = weight * (size / np.linalg.norm(weight @ M)) * d[:, None]
    through = weight @ np.array([ideal.S(one) for one in w])
    constant = through @ (eye + plane.input_on_estimate) - weight / 2
    return LoopWeights(plane.boundary(w), constant, through @ plane.to_estimate, 1 / d)


def _frequencies(history: list[Loop]) -> Array:
    speeds = np.abs(history[-1].S.poles)
    low, high = speeds.min() / _BEYOND, speeds.max() * _BEYOND
    found = [np.geomspace(low, high, min(int(_A_DECADE * np.log10(high / low)) + 2, _MOST_EVEN))]
    for loop in history:
        beside = np.pad(loop.sizes, 1)
        tops = np.flatnonzero((loop.sizes > beside[:-2]) & (loop.sizes >= beside[2:]))
        found.append(loop.S.grid[tops[np.argsort(-loop.sizes[tops])[:_PEAKS]]])
    return np.unique(np.concatenate(found))

"""Peaking: how far the error of an observer grows before it decays.

A fast observer turns an error in a position into a much larger one in a speed. How much larger
depends on the units of the two, so a design judges it in the `natural_units` of the plant.
"""

import numpy as np
import scipy.linalg

from obstoolbox.linalg.scaling import scaled_matrix, state_scales
from obstoolbox.linalg.tolerances import Array, decay_rates

_START = 0.25  # the first step, in units of 1 / |F|, is too short to hide a peak
_GONE = 1e-6  # a state that has fallen to this share of the peak starts no later one
_OCTAVES = 100  # more than lie between any two time constants in double precision


def natural_units(A: Array, C: Array, rate: float, discrete: bool) -> Array:
    """The sizes of the states in a motion at this `rate`, which is per sample if discrete.

    A state that x drives through the coupling a has the size ``a x / (rate + its own rate)``.
    The result fits all those ratios, and a change of units only carries it along.
    """
    rates = np.abs(A - np.eye(len(A)) * discrete)
    return state_scales(rates / (rate + np.diag(rates))[:, None], C, rate_factor=0, least_rate=1)


def peak_response(F: Array, T: Array, L: Array, discrete: bool, points: int) -> float:
    """The largest ``|L exp(F t) T|``, in the Frobenius norm; inf unless F is stable.

    It is sampled at so many `points`, a power of two, for each doubling of t.
    """
    F, s = scaled_matrix(F)
    X, L = T / s[:, None], L * s
    peak = float(np.linalg.norm(L @ X))
    if not peak:
        return 0.0
    if decay_rates(np.linalg.eigvals(F), float(discrete)).min() <= 0:
        return np.inf
    step = F if discrete else scipy.linalg.expm(F * (_START / points / np.linalg.norm(F, 1)))
    with np.errstate(all="ignore"):
        for octave in range(_OCTAVES):
            for _ in range(points if octave else 2 * points):
                X = step @ X
                peak = max(peak, float(np.linalg.norm(L @ X)))
            if not np.linalg.norm(L) * np.linalg.norm(X) > _GONE * peak:
                break
            step = step @ step
    return peak

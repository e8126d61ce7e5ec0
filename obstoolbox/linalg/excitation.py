"""The frequency band of a plant, and how strongly the inputs move each state in it."""

import numpy as np

from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import TINY, Array

_MARGIN, _LEAST_WIDTH = 10, 100  # the band passes the poles by a decade, and spans at least two
_POINTS, _RESONANCES = 24, 6  # each costs a factorisation, so there are few
_INTEGRATOR = 1e-9  # a mode this far below the top of the band does not widen it
_OFFSET = 1e-4  # the relative distance from the boundary, where an undamped mode is infinite
_LEAST_SHARE = 1e-12  # a smaller response may be rounding, and is not magnified further
_NEARLY_EVEN = 1 / 8  # weights above this are not worth the risk of a changed rank


def band(modes: Array, poles: Array, discrete: bool, coupling: float = 0.0) -> Array:
    """Points beside the stability boundary, from below the slowest mode to above the fastest.

    The frequencies of the least damped error `poles` are among them: an error shows most there.
    For a plant of integrators alone, the size of its scaled `coupling` stands in for the modes.
    """
    modes = modes if modes.any() else np.array([-coupling])
    ours, theirs = poles.astype(complex), modes.astype(complex)
    if discrete:
        ours, theirs = np.log(ours[ours != 0]), np.log(theirs[theirs != 0])
    speeds = np.abs(np.concatenate([theirs, ours]))
    top = np.pi if discrete else _MARGIN * (speeds.max(initial=0) or 1.0)
    bottom = min(speeds[speeds > _INTEGRATOR * top].min(initial=top) / _MARGIN, top / _LEAST_WIDTH)
    ringing = ours[ours.imag > np.abs(ours.real)]
    sharpest = ringing[np.argsort(np.abs(ringing.real) / ringing.imag)[:_RESONANCES]].imag
    points = np.concatenate([np.geomspace(bottom, top, _POINTS), sharpest]) * (_OFFSET + 1j)
    return np.exp(points) if discrete else points


def slowest_speed(poles: Array, discrete: bool) -> float:
    """The least natural frequency; in discrete time per sample, and at most 1."""
    return float(np.abs(poles - 1).min(initial=1) if discrete else min(np.abs(poles), default=0))


def excitation_weights(A: Array, B: Array, discrete: bool) -> Array:
    """Powers of two, at most 1, that take scaled states halfway to the size of their response.

    Scaling against C alone blows a barely visible mode up to the size of the others. That is
    right for deciding ranks, but a gain chosen or judged in those terms swamps such a mode with
    the rounding and the noise of the rest. States that no input reaches keep the weight 1.
    """
    B = B[:, B.any(axis=0)]
    if not B.size:
        return np.ones(len(A))
    points = band(np.linalg.eigvals(A), np.zeros(0), discrete, np.abs(A).max())
    try:
        sizes = np.abs(frequency_response(A, B, points[::2]))
    except np.linalg.LinAlgError:
        return np.ones(len(A))
    share = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), TINY)).max(axis=(0, 2))
    share = np.where(share > 0, np.maximum(share, _LEAST_SHARE), 1)
    return 2.0 ** np.ceil(np.log2(share) / 2)


def design_scale(
    A: Array,
    B: Array,
    C: Array,
    K: Array | None,
    discrete: bool,
    rate_factor: float,
    least_rate: float,
) -> Array:
    """The `state_scales` for choosing a gain, weighted by excitation if that changes no rank."""

    def structure(s: Array) -> tuple[int, ...]:
        return staircase(A * s / s[:, None], orthonormal_outputs(C * s) @ (C * s)).sizes

    plain = state_scales(A, C, K, least_rate=least_rate)
    s = plain if rate_factor == 1 else state_scales(A, C, K, None, rate_factor, least_rate)
    weights = excitation_weights(A * s / s[:, None], B / s[:, None], discrete)
    if rate_factor == 1 and weights.min(initial=1) > _NEARLY_EVEN:
        return plain
    sizes = structure(plain)
    options = (s * weights, s * 2.0 ** np.ceil(np.log2(weights) / 2), s)
    return next((option for option in options if structure(option) == sizes), plain)

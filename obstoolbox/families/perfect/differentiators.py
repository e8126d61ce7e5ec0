"""Differentiating real signals: a causal filter for loops, and a centred one for records."""

import math

import numpy as np
import scipy.signal

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.grids import even_step

_EXACT_DEGREE = 5  # the smoothing passes polynomials up to this degree unchanged
_WINDOW_STEP = 1.5  # the ratio of one window to the next in the search for the best
_PAST_BEST = 3  # the search ends at this many times the least change, where bias has taken over


def filtered_polynomial(
    terms: Array, bandwidth: float | None, period: float
) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of ``sum_k terms[k] s^k`` behind a Butterworth filter of the same degree.

    In discrete time the filter has the matching poles; without a `bandwidth` it is a pure delay.
    """
    degree, outputs, inputs = len(terms) - 1, *terms.shape[1:]
    poles, unit = np.zeros(degree, complex), 1.0
    if bandwidth is not None:
        poles = scipy.signal.buttap(degree)[1]
        poles, unit = (np.exp(poles * bandwidth * period), 1.0) if period else (poles, bandwidth)
    denominator = np.atleast_1d(np.poly(poles)).real[::-1]
    gain = denominator.sum() if period else denominator[0]
    # The states are the filtered inputs and their derivatives, in units of the bandwidth.
    taps = terms * (unit ** np.arange(degree + 1))[:, None, None]
    companion, last = np.eye(degree, k=1), np.eye(degree, 1, 1 - degree)
    A = unit * np.kron(companion - last * denominator[:-1], np.eye(inputs))
    lower = taps[:-1] - denominator[:-1, None, None] * taps[-1]
    C = lower.transpose(1, 0, 2).reshape(outputs, degree * inputs)
    return A, unit * gain * np.kron(last, np.eye(inputs)), C, gain * taps[-1]


def smoothed_polynomial(terms: Array, time: Array, signals: Array, window: float | None) -> Array:
    """``sum_k terms[k] signals^(k)`` on a record, smoothed over `window` seconds.

    Every signal passes the same symmetric kernel, so the result is the true one smoothed by that
    kernel, without lag; steps in the inputs cancel as they should. Without a `window`, each row
    takes the one at which it changes least with the window: below it noise dominates, and above
    it bias.
    """
    degree, samples = len(terms) - 1, len(time)
    if samples < degree + 2:
        raise ValueError(
            f"the record has {samples} samples, and {degree} derivatives need at least "
            f"{degree + 2}; for single samples pass bandwidth="
        )
    if not (step := even_step(time)):
        from scipy.interpolate import CubicSpline

        even = np.linspace(time[0], time[-1], samples)
        resampled = CubicSpline(time, signals, axis=1)(even)
        return CubicSpline(even, smoothed_polynomial(terms, even, resampled, window), axis=1)(time)
    used = terms.any(axis=(0, 1))
    terms = terms[:, :, used] / (step ** np.arange(degree + 1))[:, None, None]
    signals = signals[used]
    if window is not None:
        return _smoothed(terms, signals, min(round(window / step / 2), samples))
    half, previous = _EXACT_DEGREE + degree, _smoothed(terms, signals, 0)
    best, least = previous.copy(), np.full(previous.shape, np.nan)
    searching = terms[1:].any(axis=(0, 2))
    while searching.any() and 4 * half < samples:  # the window covers at most half the record
        current = _smoothed(terms, signals, half)
        change = current - previous
        # Both on the same samples, or a wide window would win by leaving out an early transient.
        now, before = (np.std(M[:, half:-half], axis=1) for M in (change, least))
        better = searching & ~(now >= before)
        best[better], least[better] = previous[better], change[better]
        searching &= better | (now < _PAST_BEST * before)
        half, previous = math.ceil(half * _WINDOW_STEP), current
    return best


def _smoothed(terms: Array, signals: Array, half: int) -> Array:
    degree = len(terms) - 1
    reach = 3 + degree // 2
    kernel = _kernel(half, degree)
    padded = _extended(signals, half + reach, degree)
    smooth = scipy.signal.convolve(padded, kernel[None], "valid") if half else padded
    offsets = np.arange(-reach, reach + 1)
    # Row k of the inverse holds the central difference for derivative k.
    stencils = np.linalg.inv(np.vander(offsets / reach, increasing=True))
    result = terms[0] @ smooth[:, reach:-reach]
    for k in range(1, degree + 1):
        stencil = stencils[k, ::-1] * math.factorial(k) / reach**k
        result += terms[k] @ scipy.signal.convolve(smooth, stencil[None], "valid", "direct")
    return result


def _kernel(half: int, degree: int) -> Array:
    """A Savitzky-Golay kernel, under a weight that vanishes smoothly enough to differentiate."""
    t = np.arange(-half, half + 1) / (half + 1)
    weight, powers = (1 - t * t) ** (degree + 1), np.vander(t, _EXACT_DEGREE + 1, increasing=True)
    if len(t) <= _EXACT_DEGREE:
        return (t == 0).astype(float)
    return np.linalg.solve(powers.T * weight @ powers, powers.T * weight)[0]


def _extended(signals: Array, count: int, degree: int) -> Array:
    """Each end continued by the polynomial that fits the samples next to it."""
    length = min(2 * count, signals.shape[1])
    order = min(max(_EXACT_DEGREE, degree + 2), length - 1)
    basis = np.polynomial.legendre.legvander(np.arange(-count, length) * 2 / length - 1, order)
    before, after = (
        (basis[:count] @ np.linalg.lstsq(basis[count:], ends[:, :length].T)[0]).T
        for ends in (signals, signals[:, ::-1])
    )
    return np.hstack([before, signals, after[:, ::-1]])

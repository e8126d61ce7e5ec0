"""Frequency responses and norms of linear systems."""

import warnings

import numpy as np
from numpy.linalg import matrix_norm

from obstoolbox.linalg.riccati import lyapunov
from obstoolbox.linalg.scaling import scaled_matrix, state_scales
from obstoolbox.linalg.tolerances import EPS, Array, is_stable

_BATCH_ENTRIES = 200_000  # a stack of matrices of this many entries takes a few megabytes
_HINF_TOLERANCE = 1e-9  # well under the margins that certificates take off a norm
_PER_DECADE, _EVEN_POINTS = 12, 25  # resonances have their own points, so a coarse sweep will do
_BEYOND = 30  # the response is at its asymptote this many times beyond the poles
_PEAKS, _HALVINGS = 4, 10  # so many local maxima are refined, each by so many bisections
_SOLVE_ROUNDING = 8 * EPS  # the backward error of one linear solve


def batches(count: int, states: int) -> list[slice]:
    """Slices of `count` points, so few in each that a stack of square matrices stays small."""
    size = max(1, _BATCH_ENTRIES // max(states**2, 1))
    return [slice(first, first + size) for first in range(0, count, size)]


def frequency_response(A: Array, B: Array, points: Array, E: Array | None = None) -> Array:
    """``(s E - A)^-1 B`` at each point s, stacked along the first axis."""
    E = np.eye(len(A)) if E is None else E
    result = np.empty((len(points), *B.shape), complex)
    for some in batches(len(points), len(A)):
        result[some] = np.linalg.solve(np.asarray(points)[some, None, None] * E - A, B[None])
    return result


def h2_norm(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """The RMS output under unit white noise; inf if unstable, or continuous with feedthrough."""
    if not is_stable(A, discrete) or (D.any() and not discrete):
        return np.inf
    power = np.sum(D * D)
    if A.size and B.size:
        A, B, C = _scaled(A, B, C)
        with warnings.catch_warnings(action="ignore"):  # SciPy warns needlessly of slow poles
            power += abs(np.trace(C @ lyapunov(A, B @ B.T, discrete) @ C.T))
    return float(np.sqrt(power))


def hinf_norm(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """The largest gain over all frequencies, by SLICOT's Hamiltonian method; inf if unstable."""
    from slycot import ab13dd

    if not is_stable(A, discrete):
        return np.inf
    if not D.size:
        return 0.0
    if not (B.any() and C.any()):
        return float(np.linalg.norm(D, 2))
    A, B, C = _scaled(A, B, C)
    (p, m), n = D.shape, len(A)
    if p > n + m:  # the gain is the same with fewer rows
        rows = np.linalg.qr(np.hstack([C, D]))[1]
        C, D, p = rows[:, :n], rows[:, n:], n + m
    size_B, size_C = np.linalg.norm(B), np.linalg.norm(C)
    rate = 1.0 if discrete else np.linalg.norm(A, 1)
    matrices = A / rate, np.eye(n), B / size_B, C / size_C, D * (rate / size_B / size_C)
    peak, _ = ab13dd("D" if discrete else "C", "I", "N", "D", n, m, p, *matrices, _HINF_TOLERANCE)
    return float(peak * size_B * size_C / rate)


def _scaled(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    s = state_scales(A, np.linalg.norm(C, axis=0)[None], B=np.linalg.norm(B, axis=1)[:, None])
    return A * s / s[:, None], B / s[:, None], C * s


def swept_peak(F: Array, G: Array, H: Array, discrete: bool) -> tuple[float, float]:
    """The peak of ``|H (zI - F)^-1 G|`` for a stable F, and a bound on its rounding error.

    It is found by a frequency sweep, and so is independent of `hinf_norm`. The rounding error
    matters where the response is small because large terms cancel.
    """
    F, scale = scaled_matrix(F)
    G, H = G / scale[:, None], H * scale

    def points(omega: Array) -> Array:
        return np.exp(1j * omega) if discrete else 1j * omega

    def gains(omega: Array) -> Array:
        parts = (points(omega[some]) for some in batches(len(omega), len(F)))
        return np.concatenate([matrix_norm(H @ frequency_response(F, G, z), ord=2) for z in parts])

    omega = _frequencies(np.linalg.eigvals(F), discrete)
    values = gains(omega)
    beside = np.pad(values, 1)
    tops = np.flatnonzero((values >= beside[:-2]) & (values >= beside[2:]))
    tops = tops[np.argsort(-values[tops])[:_PEAKS]]
    centres, peaks, gaps = omega[tops], values[tops], np.pad(np.diff(omega), 1)
    steps = np.maximum(gaps[tops], gaps[tops + 1])
    for _ in range(_HALVINGS):
        steps = steps / 2
        for trials in (centres - steps, centres + steps):
            found = gains(trials)
            centres, peaks = np.where(found > peaks, trials, centres), np.maximum(found, peaks)

    z = points(centres)
    driven, read = abs(frequency_response(F, G, z)), abs(frequency_response(F.T, H.T, z)).mT
    terms = read @ (abs(F) @ driven + abs(z)[:, None, None] * driven)
    return float(peaks.max()), _SOLVE_ROUNDING * float(matrix_norm(terms, ord=2).max())


def _frequencies(poles: Array, discrete: bool) -> Array:
    """The frequencies of the sweep: from 0 to beyond the fastest pole, and every resonance."""
    poles = np.log(poles[poles != 0].astype(complex)) if discrete else poles
    top = np.pi if discrete else _BEYOND * np.abs(poles).max()
    bottom = np.abs(poles).min(initial=top) / _BEYOND
    count = int(_PER_DECADE * np.log10(top / bottom))
    even = np.linspace(0, np.pi, _EVEN_POINTS) if discrete else [0]
    ringing = poles.imag[poles.imag > 2 * np.abs(poles.real)]
    return np.unique(np.concatenate([even, np.geomspace(bottom, top, count), ringing]))

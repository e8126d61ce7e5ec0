"""The peak gain of a system, by a sweep that needs no Hamiltonian."""

import numpy as np

from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import EPS, Array

_PER_DECADE = 12
#: So many of the highest local maxima are refined, each by halving its bracket so many times.
_PEAKS, _HALVINGS = 4, 10


def swept_peak(F: Array, G: Array, H: Array, discrete: bool) -> tuple[float, float]:
    """The peak of ``|H (zI - F)^-1 G|`` for a stable F, and a bound on its rounding error.

    The error counts where the response is small because large terms cancel.
    """
    F, scale = scaled_matrix(F)
    G, H = G / scale[:, None], H * scale

    def points(omega: Array) -> Array:
        return np.exp(1j * omega) if discrete else 1j * omega

    def gains(omega: Array) -> Array:
        pieces = np.array_split(omega, 1 + len(omega) * G.size // 1_000_000)
        return np.concatenate([_norms(H @ frequency_response(F, G, points(w))) for w in pieces])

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
    return float(peaks.max()), 8 * EPS * float(_norms(terms).max())


def _frequencies(poles: Array, discrete: bool) -> Array:
    """From 0 to beyond the fastest pole, with that of every resonance."""
    poles = np.log(poles[poles != 0].astype(complex)) if discrete else poles
    top = np.pi if discrete else 30 * np.abs(poles).max()
    bottom = np.abs(poles).min(initial=top) / 30
    count = int(_PER_DECADE * np.log10(top / bottom))
    even = np.linspace(0, np.pi, 25) if discrete else [0]
    ringing = poles.imag[poles.imag > 2 * np.abs(poles.real)]
    return np.unique(np.concatenate([even, np.geomspace(bottom, top, count), ringing]))


def _norms(stack: Array) -> Array:
    return np.linalg.norm(stack, 2, axis=(1, 2))

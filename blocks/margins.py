"""Stability margins of a stable loop, from its sensitivity ``S = (I + L)^-1``.

Working from S, and not from L, keeps the integrators and undamped modes of the plant off the
frequency axis. With the other channels closed, the loop of channel i has ``1 + L_i = 1 / S_ii``.
So its gain is 1 where ``Re S_ii = 1/2``, and a factor ``k = S_ii / (S_ii - 1)`` on it puts a pole
on the axis wherever ``S_ii`` is real.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.optimize

from obstoolbox.linalg.balancing import balance, balanced_matrix
from obstoolbox.linalg.norms import hinf_norm
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array

COLUMNS = (
    "gain_margin",
    "lower_gain_margin",
    "phase_margin",
    "crossover",
    "delay_margin",
    "disk_margin",
    "peak_sensitivity",
)
_POINTS_A_DECADE = 20


class Sensitivity:
    """S over the frequencies from 0 to inf. Those of a discrete loop are ``tan(w period / 2)``."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array, period: float) -> None:
        s = balance(A, C, B=B)
        A, B, C = A * s / s[:, None], B / s[:, None], C * s
        if period:  # z = (1 + s) / (1 - s) takes the unit circle to the imaginary axis
            inverse = np.linalg.inv(A + np.eye(len(A)))
            A, B = inverse @ (A - np.eye(len(A))), inverse @ B
            C, D = 2 * C @ inverse, D - C @ B
        A, s = balanced_matrix(A)
        self._A, self._B, self._C, self._D, self._period = A, B / s[:, None], C * s, D, period
        self._triangle, Z = scipy.linalg.schur(A, "complex") if len(A) else (A, A)
        self._into, self._out = Z.conj().T @ self._B, self._C @ Z
        self._poles = np.diag(self._triangle)

    def __call__(self, w: float) -> Array:
        if w == np.inf or not len(self._A):
            return self._D.astype(complex)
        shifted = -self._triangle
        np.fill_diagonal(shifted, 1j * w - self._poles)
        solved = scipy.linalg.solve_triangular(shifted, self._into, check_finite=False)
        return self._out @ solved + self._D

    def channel(self, i: int) -> dict[str, float]:
        """The margins of one channel, with the others closed."""
        A, b, c, d = self._A, self._B[:, [i]], self._C[[i]], self._D[np.ix_([i], [i])]

        def value(w: float) -> complex:
            return self(w)[i, i]

        # S(s) - S(-s) is 0 where S is real, and S(s) + S(-s) - 1 where its real part is 1/2.
        both = scipy.linalg.block_diag(A, -A), np.vstack([b, b])
        real = self._roots(lambda w: value(w).imag, _zeros(*both, np.hstack([c, c]), 0 * d))
        unit = self._roots(
            lambda w: value(w).real - 0.5, _zeros(*both, np.hstack([c, -c]), 2 * d - 1)
        )
        values = np.array([value(w).real for w in (0, *real, np.inf)])
        values = values[np.minimum(np.abs(values), np.abs(values - 1)) > RESIDUAL_LIMIT / 100]
        factors = values / (values - 1)
        # The lag that would bring L to -1, at each crossover.
        lags = np.array([np.angle(1 - 1 / value(w)) for w in unit]) % (2 * np.pi)
        angles, crossovers = np.minimum(lags, 2 * np.pi - lags), np.array(unit)
        if self._period:
            crossovers = 2 * np.arctan(crossovers) / self._period
        delay = (lags / crossovers).min(initial=np.inf)
        if d.item() <= 0.5:  # |L| ends at 1 or more, so the crossovers do not tell
            delay = np.nan if self._period else 0.0
        return {
            "gain_margin": factors[factors > 1].min(initial=np.inf),
            "lower_gain_margin": factors[factors < 1].max(initial=0),
            "phase_margin": np.degrees(angles.min(initial=np.inf)),
            "crossover": crossovers[angles.argmin()] if unit else np.nan,
            "delay_margin": delay,
            "disk_margin": _inverse(hinf_norm(A, b, c, d - 0.5, False)),
            "peak_sensitivity": hinf_norm(A, b, c, d, False),
        }

    def together(self, most: float) -> dict[str, float]:
        """The margins that hold for changes in all channels at once; `most` bounds the disk."""
        centre = np.eye(len(self._D)) / 2
        grid = np.r_[0, self._grid(), np.inf]
        matrices = [_in_like_units(self(w) - centre) for w in grid]
        bounds = np.array([np.linalg.norm(M, 2) for M in matrices])
        sizes = np.zeros(len(grid))
        for k in np.argsort(-bounds):
            if bounds[k] > 0.9 * max(sizes.max(), 1 / most):
                sizes[k] = _structured_size(matrices[k])
        peak = max(sizes.max(), 1 / most)
        inner = np.arange(2, len(grid) - 2)
        tops = inner[(sizes[inner] > sizes[inner - 1]) & (sizes[inner] >= sizes[inner + 1])]
        for k in sorted(tops, key=lambda k: -sizes[k])[:5]:
            found = scipy.optimize.minimize_scalar(
                lambda w: -_structured_size(_in_like_units(self(w) - centre)),
                bounds=(grid[k - 1], grid[k + 1]),
                options={"xatol": 1e-4 * (grid[k + 1] - grid[k - 1])},
            )
            peak = max(peak, -found.fun)
        disk = _inverse(peak)
        lowest = (2 * peak - 1) / (2 * peak + 1) if peak > 0.5 + RESIDUAL_LIMIT else 0
        return {
            "gain_margin": _inverse(lowest),
            "lower_gain_margin": lowest,
            "phase_margin": np.degrees(2 * np.arctan(disk / 2)),
            "disk_margin": disk,
        }

    def _grid(self) -> Array:
        """Frequencies that span the poles, and resolve each resonance."""
        if not len(self._poles):
            return np.ones(1)
        sizes = np.log10(np.abs(self._poles))
        low, high = sizes.min() - 3, sizes.max() + 3
        even = np.logspace(low, high, int(_POINTS_A_DECADE * (high - low)))
        upper = self._poles[self._poles.imag > -2 * self._poles.real]
        near = upper.imag + np.outer([-2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2], upper.real)
        return np.unique(np.r_[even, near.ravel()])

    def _roots(self, function: Callable[[float], float], zeros: Array) -> list[float]:
        """Where a function changes sign. The zeros, which may be inexact, part close pairs."""
        grid, hints = self._grid(), np.unique(zeros.imag[zeros.imag > np.abs(zeros.real)])
        between = np.r_[hints / 2, (hints[1:] + hints[:-1]) / 2, 2 * hints]
        grid = np.unique(
            np.r_[grid, between[(between > 1e-4 * grid[0]) & (between < 1e4 * grid[-1])]]
        )
        values = np.array([function(w) for w in grid])
        clear = np.abs(values) > 1e-13  # the sign of rounding is no crossing
        grid, signs = grid[clear], np.sign(values[clear])
        return [
            scipy.optimize.brentq(function, grid[k], grid[k + 1], xtol=1e-14 * grid[k], disp=False)
            for k in np.flatnonzero(signs[1:] != signs[:-1])
        ]


def _zeros(A: Array, b: Array, c: Array, d: Array) -> Array:
    """The finite zeros of a single channel, as far as rounding lets them be found."""
    size, into, out = np.linalg.norm(A), np.linalg.norm(b), np.linalg.norm(c)
    if not size * into * out:
        return np.zeros(0, complex)
    pencil = np.block([[A / size, b / into], [c / out, d * size / into / out]])
    mass = np.diag([1.0] * len(A) + [0])
    top, bottom = scipy.linalg.eigvals(pencil, mass, homogeneous_eigvals=True)
    finite = np.abs(bottom) > 1e-12 * np.abs(top)
    return size * top[finite] / bottom[finite]


def _in_like_units(M: Array) -> Array:
    """A complex matrix in the units of the channels that make it about the least."""
    scale = balanced_matrix(np.abs(M - np.diag(np.diag(M))))[1]
    return M * scale / scale[:, None]


def _structured_size(M: Array) -> float:
    """An upper bound on the structured singular value, exact for up to three channels."""
    from slycot import ab13md

    ones = np.ones(len(M), dtype=int)
    return float(min(ab13md(M, ones, 2 * ones)[0], np.linalg.norm(M, 2)))


def _inverse(value: float) -> float:
    return 1 / value if value else np.inf

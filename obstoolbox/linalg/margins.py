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

from obstoolbox.linalg.scaling import scaled_matrix, state_scales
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
#: The grid's density, and the decades by which it passes the poles, beyond which S is flat.
_POINTS_A_DECADE, _DECADES_BEYOND = 20, 3
#: On that grid a peak is seen at this share of its height or more.
_SEEN = 0.9
#: S this close to 0 or to 1 is taken as that: the gain factor there is 0 or infinite.
_AT_END = RESIDUAL_LIMIT / 100
#: Relative differences under these are rounding: of S, of a root, and of two frequencies.
_NO_SIGN, _EXACT, _SAME = 1e-13, 1e-14, 1e-12
#: A zero this many times beyond the grid comes from rounding.
_FAR = 1e4
#: The most local maxima on the grid that are refined, the highest first.
_MOST_PEAKS = 12


class Sensitivity:
    """S over the frequencies from 0 to inf. Those of a discrete loop are ``tan(w period / 2)``.

    `poles` are those of S in that frequency, and `grid` resolves all its peaks.
    """

    def __init__(self, A: Array, B: Array, C: Array, D: Array, period: float) -> None:
        s = state_scales(A, C, B=B)
        A, B, C = A * s / s[:, None], B / s[:, None], C * s
        if period:  # z = (1 + s) / (1 - s) takes the unit circle to the imaginary axis
            inverse = np.linalg.inv(A + np.eye(len(A)))
            A, B = inverse @ (A - np.eye(len(A))), inverse @ B
            C, D = 2 * C @ inverse, D - C @ B
        A, s = scaled_matrix(A)
        self._A, self._B, self._C, self._D, self._period = A, B / s[:, None], C * s, D, period
        triangle, Z = scipy.linalg.schur(A, "complex") if len(A) else (A, A)
        self._into, self._out = Z.conj().T @ self._B, self._C @ Z
        self.poles: Array = np.diag(triangle)
        self._shifted: Array = np.asfortranarray(-triangle)
        self._known: dict[float, Array] = {}
        self.grid = _frequencies(self.poles)

    def __call__(self, w: float) -> Array:
        if w == np.inf or not len(self._A):
            return self._D.astype(complex)
        if w not in self._known:
            np.fill_diagonal(self._shifted, 1j * w - self.poles)
            solved = scipy.linalg.solve_triangular(self._shifted, self._into, check_finite=False)
            self._known[w] = self._out @ solved + self._D
        return self._known[w]

    def channel(self, i: int) -> dict[str, float]:
        """The margins of one channel, with the others closed."""

        def value(w: float) -> complex:
            return self(w)[i, i]

        # S(s) - S(-s) is 0 where S is real, and S(s) + S(-s) - 1 where its real part is 1/2.
        real = self._roots(lambda w: value(w).imag, self._zeros(i, -1, 0))
        unit = self._roots(lambda w: value(w).real - 0.5, self._zeros(i, 1, 1))
        values = np.array([value(w).real for w in (0, *real, np.inf)])
        values = values[np.minimum(np.abs(values), np.abs(values - 1)) > _AT_END]
        factors = values / (values - 1)
        # The lag that would bring L to -1, at each crossover.
        lags = np.array([np.angle(1 - 1 / value(w)) for w in unit]) % (2 * np.pi)
        angles, crossovers = np.minimum(lags, 2 * np.pi - lags), np.array(unit)
        if self._period:
            crossovers = 2 * np.arctan(crossovers) / self._period
        delay = (lags / crossovers).min(initial=np.inf)
        if self._D[i, i] <= 0.5:  # |L| ends at 1 or more, so the crossovers do not tell
            delay = np.nan if self._period else 0.0
        return {
            "gain_margin": factors[factors > 1].min(initial=np.inf),
            "lower_gain_margin": factors[factors < 1].max(initial=0),
            "phase_margin": np.degrees(angles.min(initial=np.inf)),
            "crossover": crossovers[angles.argmin()] if unit else np.nan,
            "delay_margin": delay,
            "disk_margin": _inverse(self._peak(lambda w: abs(value(w) - 0.5))),
            "peak_sensitivity": self._peak(lambda w: abs(value(w))),
        }

    def together(self, most: float) -> dict[str, float]:
        """The margins that hold for changes in all channels at once; `most` bounds the disk."""
        from slycot import ab13md

        centre, ones, peak = np.eye(len(self._D)) / 2, np.ones(len(self._D), int), _inverse(most)

        def size(w: float) -> float:
            """The structured singular value from above; roughly, where it is far from its peak."""
            M = self(w) - centre
            units = scaled_matrix(np.abs(M - np.diag(np.diag(M))))[1]
            M = M * units / units[:, None]
            bound = float(np.linalg.norm(M, 2))
            return bound if bound <= _SEEN * peak else min(ab13md(M, ones, 2 * ones)[0], bound)

        peak = max(peak, self._peak(size))
        lowest = (2 * peak - 1) / (2 * peak + 1) if peak > 0.5 + RESIDUAL_LIMIT else 0
        return {
            "gain_margin": _inverse(lowest),
            "lower_gain_margin": lowest,
            "phase_margin": np.degrees(2 * np.arctan2(1, 2 * peak)),
            "disk_margin": _inverse(peak),
        }

    def _peak(self, function: Callable[[float], float]) -> float:
        """The largest value of a size of S. The grid resolves all its peaks."""
        grid = self.grid
        values = np.array([function(w) for w in grid])
        peak = max(values.max(), function(0), function(np.inf))
        tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        for k in sorted(tops[values[tops] > _SEEN * peak], key=lambda k: -values[k])[:_MOST_PEAKS]:
            found = scipy.optimize.minimize_scalar(
                lambda t, k=k: -function(grid[k - 1] + t * (grid[k + 1] - grid[k - 1])),
                bounds=(0, 1),
            )
            peak = max(peak, -found.fun)
        return float(peak)

    def _roots(self, function: Callable[[float], float], zeros: Array) -> list[float]:
        """Where a function changes sign. The zeros, which may be inexact, part close pairs."""
        grid, hints = self.grid, np.unique(zeros.imag[zeros.imag > np.abs(zeros.real)])
        between = np.r_[hints / 2, (hints[1:] + hints[:-1]) / 2, 2 * hints]
        between = between[(between > grid[0] / _FAR) & (between < _FAR * grid[-1])]
        grid = np.union1d(grid, between)
        values = np.array([function(w) for w in grid])
        clear = np.abs(values) > _NO_SIGN  # the sign of rounding is no crossing
        grid, signs = grid[clear], np.sign(values[clear])
        return [
            scipy.optimize.brentq(function, grid[k], grid[k + 1], xtol=_EXACT * grid[k], disp=False)
            for k in np.flatnonzero(signs[1:] != signs[:-1])
        ]

    def _zeros(self, i: int, sign: int, level: float) -> Array:
        """The s at which ``S(s) + sign S(-s) = level`` in one channel, by shift and inverse."""
        A, b, c, n = self._A, self._B[:, [i]], self._C[[i]], 2 * len(self._A)
        d = (1 + sign) * self._D[i, i] - level
        shift = np.sqrt(self.grid[0] * self.grid[-1] / 2)
        inner = scipy.linalg.block_diag(A, -A) - shift * np.eye(n)
        pencil = np.block([[inner, np.vstack([b, b])], [c, -sign * c, np.full((1, 1), d)]])
        try:
            inverses = np.linalg.eigvals(np.linalg.inv(pencil)[:n, :n])
        except np.linalg.LinAlgError:  # it holds for every s, so nothing is crossed
            return np.zeros(0, complex)
        return shift + 1 / inverses[np.abs(inverses) > _EXACT / shift]


def _frequencies(poles: Array) -> Array:
    """A grid that spans the poles, and resolves each resonance."""
    sizes = np.log10(np.abs(poles)) if len(poles) else np.zeros(1)
    low, high = sizes.min() - _DECADES_BEYOND, sizes.max() + _DECADES_BEYOND
    even = np.logspace(low, high, int(_POINTS_A_DECADE * (high - low)))
    upper = poles[poles.imag > -2 * poles.real]
    steps = [-16, -8, -4, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2, 4, 8, 16]
    near = (upper.imag + np.outer(steps, upper.real)).ravel()
    grid = np.union1d(even, near[near > even[0]])
    return grid[np.r_[True, np.diff(grid) > _SAME * grid[1:]]]  # twins would fake a maximum


def _inverse(value: float) -> float:
    return 1 / value if value else np.inf

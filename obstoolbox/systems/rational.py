"""The entries of a transfer matrix, as coefficients or as roots, whichever the user gave."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
import scipy.signal

from obstoolbox.linalg.tolerances import ACCUMULATED_ROUNDING, Array
from obstoolbox.systems.arguments import as_array, as_number

#: The classes that hold a transfer function.
TRANSFER_FUNCTIONS = (
    ct.TransferFunction,
    scipy.signal.TransferFunction,
    scipy.signal.ZerosPolesGain,
)


@dataclass(frozen=True)
class Ratio:
    """``numerator / denominator``, highest powers first; and its `factors`, if they were given."""

    numerator: Array
    denominator: Array
    factors: tuple[Array, Array, float] | None = None  # zeros, poles and gain

    @property
    def is_proper(self) -> bool:
        return len(self.numerator) <= len(self.denominator)

    def roots(self, discrete: bool) -> tuple[Array, Array]:
        """Zeros and poles. In continuous time, not what rounding left of a root at 0."""
        if self.factors:
            return self.factors[:2]
        zeros, poles = np.roots(self.numerator), np.roots(self.denominator)
        if discrete or not poles.any():
            return zeros, poles
        fastest = np.abs(poles).max()
        return _true_roots(self.numerator, fastest), _true_roots(self.denominator, fastest)

    def response(self, points: Array) -> tuple[Array, Array]:
        """The values, and how far they move if each coefficient changes by its own size."""
        if self.factors:
            zeros, poles, gain = self.factors
            above, below = (np.log(points[:, None] - roots).sum(axis=1) for roots in (zeros, poles))
            values = np.exp(np.log(complex(gain)) + above - below) if gain else 0 * points
            return values, np.abs(values)
        below = np.polyval(self.denominator, points)
        values = np.polyval(self.numerator, points) / below
        sizes = [np.polyval(np.abs(c), np.abs(points)) for c in (self.numerator, self.denominator)]
        # A realisation subtracts the feedthrough times the denominator from the numerator.
        biproper = len(self.numerator) == len(self.denominator)
        feedthrough = abs(self.numerator[0] / self.denominator[0]) if biproper else 0
        return values, (sizes[0] + (np.abs(values) + feedthrough) * sizes[1]) / np.abs(below)


def from_coefficients(numerator: Any, denominator: Any, name: str) -> Ratio:
    """A checked entry, without leading zeros."""
    above = np.trim_zeros(as_array(numerator, f"the numerator of {name}").ravel(), "f")
    below = np.trim_zeros(as_array(denominator, f"the denominator of {name}").ravel(), "f")
    if not below.size:
        raise ValueError(f"the denominator of {name} is zero")
    return Ratio(above, below) if above.size else Ratio(np.zeros(1), np.ones(1))


def from_roots(zeros: Any, poles: Any, gain: Any, name: str) -> Ratio:
    """A checked entry, whose complex roots come in conjugate pairs."""
    gain = as_number(as_array(gain, f"the gain of {name}"), f"the gain of {name}")
    roots = [np.asarray(given, complex).ravel() for given in (zeros, poles)]
    polynomials = [np.atleast_1d(np.poly(one)) for one in roots]
    for one, polynomial in zip(roots, polynomials, strict=True):
        if np.any(np.abs(polynomial.imag) > ACCUMULATED_ROUNDING * np.poly(-np.abs(one))):
            raise ValueError(f"{name} must be real; a complex zero or pole lacks its conjugate")
    entry = from_coefficients(gain * polynomials[0].real, polynomials[1].real, name)
    return Ratio(entry.numerator, entry.denominator, (roots[0], roots[1], gain) if gain else None)


def entries_of(model: Any, name: str) -> Array:
    """The matrix of `Ratio`. SciPy's own conversions would drop coefficients under 1e-14."""
    if isinstance(model, ct.TransferFunction):
        pairs = zip(model.num_array.flat, model.den_array.flat, strict=True)
        return np.reshape(np.array([from_coefficients(*p, name) for p in pairs]), model.shape)
    if isinstance(model, scipy.signal.TransferFunction):
        rows = np.atleast_2d(model.num)
        return np.array([[from_coefficients(row, model.den, name)] for row in rows])
    rows = np.atleast_2d(model.zeros)
    pairs = zip(rows, np.broadcast_to(model.gain, len(rows)), strict=True)
    return np.array([[from_roots(zeros, model.poles, gain, name)] for zeros, gain in pairs])


def as_transfer_function(entries: Array, dt: Any = 0) -> ct.TransferFunction:
    """python-control's class, which keeps only the coefficients."""
    numerators = [[entry.numerator for entry in row] for row in entries]
    return ct.tf(numerators, [[entry.denominator for entry in row] for row in entries], dt)


def is_improper(model: Any, name: str = "sys") -> bool:
    """Whether it is a transfer function, and some entry has more zeros than poles."""
    if not isinstance(model, TRANSFER_FUNCTIONS):
        return False
    return not all(entry.is_proper for entry in entries_of(model, name).flat)


def _true_roots(polynomial: Array, rate: float) -> Array:
    """The roots, once any last terms that are rounding beside the one before them are cut."""
    terms = np.abs(polynomial) / rate ** np.arange(len(polynomial))
    ends = (
        k for k in range(1, len(terms)) if terms[k:].max() < ACCUMULATED_ROUNDING * terms[k - 1]
    )
    return np.roots(polynomial[: next(ends, None)])

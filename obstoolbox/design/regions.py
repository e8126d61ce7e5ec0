"""Convex regions of the complex plane in which an LMI can hold the poles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_number
from obstoolbox.systems.storage import Storable

#: A shape's name and its two numbers, in the order of the method that makes it.
_Shape = tuple[str, float, float]


@dataclass(frozen=True, repr=False)
class PoleRegion(Storable, tag="pole region"):
    """An open convex region for poles: a half-plane, disc, cone or strip, or several at once.

    Make one with the methods below, and intersect them with ``&``. A region lies in the plane of
    the poles themselves: s in continuous time and z in discrete time.

    Examples
    --------
    >>> from obstoolbox import PoleRegion
    >>> region = PoleRegion.half_plane(-2) & PoleRegion.cone(0.7) & PoleRegion.disc(30)
    >>> region
    PoleRegion.half_plane(-2) & PoleRegion.cone(0.7) & PoleRegion.disc(30)
    >>> region.contains([-1, -5 + 4j, -5 + 9j]).tolist()
    [False, True, False]
    """

    _pieces: tuple[_Shape, ...]

    @classmethod
    def half_plane(cls, right: float) -> "PoleRegion":
        """The half-plane ``Re p < right``.

        Parameters
        ----------
        right : float
            Its edge. ``half_plane(-2)`` asks for decay faster than ``exp(-2 t)``.
        """
        return cls((("strip", -math.inf, as_number(right, "right")),))

    @classmethod
    def disc(cls, radius: float, *, center: float = 0) -> "PoleRegion":
        """The disc ``|p - center| < radius``.

        Parameters
        ----------
        radius : float
            Its radius. It limits the speed of poles in s, and their slowness in z.
        center : float, optional
            Its centre, on the real axis.
        """
        radius = as_number(radius, "radius", positive=True)
        return cls((("disc", radius, as_number(center, "center")),))

    @classmethod
    def cone(cls, damping: float, *, apex: float = 0) -> "PoleRegion":
        """The cone ``-Re(p - apex) > damping |p - apex|``, which opens to the left.

        Parameters
        ----------
        damping : float
            The cosine of its half-angle, from 0 up to but not including 1. In continuous time
            and with the apex at 0, it is the least damping ratio.
        apex : float, optional
            Its tip, on the real axis. In discrete time, put it at 1.
        """
        damping = as_number(damping, "damping", nonnegative=True)
        if damping >= 1:
            raise ValueError(f"damping must be a ratio under 1; got {damping:g}")
        return cls((("cone", damping, as_number(apex, "apex")),))

    @classmethod
    def strip(cls, left: float, right: float) -> "PoleRegion":
        """The vertical strip ``left < Re p < right``.

        Parameters
        ----------
        left, right : float
            Its edges.
        """
        left, right = as_number(left, "left"), as_number(right, "right")
        if left >= right:
            raise ValueError(f"left must be less than right; got {left:g} and {right:g}")
        return cls((("strip", left, right),))

    @classmethod
    def horizontal_strip(cls, height: float) -> "PoleRegion":
        """The strip ``|Im p| < height``.

        Parameters
        ----------
        height : float
            Its reach on either side of the real axis: in s, the highest frequency of ringing.
        """
        return cls((("horizontal_strip", as_number(height, "height", positive=True), 0.0),))

    def __and__(self, other: "PoleRegion") -> "PoleRegion":
        if not isinstance(other, PoleRegion):
            return NotImplemented
        return PoleRegion(tuple(dict.fromkeys(self._pieces + other._pieces)))

    def contains(self, poles: Any) -> Array:
        """Whether each pole is inside.

        Parameters
        ----------
        poles : complex or array_like
            The points to test.
        """
        return self._margin(poles) > 0

    def _margin(self, poles: Any) -> Array:
        """How far inside each pole is: its distance to the edge, and negative outside."""
        poles = np.asarray(poles, dtype=complex)
        return np.min([_margin(*shape, poles) for shape in self._pieces], axis=0)

    def _interval(self) -> tuple[float, float]:
        """Its part of the real axis. The region is empty exactly when that is."""
        lefts, rights = zip(*(_interval(*shape) for shape in self._pieces), strict=True)
        return max(lefts), min(rights)

    def _inequalities(self, P: Array, W: Array) -> list[Array]:
        """Chilali and Gahinet's LMIs: with ``W = P A``, some ``P > 0`` makes these matrices
        positive definite exactly when the eigenvalues of A are inside."""
        return [M for shape in self._pieces for M in _inequalities(*shape, P, W)]

    def __repr__(self) -> str:
        return " & ".join(f"PoleRegion.{_as_code(*shape)}" for shape in self._pieces)


def as_region(value: Any, name: str = "region") -> PoleRegion:
    """One region that is not empty, from a region or a list of them to intersect."""
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if not parts or not all(isinstance(part, PoleRegion) for part in parts):
        raise TypeError(
            f"{name} must be a PoleRegion, such as PoleRegion.half_plane(-1) & "
            f"PoleRegion.disc(10); got {value!r}"
        )
    region = PoleRegion(tuple(shape for part in parts for shape in part._pieces))
    left, right = region._interval()
    if left >= right:
        raise ValueError(f"{name} is empty: the parts of {region} have no point in common")
    return region


def stable_region(period: float, decay: float = 0.0) -> PoleRegion:
    """The poles that decay faster than ``exp(-decay t)``; `period` is 0 in continuous time."""
    return PoleRegion.disc(math.exp(-decay * period)) if period else PoleRegion.half_plane(-decay)


def _margin(shape: str, a: float, b: float, poles: Array) -> Array:
    if shape == "strip":
        return np.minimum(poles.real - a, b - poles.real)
    if shape == "disc":
        return a - np.abs(poles - b)
    if shape == "cone":
        return (b - poles.real) * math.sqrt(1 - a * a) - np.abs(poles.imag) * a
    return a - np.abs(poles.imag)


def _interval(shape: str, a: float, b: float) -> tuple[float, float]:
    if shape == "strip":
        return a, b
    if shape == "disc":
        return b - a, b + a
    return -math.inf, (b if shape == "cone" else math.inf)


def _inequalities(shape: str, a: float, b: float, P: Array, W: Array) -> list[Array]:
    real, imaginary = (W + W.T) / 2, (W - W.T) / 2
    if shape == "strip":
        return [b * P - real, *([real - a * P] if math.isfinite(a) else [])]
    if shape == "disc":
        diagonal, corner = a * P, W - b * P
    elif shape == "cone":
        diagonal, corner = math.sqrt(1 - a * a) * (b * P - real), a * imaginary
    else:
        diagonal, corner = a * P, imaginary
    return [np.block([[diagonal, corner.T], [corner, diagonal]])]


def _as_code(shape: str, a: float, b: float) -> str:
    if shape == "strip":
        return f"strip({a:g}, {b:g})" if math.isfinite(a) else f"half_plane({b + 0:g})"
    option = f", {'center' if shape == 'disc' else 'apex'}={b:g}" if b else ""
    return f"{shape}({a:g}{option})"

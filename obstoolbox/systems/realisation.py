"""State-space forms of a proper transfer matrix, each checked against its response."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.pencil.response import pencil_response
from obstoolbox.linalg.tolerances import (
    ACCUMULATED_ROUNDING,
    FORWARD_LIMIT,
    RESIDUAL_LIMIT,
    ROUNDING,
    TINY,
    Array,
)
from obstoolbox.systems.descriptor.algebra import Matrices, add, multiply, static
from obstoolbox.systems.rational import Ratio, as_transfer_function

#: The response is compared from this factor below the slowest root to this factor above the
#: fastest pole, at so many points between.
_BEYOND, _POINTS = 10, 25
#: The points lie beside the axis of frequencies, so as to miss the poles and zeros that are on it.
_DIRECTION = 0.02 + 1j
#: The error that a realisation may have at those points; it leaves room for the points between.
_LIMIT = FORWARD_LIMIT / 10


def realise(entries: Array, discrete: bool, name: str, usual: Any = None) -> Matrices:
    """Matrices that have the response of `entries`, a matrix of proper `Ratio`.

    The first choice is what the function `usual` gives, by default python-control's
    form, since users know its state. Its rank decisions depend on units, so the second is that
    form found without units. The last makes no decision, and so shares fewer poles.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        rates = _frequencies(entries, discrete)
        points = np.exp(_DIRECTION * rates) if discrete else _DIRECTION * rates
        pairs = np.array([entry.response(points) for entry in entries.flat])
        values, spread = pairs.transpose(1, 2, 0).reshape(2, len(points), *entries.shape)
        middle = len(points) // 2
        rate = 1.0 if discrete else _power_of_two(rates[middle])
        routes: list[Callable[[], Any]] = [
            usual or (lambda: ct.ss(as_transfer_function(entries))),
            lambda: _without_units(entries, rate, np.abs(values[middle])),
            lambda: _by_entry(entries, origin=float(discrete)),
        ]
        for route in routes:
            try:
                found = route()
            except (ArithmeticError, np.linalg.LinAlgError, ct.ControlMIMONotImplemented):
                continue  # overflow, or several inputs or outputs without Slycot
            system = Matrices(np.eye(len(found.A)), found.A, found.B, found.C, found.D)
            if _fits(system, points, values, spread.real):
                return system
    raise AccuracyError(
        f"no state-space form was found that has the response of {name}; give its matrices, or "
        "connect its factors as state-space systems"
    )


def _frequencies(entries: Array, discrete: bool) -> Array:
    """A grid over all corner frequencies; in discrete time, in radians a sample."""
    roots = zip(*(entry.roots(discrete) for entry in entries.flat), strict=True)
    zeros, poles = (np.concatenate(group).astype(complex) for group in roots)
    corners = np.r_[zeros, poles]
    if discrete:
        corners, top = np.abs(np.log(corners)), np.pi
        corners = corners[corners > FORWARD_LIMIT]  # nearer to 1, a float cannot place a root
    else:
        top = _BEYOND * (np.abs(poles).max(initial=0) or np.abs(zeros).max(initial=0) or 1)
        corners = np.abs(corners[corners != 0])
    return np.geomspace(corners.min(initial=top / _BEYOND) / _BEYOND, top, _POINTS)


def _fits(system: Matrices, points: Array, values: Array, spread: Array) -> bool:
    """Whether each entry is right, relative to its own size, as far as its data decide it."""
    if not all(np.isfinite(M).all() for M in system):
        return False
    error = np.abs(pencil_response(*system[:4], points) + system.D - values)
    size = np.abs(values)
    # The size that the other entries of its row and its column give to an entry that is 0.
    share = size.max(axis=1, keepdims=True) / (size.max(axis=(1, 2), keepdims=True) + TINY)
    beside = size.max(axis=2, keepdims=True) * share
    allowed = _LIMIT * np.where(size > 0, size, beside) + ACCUMULATED_ROUNDING * beside
    allowed += ROUNDING * (spread + np.abs(system.D))
    known = np.isfinite(allowed)
    return bool(known.any() and np.all(error[known] <= allowed[known]))


def _without_units(entries: Array, rate: float, gains: Array) -> Matrices:
    """python-control's form, in units where the frequency `rate` and the `gains` there are 1."""
    rows = _power_of_two(gains.max(axis=1, keepdims=True))
    columns = _power_of_two((gains / rows).max(axis=0, keepdims=True))
    scaled = np.empty_like(entries)
    for at, entry in np.ndenumerate(entries):
        numerator, denominator = _monic(entry, rate)
        scaled[at] = Ratio(numerator / (rows * columns)[at], denominator)
    found = ct.ss(as_transfer_function(scaled))
    B, C, D = rate * found.B * columns, rows * found.C, rows * found.D * columns
    return Matrices(np.eye(found.nstates), rate * found.A, B, C, D)


def _by_entry(entries: Array, origin: float) -> Matrices:
    """Blocks that each have one input, or each one output, whichever takes fewer states."""
    direct, dual = _by_input(entries, origin), _by_input(entries.T, origin)
    if len(direct.A) < len(dual.A) or entries.size == 1:
        return direct
    return Matrices(dual.E, dual.A.T, dual.C.T, dual.B.T, dual.D.T)


def _by_input(entries: Array, origin: float) -> Matrices:
    """A block for each input and each of its denominators, or each of its factored entries."""
    (p, m), total = entries.shape, static(np.zeros(entries.shape))
    for j, column in enumerate(entries.T):
        groups: dict[Any, list[int]] = {}
        for i, entry in enumerate(column):
            key = i if entry.factors else tuple(entry.denominator / entry.denominator[0])
            groups.setdefault(key, []).append(i)
        for rows in groups.values():
            factors = column[rows[0]].factors
            E, A, B, C, D = _cascade(factors, origin) if factors else _companion(list(column[rows]))
            into, out = np.eye(m)[[j]], np.eye(p)[:, rows]
            total = add(total, Matrices(E, A, B @ into, out @ C, out @ D @ into))
    return total


def _companion(entries: list[Ratio]) -> Matrices:
    """The controller form of entries with one denominator, scaled to the mean size of its poles."""
    terms = np.trim_zeros(entries[0].denominator, "b")
    rate = _power_of_two(abs(terms[-1] / terms[0]) ** (1 / max(len(terms) - 1, 1)))
    denominator = _monic(entries[0], rate)[1]
    numerators = np.array([_monic(entry, rate)[0] for entry in entries])
    n, D = len(denominator) - 1, numerators[:, :1]
    A = np.eye(n, k=-1) - np.eye(n, 1) * denominator[1:]
    return Matrices(
        np.eye(n), rate * A, rate * np.eye(n, 1), (numerators - D * denominator)[:, 1:], D
    )


def _cascade(factors: tuple[Array, Array, float], origin: float) -> Matrices:
    """Sections of order 2 or 1 in series, each about the centre of its poles and of gain near 1.

    `origin` is the point of frequency 0. The first states are those nearest to the output.
    """
    zeros, poles, gain = factors
    above, sections = _pairs(zeros - origin), []
    for k, below in enumerate(_pairs(poles - origin)):
        centre = below.real.mean()
        roots = above[k] if k < len(above) else np.zeros(0)
        entry = Ratio(np.atleast_1d(np.poly(roots - centre)).real, np.poly(below - centre).real)
        point = _DIRECTION * (np.abs(below).max() or 1)
        size = _power_of_two(abs(np.prod(point - roots) / np.prod(point - below)))
        E, A, B, C, D = _companion([entry])
        sections.append(Matrices(E, A + (origin + centre) * E, B, C / size, D / size))
        gain *= size
    E, A, B, C, D = functools.reduce(multiply, sections, static(np.array([[gain]])))
    # In a block upper triangle, elimination and the QR algorithm keep the sections apart.
    return Matrices(E, A[::-1, ::-1].copy(), B[::-1].copy(), C[:, ::-1].copy(), D)


def _pairs(roots: Array) -> list[Array]:
    """Conjugates, and real roots two by two, slowest first; then any real root that is left."""
    is_real = np.abs(roots.imag) <= RESIDUAL_LIMIT * np.abs(roots)  # its square is rounding
    real = np.array(sorted(roots[is_real].real, key=abs))
    pairs = [np.array([root, root.conjugate()]) for root in roots[~is_real & (roots.imag > 0)]]
    pairs += [real[k : k + 2] for k in range(0, len(real), 2)]
    return sorted(pairs, key=lambda pair: (-len(pair), np.abs(pair).max()))


def _monic(entry: Ratio, rate: float) -> tuple[Array, Array]:
    """The coefficients in ``s / rate``, of one length, with 1 first in the denominator."""
    size = len(entry.denominator)
    scale = entry.denominator[0] * rate ** np.arange(size)
    numerator = np.pad(entry.numerator, (size - len(entry.numerator), 0))
    return numerator / scale, entry.denominator / scale


def _power_of_two(size: Any) -> Any:
    """The nearest scale that changes no digit; 1 for a size of 0."""
    return np.exp2(np.round(np.log2(np.where(size > 0, size, 1))))

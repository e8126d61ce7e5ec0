"""Interval arithmetic, rounded outward, on many intervals at once.

An interval is a pair of arrays. Its members are real numbers, so an infinite end is not attained.
NaN at both ends says that the operation may be undefined there. Callers silence NumPy's warnings.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import EPS
from obstoolbox.systems.nonlinear.tables import Table

Interval = tuple[Any, Any]

#: The relative error allowed to NumPy's elementary functions. The tests hold them to mpmath's.
_LIBRARY_ERROR = 16 * EPS
_SMALLEST, _LARGEST = np.finfo(float).smallest_normal, np.finfo(float).max


def _rounded(low: Any, high: Any, exact_low: Any, exact_high: Any) -> Interval:
    return (
        np.where(exact_low, low, np.nextafter(low, -np.inf)),
        np.where(exact_high, high, np.nextafter(high, np.inf)),
    )


def _widened(low: Any, high: Any) -> Interval:
    """Values of a library function, moved out by its error."""
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)
    low, high = low - abs(low) * _LIBRARY_ERROR, high + abs(high) * _LIBRARY_ERROR
    return low - _SMALLEST, high + _SMALLEST


def _unless(undefined: Any, a: Interval) -> Interval:
    undefined = undefined | np.isnan(a[0]) | np.isnan(a[1])
    return np.where(undefined, np.nan, a[0]), np.where(undefined, np.nan, a[1])


def hull(*intervals: Interval) -> Interval:
    """The least interval that holds them all."""
    lows, highs = zip(*intervals, strict=True)
    return functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs)


def add(a: Interval, b: Interval) -> Interval:
    """The sum. One that comes out as 0 is exact."""
    low, high = a[0] + b[0], a[1] + b[1]
    return _unless(False, _rounded(low, high, low == 0, high == 0))


def negative(a: Interval) -> Interval:
    """The opposite."""
    return -a[1], -a[0]


def multiply(a: Interval, b: Interval) -> Interval:
    """The product."""
    corners = []
    for x in a:
        for y in b:
            zero = (x == 0) | (y == 0)
            product = np.where(zero, 0.0, x * y)
            corners.append(_rounded(product, product, zero, zero))
    return _unless(np.isnan(a[0]) | np.isnan(b[0]), hull(*corners))


def divide(a: Interval, b: Interval) -> Interval:
    """The quotient."""
    inverse = _rounded(np.divide(1, b[1]), np.divide(1, b[0]), np.isinf(b[1]), np.isinf(b[0]))
    return multiply(a, _unless((b[0] <= 0) & (b[1] >= 0), inverse))


def fabs(a: Interval) -> Interval:
    """The absolute value."""
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def power(a: Interval, b: Interval) -> Interval:
    """The power, of a negative base only to a whole exponent."""
    whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    undefined = np.isnan(a[0] + 0 * np.sign(b[0])) | ((a[0] < 0) & ~whole)
    undefined |= (a[0] <= 0) & (a[1] >= 0) & (b[0] < 0)
    base = choose(b[0] % 2 == 0, fabs(a), a)
    low, high = _widened(*hull(*[(np.power(x, y),) * 2 for x in base for y in b]))
    return _unless(undefined, (np.where(base[0] >= 0, np.maximum(low, 0), low), high))


def choose(mask: Any, a: Interval, b: Interval) -> Interval:
    """a where the mask is set, and elsewhere b."""
    return np.where(mask, a[0], b[0]), np.where(mask, a[1], b[1])


def where(condition: Interval, a: Interval, b: Interval) -> Interval:
    """a where the condition is not 0, b where it is, and both where it may be either."""
    low, high = fabs(condition)
    return _unless(np.isnan(low), choose(low > 0, a, choose(high == 0, b, hull(a, b))))


def _chain(a: Interval, b: Interval) -> Interval:
    return choose((b[0] == 0) & (b[1] == 0), b, multiply(a, b))


def _condition(surely: Any, possibly: Any, a: Interval, b: Interval) -> Interval:
    return _unless(np.isnan(a[0]) | np.isnan(b[0]), (1.0 * surely, 1.0 * possibly))


def _equal(a: Interval, b: Interval) -> Interval:
    return _condition((a[0] == b[1]) & (a[1] == b[0]), (a[0] <= b[1]) & (b[0] <= a[1]), a, b)


def _rising(function: Any, root: float | None = 0.0, poles: Any = ()) -> Callable[..., Interval]:
    """A rising function, which is negative just below `root`; without one it is never negative."""

    def rule(a: Interval) -> Interval:
        low, high = _widened(function(a[0]), function(a[1]))
        low = np.where(root is None or a[0] >= root, np.maximum(low, 0), low)
        high = np.where(root is not None and a[1] <= root, np.minimum(high, 0), high)
        return _unless(np.isin(a[0], poles) | np.isin(a[1], poles), (low, high))

    return rule


def _within(limit: float, a: Interval) -> Interval:
    return np.maximum(a[0], -limit), np.minimum(a[1], limit)


def _meets(a: Interval, angle: float, period: float) -> Any:
    """Whether it may hold that angle, give or take whole periods."""
    low, high = ((end - angle) / period for end in a)
    slack = _LIBRARY_ERROR * (1 + abs(low) + abs(high))
    return np.floor(high + slack) >= low - slack


def _wave(function: Any, crest: float) -> Callable[..., Interval]:
    def rule(a: Interval) -> Interval:
        low, high = _within(1, _widened(*hull(*[(function(end),) * 2 for end in a])))
        low = np.where(_meets(a, crest + np.pi, 2 * np.pi), -1.0, low)
        return low, np.where(_meets(a, crest, 2 * np.pi), 1.0, high)

    return rule


def _arctan2(y: Interval, x: Interval) -> Interval:
    on_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    return _unless(on_cut, _widened(*hull(*[(np.arctan2(b, a),) * 2 for b in y for a in x])))


def look_up(table: Table, a: Interval) -> tuple[Interval, Any]:
    """The table's values, and whether more than one of its pieces is involved."""
    low, high = np.atleast_1d(*a)
    edges = np.array([-np.inf, *table.breaks, np.inf])
    first, last = (np.searchsorted(table.breaks, end, "right") for end in (low, high))
    counts = last - first + 1
    starts = np.cumsum(counts) - counts
    owner = np.repeat(np.arange(len(low)), counts)
    piece = first[owner] + np.arange(len(owner)) - starts[owner]
    origin = np.array(table.origins)[piece]
    part = np.maximum(low[owner], edges[piece]), np.minimum(high[owner], edges[piece + 1])
    offset, value = add(part, (-origin, -origin)), (0.0, 0.0)
    for c in np.array(table.coefficients)[piece].T:
        error = abs(c) * _LIBRARY_ERROR  # those of a derivative were rounded
        value = add(multiply(value, offset), (c - error, c + error))
    return (
        np.minimum.reduceat(value[0], starts),
        np.maximum.reduceat(value[1], starts),
    ), counts > 1


RULES: dict[str, Callable[..., Interval]] = {
    **{rule.__name__: rule for rule in (add, negative, multiply, divide, fabs, power, where)},
    **{
        f: _rising(getattr(np, f)) for f in ("sinh", "cbrt", "expm1", "arcsin", "arctan", "arcsinh")
    },
    **{f: _rising(getattr(np, f), None) for f in ("exp", "sqrt", "arccosh")},
    "log": _rising(np.log, 1.0, poles=[0]),
    "log1p": _rising(np.log1p, poles=[-1]),
    "arctanh": _rising(np.arctanh, poles=[-1, 1]),
    "tanh": lambda a: _within(1, _rising(np.tanh)(a)),
    "cosh": lambda a: _rising(np.cosh, None)(fabs(a)),
    "erf": lambda a: _within(1, _rising(np.vectorize(math.erf, [float]))(a)),
    "erfc": lambda a: _rising(np.vectorize(math.erfc, [float]), None)(a[::-1]),
    "arccos": lambda a: _rising(np.arccos, None)(a[::-1]),
    "tan": lambda a: _unless(_meets(a, np.pi / 2, np.pi), _widened(np.tan(a[0]), np.tan(a[1]))),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "arctan2": _arctan2,
    "subtract": lambda a, b: add(a, negative(b)),
    "chain": _chain,
    "maximum": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "minimum": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "sign": lambda a: (np.sign(a[0]), np.sign(a[1])),
    "floor": lambda a: (np.floor(a[0]), np.floor(a[1])),
    "less": lambda a, b: _condition(a[1] < b[0], a[0] < b[1], a, b),
    "less_equal": lambda a, b: _condition(a[1] <= b[0], a[0] <= b[1], a, b),
    "equal": _equal,
}

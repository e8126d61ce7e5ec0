"""What the functions of NumPy, SciPy, `math` and Python do to a traced value."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from obstoolbox.systems.nonlinear import tables
from obstoolbox.systems.nonlinear.graph import COMPARISONS, FUNCTIONS, UntraceableError
from obstoolbox.systems.nonlinear.values import (
    ELEMENTWISE,
    RULES,
    Value,
    as_values,
    elementwise,
    is_traced,
    lowered,
    record,
)

#: The largest matrix with varying entries that is inverted: its minors double with each row.
MAX_INVERSE = 8


def _truth(a: Any) -> Any:
    if isinstance(a, Value):
        return a if a.node.operation in COMPARISONS else a != 0
    return float(bool(a))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return record("where", condition, a, b)


def _rint(a: Any) -> Any:
    """To the nearest whole number, and a half to the even one."""
    nearest = np.floor(a + 0.5)
    return nearest - (nearest - a == 0.5) * (nearest % 2)


def _expit(a: Any) -> Any:
    """In two halves, each of which keeps its digits and does not overflow."""
    return _where(a < 0, np.exp(a) / (1 + np.exp(a)), 1 / (1 + np.exp(-a)))


def _logaddexp(a: Any, b: Any) -> Any:
    """With a branch, since `max` and `abs` would lose its slope where a equals b."""
    return _where(a < b, b + np.log1p(np.exp(a - b)), a + np.log1p(np.exp(b - a)))


_PRIMITIVE = "add subtract multiply divide negative maximum minimum sign".split()  # noqa: SIM905
ELEMENTWISE.update(
    {name: functools.partial(record, name) for name in (*FUNCTIONS, *COMPARISONS, *_PRIMITIVE)}
)
_COMPOSED: dict[str, Callable[..., Any]] = {
    "absolute": ELEMENTWISE["fabs"],
    "float_power": ELEMENTWISE["power"],
    "fmax": ELEMENTWISE["maximum"],
    "fmin": ELEMENTWISE["minimum"],
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "logaddexp": _logaddexp,
    "expit": _expit,
    "ndtr": lambda a: record("erfc", -a / math.sqrt(2)) / 2,
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    "ceil": lambda a: -np.floor(-a),
    "trunc": lambda a: np.sign(a) * np.floor(abs(a)),
    "rint": _rint,
    "floor_divide": lambda a, b: np.floor(a / b),
    "remainder": lambda a, b: a - b * np.floor(a / b),
    "fmod": lambda a, b: a - b * np.trunc(a / b),
    "copysign": lambda a, b: _where(b < 0, -abs(a), abs(a)),
    "heaviside": lambda a, b: _where(a == 0, b, a > 0),
    "greater": lambda a, b: record("less", b, a),
    "greater_equal": lambda a, b: record("less_equal", b, a),
    "not_equal": lambda a, b: record("equal", record("equal", a, b), 0),
    **dict.fromkeys(("logical_not", "invert"), lambda a: record("equal", a, 0)),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _truth(a) * _truth(b) > 0),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: _truth(a) + _truth(b) > 0),
    "signbit": lambda a: a < 0,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
}
ELEMENTWISE.update(_COMPOSED)


def look_up(table: tables.Table, x: Any) -> Any:
    """The table at each entry of x."""

    def one(a: Any) -> Any:
        if isinstance(a, Value):
            return Value(a.path, a.path.graph.node("table", (a.node,), table))
        return table(a)

    return elementwise(one, x)


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None or is_traced([xp, left, right]):
        raise UntraceableError("it calls interp with a period, or with points that vary")
    if is_traced(fp):  # the table is linear in its values
        units = np.eye(len(fp))
        return sum(value * np.interp(x, xp, unit) for value, unit in zip(fp, units, strict=True))
    xp, fp = np.asarray(xp, dtype=float), np.asarray(fp, dtype=float)
    if len(xp) < 2 or (np.diff(xp) < 0).any():
        raise UntraceableError("it calls interp with points that do not increase")
    ends = fp[0] if left is None else left, fp[-1] if right is None else right
    return look_up(tables.linear(xp, fp, *ends), x)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Any:
    lower, upper = limits.get("min", a_min), limits.get("max", a_max)
    a = a if lower is None else np.maximum(as_values(a), lower)
    return a if upper is None else np.minimum(as_values(a), upper)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, over = as_values(x), {"axis": axis, "keepdims": keepdims}
    if x.ndim > 1 and axis is None and ord not in (None, "fro"):
        raise UntraceableError("it takes an induced norm of a matrix")
    if ord in (None, 2, "fro"):
        return np.sqrt((x**2).sum(**over))
    return abs(x).max(**over) if ord == math.inf else (abs(x) ** ord).sum(**over) ** (1 / ord)


def _minors(matrix: Any) -> Callable[[tuple[int, ...], tuple[int, ...]], Any]:
    """Determinants by expansion, which unlike pivoting has no branches."""
    if len(matrix) > MAX_INVERSE:
        raise UntraceableError(f"it inverts a varying matrix of more than {MAX_INVERSE} rows")

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        total: Any = 0.0 if rows else 1.0
        for k, j in enumerate(columns):
            term = matrix[rows[0], j] * minor(rows[1:], columns[:k] + columns[k + 1 :])
            total = total - term if k % 2 else total + term
        return total

    return minor


def _determinant(a: Any) -> Any:
    return _minors(as_values(a))(*[tuple(range(len(a)))] * 2)


def _solve(a: Any, b: Any, **_: Any) -> Any:
    a = as_values(a)
    if not is_traced(a):
        return np.linalg.inv(lowered(a)) @ as_values(b)
    minor, every = _minors(a), tuple(range(len(a)))
    others = [every[:i] + every[i + 1 :] for i in every]
    adjugate = [[(-1) ** (i + j) * minor(others[j], others[i]) for j in every] for i in every]
    return as_values(adjugate) @ as_values(b) / minor(every, every)


def _inverse(a: Any) -> Any:
    return _solve(a, np.eye(len(a)))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = elementwise(_where, condition, choice, default)
    return default


def _horner(coefficients: Any, x: Any) -> Any:
    return functools.reduce(lambda value, c: value * as_values(x) + c, coefficients, 0.0)


def _convert(function: Any) -> Callable[..., Any]:
    def convert(thing: Any, dtype: Any = None, **options: Any) -> Any:
        if dtype is not None and np.dtype(dtype) not in (float, object):
            raise UntraceableError(f"it converts values to {np.dtype(dtype)}")
        return function(as_values(thing), **options)

    return convert


def _like(function: Any) -> Callable[..., Any]:
    return lambda a, dtype=None, shape=None: function(np.shape(a) if shape is None else shape)


def _extreme(builtin: Any, rule: Any) -> Callable[..., Any]:
    def extreme(*items: Any, **options: Any) -> Any:
        if options:
            return builtin(*items, **options)
        return functools.reduce(rule, items[0] if len(items) == 1 else items)

    return extreme


def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(as_values(a) - b) <= atol + rtol * abs(as_values(b))


def _scalar(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *numbers: rule(*(as_values(a).item() for a in numbers))


RULES.update(
    {
        **{getattr(math, other): _scalar(ELEMENTWISE[name]) for name, other in FUNCTIONS.items()},
        **{
            getattr(math, name): _scalar(rule)
            for name, rule in _COMPOSED.items()
            if hasattr(math, name) and name != "remainder"
        },
        math.log: _scalar(lambda a, base=math.e: np.log(a) / np.log(base)),
        math.hypot: lambda *sides: _norm(sides),
        math.dist: lambda a, b: _norm(as_values(a) - as_values(b)),
        math.isclose: lambda a, b, rel_tol=1e-9, abs_tol=0.0: (
            abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
        ),
        math.fsum: sum,
        math.prod: lambda items: functools.reduce(operator.mul, items),
        min: _extreme(min, np.minimum),
        max: _extreme(max, np.maximum),
        **{f: _convert(f) for f in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)},
        np.zeros_like: _like(np.zeros),
        np.empty_like: _like(np.zeros),
        np.ones_like: _like(np.ones),
        np.full: lambda shape, fill_value, dtype=None: np.zeros(shape) + fill_value,
        np.full_like: lambda a, fill_value, dtype=None: np.zeros(np.shape(a)) + fill_value,
        np.where: lambda *operands: elementwise(_where, *operands),
        np.select: _select,
        np.clip: _clip,
        np.interp: _interp,
        np.isclose: _is_close,
        np.sinc: lambda a: np.where(a == 0, 1.0, np.sin(np.pi * a) / (np.pi * a)),
        np.polyval: _horner,
        np.polynomial.polynomial.polyval: lambda x, c: _horner(c[::-1], x),
        np.dot: lambda a, b: np.dot(np.asarray(as_values(a)), np.asarray(as_values(b))),
        np.mean: lambda a, axis=None: np.sum(a, axis) / np.size(a, axis),
        np.linalg.norm: _norm,
        np.linalg.det: _determinant,
        np.linalg.solve: _solve,
        np.linalg.inv: _inverse,
        **dict.fromkeys(
            (np.round, np.around),
            lambda a, decimals=0: np.rint(as_values(a) * 10.0**decimals) / 10.0**decimals,
        ),
    }
)


def rule_for(function: Any) -> Any:
    """The function whose rule serves: SciPy's linear algebra shares NumPy's."""
    name = getattr(function, "__name__", "")
    shared = (getattr(function, "__module__", None) or "").startswith("scipy.linalg")
    return getattr(np.linalg, name) if shared and name in ("norm", "det", "solve", "inv") else None

"""A private copy of a function, and of all that it reaches, that can run on traced values.

`math.sin`, `float` and the arrays of `numpy.zeros` take only plain numbers. Patching them would
disturb other threads, so the function's code is given new globals, closure and builtins, in which
they are replaced. What it assigns to, it assigns to in the copy.
"""

import builtins
import enum
import functools
import inspect
import math
import sys
import types
from collections.abc import Iterator
from typing import Any

import control as ct
import numpy as np

from obstoolbox.systems.nonlinear import rules
from obstoolbox.systems.nonlinear.graph import Graph, UntraceableError
from obstoolbox.systems.nonlinear.interpolators import table_of
from obstoolbox.systems.nonlinear.tables import Table
from obstoolbox.systems.nonlinear.values import (
    RULES,
    Value,
    Values,
    apply_ufunc,
    as_values,
    call,
    is_traced,
    node_of,
    raised,
)

#: Packages whose functions are called, and not copied.
_LIBRARIES = {"numpy", "scipy", "pandas", "matplotlib", "sympy", "numba", *sys.stdlib_module_names}


class _NumberType(type):
    """Stands for `float` or `int`: as a conversion, in `isinstance` and as a dtype."""

    dtype: np.dtype
    original: type

    def __call__(cls, number: Any = 0) -> Any:
        if not is_traced(number):
            return cls.original(number)
        number = as_values(number).item()
        return math.trunc(number) if cls.original is int else number

    def __instancecheck__(cls, thing: Any) -> bool:
        return isinstance(0.0 if isinstance(thing, Value) else thing, cls.original)


_NUMBER_TYPES: dict[type, type] = {
    kind: _NumberType(kind.__name__, (), {"original": kind, "dtype": np.dtype(kind)})
    for kind in (float, np.float64, int)
}


class Rebinder:
    """Makes the copies for one call, each once."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._scopes: dict[int, dict[str, Any]] = {}
        self._builtins = vars(builtins) | {
            "float": _NUMBER_TYPES[float],
            "int": _NUMBER_TYPES[int],
            "min": RULES[min],
            "max": RULES[max],
            "print": lambda *args, **options: None,
            "__import__": lambda *args, **options: self(__import__(*args, **options)),
        }

    def __call__(self, thing: Any) -> Any:
        """What stands for `thing` in the copy."""
        if thing is None or isinstance(thing, float | int | str | Value | Values | enum.Enum):
            return thing
        if id(thing) not in self._copies:
            self._copies[id(thing)] = thing, thing  # a container may hold itself
            self._copies[id(thing)] = thing, self._copy(thing)
        return self._copies[id(thing)][1]

    def _copy(self, thing: Any) -> Any:
        kind = type(thing)
        if isinstance(thing, type):
            return _NUMBER_TYPES.get(thing, thing)
        if kind in (list, tuple):
            return kind(map(self, thing))
        if kind is dict:
            return {key: self(value) for key, value in thing.items()}
        if kind is np.ndarray:
            return raised(thing.copy())
        if kind is functools.partial:
            return kind(self(thing.func), *self(thing.args), **self(thing.keywords))
        if kind is Table:
            return functools.partial(rules.look_up, thing)
        if kind is np.vectorize:
            return functools.partial(rules.elementwise, self(thing.pyfunc))
        if kind.__module__.startswith("numba") and hasattr(thing, "py_func"):
            return self(thing.py_func)
        if kind is types.FunctionType and not _of_library(thing):
            return _settled_signals if thing is _SIGNALS else self._function(thing)
        if kind is types.MethodType and not _of_library(thing.__func__):
            return kind(self(thing.__func__), self(thing.__self__))
        if kind in (types.ModuleType, types.SimpleNamespace) or not _of_library(kind):
            return _stand_in(thing, self)
        return _LibraryCall(thing) if callable(thing) else thing

    def _function(self, function: Any) -> Any:
        known = function.__globals__
        scope = self._scopes.setdefault(id(known), {"__builtins__": self._builtins})
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, scope, closure=cells)
        self._copies[id(function)] = function, copy  # it may call itself
        copy.__defaults__ = self(function.__defaults__)
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            if original != types.CellType():  # it is not empty
                cell.cell_contents = self(original.cell_contents)
        for name in ("__name__", "__package__", *_names(function.__code__)):
            if name in known and name not in scope:
                scope[name] = self(known[name])
        return copy


class _LibraryCall:
    """A library's function or callable object."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        return _LibraryCall(found) if callable(found) else found

    def __call__(self, *args: Any, **options: Any) -> Any:
        function = self._function
        if isinstance(function, np.ufunc):
            out = options.pop("out", args[function.nin] if len(args) > function.nin else None)
            return apply_ufunc(
                function, "__call__", args[: function.nin], options | {"out": (out,)}
            )
        if not is_traced(args):
            if isinstance(getattr(function, "__self__", None), np.random.RandomState):
                raise UntraceableError("it draws random numbers")
        elif isinstance(function, np.poly1d):
            return np.polyval(function.coeffs, *args)
        elif isinstance(function, np.polynomial.Polynomial):
            offset, scale = function.mapparms()
            return np.polyval(function.coef[::-1].tolist(), offset + scale * as_values(*args))
        elif type(function).__module__.startswith("scipy.interpolate"):
            if len(args) == 1 and not options and (table := table_of(function)):
                return rules.look_up(table, *args)
        else:
            function = rules.rule_for(function) or function
        return call(function, args, options)


def _stand_in(thing: Any, rebind: Rebinder) -> Any:
    """A module or an object, whose attributes are copied as they are asked for."""

    def attribute(self: Any, name: str) -> Any:
        member = inspect.getattr_static(type(thing), name, None)
        if isinstance(member, property) and not _of_library(member.fget):
            return rebind(member.fget)(self)
        vars(self)[name] = found = rebind(getattr(thing, name))
        return found

    def special(name: str) -> Any:
        return lambda self, *args, **options: attribute(self, name)(*args, **options)

    members = {name: special(name) for name in _SPECIAL if hasattr(type(thing), name)}
    members |= {"__getattr__": attribute, "__class__": property(lambda self: type(thing))}
    return type(type(thing).__name__, (), members)()


_SPECIAL = [
    f"__{name}__"
    for name in "call getitem setitem len iter contains float array mul rmul matmul".split()  # noqa: SIM905
]


def _of_library(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").partition(".")[0] in _LIBRARIES


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


#: python-control passes signals round until their numbers settle, which would be a branch.
_SIGNALS = getattr(ct.InterconnectedSystem, "_compute_static_io", None)


def _settled_signals(system: Any, t: Any, x: Any, u: Any) -> tuple[Any, Any]:
    """The inputs, and the outputs and inputs, of the parts, once their formulas have settled."""
    inputs = given = as_values(system.input_map @ as_values(u))
    graph = Graph()
    for _ in range(len(system.syslist) + 1):
        outputs, i, j = [], 0, 0
        for part in system.syslist:
            outputs += list(part._out(t, x[i : i + part.nstates], inputs[j : j + part.ninputs]))
            i, j = i + part.nstates, j + part.ninputs
        before, inputs = inputs, as_values(system.connect_map @ as_values(outputs) + given)
        if all(node_of(a, graph) is node_of(b, graph) for a, b in zip(before, inputs, strict=True)):
            return inputs, as_values([*outputs, *inputs])
    raise UntraceableError("its parts form an algebraic loop")

"""The numbers and arrays that a function is given while it is traced.

A `Value` records what is done to it. `Values` is an array of them, and of ordinary numbers. Both
answer NumPy's functions: by a rule in `RULES`, or else by NumPy's own code for arrays of objects.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from obstoolbox.systems.nonlinear.graph import COMPARISONS, Graph, Node, UntraceableError
from obstoolbox.systems.nonlinear.tables import entries

#: Most decisions in one call. More are a loop that runs until a value says stop.
MAX_DECISIONS = 64
#: Larger arrays are data, to which a model does not assign.
_LARGEST_SCRATCH = 10_000

#: By the name of a ufunc, what it does to numbers. `rules` fills both.
ELEMENTWISE: dict[str, Callable[..., Any]] = {}
#: By a function of arrays, what replaces it.
RULES: dict[Any, Callable[..., Any]] = {}


class Path:
    """One call of the function: it decides as `given`, and says yes to any later condition."""

    def __init__(self, graph: Graph, given: dict[Node, bool], outside: set[Any]) -> None:
        self.graph, self.decisions, self.outside = graph, dict(given), outside
        self.last_index: tuple[Node, int] | None = None

    def index(self, node: Node) -> int:
        """A value as an index: a branch for each, up to those that were found to be `outside`."""
        for k, step in ((0, 1), (-1, -1)):
            while (node, k) not in self.outside:
                self.last_index = node, k
                if abs(k) >= MAX_DECISIONS // 2:
                    raise UntraceableError("it uses a value as a count, or to index a long list")
                if self.decide(self.graph("equal", node, k)):
                    return k
                k += step
        raise IndexError("the index is out of range")

    def decide(self, condition: Node) -> bool:
        """The branch to follow."""
        if condition not in self.decisions and len(self.decisions) >= MAX_DECISIONS:
            raise UntraceableError("it loops until a condition on its arguments holds")
        return self.decisions.setdefault(condition, True)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if reflected else operands
        if all(isinstance(operand, Value | float | int) for operand in operands):
            return ELEMENTWISE[ufunc.__name__](*operands)
        return ufunc(*operands)

    return method


def _both(ufunc: np.ufunc) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(ufunc), _operator(ufunc, reflected=True)


class _AnswersNumPy:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call(function, args, options)


class Value(_AnswersNumPy):
    """A number that depends on the function's arguments."""

    shape, ndim, size, dtype = (), 0, 1, np.dtype(float)

    def __init__(self, path: Path, node: Node) -> None:
        self.path, self.node = path, node

    __add__, __radd__ = _both(np.add)
    __sub__, __rsub__ = _both(np.subtract)
    __mul__, __rmul__ = _both(np.multiply)
    __truediv__, __rtruediv__ = _both(np.divide)
    __floordiv__, __rfloordiv__ = _both(np.floor_divide)
    __mod__, __rmod__ = _both(np.remainder)
    __pow__, __rpow__ = _both(np.power)
    __and__, __rand__ = _both(np.logical_and)
    __or__, __ror__ = _both(np.logical_or)
    __lt__, __gt__ = _both(np.less)
    __le__, __ge__ = _both(np.less_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.fabs)
    __floor__, __ceil__, __trunc__ = _operator(np.floor), _operator(np.ceil), _operator(np.trunc)
    __invert__ = _operator(np.logical_not)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Any:
        return np.round(self, digits or 0)

    def __bool__(self) -> bool:
        if self.node.operation in COMPARISONS:
            return self.path.decide(self.node)
        return not self.path.decide(self.path.graph("equal", self.node, 0))

    def __float__(self) -> NoReturn:
        raise UntraceableError("it passes a value to code that takes only plain numbers")

    def __index__(self) -> int:
        return self.path.index(self.node)

    def __format__(self, spec: str) -> str:
        return "(traced)"

    def __deepcopy__(self, memo: Any) -> "Value":
        return self

    def __getattr__(self, name: str) -> Any:
        if name in ELEMENTWISE:  # NumPy calls a.sin() for the entries of a plain array of objects
            return lambda *others: ELEMENTWISE[name](self, *others)
        if name.startswith("_"):
            raise AttributeError(name)
        return self if name == "real" else getattr(as_values(self), name)


numbers.Real.register(Value)


class Values(_AnswersNumPy, np.ndarray):
    """An array that stands for one of floats, and can hold a `Value`."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Value) and self.ndim == 1 and not is_traced(self):
            table = entries(lowered(self))
            return Value(key.path, key.path.graph.node("table", (key.node,), table))
        return super().__getitem__(_decided(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        key = _decided(key)
        if isinstance(value, np.ndarray) and not isinstance(self[key], np.ndarray):
            value = value.item()
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        if not is_traced(self):
            return raised(lowered(self).astype(dtype))
        if np.dtype(dtype) not in (float, object):
            raise UntraceableError(f"it converts values to {np.dtype(dtype)}")
        return self.copy()

    def clip(self, *args: Any, **options: Any) -> Any:
        return np.clip(self, *args, **options)

    def mean(self, *args: Any, **options: Any) -> Any:
        return np.mean(self, *args, **options)

    def round(self, *args: Any, **options: Any) -> Any:
        return np.round(self, *args, **options)


def record(operation: str, *operands: Any) -> Any:
    """An elementary operation on numbers, of which any may be a `Value`."""
    path = next((a.path for a in operands if isinstance(a, Value)), None)
    graph = path.graph if path else Graph()
    node = graph(operation, *(node_of(a, graph) for a in operands))
    return Value(path, node) if path and node.operation != "constant" else np.float64(node.data)


def node_of(number: Any, graph: Graph) -> Node:
    """The node of a `Value` or of an ordinary number."""
    if isinstance(number, np.ndarray) and number.size == 1:
        number = number.item()
    if isinstance(number, Value):
        return number.node
    if not isinstance(number, numbers.Real | np.bool_):
        raise UntraceableError(f"it computes with a {type(number).__name__}, not a real number")
    return graph.constant(float(number))


def is_traced(thing: Any) -> bool:
    """Whether it is or holds a `Value`."""
    if isinstance(thing, np.ndarray):
        return thing.dtype == object and any(map(is_traced, np.asarray(thing).flat))
    if isinstance(thing, list | tuple):
        return any(map(is_traced, thing))
    return isinstance(thing, Value)


def as_values(thing: Any) -> Any:
    """`thing` as an array that can hold a `Value`."""
    return _plain(thing).view(Values)


def lowered(thing: Any) -> Any:
    """What holds no `Value`, as the floats that it stands for."""
    if isinstance(thing, Values):
        return np.asarray(thing).astype(float)
    return type(thing)(map(lowered, thing)) if type(thing) in (list, tuple) else thing


def raised(thing: Any) -> Any:
    """A result, with its arrays able to hold a `Value`."""
    if type(thing) is np.ndarray and thing.dtype == object:
        return thing.view(Values) if thing.ndim else thing.item()
    if type(thing) is np.ndarray and thing.dtype == float and 0 < thing.size <= _LARGEST_SCRATCH:
        return as_values(thing)
    return type(thing)(map(raised, thing)) if type(thing) in (list, tuple) else thing


def elementwise(rule: Callable[..., Any], *operands: Any) -> Any:
    """`rule` on each entry of the broadcast operands."""
    return raised(np.frompyfunc(rule, len(operands), 1)(*map(_plain, operands)))


def call(function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Call a library's function, on arguments that may hold a `Value`."""
    if isinstance(out := options.get("out"), Values):
        out[...] = call(function, args, {k: v for k, v in options.items() if k != "out"})
        return out
    if not is_traced([args, list(options.values())]):
        return raised(function(*lowered(args), **{k: lowered(v) for k, v in options.items()}))
    if function in RULES:
        return raised(RULES[function](*args, **options))
    if "dtype" in options and np.dtype(options["dtype"]) == float:
        options = {**options, "dtype": object}
    try:
        return raised(getattr(function, "_implementation", function)(*args, **options))
    except TypeError as error:
        name = getattr(function, "__name__", type(function).__name__)
        raise UntraceableError(f"it calls {name}, which takes only plain numbers") from error


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    """A ufunc, or its method such as "reduce", on operands that may hold a `Value`."""
    (out,) = options.pop("out", (None,))
    options.pop("dtype", None)
    if options.pop("where", True) is not True or method == "at":
        raise UntraceableError(f"it applies {ufunc.__name__} to a selection of entries")
    if not is_traced(inputs):
        result = raised(getattr(ufunc, method)(*lowered(inputs), **options))
    elif ufunc.signature:  # a matrix product
        result = raised(ufunc(*map(_plain, inputs)))
    elif ufunc.__name__ in ELEMENTWISE:
        identity = {} if method != "reduce" else {"identity": ufunc.identity}
        rule = np.frompyfunc(ELEMENTWISE[ufunc.__name__], ufunc.nin, 1, **identity)
        result = raised(getattr(rule, method)(*map(_plain, inputs), **options))
    else:
        raise UntraceableError(f"it calls {ufunc.__name__}, for which there is no rule")
    if out is None:
        return result
    out[...] = result
    return out


def _plain(thing: Any) -> Any:
    """A plain array of objects. NumPy would keep an array of no dimensions as one object."""
    array = np.asarray(thing, dtype=object)
    if isinstance(thing, list | tuple):
        for i, entry in enumerate(array.flat):
            if isinstance(entry, np.ndarray | list | tuple):
                if math.prod(np.shape(entry)) != 1:
                    raise UntraceableError("it builds an array from rows of different lengths")
                array.flat[i] = np.asarray(entry, dtype=object).item()
    return array


def _decided(key: Any) -> Any:
    """An index, with a mask of conditions decided entry by entry."""
    if isinstance(key, tuple):
        return tuple(map(_decided, key))
    if isinstance(key, Value):
        return key.__index__()
    return np.asarray(key).astype(bool) if isinstance(key, Values) else key

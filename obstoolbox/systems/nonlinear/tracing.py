"""Tracing: one user's function gives values, exact Jacobians, a Numba kernel and C.

``trace(function, states, inputs, size, near=...)`` takes any ``function(t, x, u)`` and returns a
`Traced`. For a plant, ``model_of(plant).traced(near)`` gives a `TracedPlant`, which has one each
as ``.dynamics`` and ``.output``. A `Traced` f answers:

=================================  ===============================================================
``f(t, x, u)``                     the values, as a 1-D array
``f.jacobians(t, x, u)``           the derivatives with respect to x and to u
``f.linearised(t, x, u)``          the values and the derivative with respect to x, in one call
``f.is_traced``, ``f.reason``      whether it was traced, and why not; ``f.description`` says both
``f.depends_on("t")``              also "x" and "u"; True if it was not traced
``f.current()``                    f, or a new trace if what the function reads has changed
=================================  ===============================================================

The rest need a trace, and otherwise raise `NotApplicableError` with the reason:

=================================  ===============================================================
``f.kernel()``                     Numba's ``k(t, x, u, value)``, of the signature `KERNEL`
``f.kernel(jacobian=True)``        ``k(t, x, u, value, dx)``, of the signature `JACOBIAN_KERNEL`
``f.c_source(name, real, ...)``    C99 with the same arguments, in "double" or "float"
``f.agrees(points)``               whether it equals the function at more points (t, x, u)
``f.formula``                      the graph, for `derivatives` and `source`
=================================  ===============================================================

A trace is a snapshot of all that the function read, and traces are never cached. Whoever keeps one
calls `Traced.current` before each run. Kernels are cached by their text, so an equal trace
compiles nothing. Outside the function's domain, and where it would raise, a trace gives NaN or
infinity and does not raise.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.nonlinear import source
from obstoolbox.systems.nonlinear.checking import check, compare, value_or_nan
from obstoolbox.systems.nonlinear.derivatives import jacobian
from obstoolbox.systems.nonlinear.differences import differences
from obstoolbox.systems.nonlinear.graph import Formula, Node, UntraceableError, in_order
from obstoolbox.systems.nonlinear.recording import record

#: Compiled code that takes a kernel as an argument of one of these types is compiled only once.
KERNEL = "void(float64, float64[::1], float64[::1], float64[::1])"
JACOBIAN_KERNEL = "void(float64, float64[::1], float64[::1], float64[::1], float64[:, ::1])"

#: A time, a state and an input.
Point = tuple[float, Any, Any]


class Traced:
    """A function that could not be traced, and the base of one that was. See `trace`."""

    is_traced = False

    def __init__(
        self, function: Callable[..., Any], sizes: tuple[int, int, int], near: Any, reason: str = ""
    ) -> None:
        self.function, self.reason, self._near = function, reason, near
        self.states, self.inputs, self.size = sizes

    def __reduce__(self) -> tuple[Any, ...]:
        return trace, (self.function, self.states, self.inputs, self.size, self._near)

    def __call__(self, t: float, x: Array, u: Array) -> Array:
        value = np.array(self.function(t, np.array(x, float), np.array(u, float)), float).ravel()
        if len(value) != self.size:
            raise ValueError(f"the model must return {self.size} values; it returned {len(value)}")
        return value

    @property
    def description(self) -> str:
        """How its derivatives are found, and why."""
        return f"finite differences, since the function cannot be traced: {self.reason}"

    @property
    def formula(self) -> Formula:
        """Its graph."""
        raise NotApplicableError(f"the function cannot be traced: {self.reason}")

    def current(self) -> "Traced":
        """Itself, or a new trace if a parameter, global or closure value has changed."""
        return self

    def depends_on(self, argument: str) -> bool:
        """Whether "t", "x" or "u" may change its values."""
        return True

    def jacobians(self, t: float, x: Array, u: Array) -> tuple[Array, Array]:
        """The derivatives with respect to x and to u."""
        x, u = np.array(x, float), np.array(u, float)
        du = differences(lambda v: self._tried(t, x, v), u, self._typical(2))
        return self.linearised(t, x, u)[1], du

    def linearised(self, t: float, x: Array, u: Array) -> tuple[Array, Array]:
        """The values, and their derivative with respect to x."""
        x, u = np.array(x, float), np.array(u, float)
        return self(t, x, u), differences(lambda z: self._tried(t, z, u), x, self._typical(1))

    def agrees(self, points: Iterable[Point]) -> bool:
        """Whether the trace equals the function at more points, such as those of a run."""
        try:
            compare(self.formula, self.function, [np.hstack(point) for point in points])
        except UntraceableError:
            return False
        return True

    def kernel(self, jacobian: bool = False) -> Any:
        """Numba's ``k(t, x, u, value)``, or ``k(t, x, u, value, dx)``. It fills the last ones."""
        outputs = {"value": (self.formula.values, 0)}
        if jacobian:
            return source.numba_kernel(JACOBIAN_KERNEL, outputs | {"dx": (self._dx, self.states)})
        return source.numba_kernel(KERNEL, outputs)

    def c_source(self, name: str, real: str = "double", jacobian: bool = False) -> str:
        """``static void name(real t, const real *x, const real *u, real *value[, real *dx])``.

        dx is filled row after row. The text needs <math.h>, and its other names start with `name`.
        """
        outputs = {"value": self.formula.values} | ({"dx": self._dx} if jacobian else {})
        return source.c_function(name, real, outputs)

    @cached_property
    def _dx(self) -> list[Node]:
        return jacobian(self.formula.graph, self.formula.values, self.formula.x)

    def _tried(self, t: float, x: Array, u: Array) -> Array:
        return value_or_nan(self.function, t, x, u, self.size)

    def _typical(self, argument: int) -> Array:
        zeros = np.zeros(self.states if argument == 1 else self.inputs)
        return np.abs([zeros, *(point[argument] for point in self._near)]).max(axis=0)


class _Exact(Traced):
    is_traced = True

    def __init__(self, function: Callable[..., Any], sizes: Any, near: Any, formula: Formula):
        super().__init__(function, sizes, near)
        self._formula, self._values = formula, source.python_function(formula.values)

    def __call__(self, t: float, x: Array, u: Array) -> Array:
        return self._values(t, x, u)

    @property
    def description(self) -> str:
        return "exact, from a trace of the function"

    @property
    def formula(self) -> Formula:
        return self._formula

    def current(self) -> Traced:
        sizes = self.states, self.inputs, self.size
        try:
            values = record(self.function, *sizes)[0].values
            same = source.python_listing(values) == source.python_listing(self.formula.values)
        except UntraceableError:
            same = False
        return self if same else trace(self.function, *sizes, self._near)

    def depends_on(self, argument: str) -> bool:
        nodes = in_order(self.formula.values)
        return any(node.operation == "argument" and node.data[0] == argument for node in nodes)

    def jacobians(self, t: float, x: Array, u: Array) -> tuple[Array, Array]:
        return self.linearised(t, x, u)[1], self._du(t, x, u).reshape(self.size, self.inputs)

    def linearised(self, t: float, x: Array, u: Array) -> tuple[Array, Array]:
        both = self._linearised(t, x, u)
        return both[: self.size], both[self.size :].reshape(self.size, self.states)

    @cached_property
    def _linearised(self) -> Callable[..., Array]:
        return source.python_function([*self.formula.values, *self._dx])

    @cached_property
    def _du(self) -> Callable[..., Array]:
        formula = self.formula
        return source.python_function(jacobian(formula.graph, formula.values, formula.u))


class TracedPlant(NamedTuple):
    """The two right-hand sides of a plant."""

    dynamics: Traced
    output: Traced

    @property
    def is_traced(self) -> bool:
        """Whether both were traced."""
        return self.dynamics.is_traced and self.output.is_traced

    @property
    def description(self) -> str:
        """How its derivatives are found, and why."""
        parts = {"update": self.dynamics, "output": self.output}
        texts = [f"for the {k} function, {f.description}" for k, f in parts.items() if f.reason]
        return "; ".join(texts) or "exact, from a trace of the model"

    def current(self) -> "TracedPlant":
        """The same, with each trace renewed if what its function reads has changed."""
        return TracedPlant(self.dynamics.current(), self.output.current())

    def linearisation(self, x: Array, u: Array, t: float = 0.0) -> tuple[Array, ...]:
        """A, B, C and D at a point."""
        return *self.dynamics.jacobians(t, x, u), *self.output.jacobians(t, x, u)


def trace(
    function: Callable[..., Any], states: int, inputs: int, size: int, near: Iterable[Point] = ()
) -> Traced:
    """Trace ``function(t, x, u)``, which returns `size` values, and check the trace against it.

    `near` holds points ``(t, x, u)`` at which it will be used. The check visits them, and finite
    differences take their scale from them. A function that cannot be traced is no error.
    """
    sizes = states, inputs, size
    near = [
        (float(t), np.zeros(states) + np.ravel(x), np.zeros(inputs) + np.ravel(u))
        for t, x, u in near
    ]
    try:
        formula, branches = record(function, *sizes)
        check(formula, branches, function, [np.hstack(point) for point in near])
    except UntraceableError as error:
        return Traced(function, sizes, near, str(error))
    return _Exact(function, sizes, near, formula)

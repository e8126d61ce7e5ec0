"""What a filter reads off the trace of one of the plant's two equations."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.nonlinear.checking import value_or_nan
from obstoolbox.systems.nonlinear.derivatives import jacobian
from obstoolbox.systems.nonlinear.graph import COMPARISONS, in_order
from obstoolbox.systems.nonlinear.tracing import Traced

#: The operations by which a value can jump.
_JUMPS = {"sign", "floor", *COMPARISONS}


class Equation:
    """The update or the output function of a plant, whose values have these `labels`."""

    def __init__(
        self, traced: Traced, name: str, labels: Sequence[str], states: Sequence[str]
    ) -> None:
        self.traced, self.name, self.labels, self.states = traced, name, labels, states
        #: Whether its integration has needed a stiff step so far.
        self.stiff = False
        #: What it has cost in Python so far, in samples of a linear filter.
        self.effort = 0.0
        self._nodes = in_order(traced.formula.values) if traced.is_traced else []

    @cached_property
    def may_jump(self) -> bool:
        """Whether its values may be discontinuous."""
        return not self.traced.is_traced or any(node.operation in _JUMPS for node in self._nodes)

    @cached_property
    def inputs(self) -> list[int]:
        """The inputs that it may read."""
        traced = self.traced
        every = range(traced.inputs)
        return [k for k in every if not traced.is_traced or traced.formula.u[k] in self._nodes]

    @cached_property
    def affine(self) -> tuple[Array, Array, Array] | None:
        """A, B and c, where the trace shows it to be ``A x + B u + c``."""
        traced = self.traced
        if self.may_jump or traced.depends_on("t"):
            return None
        graph, _, x, u, values = traced.formula
        if any(slope.operation != "constant" for slope in jacobian(graph, values, [*x, *u])):
            return None
        origin = 0.0, np.zeros(len(x)), np.zeros(len(u))
        parts = *traced.jacobians(*origin), traced(*origin)
        return parts if all(np.isfinite(M).all() for M in parts) else None

    def value(self, t: float, x: Array, u: Array, value: Array) -> None:
        """Its kernel in Python. It gives NaN where the user's function raises."""
        f = self.traced
        value[:] = f(t, x, u) if f.is_traced else value_or_nan(f.function, t, x, u, f.size)

    def linearised(self, t: float, x: Array, u: Array, value: Array, dx: Array) -> None:
        """The same, with the Jacobian."""
        if not self.traced.is_traced:
            self.value(t, x, u, value)
            if not np.isfinite(value).all():
                dx[:] = 0
                return
        value[:], dx[:] = self.traced.linearised(t, x, u)

    def watching(self, kernel: Callable[..., None], faults: list[str]) -> Callable[..., None]:
        """One of its kernels, which describes in `faults` each result that is not finite."""

        def watched(t: float, x: Array, u: Array, *results: Array) -> None:
            kernel(t, x, u, *results)
            wrong = np.argwhere(~np.isfinite(results[0]))
            wrong = wrong if len(wrong) else np.argwhere(~np.isfinite(results[-1]))
            if len(wrong) and np.isfinite(x).all() and np.isfinite(u).all():
                found = results[len(wrong[0]) - 1][tuple(wrong[0])]
                faults.append(self._fault(t, x, u, wrong[0], "NaN" if np.isnan(found) else found))

        return watched

    def _fault(self, t: float, x: Array, u: Array, entry: Array, found: object) -> str:
        what = f"gives {found} for {self.labels[entry[0]]!r}"
        if len(entry) > 1:
            what = f"has a slope of {found} for {self.labels[entry[0]]!r}"
            what += f" along {self.states[entry[1]]!r}"
        try:
            self.traced.function(t, x.copy(), u.copy())
        except Exception as error:  # the user's code may raise anything
            what += f" (it raises {error!r})"
        state = ", ".join(f"{k} = {value:.6g}" for k, value in zip(self.states, x, strict=True))
        inputs = f", u = {u}" if len(u) else ""
        return (
            f"The plant's {self.name} function {what} at t = {t:.6g}, {state}{inputs}. An estimate "
            "or a sigma point can go where the plant does not: define the function there too, as "
            "by clipping its argument, or narrow P0"
        )

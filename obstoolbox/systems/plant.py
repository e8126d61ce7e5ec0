"""The plant interface: what the tools ask of a system, whatever its class.

`model_of` gives the `PlantModel` of a plant or of a design. A class supplies its own through a
method ``plant_model()``, and python-control's classes get the adapters in this file.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.descriptor.algebra import Matrices
from obstoolbox.systems.nonlinear.tracing import Point, TracedPlant, trace
from obstoolbox.systems.operating import operating_point
from obstoolbox.systems.statespace import names_of, state_space


class Term(NamedTuple):
    """A nonlinear term of `size` values: ``function(x, u[inputs])``, with t first if `timed`."""

    name: str
    function: Callable[..., Any]
    size: int
    inputs: Sequence[int]
    timed: bool = False


class Realisation(NamedTuple):
    """A system as a network takes it: ``E x' = A x + B v``, ``y = C x + D v``.

    v stacks the system's input and the values of the `terms`. An E of None is the identity.
    `memory` is a `obstoolbox.simulation.network.elements.Memory` if x' depends on the past too.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array | None = None
    terms: Sequence[Term] = ()
    memory: Any = None


class PlantModel:
    """The model of any `control.NonlinearIOSystem`, and the base of all others."""

    #: For tables and pictures.
    label = "nonlinear"
    #: For a refusal: "<function> cannot treat <description>; <advice>".
    description = "a general nonlinear system"
    advice = (
        "design on obstoolbox.linearize(plant, x, u), which keeps the operating point; or use "
        "extended_kalman_filter, nonlinear_observer, or lipschitz_system and lipschitz_observer"
    )
    #: Linear with finitely many poles: a state-space or a descriptor system.
    is_linear = False
    is_state_space = False
    #: Its equations have an E, which may be singular.
    is_implicit = False
    has_linear_part = False
    #: The next state depends on all past states, as in a fractional system.
    has_memory = False
    #: An estimator that works sample by sample, also on a continuous plant, as a filter does.
    takes_samples = False

    def __init__(self, system: Any) -> None:
        self.system = system

    def dynamics(self, t: float, x: Array, u: Array) -> Array:
        """The right-hand side of the state equation."""
        return self.system.dynamics(t, x, u)

    def output(self, t: float, x: Array, u: Array) -> Array:
        """The right-hand side of the output equation."""
        return self.system.output(t, x, u)

    def traced(self, near: Iterable[Point] = ()) -> TracedPlant:
        """The traces of both right-hand sides, checked also at the points (t, x, u) of `near`."""
        n, m, p = self.system.nstates, self.system.ninputs, self.system.noutputs
        near = list(near)
        return TracedPlant(trace(self.dynamics, n, m, n, near), trace(self.output, n, m, p, near))

    def linearisation(self, x: Array, u: Array, t: float = 0.0) -> tuple[Array, ...]:
        """A, B, C and D at a point. For many points, keep `traced` and ask that."""
        return self.traced([(t, x, u)]).linearisation(x, u, t)

    def realisation(self, name: str, memory: Any = None) -> Realisation:
        """How it joins a network as `name`. `memory` limits the past samples that it keeps."""
        n, m, p = self.system.nstates, self.system.ninputs, self.system.noutputs
        sizes = (self.dynamics, n), (self.output, p)
        terms = [Term(name, function, size, range(m), True) for function, size in sizes if size]
        B, D = np.eye(n, m + n + p, m), np.eye(p, m + n + p, m + n)
        return Realisation(np.zeros((n, n)), B, np.zeros((p, n)), D, terms=terms)

    def own_code(self, x0: Array, dt: float) -> Any:
        """What an exported diagram runs for it from the state x0; None to trace its terms."""
        return None

    def at_period(self, dt: Any) -> Any:
        """The observer as a diagram runs it every `dt`; as it is, if that is None."""
        if dt is not None and dt != self.system.dt:
            raise ValueError(
                f"dt={dt} is for a filter, which can sample at any period. This observer has "
                f"dt={self.system.dt}; design it on plant.sample(dt)"
            )
        return self.system

    def settled(self) -> Any:
        """The system that stands for it in poles and margins: for a filter, the steady one."""
        return self.system

    def linear_part(self) -> Matrices:
        """Its matrices E, A, B, C and D."""
        raise TypeError(f"{self.description} has no linear part, and so no poles; {self.advice}")

    def poles(self) -> Array:
        """The finite eigenvalues of the linear part."""
        return np.linalg.eigvals(self.linear_part().A).astype(complex)

    @property
    def domain(self) -> str:
        """The name of its time domain. Poles of one domain can share a plot."""
        return "discrete" if self.system.dt else "continuous"

    def stability_boundaries(self) -> list[Array]:
        """The closed curves that enclose stable poles; none in continuous time."""
        circle = np.exp(1j * np.pi * np.linspace(-1, 1, 1001) ** 3)  # densest near 1
        return [circle] if self.system.dt else []

    def observability(self, K: Array | None, tol: float | None) -> Any:
        """What `obstoolbox.observability` gives if it is implicit, so that (A, C) cannot decide."""
        raise TypeError(f"the observability of {self.description} cannot be tested")

    def with_states(self, A: Array, B: Array, C: Array, labels: list[str]) -> Any:
        """A system of its class with more states, `labels`, and this larger linear part."""
        raise TypeError(f"states cannot be added to {self.description}; {self.advice}")


class MatrixModel(PlantModel):
    """A system whose attributes A, B, C and D, and E if it is implicit, are its linear part.

    With an operating point they are those of the deviations, and `dynamics` and `output` are in
    absolute values.
    """

    has_linear_part = True

    def dynamics(self, t: float, x: Array, u: Array) -> Array:
        if (point := operating_point(self.system)) is None:
            return self._of_deviations(t, x, u)
        change = self._of_deviations(t, x - point.states, u - point.inputs)
        return change + self.linear_part().E @ point.states if self.system.dt else change

    def output(self, t: float, x: Array, u: Array) -> Array:
        C, D = self.system.C, self.system.D
        if (point := operating_point(self.system)) is None:
            return C @ x + D @ u
        return C @ (x - point.states) + D @ (u - point.inputs) + point.outputs

    def _of_deviations(self, t: float, x: Array, u: Array) -> Array:
        return self.system.A @ x + self.system.B @ u

    def realisation(self, name: str, memory: Any = None) -> Realisation:
        E, A, B, C, D = self.linear_part()
        return Realisation(A, B, C, D, E if self.is_implicit else None)

    def linear_part(self) -> Matrices:
        system = self.system
        E = system.E if self.is_implicit else np.eye(system.nstates)
        return Matrices(E, system.A, system.B, system.C, system.D)

    def _names(self, labels: list[str]) -> dict[str, Any]:
        return {**names_of(self.system), "states": [*self.system.state_labels, *labels]}


class LinearModel(MatrixModel):
    """What state-space and descriptor systems share."""

    is_linear = True


class StateSpaceModel(LinearModel):
    """The model of a `control.StateSpace`."""

    label = "linear"
    description = "an ordinary linear plant"
    advice = (
        "use luenberger_observer, kalman_observer or functional_observer, or build the plant "
        "with dss, lipschitz_system or fractional_system"
    )
    is_state_space = True

    def with_states(self, A: Array, B: Array, C: Array, labels: list[str]) -> Any:
        return state_space(A, B, C, self.system.D, self.system.dt, **self._names(labels))


def model_of(system: Any) -> PlantModel:
    """The model of a plant or of a design."""
    if hasattr(system, "plant_model"):
        return system.plant_model()
    return StateSpaceModel(system) if isinstance(system, ct.StateSpace) else PlantModel(system)

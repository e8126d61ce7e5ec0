"""Plants that are linear but for a nonlinearity of bounded slope."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_matrix, as_number
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.guarded import Guarded
from obstoolbox.systems.operating import at_point, operating_point
from obstoolbox.systems.plant import MatrixModel, Realisation, StateSpaceModel, Term, model_of
from obstoolbox.systems.statespace import names_of
from obstoolbox.systems.storage import Storable

Nonlinearity = Callable[[Array, Array], Any]


class LipschitzSystem(Storable, Guarded, ct.NonlinearIOSystem, tag="lipschitz system"):
    """The system ``x' = A x + B u + G g(x, u)``, ``y = C x + D u``, from `lipschitz_system`.

    Attributes
    ----------
    A, B, C, D : ndarray
        The linear part.
    g : callable
        The nonlinearity ``g(x, u)``, as it was given.
    G, H : ndarray
        Where the nonlinearity acts, and what it depends on.
    gamma : float or None
        The constant in ``|g(a, u) - g(b, u)| <= gamma |H (a - b)|``, if one was stated.
    """

    _objection = (
        "this python-control function is for linear systems, and would drop the nonlinearity g. "
        "Use system.linearize(x, u), or control.ss(system.A, system.B, system.C, system.D, "
        "system.dt) for the linear part alone"
    )

    def __init__(
        self,
        *,
        A: Array,
        B: Array,
        C: Array,
        D: Array,
        g: Nonlinearity,
        G: Array,
        H: Array,
        gamma: float | None,
        dt: float | bool,
        g_inputs: Sequence[int] | None = None,
        **names: Any,
    ) -> None:
        """`g_inputs` are the inputs that g receives as its u; by default all of them."""
        self.A, self.B, self.C, self.D = A, B, C, D
        self.g, self.G, self.H, self.gamma = g, G, H, gamma
        self._g_inputs = tuple(range(B.shape[1]) if g_inputs is None else g_inputs)
        names = {"inputs": B.shape[1], "outputs": len(C), "states": len(A), **names}
        ct.NonlinearIOSystem.__init__(self, self._update, self._measure, dt=dt, **names)

    def plant_model(self) -> "LipschitzModel":
        """Its answers to the plant interface."""
        return LipschitzModel(self)

    def _arguments(self) -> dict[str, Any]:
        keys = ("A", "B", "C", "D", "g", "G", "H", "gamma", "dt")
        return {**{key: getattr(self, key) for key in keys}, "g_inputs": self._g_inputs}

    def _update(self, t: float, x: Any, u: Any, params: Any) -> Array:
        x, u = np.array(x, dtype=float).ravel(), np.array(u, dtype=float).ravel()
        linear = self.A @ x + self.B @ u
        return linear + self.G @ np.ravel(self.g(x, u[list(self._g_inputs)]))

    def _measure(self, t: float, x: Any, u: Any, params: Any) -> Array:
        return self.C @ np.ravel(x) + self.D @ np.ravel(u)

    def __str__(self) -> str:
        gamma = "not stated" if self.gamma is None else f"{self.gamma:g}"
        matrices = [f"{key} = {getattr(self, key)}".replace("\n", "\n    ") for key in "ABCDGH"]
        g = getattr(self.g, "__name__", repr(self.g))
        header = ct.InputOutputSystem.__str__(self)
        return "\n\n".join([header, *matrices, f"g = {g}, gamma = {gamma}"])


class LipschitzModel(MatrixModel):
    """The model of a `LipschitzSystem`. Its poles are those of its linear part."""

    label = "lipschitz"
    description = "a Lipschitz nonlinear plant"
    advice = "use lipschitz_observer"

    def _of_deviations(self, t: float, x: Array, u: Array) -> Array:
        return self.system.dynamics(t, x, u)

    def realisation(self, name: str, memory: Any = None) -> Realisation:
        system, size = self.system, self.system.G.shape[1]
        B, D = np.hstack([system.B, system.G]), np.pad(system.D, ((0, 0), (0, size)))
        g = Term(f"g of {name}", system.g, size, system._g_inputs)
        return Realisation(system.A, B, system.C, D, terms=[g])

    def with_states(self, A: Array, B: Array, C: Array, labels: list[str]) -> LipschitzSystem:
        system, extra = self.system, len(labels)
        linear = StateSpaceModel(system).with_states(A, B, C, labels)
        G, H = np.pad(system.G, ((0, extra), (0, 0))), np.pad(system.H, ((0, 0), (0, extra)))
        g = _OfFirstStates(system.g, system.nstates, system._g_inputs)
        return lipschitz_system(linear, g, system.gamma, G=G, H=H)


@dataclass(frozen=True)
class _OfFirstStates(Storable, tag="nonlinearity of the first states"):
    g: Nonlinearity
    states: int
    inputs: tuple[int, ...]

    def __call__(self, x: Array, u: Array) -> Any:
        return self.g(x[: self.states], u[list(self.inputs)])


def lipschitz_system(
    sys: Any, g: Nonlinearity, gamma: float | None = None, *, G: Any = None, H: Any = None
) -> LipschitzSystem:
    """Add a Lipschitz nonlinearity to a linear system, in continuous or discrete time.

    With ``x'`` the derivative or the next sample::

        x' = A x + B u + G g(x, u),    y = C x + D u,
        |g(a, u) - g(b, u)| <= gamma |H (a - b)|    for all a, b and u.

    Parameters
    ----------
    sys : system
        The linear part. It gives the time base and the names of the signals. If it comes from
        `linearize`, the x and u of the equations, and so of g, are deviations from its point.
    g : callable
        ``g(x, u)`` takes the whole state and the whole input as 1-D arrays, and returns one
        number for each column of G. It must be pure: it is called many times a step.
    gamma : float, optional
        The Lipschitz constant, in the Euclidean norm. It is taken on trust. Without it,
        `lipschitz_observer` finds the largest constant that it can tolerate.
    G : array_like, optional
        Where the nonlinearity acts; one row for each state. The identity by default.
    H : array_like, optional
        What it depends on; one column for each state. The identity by default. Narrow G and H
        often raise the constant that an observer can tolerate many times over.

    Returns
    -------
    LipschitzSystem
        A `control.NonlinearIOSystem`.

    See Also
    --------
    estimate_lipschitz, lipschitz_observer

    Examples
    --------
    A pendulum, whose acceleration depends on the sine of its angle:

    >>> import numpy as np, obstoolbox as ot
    >>> linear = ([[0, 1], [0, -0.1]], [[0], [1]], [[1, 0]])
    >>> gravity = lambda x, u: -9.81 * np.sin(x[0])
    >>> pendulum = ot.lipschitz_system(linear, gravity, 9.81, G=[0, 1], H=[1, 0])
    >>> pendulum.dynamics(0, [np.pi / 2, 0], [0]).tolist()
    [0.0, -9.81]
    """
    if isinstance(sys, ct.NonlinearIOSystem) and not model_of(sys).is_state_space:
        raise TypeError(
            "sys must be the linear part of the plant, such as control.ss(A, B, C, D); got a "
            "nonlinear system. Put all that is nonlinear in g"
        )
    linear = as_plant(sys, "lipschitz_system", StateSpaceModel, name="sys")
    n = linear.nstates
    if not n:
        raise ValueError("sys has no states, so there is nothing for g to act on")
    require_two_arguments(g)
    G = np.eye(n) if G is None else as_matrix(G, "G", rows=n, why="one for each state")
    H = np.eye(n) if H is None else as_matrix(H, "H", columns=n, why="one for each state")
    gamma = None if gamma is None else as_number(gamma, "gamma", nonnegative=True)
    _check_nonlinearity(g, n, linear.ninputs, G.shape[1])
    matrices = {key: getattr(linear, key) for key in "ABCD"}
    system = LipschitzSystem(
        **matrices, g=g, G=G, H=H, gamma=gamma, dt=linear.dt, **names_of(linear)
    )
    return at_point(system, operating_point(linear))


def require_two_arguments(g: Any) -> None:
    """Refuse what cannot be ``g(x, u)``. NumPy would take the u of ``sin(x, u)`` as its output."""
    if not callable(g):
        raise TypeError(f"g must be a function g(x, u); got {type(g).__name__}")
    if isinstance(g, np.ufunc) and g.nin == 1:
        raise TypeError(
            f"g must be a function g(x, u), but {g.__name__} takes only x; pass "
            f"lambda x, u: np.{g.__name__}(x)"
        )


def _check_nonlinearity(g: Nonlinearity, states: int, inputs: int, columns: int) -> None:
    value = _trial_value(g, states, inputs)
    if value.dtype.kind not in "biuf":
        raise TypeError(f"g must return real numbers; it returned {value.tolist()!r}")
    if value.size != columns or (columns and max(value.shape, default=1) != columns):
        raise ValueError(
            f"g must return {columns} values, one for each column of G (which is the identity "
            f"unless given); it returned shape {value.shape}"
        )


def _trial_value(g: Nonlinearity, states: int, inputs: int) -> Array:
    """g at the origin or, since it need not be defined there, at a point beside it."""
    for x in (np.zeros(states), np.linspace(0.9, 0.4, states)):
        try:
            with np.errstate(all="ignore"):
                return np.asarray(g(x, np.full(inputs, x[0])))
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            failure = error
    kind = TypeError if isinstance(failure, TypeError) else ValueError
    raise kind(
        f"g must be a function g(x, u) of arrays of {states} states and {inputs} inputs; a trial "
        f"call raised {type(failure).__name__}: {failure}"
    ) from failure

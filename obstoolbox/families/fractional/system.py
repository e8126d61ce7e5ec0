"""Fractional-order discrete-time systems, with a regular or singular E."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import control as ct
import numpy as np
import scipy.linalg

from obstoolbox.families.fractional.kernel import FractionalKernel, as_memory
from obstoolbox.families.fractional.observability import fractional_observability
from obstoolbox.families.fractional.recursion import (
    Recursion,
    common_order,
    has_one_order,
    recursion,
    scaled_equations,
)
from obstoolbox.families.fractional.stability import characteristic, lasting_modes, stability_curve
from obstoolbox.families.fractional.stability_plot import plot_stability
from obstoolbox.linalg.pencil.weierstrass import weierstrass
from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import Part
from obstoolbox.systems.arguments import as_matrix, as_system_matrices, as_timebase, as_vector
from obstoolbox.systems.conversion import check_size
from obstoolbox.systems.guarded import GuardedLTI
from obstoolbox.systems.plant import MatrixModel, Realisation
from obstoolbox.systems.storage import Storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FractionalParts(NamedTuple):
    """The two parts, with ``P E Z = diag(I, N)`` and ``P A Z = diag(A1, I)``."""

    slow: "FractionalSystem"
    fast: "FractionalSystem"
    P: Array
    Z: Array


class FractionalSystem(Storable, GuardedLTI, tag="fractional system"):
    """The system ``E Delta^alpha x[k+1] = A x[k] + B u[k]``, ``y[k] = C x[k] + D u[k]``.

    Build one with `fractional_system`. It can be evaluated at z, and `control.bode_plot` draws it.
    It has no finite set of poles and no state-space form; python-control functions that need either
    raise an error.

    Attributes
    ----------
    A, B, C, D, E : ndarray
        The matrices.
    alpha : ndarray
        The order of each state.
    dt : float or True
        The sample time. It labels the time axis and does not scale the difference.
    """

    _objection = (
        "a fractional system has no state-space form, so python-control cannot simulate, connect "
        "or reduce it; use obstoolbox.fractional_response, obstoolbox.simulate or blocks.Diagram"
    )

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = 0,
        *,
        alpha: Any,
        E: Any = None,
        dt: Any = 1,
        **names: Any,
    ) -> None:
        check_size(next(iter(getattr(A, "shape", ())), 0), "A")  # before a sparse A is made dense
        self.A, self.B, self.C, self.D = as_system_matrices(A, B, C, D)
        n = len(self.A)
        self.E = np.eye(n) if E is None else as_matrix(E, "E", n, n, why="that of A")
        self.alpha = as_vector(alpha, "alpha", n, why="one for each state; or one number")
        if len(wrong := self.alpha[(self.alpha <= 0) | (self.alpha >= 2)]):
            raise ValueError(f"alpha must lie strictly between 0 and 2; got {wrong[0]:g}")
        if not (dt := as_timebase(dt)):
            raise ValueError("a fractional system is discrete: dt must be positive or True; got 0")
        GuardedLTI.__init__(self, dt, names)

    def _arguments(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("A", "B", "C", "D", "alpha", "E", "dt")}

    def _recursion(self) -> Recursion:
        return recursion(self.E, self.A, self.B, self.alpha)

    @property
    def index(self) -> int:
        """0 for a nonsingular E, 1 for plain algebraic constraints, and more for hidden ones."""
        return self._recursion().index if self.nstates else 0

    @property
    def future_inputs(self) -> int:
        """How many samples ahead the state needs the input; 0 for a causal system."""
        return self._recursion().lead if self.nstates else 0

    @property
    def is_causal(self) -> bool:
        """Whether the state depends on no future input. It can at index 2 and above."""
        return not self.future_inputs

    @property
    def is_stable(self) -> bool:
        """Whether ``det(E S(z) - A)`` has no root with ``|z| >= 1``, so that all motion decays.

        S is ``diag(z (1 - 1/z)^alpha)``. The test is exact: by the `eigenvalues` and the
        stability curve for one order, and by a winding number for several.

        Examples
        --------
        >>> from obstoolbox import fractional_system
        >>> [fractional_system(a, 1, 1, alpha=0.5).is_stable for a in (-1.5, -1.4, 0.3)]
        [False, True, False]
        """
        return not (self.nstates and lasting_modes(self.E, self.A, self.alpha))

    def eigenvalues(self) -> Array:
        """The finite eigenvalues of the pencil (E, A). They decide stability for one order."""
        return np.sort_complex(np.linalg.eigvals(weierstrass(self.E, self.A).slow))

    def weierstrass(self) -> FractionalParts:
        """Split the system into its slow and fast parts::

            Delta^alpha x1[k+1] = A1 x1[k] + B1 u[k],     y1 = C1 x1
            N Delta^alpha x2[k+1] = x2[k] + B2 u[k],      y2 = C2 x2 + D u

        N is nilpotent, ``y = y1 + y2`` and ``x = Z [x1; x2]``. A singular E needs one
        order, since Z would mix states of different orders.

        Returns
        -------
        slow, fast : FractionalSystem
        P, Z : ndarray
            ``P E Z = diag(I, N)`` and ``P A Z = diag(A1, I)``.

        Examples
        --------
        >>> from obstoolbox import fractional_system
        >>> E = [[1, 0], [0, 0]]
        >>> plant = fractional_system([[-1, 1], [1, -2]], [0, 1], [1, 0], alpha=0.5, E=E)
        >>> plant.weierstrass().slow.A.round(9)
        array([[-0.5]])
        """
        form = weierstrass(self.E, self.A, self.B, self.C)
        k, orders = form.finite, self.alpha
        if has_one_order(self.E, self.alpha):
            orders = np.full(self.nstates, common_order(self.E, self.alpha))
        elif form.index:
            raise ValueError(
                "with several orders and a singular E there is no split: a change of basis would "
                "mix states of different orders. Simulation and observers do not need it"
            )
        B, C = form.P @ self.B, self.C @ form.Z
        shared = {"dt": self.dt, "inputs": self.input_labels, "outputs": self.output_labels}
        slow = FractionalSystem(form.slow, B[:k], C[:, :k], 0 * self.D, alpha=orders[:k], **shared)
        fast = FractionalSystem(
            np.eye(len(form.N)), B[k:], C[:, k:], self.D, alpha=orders[k:], E=form.N, **shared
        )
        return FractionalParts(slow, fast, form.P, form.Z)

    def plot_stability(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the stability region with the eigenvalues in it.

        With several orders no region decides, and the title gives the verdict of `is_stable`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        return plot_stability(self, ax)

    def _values(self, points: Array, warn_infinite: bool) -> Array:
        """The transfer function ``C (E S(z) - A)^-1 B + D`` at these points z, stacked."""
        if not points.all():
            raise ValueError("the transfer function has a branch point at z = 0")
        values = np.repeat(self.D[None] + 0j, len(points), axis=0)
        if self.nstates:
            E, A, left, right = scaled_equations(self.E, self.A)
            B, C = left[:, None] * self.B, self.C * right
            for k, point in enumerate(np.log(points)):
                try:
                    M = characteristic(E, A, self.alpha, point[None])[0]
                    values[k] += C @ np.linalg.solve(M, B)
                except np.linalg.LinAlgError:
                    values[k] = complex(np.inf, np.nan)
        return values

    def poles(self) -> NoReturn:
        """Not defined: see `eigenvalues` and `is_stable`."""
        raise NotImplementedError(
            "a fractional system has a branch cut in place of a finite set of poles and zeros; "
            "use .eigenvalues(), .is_stable or .plot_stability()"
        )

    zeros = poles

    def bandwidth(self, dbdrop: float = -3) -> NoReturn:
        """Not available at any `dbdrop`: python-control's search holds only in continuous time."""
        raise NotImplementedError(
            "read the bandwidth of a fractional system from control.frequency_response"
        )

    def plant_model(self) -> "FractionalModel":
        """Its answers to the plant interface."""
        return FractionalModel(self)

    def __str__(self) -> str:
        arrays = [f"{key} = {getattr(self, key)}" for key in ("alpha", "E", "A", "B", "C", "D")]
        return "\n\n".join([ct.InputOutputSystem.__str__(self), *arrays])


class FractionalModel(MatrixModel):
    """The model of a `FractionalSystem`. Its eigenvalues stand for poles."""

    label = domain = "fractional"
    description = "a fractional-order plant"
    advice = "use fractional_observer"
    is_implicit = has_memory = True

    def realisation(self, name: str, memory: Any = None) -> Realisation:
        lengths = as_memory(memory, self.system.nstates)
        return super().realisation(name)._replace(memory=_Differences(self.system.alpha, lengths))

    def observability(self, K: Array | None, tol: float | None) -> Any:
        return fractional_observability(self.system, K, tol)

    def poles(self) -> Array:
        return self.system.eigenvalues()

    def stability_boundaries(self) -> list[Array]:
        return [stability_curve(order) for order in np.unique(self.system.alpha)]

    def with_states(self, A: Array, B: Array, C: Array, labels: list[str]) -> FractionalSystem:
        # The new states get the order 1, an ordinary difference: x[k+1] - x[k].
        system, extra = self.system, len(labels)
        A = A - np.diag(np.arange(len(A)) >= system.nstates)
        E, alpha = scipy.linalg.block_diag(system.E, np.eye(extra)), [*system.alpha, *[1] * extra]
        names = self._names(labels)
        return fractional_system(A, B, C, system.D, alpha=alpha, E=E, dt=system.dt, **names)


@dataclass(eq=False)
class _Differences:
    """The `Memory` of a fractional part of a network: each state's order and memory length."""

    alpha: Array
    lengths: Array
    label: str = "fractional"

    def join(self, parts: Sequence[Part]) -> tuple[list[Part], "_Differences"]:
        parts = [part if part.memory else _of_order_one(part) for part in parts]
        memories: list[Any] = [part.memory for part in parts]
        return parts, _Differences(*np.hstack([[m.alpha, m.lengths] for m in memories]))

    def kernel(self, part: Part) -> FractionalKernel:
        return FractionalKernel(part.E, part.A, part.B, self.alpha, part.x0, self.lengths)

    def system(self, part: Part, dt: Any) -> FractionalSystem:
        return FractionalSystem(part.A, part.B, part.C, part.D, alpha=self.alpha, E=part.E, dt=dt)


def _of_order_one(part: Part) -> Part:
    """An ordinary discrete part is a fractional one of order 1, with A - E for its A."""
    n = len(part.A)
    A = part.A - (np.eye(n) if part.E is None else part.E)
    return replace(part, A=A, memory=_Differences(np.ones(n), np.full(n, np.inf)))


def fractional_system(
    A: Any, B: Any, C: Any, D: Any = 0, *, alpha: Any, E: Any = None, dt: Any = 1, **names: Any
) -> FractionalSystem:
    """Build a discrete-time system with the Grünwald-Letnikov difference::

        E Delta^alpha x[k+1] = A x[k] + B u[k],      y[k] = C x[k] + D u[k]
        Delta^alpha x[k] = sum_{j=0..k} (-1)^j binomial(alpha, j) x[k-j]

    At ``alpha = 1`` this is ``E x[k+1] = (A + E) x[k] + B u[k]``.

    Parameters
    ----------
    A, B, C : array_like
        The matrices. B may be None for a system without inputs.
    D : array_like, optional
        The feedthrough.
    alpha : float or array_like
        The order, strictly between 0 and 2, or one order for each state.
    E : array_like, optional
        Nonsingular, or singular of any index. The default is the identity.
    dt : float or True, optional
        The sample time. It labels the time axis and does not scale the difference.
    **names
        ``name``, ``inputs``, ``outputs`` and ``states``, as in python-control.

    Returns
    -------
    FractionalSystem

    Raises
    ------
    ValueError
        If the equations are not regular: ``det(E S(z) - A)`` is 0 for every z, where
        ``S = diag(z (1 - 1/z)^alpha)``. With one order that is the test of `is_regular`.

    Examples
    --------
    >>> from obstoolbox import fractional_system
    >>> plant = fractional_system([[0, 1], [-0.2, -0.6]], [0, 1], [1, 0], alpha=0.7)
    >>> plant.is_stable, plant.index, float(plant.dcgain().round(9))
    (True, 0, 5.0)
    """
    system = FractionalSystem(A, B, C, D, alpha=alpha, E=E, dt=dt, **names)
    if not system.nstates:
        raise ValueError("A must have at least one state; got an empty matrix")
    system._recursion()  # refuses equations that do not determine the state
    return system

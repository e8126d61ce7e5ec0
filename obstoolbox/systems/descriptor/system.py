"""Descriptor systems ``E x' = A x + B u``, which python-control lacks."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.linalg

from obstoolbox.linalg.pencil import weierstrass as pencil
from obstoolbox.linalg.pencil.forms import ExplicitForm, explicit_form, polynomial_value
from obstoolbox.linalg.pencil.response import invariant_zeros, pencil_response
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_matrix, as_number, as_system_matrices, as_timebase
from obstoolbox.systems.conversion import as_plant, check_size
from obstoolbox.systems.descriptor import algebra
from obstoolbox.systems.descriptor.conversion import (
    SYSTEMS,
    is_operand,
    matrices_of,
    operand_dt,
    transfer_function,
)
from obstoolbox.systems.descriptor.observability import descriptor_observability
from obstoolbox.systems.descriptor.operators import DescriptorOperators
from obstoolbox.systems.guarded import GuardedLTI
from obstoolbox.systems.operating import OperatingPoint, at_point, operating_point
from obstoolbox.systems.plant import LinearModel
from obstoolbox.systems.statespace import names_of, state_space
from obstoolbox.systems.storage import Storable


class WeierstrassForm(NamedTuple):
    """A descriptor system as ``slow + fast``, with ``P E Z = diag(I, N)``, ``P A Z = diag(A1, I)``.

    Attributes
    ----------
    slow : control.StateSpace
        ``xi' = A1 xi + B1 u``, ``y1 = C1 xi``. It has the finite poles.
    fast : DescriptorSystem
        ``N f' = f + B2 u``, ``y2 = C2 f + D u``, with N nilpotent. It is a polynomial.
    P, Z : ndarray
        The transformations of the equations and of the state, ``x = Z [xi; f]``.
    """

    slow: ct.StateSpace
    fast: "DescriptorSystem"
    P: Array
    Z: Array


class DescriptorSystem(Storable, DescriptorOperators, tag="descriptor system"):
    """The system ``E x' = A x + B u``, ``y = C x + D u``, with ``det(s E - A)`` not identically 0.

    Build it with `dss`. It can be called at a complex frequency, indexed as
    ``sys[outputs, inputs]``, and combined by ``+ - * / **`` with other linear systems and
    constants. It is not a `control.StateSpace`, since python-control would drop E.

    Attributes
    ----------
    A, B, C, D, E : ndarray
        The matrices.
    """

    _objection = (
        "this python-control function cannot treat a descriptor system. Convert it with to_ss() if "
        "it is proper; otherwise use dss(forward).feedback(back) for a loop, descriptor_response "
        "to simulate it, or blocks.Diagram to connect it"
    )

    def __init__(self, A: Any, B: Any, C: Any, D: Any, E: Any, dt: Any = 0, **names: Any) -> None:
        check_size((getattr(A, "shape", None) or [0])[0], "A")
        self.A, self.B, self.C, self.D = as_system_matrices(A, B, C, D)
        n = len(self.A)
        if not n and not self.D.size and np.ndim(D) == 2:  # only its shape counts the signals
            *_, self.B, self.C, self.D = algebra.static(np.zeros(np.shape(D)))
        self.E = np.eye(n) if E is None else as_matrix(E, "E", n, n, why="as A has")
        if not pencil.is_regular(self.E, self.A):
            raise pencil.SingularPencilError
        GuardedLTI.__init__(self, as_timebase(dt), names)
        self._forms: dict[Any, tuple[int, ExplicitForm]] = {}

    @property
    def index(self) -> int:
        """0 if E is nonsingular; otherwise x may hold the derivatives of u up to ``index - 1``."""
        return self._explicit().split.index

    @property
    def is_proper(self) -> bool:
        """Whether y needs no derivative of u; in discrete time, no future input."""
        return len(self._transfer().D) == 1

    def poles(self) -> Array:
        """The finite poles: the roots of ``det(s E - A)``."""
        return np.linalg.eigvals(self._transfer().A).astype(complex)

    def zeros(self) -> Array:
        """The finite invariant zeros: where ``[A - s E, B; C, D]`` loses rank."""
        return invariant_zeros(*self._matrices())

    def weierstrass(self) -> WeierstrassForm:
        """The split into a slow and a fast part, whose sum is this system."""
        form = self._explicit()
        split, k = form.split, len(form.A)
        names = {"inputs": self.input_labels, "outputs": self.output_labels}
        slow = state_space(form.A.copy(), form.B, form.C, np.zeros(self.shape), self.dt, **names)
        B2, C2 = split.P[k:] @ self.B, self.C @ split.Z[:, k:]
        fast = DescriptorSystem(np.eye(len(B2)), B2, C2, self.D, split.N, self.dt, **names)
        return WeierstrassForm(slow, fast, split.P.copy(), split.Z.copy())

    def to_ss(self, **names: Any) -> ct.StateSpace:
        """The `control.StateSpace` with the same transfer function, under new `names` if given.

        Its state is x if E is nonsingular, and otherwise the slow state of `weierstrass`.

        Raises
        ------
        ValueError
            If the system is improper.
        """
        form = self._explicit()
        if not self.is_proper:
            degree = len(form.D) - 1
            need = f"u[k+{degree}]" if self.dt else f"derivative {degree} of the input"
            raise ValueError(
                f"the system is improper (its output needs {need}), so it has no state-space "
                "form; weierstrass() splits off the polynomial part"
            )
        labels = {**names_of(self), "states": len(form.A)} if self.index else names_of(self)
        system = state_space(form.A, form.B, form.C, form.D[0], self.dt, **{**labels, **names})
        if (point := operating_point(self)) is not None and self.index:
            point = OperatingPoint(form.S @ point.states, point.inputs, point.outputs)
        return at_point(system, point)

    def to_tf(self, **names: Any) -> ct.TransferFunction:
        """The `control.TransferFunction`, proper or not, under new `names` if given."""
        if not self.D.size:
            raise ValueError(
                f"a transfer function needs inputs and outputs; got shape {self.shape}"
            )
        model = transfer_function(self._matrices(), self._transfer().D, self.dt)
        model.update_names(**{"inputs": self.input_labels, "outputs": self.output_labels, **names})
        return model

    def sample(self, Ts: float, method: str = "zoh", **options: Any) -> ct.StateSpace:
        """Discretise `to_ss` with period `Ts`; `method` and `options` as for `control.c2d`."""
        return self.to_ss().sample(Ts, method, **options)

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> "DescriptorSystem":
        """The loop ``u = r + sign * other(y)`` from r to y.

        Parameters
        ----------
        other : system or array_like, optional
            The return path; 1 by default.
        sign : float, optional
            -1 for negative feedback.
        **names
            ``name``, ``inputs``, ``outputs`` and ``states`` of the result.
        """
        back, sign = _operand(other), as_number(sign, "sign")
        matrices = algebra.close_loop(self._matrices(), back, sign)
        return self._combined(matrices, other, "the feedback loop is ill-posed", **names)

    def inverse(self) -> "DescriptorSystem":
        """The system that gives u from y, proper or not. ``sys ** -1`` is the same."""
        names = {"inputs": self.output_labels, "outputs": self.input_labels}
        matrices = algebra.invert(self._matrices())
        return self._combined(matrices, None, "the system has no inverse", **names)

    def append(self, other: Any) -> "DescriptorSystem":
        """This system and `other` side by side, unconnected."""
        return self._combined(algebra.side_by_side(self._matrices(), _operand(other)), other)

    def plant_model(self) -> "DescriptorModel":
        """Its answers to the plant interface."""
        return DescriptorModel(self)

    def __str__(self) -> str:
        shown = (f"{key} = {np.array2string(getattr(self, key), prefix='A = ')}" for key in "EABCD")
        return "\n\n".join([ct.LTI.__str__(self), *shown])

    def _arguments(self) -> dict[str, Any]:
        return {**self._matrices()._asdict(), "dt": self.dt}

    def _matrices(self) -> algebra.Matrices:
        return algebra.Matrices(self.E, self.A, self.B, self.C, self.D)

    def _explicit(self, solve: Callable[..., ExplicitForm] = explicit_form) -> ExplicitForm:
        """The system solved for its state. Kept until a matrix changes: do not write to it."""
        key = hash(tuple(M.tobytes() for M in self._matrices()))
        if solve not in self._forms or self._forms[solve][0] != key:
            self._forms[solve] = key, solve(*self._matrices())
        return self._forms[solve][1]

    def _transfer(self) -> ExplicitForm:
        """The most accurate form of the transfer function; its `split` is not to be used."""
        return self._explicit()

    def _values(self, points: Array, warn_infinite: bool) -> Array:
        # Far above the poles a direct solve errs by eps * s ** index, and the split does not.
        form = self._transfer()
        far = np.abs(points) > (np.linalg.norm(form.A) if len(form.A) < len(self.A) else np.inf)
        values = np.empty((len(points), *self.shape), complex)
        values[~far] = pencil_response(self.E, self.A, self.B, self.C, points[~far]) + self.D
        values[far] = pencil_response(np.eye(len(form.A)), form.A, form.B, form.C, points[far])
        values[far] += polynomial_value(form.D, points[far])
        if warn_infinite and np.isinf(values).any():
            warnings.warn("singular matrix in frequency response", RuntimeWarning, stacklevel=3)
        return values

    def _combined(
        self, matrices: algebra.Matrices, other: Any, fault: str = "", **names: Any
    ) -> "DescriptorSystem":
        dt = ct.common_timebase(operand_dt(self), operand_dt(other))
        try:
            return DescriptorSystem(**matrices._asdict(), dt=dt, **names)
        except pencil.SingularPencilError:
            raise pencil.SingularPencilError(
                fault and f"{fault}: its equations form a singular pencil"
            ) from None


class DescriptorModel(LinearModel):
    """The model of a `DescriptorSystem`."""

    label = "descriptor"
    description = "a descriptor plant"
    advice = "use luenberger_observer or perfect_observer"
    is_implicit = True

    def poles(self) -> Array:
        return np.asarray(self.system.poles(), complex)

    def observability(self, K: Array | None, tol: float | None) -> Any:
        return descriptor_observability(self.system, K, tol)

    def with_states(self, A: Array, B: Array, C: Array, labels: list[str]) -> DescriptorSystem:
        E = scipy.linalg.block_diag(self.system.E, np.eye(len(labels)))
        return dss(A, B, C, self.system.D, E, self.system.dt, **self._names(labels))


def dss(
    A: Any, B: Any = None, C: Any = None, D: Any = None, E: Any = None, dt: Any = 0, **names: Any
) -> DescriptorSystem:
    """Build the descriptor system ``E x' = A x + B u``, ``y = C x + D u``.

    ``dss(system)`` converts a state-space system or a transfer function, proper or not.

    Parameters
    ----------
    A, B, C, D : array_like
        The matrices. B may be None where there are no inputs, and D may be 0.
    E : array_like, optional
        Square, and singular or not. The identity by default.
    dt : float or True, optional
        0 for continuous time; otherwise the sample time, and x' is the next sample.
    **names
        ``name``, ``inputs``, ``outputs`` and ``states``, as for `control.ss`.

    Returns
    -------
    DescriptorSystem

    Raises
    ------
    ValueError
        If the pencil is singular, that is, ``det(s E - A)`` is 0 for every s.

    Examples
    --------
    >>> import control as ct
    >>> import obstoolbox as ot
    >>> system = ot.dss([[-1, 0], [1, -2]], [[1], [0]], [[0, 1]], 0, [[1, 0], [0, 0]])
    >>> system.index, system.poles().real.round(9).tolist()
    (1, [-1.0])
    >>> ot.dss(ct.tf([1, 0, 0], [1, 1])).is_proper
    False
    """
    if isinstance(A, tuple) and all(M is None for M in (B, C, D, E)):
        A = as_plant(A, "dss", name="the system")
    if not isinstance(A, SYSTEMS):
        if C is None:
            raise TypeError("dss takes one system, or the matrices A, B, C, D and E; C is missing")
        return DescriptorSystem(A, B, C, D, E, dt, **names)
    if any(M is not None for M in (B, C, D, E)):
        raise TypeError("dss takes one system or matrices, not both")
    matrices = matrices_of(A, "the system")
    if isinstance(A, ct.InputOutputSystem):
        names = {**names_of(A), "states": A.state_labels or None, **names}
    period = ct.common_timebase(operand_dt(A), as_timebase(dt)) if dt else A.dt
    return at_point(DescriptorSystem(**matrices._asdict(), dt=period, **names), operating_point(A))


def is_regular(E: Any, A: Any) -> bool:
    """Whether ``det(s E - A)`` is not identically 0, which `dss` requires.

    Parameters
    ----------
    E, A : array_like
        Square matrices of one size.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> ot.is_regular([[1, 0], [0, 0]], [[0, 1], [0, 0]])
    False
    """
    E = as_matrix(E, "E")
    if E.shape[0] != E.shape[1]:
        raise ValueError(f"E must be square; got shape {E.shape}")
    return pencil.is_regular(E, as_matrix(A, "A", len(E), len(E), why="as E has"))


def _operand(other: Any) -> algebra.Matrices:
    if not is_operand(other):
        # Not a TypeError, which control.feedback would swallow.
        raise ValueError(f"other must be a linear system or a gain; got {type(other).__name__}")
    return matrices_of(other, "other")

"""The extended and the unscented Kalman filter as designs."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np

from obstoolbox.families.kalman.base import Filter
from obstoolbox.families.kalman.model import FilterModel
from obstoolbox.families.kalman.network import Packed
from obstoolbox.families.kalman.noise import Noise
from obstoolbox.families.kalman.nonlinear.checks import certify
from obstoolbox.families.kalman.nonlinear.equations import Equation
from obstoolbox.families.kalman.nonlinear.integration import Accuracy
from obstoolbox.families.kalman.nonlinear.model import NonlinearModel
from obstoolbox.families.kalman.nonlinear.stream import WatchedSteps, WatchedStream
from obstoolbox.families.kalman.nonlinear.transforms import Method
from obstoolbox.families.kalman.recursion import Recursion
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.filter_code import FilterCode
from obstoolbox.systems.arguments import as_number
from obstoolbox.systems.nonlinear.tracing import TracedPlant
from obstoolbox.systems.plant import model_of

#: The range of `tol`: rounding spoils a smaller one, and a larger one controls nothing.
_TOLERANCES = 1e-12, 0.1


class NonlinearFilter(Filter):
    """What the extended and the unscented filter share. See `Filter` too.

    Attributes
    ----------
    traced : bool
        Whether both of the plant's functions were traced, so that it can compile and give C.
    derivatives : str
        Whether they are exact or finite differences, and why.
    tol : float
        The error of a step of the integration, in standard deviations of the state.
    """

    _stream_class = WatchedStream

    def __init__(self, *, tol: float, **arguments: Any) -> None:
        self._tol = as_number(tol, "tol")
        if not _TOLERANCES[0] <= self._tol <= _TOLERANCES[1]:
            raise ValueError("tol must lie between {:g} and {:g}; got {}".format(*_TOLERANCES, tol))
        self._traces: TracedPlant | None = None
        super().__init__(**arguments)

    tol = property(lambda self: self._tol, doc="The tolerance of the integration.")

    @property
    def traced(self) -> bool:
        """Whether both of the plant's functions were traced."""
        return self._traced().is_traced

    @property
    def derivatives(self) -> str:
        """Whether they are exact or finite differences, and why."""
        return self._traced().description

    def _sigma_points(self) -> tuple[float, float]:
        """The `reach` and the `kurtosis` of its `Method`."""
        return 0.0, 0.0

    def _traced(self) -> TracedPlant:
        if self._traces is None:
            x0, deviation = self.x0, np.linalg.norm(self._start()[0], axis=1)
            near = [x0, x0 + np.minimum(deviation, np.where(x0, np.abs(x0), 1))]
            self._adopt(model_of(self.plant).traced([(0.0, x, 0.0) for x in near]))
        assert self._traces is not None
        return self._traces

    def _adopt(self, traces: TracedPlant) -> None:
        states, outputs = self.plant.state_labels, self.plant.output_labels
        self._traces = traces
        self._equations = (
            Equation(traces.dynamics, "update", states, states),
            Equation(traces.output, "output", outputs, states),
        )

    def _model(self, noise: Noise) -> FilterModel:
        self._traced()
        periods = np.array([self._angles.get(k, 0.0) for k in range(self.plant.noutputs)])
        method = Method(*self._sigma_points(), Accuracy(self.tol, self.tol))
        return NonlinearModel(self._equations, not self.plant.dt, noise, periods, method)

    def _current(self) -> Recursion:
        if (traces := self._traced().current()) != self._traces:
            self._adopt(traces)
            self._recursion = self._made_ready(self._noise, self._gate)
        return self._recursion

    def _watched(self, packed: Packed) -> WatchedSteps:
        return WatchedSteps(packed)

    def _corrected(self, t: float, z: Array, signals: Array) -> tuple[Array, Array]:
        if not z[self._packing.length - 1]:  # python-control starts a run
            self._current()
        return super()._corrected(t, z, signals)

    def _certify(self, plant: Any) -> Certificate:
        if hasattr(self, "certificate"):
            self._current()
        quiet = self._noise._replace(Q=0 * self.Q, N=0 * self.N)
        return certify(self, self._made_ready(quiet, None), plant)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"tol": self.tol}

    def _code(self, dt: Any, hold_inputs: bool) -> FilterCode:
        self._current()
        if not self.traced:
            raise self._refusal(
                f"cannot be written in C without a trace; it has, {self.derivatives}"
            )
        return super()._code(dt, hold_inputs)

    def _variables(self) -> dict[str, Any]:
        self._current()
        variables, params = super()._variables(), self.plant.params
        traces = [f for f in zip("fh", self._traced(), strict=True) if f[1].is_traced]
        variables["design"] |= {
            "equation": "x' = f(t, x, u) + G w, y = h(t, x, u) + v; f and h are not stored as "
            "functions, but design.c_source has those that were traced, as C",
            "c_source": "\n".join(f.c_source(name) for name, f in traces),
            "derivatives": self.derivatives,
            "tol": self.tol,
        }
        if numbers := {k: np.array(v, float) for k, v in params.items() if _fits_a_struct(k, v)}:
            variables["design"]["params"] = numbers
        return variables

    def _details(self) -> list[tuple[str, str]]:
        own = [("derivatives", self.derivatives), ("convergence", "not proven; see diagnostics()")]
        return super()._details() + own


class ExtendedKalmanFilter(NonlinearFilter, tag="extended kalman filter"):
    """The filter of `extended_kalman_filter`. See `NonlinearFilter`."""

    method = "extended kalman filter"


class UnscentedKalmanFilter(NonlinearFilter, tag="unscented kalman filter"):
    """The filter of `unscented_kalman_filter`. See `NonlinearFilter`.

    Attributes
    ----------
    alpha, beta, kappa : float
        The parameters of its sigma points.
    """

    method = "unscented kalman filter"

    def __init__(self, *, alpha: float, beta: float, kappa: float, **arguments: Any) -> None:
        alpha, n = as_number(alpha, "alpha", positive=True), arguments["plant"].nstates
        beta, kappa = as_number(beta, "beta"), as_number(kappa, "kappa")
        if n and (n + kappa <= 0 or beta + alpha**2 * kappa / n < 0):
            raise ValueError(
                f"with {n} states, kappa must be over {-n}, and beta at least -alpha**2 * kappa / "
                f"{n}, or a covariance could become indefinite; got {beta=:g} and {kappa=:g}"
            )
        self._weights = {"alpha": alpha, "beta": beta, "kappa": kappa}
        super().__init__(**arguments)

    alpha = property(lambda self: self._weights["alpha"], doc="The scale of the sigma points.")
    beta = property(lambda self: self._weights["beta"], doc="The extra weight of their centre.")
    kappa = property(lambda self: self._weights["kappa"], doc="What is added to their number.")

    def _sigma_points(self) -> tuple[float, float]:
        n = self.plant.nstates
        variance = self.beta + self.alpha**2 * self.kappa / n
        return self.alpha * math.sqrt(n + self.kappa), math.sqrt(variance / n)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | self._weights

    def _variables(self) -> dict[str, Any]:
        variables = super()._variables()
        variables["design"] |= self._weights
        return variables

    def _details(self) -> list[tuple[str, str]]:
        weights = ", ".join(f"{key} = {value:g}" for key, value in self._weights.items())
        return [*super()._details(), ("sigma points", weights)]


def _fits_a_struct(key: Any, value: Any) -> bool:
    """Whether a parameter is real numbers, under a name that MATLAB allows."""
    entries = np.array(value, dtype=object).flat if isinstance(value, list | tuple) else [value]
    numeric = all(isinstance(entry, Real) for entry in entries) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    )
    return numeric and bool(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", str(key)))

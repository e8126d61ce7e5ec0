"""The observer of a Lipschitz plant: a copy of the plant, corrected by a constant gain."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from obstoolbox.families.lipschitz.checks import (
    certified_gamma,
    certify_lipschitz,
    guaranteed_rate,
    lyapunov_check,
)
from obstoolbox.families.lipschitz.runner import LipschitzRunner
from obstoolbox.families.lipschitz.system import LipschitzSystem
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign, matrix_variables
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.linear.figures import linear_figures
from obstoolbox.observers.runner import Runner
from obstoolbox.observers.sampled import SampledModel, sampled_model
from obstoolbox.simulation.solvers.lsoda import TOLERANCE
from obstoolbox.systems.arguments import as_count
from obstoolbox.systems.nonlinear.tracing import trace
from obstoolbox.systems.statespace import period_of

#: A Runge-Kutta step in fastest time constants: the default, and about where it turns unstable.
_ACCURATE_STEP, _STABLE_STEP = 0.25, 2.5
_MOST_SUBSTEPS = 1000
#: A constant over this means that every g is tolerated, and tells nothing of its slope.
_UNBOUNDED = 1e100


class LipschitzObserver(ObserverDesign, LipschitzSystem, tag="lipschitz observer"):
    """The observer ``xhat' = A xhat + B u + G g(xhat, u) + L (y - C xhat - D u)``.

    It is a `LipschitzSystem`, and so a `control.NonlinearIOSystem`, from ``[y, u]`` to its own
    state, with ``A - L C`` as its A. See `ObserverDesign` for the rest.

    Attributes
    ----------
    gamma : float
        The certified constant: the error converges from any start, at the decay rate that was
        asked for, for every nonlinearity whose constant is no larger.
    error_poles : ndarray
        The eigenvalues of ``A - L C``, the linear part of the error's dynamics.
    lyapunov : ndarray or None
        For Witczak's methods, the P with which the method's LMI holds at `gamma`.
    """

    gamma: float
    gain: Array
    lyapunov: Array | None = None

    def __init__(
        self,
        *,
        plant: LipschitzSystem,
        gain: Array,
        method: str,
        gamma: float | None = None,
        decay: float = 0.0,
        fixed_poles: Array | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        """`gamma` is by default the largest that the gain tolerates."""
        if gamma is None:
            gamma = certified_gamma(plant.A - gain @ plant.C, plant.G, plant.H, period_of(plant))
        n, m, p = plant.nstates, plant.ninputs, plant.noutputs
        self.plant, self.gain, self.method, self._decay = plant, gain, method, decay
        self.fixed_poles = np.zeros(0, complex) if fixed_poles is None else fixed_poles
        LipschitzSystem.__init__(
            self,
            A=plant.A - gain @ plant.C,
            B=np.hstack([gain, plant.B - gain @ plant.D]),
            C=np.eye(n),
            D=np.zeros((n, p + m)),
            g=plant.g,
            G=plant.G.copy(),
            H=plant.H.copy(),
            gamma=gamma,
            dt=plant.dt,
            g_inputs=[p + i for i in plant._g_inputs],
            **self._names(n),
        )
        self.error_poles = np.sort_complex(np.linalg.eigvals(self.A))
        self.certificate = self._certify(plant) if certificate is None else certificate

    def _arguments(self) -> dict[str, Any]:
        public = ("plant", "gain", "gamma", "method", "fixed_poles", "certificate")
        return {**{key: getattr(self, key) for key in public}, "decay": self._decay}

    def _measure(self, t: float, x: Any, u: Any, params: Any) -> Array:
        # Without the term D u, an input that is still unknown (NaN) in a loop cannot spoil it.
        return self.C @ np.ravel(x)

    def _certify(self, plant: Any) -> Certificate:
        return certify_lipschitz(self, plant, self._decay)

    def _decay_rate(self) -> float:
        """What is sure at the plant's constant; that of the error poles if it states none."""
        return guaranteed_rate(self.A, self.G, self.H, period_of(self), self.plant.gamma or 0.0)

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        linear = linear_figures(self, np.eye(self.nstates), weight)
        return {**linear, "decay_rate": self._decay_rate(), "gamma": self.gamma}

    def _details(self) -> list[tuple[str, str]]:
        stated = (
            "none stated, so g was not checked"
            if self.plant.gamma is None
            else f"{self.plant.gamma:g}"
        )
        rows = [("gamma", f"up to {self.gamma:.5g} (plant: {stated})")]
        if self.plant.gamma is not None and self.certificate:
            rows.append(("decay rate", f"at least {self._decay_rate():.4g}"))
        return rows

    def _runner(self, state: Array, tol: float = TOLERANCE) -> Runner:
        return LipschitzRunner(self, self.plant, state, tol)

    def _variables(self) -> dict[str, Any]:
        return matrix_variables(self, "z' = A z + B [y; u] + G g(z, u)", "G", "H", "gamma")

    def _code(self, dt: Any, hold_inputs: bool, substeps: Any = None) -> SampledModel:
        model = sampled_model(self, self, self.functional, dt, hold_inputs)
        g, read, (n, size) = self.plant.g, list(self.plant._g_inputs), self.G.shape
        traced = trace(lambda t, x, u: g(x, u[read]), n, self.plant.ninputs, size)
        model = replace(model, G=self.G, g=traced)
        if model.substeps and model.dt:
            count = self._substeps(model.dt, substeps)
            note = f"{model.note} Runge-Kutta steps a sample: {count}."
            return replace(model, substeps=count, note=note)
        if substeps is not None:
            raise ValueError("substeps applies only to a continuous Lipschitz observer")
        return model

    def _substeps(self, period: float, substeps: Any) -> int:
        """Judged on the linear part, and with the steepest slope of either sign in place of g."""
        gamma = self.gamma if self.plant.gamma is None else self.plant.gamma
        slope = self.G @ np.eye(self.G.shape[1], len(self.H)) @ self.H
        slope *= gamma if gamma < _UNBOUNDED else 0
        rates = [np.abs(np.linalg.eigvals(self.A + sign * slope)).max() for sign in (0, 1, -1)]
        if substeps is not None:
            least = math.ceil(period * rates[0] / _STABLE_STEP)
            if as_count(substeps, "substeps", 1) < least:
                raise ValueError(
                    f"the integration would be unstable with substeps={substeps}; the observer's "
                    f"fastest pole needs at least {least}"
                )
            return int(substeps)
        count = max(math.ceil(period * max(rates) / _ACCURATE_STEP), 1)
        if count > _MOST_SUBSTEPS:
            raise ValueError(
                f"the observer is too fast for dt={period:g}: it would take {count} Runge-Kutta "
                "steps a sample. Sample faster, design for the plant's own gamma, or set substeps"
            )
        return count


class WitczakObserver(LipschitzObserver, tag="witczak observer"):
    """A `LipschitzObserver` with a `lyapunov` matrix, which its certificate checks."""

    lyapunov: Array

    def __init__(self, *, lyapunov: Array, **arguments: Any) -> None:
        self.lyapunov = lyapunov
        super().__init__(**arguments)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"lyapunov": self.lyapunov}

    def _certify(self, plant: Any) -> Certificate:
        check = lyapunov_check(self, self.method, self.lyapunov, self._decay)
        return Certificate((*super()._certify(plant).checks, check))

"""The observer of a Lipschitz plant: a copy of the plant, corrected by a constant gain."""

from typing import Any

import numpy as np

from obstoolbox.families.lipschitz.checks import (
    certified_gamma,
    certify_lipschitz,
    guaranteed_rate,
)
from obstoolbox.families.lipschitz.system import LipschitzSystem
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign, observer_labels
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.estimation import Runner
from obstoolbox.observers.linear.figures import linear_figures
from obstoolbox.systems.conversion import kind_of
from obstoolbox.systems.statespace import period_of

__all__ = ["LipschitzObserver"]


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
    """

    gamma: float
    gain: Array

    def __init__(
        self,
        *,
        plant: LipschitzSystem,
        gain: Array,
        gamma: float,
        method: str,
        decay: float = 0.0,
        fixed_poles: Array | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        n, m, p = plant.nstates, plant.ninputs, plant.noutputs
        self.plant, self.gain, self.method, self._decay = plant, gain, method, decay
        self.functional = np.eye(n)
        self.known_inputs = tuple(range(m))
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
            states=[f"z[{i}]" for i in range(n)],
            **observer_labels(plant, self.known_inputs),
        )
        self.error_poles = np.sort_complex(np.linalg.eigvals(self.A))
        self.certificate = self._certify(plant) if certificate is None else certificate

    @classmethod
    def _from_gain(cls, plant: LipschitzSystem, L: Array) -> "LipschitzObserver":
        """The observer with a gain of the user's; its certificate may have failed."""
        gamma = certified_gamma(plant.A - L @ plant.C, plant.G, plant.H, period_of(plant))
        return cls(plant=plant, gain=L, gamma=gamma, method="custom")

    def _arguments(self) -> dict[str, Any]:
        public = ("plant", "gain", "gamma", "method", "fixed_poles", "certificate")
        return {**{key: getattr(self, key) for key in public}, "decay": self._decay}

    def _measure(self, t: float, x: Any, u: Any, params: Any) -> Array:
        # Without the term D u, an input that is still unknown (NaN) in a loop cannot spoil it.
        return self.C @ np.ravel(x)

    def _certify(self, plant: Any) -> Certificate:
        if kind_of(plant) != "lipschitz":
            raise TypeError(
                "a Lipschitz observer can be verified only against a plant from lipschitz_system"
            )
        return certify_lipschitz(self, plant)

    def _decay_rate(self) -> float:
        """What is sure at the plant's constant; that of the error poles if it states none."""
        return guaranteed_rate(self.A, self.G, self.H, period_of(self), self.plant.gamma or 0.0)

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        linear = linear_figures(self, np.eye(self.nstates), weight)
        return {**linear, "decay_rate": self._decay_rate(), "gamma": self.gamma}

    def _details(self) -> list[tuple[str, str]]:
        stated = "none stated" if self.plant.gamma is None else f"{self.plant.gamma:g}"
        rows = [("gamma", f"up to {self.gamma:.5g} (plant: {stated})")]
        if self.plant.gamma is not None and self.certificate:
            rows.append(("decay rate", f"at least {self._decay_rate():.4g}"))
        return rows

    def _runner(self, state: Array, **options: Any) -> Runner:
        from obstoolbox.families.lipschitz.runner import LipschitzRunner

        return LipschitzRunner(self, state, **options)

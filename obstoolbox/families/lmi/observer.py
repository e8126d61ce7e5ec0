"""The result of an LMI design, and the checks that it adds to the linear certificate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.design.regions import PoleRegion
from obstoolbox.linalg.norms import h2_norm, hinf_norm, swept_peak
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import SOLVER_SLACK, Certificate, Check
from obstoolbox.observers.linear.observer import LinearObserver


class Objective(NamedTuple):
    """A norm from w to ``weight @ e``, where ``e' = (A - L C) e + (B - L D) w``."""

    norm: str
    B: Array
    D: Array
    weight: Array

    def value(self, F: Array, L: Array, discrete: bool) -> float:
        """The norm for the gain L and the error matrix F."""
        system = F, self.B - L @ self.D, self.weight
        feedthrough = np.zeros((len(self.weight), self.B.shape[1]))
        if self.norm == "h2":
            return h2_norm(*system, feedthrough, discrete)
        # The norm's algorithm can fall short on a flat response, as that of an optimum is.
        norm = hinf_norm(*system, feedthrough, discrete)
        return max(norm, swept_peak(*system, discrete)[0]) if np.isfinite(norm) else norm


class LMIObserver(LinearObserver, tag="lmi observer"):
    """A full-order observer from `lmi_observer`. See `LinearObserver` for the rest.

    Attributes
    ----------
    region : PoleRegion
        Where the error poles are: the region that was asked for, within the stable one.
    cost : float or None
        The H2 or H-infinity norm of the weighted error: the largest over the plants given.
    bound : float or None
        What the LMI proves of that norm, over all of the polytope.
    lyapunov : ndarray
        The matrix P for which ``e' P e`` falls for every plant of the polytope.
    """

    def __init__(
        self,
        *,
        region: PoleRegion,
        vertices: Sequence[tuple[Array, Array]],
        lyapunov: Array,
        objective: Sequence[Any] | None,
        bound: float | None,
        **linear: Any,
    ) -> None:
        """`vertices` are the pairs (A, C) of all the plants."""
        self.region, self.lyapunov, self.bound = region, lyapunov, bound
        self._vertices = tuple(vertices)
        self._objective = None if objective is None else Objective(*objective)
        L, self.cost = linear["gain"], None
        if self._objective is not None:
            discrete = bool(linear["plant"].dt)
            self.cost = max(self._objective.value(A - L @ C, L, discrete) for A, C in vertices)
        super().__init__(**linear)

    def _arguments(self) -> dict[str, Any]:
        return {
            **super()._arguments(),
            "region": self.region,
            "vertices": self._vertices,
            "lyapunov": self.lyapunov,
            "objective": None if self._objective is None else tuple(self._objective),
            "bound": self.bound,
        }

    def _certify(self, plant: Any) -> Certificate:
        L = self.B[:, : plant.noutputs]
        errors = [self.A, *(A - L @ C for A, C in self._vertices[1:])]
        outside = max(-self.region._margin(np.linalg.eigvals(F)).min() for F in errors)
        meaning = "the distance of the worst pole beyond the region's edge"
        checks = [Check("region", float(outside), 0.0, meaning)]
        if self._objective is not None and self.bound is not None:
            cost = max(self._objective.value(F, L, bool(plant.dt)) for F in errors)
            meaning = f"the {self._objective.norm} norm of the error, against the LMI's bound,"
            checks.append(Check("cost", cost, self.bound * (1 + SOLVER_SLACK), meaning))
        if len(errors) > 1:
            excess = max(self._excess(F) for F in errors)
            meaning = "the largest eigenvalue of the polytope's common Lyapunov inequalities"
            checks.append(Check("polytope", excess, 0.0, meaning))
        return Certificate((*super()._certify(plant).checks, *checks))

    def _excess(self, F: Array) -> float:
        """Negative when P proves that the poles of F are in the region."""
        try:
            root = np.linalg.cholesky(self.lyapunov)
        except np.linalg.LinAlgError:
            return np.inf
        normal = np.linalg.solve(root, F.T @ root).T  # F in the basis where P is the identity
        inequalities = self.region._inequalities(np.eye(len(F)), normal)
        return float(max(-np.linalg.eigvalsh(M)[0] for M in inequalities))

    def _details(self) -> list[tuple[str, str]]:
        rows = [("region", repr(self.region).replace("PoleRegion.", ""))]
        if len(self._vertices) > 1:
            rows.append(("polytope", f"{len(self._vertices)} plants; the model is the first"))
        if self._objective is not None:
            figures = f"{self.cost:.5g} (bound: {self.bound:.5g})"
            rows.append((f"{self._objective.norm} norm", figures))
        return [*super()._details(), *rows]

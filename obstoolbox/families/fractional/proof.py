"""A fractional observer that keeps the Lyapunov matrix of its LMI, and the check of that matrix."""

from typing import Any

import numpy as np

from obstoolbox.design.regions import PoleRegion
from obstoolbox.families.fractional.observer import FractionalObserver
from obstoolbox.families.fractional.recursion import has_one_order
from obstoolbox.linalg.lmi import positive_definite
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError, weierstrass
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import Certificate, Check


class FractionalLMIObserver(FractionalObserver, tag="fractional lmi observer"):
    """A `FractionalObserver` with a `lyapunov` matrix, which its certificate checks."""

    lyapunov: Array
    lyapunov_region: PoleRegion

    def __init__(self, *, lyapunov: Array, lyapunov_region: PoleRegion, **arguments: Any) -> None:
        self.lyapunov, self.lyapunov_region = lyapunov, lyapunov_region
        super().__init__(**arguments)

    def _arguments(self) -> dict[str, Any]:
        own = {"lyapunov": self.lyapunov, "lyapunov_region": self.lyapunov_region}
        return super()._arguments() | own

    def _certify(self, plant: Any) -> Certificate:
        try:
            F, P = self._proven_pair()
            matrices = [P, *self.lyapunov_region._inequalities(P, P @ F)]
            failed = sum(not positive_definite(M) for M in matrices)
        except SingularPencilError:
            failed = 1
        meaning = "the number of Lyapunov inequalities with an eigenvalue of the wrong sign"
        return Certificate((*super()._certify(plant).checks, Check("lyapunov", failed, 1, meaning)))

    def _proven_pair(self) -> tuple[Array, Array]:
        """The matrix whose eigenvalues P confines, and P, on the errors that the proof covers."""
        if self.method == "schur":
            return self.A + np.diag(self.alpha), self.lyapunov
        form = weierstrass(self.E, self.A)
        k, Z = form.finite, form.Z[:, : form.finite]
        F, P = form.slow, Z.T @ self.lyapunov @ Z
        if not has_one_order(self.E, self.alpha):
            F = F + form.P[:k] @ (self.E * self.alpha) @ Z
        if len(self.fixed_poles) and not positive_definite(P):  # it is 0 on the unobservable modes
            seen = np.linalg.eigh(P)[1][:, len(self.fixed_poles) :]
            return seen.T @ F @ seen, seen.T @ P @ seen
        return F, P

"""The full-order observer of a fractional plant: a design that is a `FractionalSystem`."""

from typing import Any, NoReturn

import numpy as np
import scipy.linalg
import scipy.optimize

from obstoolbox.design.regions import PoleRegion
from obstoolbox.errors import NotApplicableError
from obstoolbox.families.fractional.checks import certify_fractional
from obstoolbox.families.fractional.kernel import FractionalKernel
from obstoolbox.families.fractional.recursion import scaled_equations
from obstoolbox.families.fractional.runner import FractionalRunner
from obstoolbox.families.fractional.stability import characteristic, lasting_modes, trace_circle
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.linalg.norms import batches
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError
from obstoolbox.linalg.tolerances import Array, decay_rates
from obstoolbox.observers.base import ObserverDesign, matrix_variables
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.observers.runner import Runner
from obstoolbox.systems.statespace import period_of

_HORIZONS = (2**8, 2**12, 2**16)  # the peak is sought in the first whose later half is lower
_NODES = 4  # of Gauss's rule on each arc; arcs that resolve the determinant resolve every resonance


class FractionalObserver(ObserverDesign, FractionalSystem, tag="fractional observer"):
    """``E Delta^alpha xhat[k+1] = A xhat[k] + B u[k] + L (y[k] - C xhat[k] - D u[k])``.

    It is a `FractionalSystem` from ``[y, u]`` to its own state, with ``A - L C`` as its A. See
    `ObserverDesign` for the rest.

    With several orders it can happen that no constant L will do. Then the innovation also passes
    through first-order filters, whose states follow xhat, and the `method` is ``"filtered"``.

    Attributes
    ----------
    gain : ndarray or None
        L; None where there are filters.
    error_poles : ndarray
        The finite eigenvalues of the pencil ``(E, A - L C)``. With one order they lie inside the
        stability curve, which is not the unit circle. With several they do not decide stability.
    lyapunov : ndarray or None
        The P of the LMI that gave the gain, if one did. With ``method="schur"`` it meets
        ``F' P F < P`` for ``F = A + diag(alpha) - L C``.
    lyapunov_region : PoleRegion or None
        Where P proves the `error_poles` to be. With ``"schur"`` or several orders it is the unit
        disc, for the eigenvalues that ``A + E diag(alpha) - L C`` gives in their place.
    """

    lyapunov: Array | None = None
    lyapunov_region: PoleRegion | None = None

    def __init__(
        self,
        *,
        plant: FractionalSystem,
        gain: Array,
        method: str,
        filters: tuple[Array, Array, Array] | None = None,
        region: PoleRegion | None = None,
        nonnegative: bool = False,
        fixed_poles: Array | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        """`filters` is (F, G, H): ``Delta f[k+1] = F f + G innovation``, and ``H f`` joins the
        correction."""
        n, m, p = plant.nstates, plant.ninputs, plant.noutputs
        self.plant, self.method = plant, method
        self.gain = gain if filters is None else None
        self._design = {"gain": gain, "filters": filters}
        self._region, self._nonnegative = region, nonnegative
        self.fixed_poles = np.zeros(0, complex) if fixed_poles is None else fixed_poles
        F, G, H = filters or (np.zeros((0, 0)), np.zeros((0, p)), np.zeros((n, 0)))
        q, L = len(F), np.vstack([gain, G])
        FractionalSystem.__init__(
            self,
            np.hstack([np.vstack([plant.A, np.zeros((q, n))]) - L @ plant.C, np.vstack([H, F])]),
            np.hstack([L, np.vstack([plant.B, np.zeros((q, m))]) - L @ plant.D]),
            np.eye(n, n + q),
            alpha=np.append(plant.alpha, np.ones(q)),
            E=scipy.linalg.block_diag(plant.E, np.eye(q)),
            dt=plant.dt,
            **self._names(n + q),
        )
        try:
            self.error_poles = self.eigenvalues()
        except SingularPencilError:  # the certificate says so
            self.error_poles = np.zeros(0, complex)
        self.certificate = self._certify(plant) if certificate is None else certificate

    def _arguments(self) -> dict[str, Any]:
        public = ("plant", "method", "fixed_poles", "certificate")
        asked = {"region": self._region, "nonnegative": self._nonnegative}
        return {**{key: getattr(self, key) for key in public}, **self._design, **asked}

    def _state_from_plant(self, x: Array) -> Array:
        return np.pad(x, (0, self.nstates - len(x)))

    def _certify(self, plant: Any) -> Certificate:
        asked = []
        if self._region is not None:
            outside = int(np.sum(~self._region.contains(self.error_poles)))
            asked.append(Check("region", outside, 1, "the number of error poles off the region"))
        if self._nonnegative:
            negative = int(np.sum(self.B[:, : plant.noutputs] < 0))
            asked.append(Check("nonnegative", negative, 1, "the number of negative gains"))
        return certify_fractional(self, plant, *asked)

    def _at_rest(self) -> tuple[Array, Array, Array, Array]:
        return self.plant.A, self.plant.B, self.plant.C, self.plant.D  # differences vanish at rest

    def _is_ordinary(self) -> bool:
        """Whether it has no memory, so that its error does decay exponentially."""
        return bool(np.all(self.alpha[self.E.any(axis=0)] == 1))

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        rms, peak = self._noise_gains(weight)
        figures = {"noise_gain": rms, "peak_noise_gain": peak}
        figures["peaking"] = self._peaking(weight) if np.isfinite(rms) else np.inf
        if self._is_ordinary():
            rates = decay_rates(self.error_poles + 1, period_of(self))
            figures["decay_rate"] = float(rates.min(initial=np.inf))
        return figures

    def _peaking(self, weight: Array | None) -> float:
        """From the free response of the error to each unit error in the first guess."""
        K = self.C if weight is None else weight @ self.C
        for count in _HORIZONS:
            squares, rest = np.zeros(count), np.zeros((self.ninputs, count))
            for start in self.C:
                kernel = FractionalKernel(self.E, self.A, self.B, self.alpha, start)
                squares += np.sum((K @ kernel.advance(rest)) ** 2, axis=0)
            if squares.argmax() < count // 2:
                break
        return float(np.sqrt(squares.max()) / (np.linalg.norm(K) or 1))

    def _noise_gains(self, weight: Array | None) -> tuple[float, float]:
        """The H2 and the H-infinity norm from y, by the frequency response; inf if not stable."""
        E, A, left, right = scaled_equations(self.E, self.A)
        L, alpha = left[:, None] * self.B[:, : self.plant.noutputs], self.alpha
        C = self.C * right if weight is None else weight @ (self.C * right)
        circle = None if lasting_modes(E, A, alpha) else trace_circle(E, A, alpha)
        if circle is None:
            return np.inf, np.inf

        def singular_values(angles: Array) -> Array:
            values = []
            for some in batches(len(angles), len(A)):
                M = characteristic(E, A, alpha, 1j * angles[some])
                values.append(np.linalg.svd(C @ np.linalg.solve(M, L[None]), compute_uv=False))
            return np.vstack(values)

        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        halves = np.diff(circle.angles)[:, None] / 2
        angles = np.r_[0, (circle.angles[:-1, None] + halves * (1 + nodes)).ravel(), np.pi]
        values = singular_values(angles)
        power = np.sum(values[1:-1] ** 2, axis=1) @ (halves * weights).ravel() / np.pi

        top = int(np.argmax(values[:, 0]))
        low, high = angles[max(top - 1, 0)], angles[min(top + 1, len(angles) - 1)]
        refined = scipy.optimize.minimize_scalar(
            lambda t: -singular_values(np.array([low + t * (high - low)]))[0, 0], bounds=(0, 1)
        )
        return float(np.sqrt(power)), float(max(values[top, 0], -refined.fun))

    def _details(self) -> list[tuple[str, str]]:
        orders = np.unique(self.plant.alpha[self.plant.E.any(axis=0)])
        rows = [("alpha", ", ".join(f"{order:g}" for order in orders) or "no differences")]
        if self._is_ordinary():
            return rows
        return [*rows, ("decay", f"a power law, k^-{1 + orders[orders != 1][0]:g}")]

    def _runner(self, state: Array, memory: int | None = None) -> Runner:
        return FractionalRunner(self, self.plant, state, memory)

    def _variables(self) -> dict[str, Any]:
        equation = "E Delta^alpha z[k+1] = A z[k] + B [y[k]; u[k]]"
        return matrix_variables(self, equation, "E", "alpha")

    def _code(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotApplicableError(
            "export_c cannot write a fractional observer, which remembers every sample and so "
            "cannot run in fixed memory; export_mat writes its matrices"
        )

"""The steady-state Kalman filter as a design, and the check that it is optimal."""

import warnings
from typing import Any

import numpy as np

from obstoolbox.linalg.riccati import lyapunov
from obstoolbox.linalg.scaling import row_scales, state_scales
from obstoolbox.linalg.tolerances import EPS, RESIDUAL_LIMIT, Array, is_stable, nonzero
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.observers.linear.observer import LinearObserver


class KalmanObserver(LinearObserver, tag="kalman observer"):
    """A `LinearObserver` that keeps its noise model, so that `verify` can check its optimality."""

    def __init__(
        self,
        *,
        state_noise: Array,
        output_noise: Array,
        innovation: tuple[Array, Array, Array] | None = None,
        **arguments: Any,
    ) -> None:
        """The noises say how one unit white noise enters the state and the measurement.

        The measurement of a descriptor plant need not be y. Its `innovation` holds the matrix that
        predicts it from the filter's state, and the gains from it to that state and the estimate.
        """
        self._state_noise, self._output_noise = state_noise, output_noise
        self._innovation = innovation
        super().__init__(**arguments)

    def _arguments(self) -> dict[str, Any]:
        own = ("state_noise", "output_noise", "innovation")
        return super()._arguments() | {key: getattr(self, f"_{key}") for key in own}

    def _certify(self, plant: Any) -> Certificate:
        linear = super()._certify(plant)
        if not all(np.array_equal(getattr(plant, M), getattr(self.plant, M)) for M in "AC"):
            return linear  # the noise model is that of its own plant
        meaning = "the relative residual of the Riccati equation, at the filter's true covariance,"
        optimal = Check("optimality", self._riccati_residual(), RESIDUAL_LIMIT, meaning)
        return Certificate((*linear.checks, optimal))

    def _riccati_residual(self) -> float:
        """The share of the error's variance that the innovation could still explain.

        The covariance comes from the Lyapunov equation of the finished filter. A filter is optimal
        exactly when the error that it leaves is uncorrelated with its innovation.
        """
        p, discrete = self.plant.noutputs, bool(self.plant.dt)
        C, H, M = self._innovation or (self.plant.C, self.B[:, :p], self.D[:, :p])
        F, W, V = self.A, self._state_noise, self._output_noise
        if not (np.isfinite(F).all() and np.isfinite(H).all() and is_stable(F, discrete)):
            return np.inf
        if not C.size:
            return 0.0
        s = state_scales(F, C, B=np.linalg.norm(np.hstack([W, H @ V]), axis=1)[:, None])
        F, C, H, W, L = F * s / s[:, None], C * s, H / s[:, None], W / s[:, None], self.C * s
        drive = W - H @ V
        P = _steady_covariance(F, drive @ drive.T, discrete)
        S = V @ V.T + discrete * C @ P @ C.T
        units = nonzero(np.sqrt(np.abs(np.diag(S))))

        def explained(correlation: Array) -> float:
            scaled = (correlation / units).T
            return abs(np.sum(scaled * np.linalg.lstsq(S / np.outer(units, units), scaled)[0]))

        left = [explained((F @ P if discrete else P) @ C.T + drive @ V.T)]
        terms = [np.sum(W * W) + explained(H @ S)]
        if self.form == "current":
            rows = row_scales(np.hstack([L, M @ C]))[:, None]
            left.append(explained(rows * (L @ P @ C.T - M @ V @ V.T)))
            terms.append(np.trace(rows * L @ P @ (rows * L).T) + explained(rows * M @ S))
        return float(np.max(left / nonzero(np.array(terms))))


def _steady_covariance(F: Array, Q: Array, discrete: bool) -> Array:
    """The solution of the Lyapunov equation, solved again in units of each state's deviation.

    A badly scaled F costs the solver its accuracy. Its own entries cannot give the units: a delay's
    F is nearly nilpotent, and scaling by it would magnify its rounding.
    """
    with warnings.catch_warnings(action="ignore"):  # SciPy warns needlessly of slow poles
        variances = np.abs(np.diag(lyapunov(F, Q, discrete)))
        s = nonzero(np.sqrt(variances + EPS * variances.max()))
        return lyapunov(F * s / s[:, None], Q / np.outer(s, s), discrete) * np.outer(s, s)

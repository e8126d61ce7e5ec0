"""Ordinary linear observers: a design that is a `control.StateSpace`."""

import copy
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.spectra import match_poles
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array
from obstoolbox.observers.base import ObserverDesign, matrix_variables
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.linear.checks import certify_linear, solve_transform
from obstoolbox.observers.linear.figures import linear_figures
from obstoolbox.observers.linear.runner import LinearRunner
from obstoolbox.observers.outputs import OutputMap
from obstoolbox.observers.runner import Runner
from obstoolbox.observers.sampled import SampledModel, sampled_model
from obstoolbox.systems.plant import model_of


class LinearObserver(ObserverDesign, ct.StateSpace, tag="linear observer"):
    """The observer ``z' = F z + G u + H y``, ``w = P z + M y + N u`` of ``K x``.

    As a `control.StateSpace` it has ``A = F``, ``B = [H, G]``, ``C = P`` and ``D = [M, N]``.
    G and N hold the terms for the plant's feedthrough. See `ObserverDesign` for the rest.

    Attributes
    ----------
    transform : ndarray
        The matrix T such that the observer's state converges to ``T x``.
    form : str or None
        ``"predictor"`` or ``"current"`` where there is a `gain`. The state of either is the
        prediction of x. The current form adds ``gain @ innovation`` to it for its output.
    covariance : ndarray or None
        The steady covariance of the estimate's error, for a Kalman filter.
    """

    def __init__(
        self,
        *,
        A: Array,
        B: Array,
        C: Array,
        D: Array,
        plant: Any,
        functional: Array | None,
        transform: Array,
        method: str,
        known_inputs: Sequence[int],
        unknown: Array | None = None,
        gain: Array | None = None,
        form: str | None = None,
        requested_poles: Array | None = None,
        fixed_poles: Array | None = None,
        decay: float = 0.0,
        covariance: Array | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        """`functional` is None for the state. `unknown` is a distribution matrix, n by any, of
        unknown inputs besides those that `known_inputs` leaves out."""
        self.plant = plant
        self._estimates_state = functional is None
        self.functional = np.eye(plant.nstates) if functional is None else functional
        self.transform = transform
        self.method = method
        self.known_inputs = tuple(known_inputs)
        self._unknown = unknown
        self.gain = gain
        self.form = form
        self.covariance = covariance
        self._requested_poles = requested_poles
        self._decay = decay
        self.fixed_poles = np.zeros(0, complex) if fixed_poles is None else fixed_poles
        names = self._names(len(A))
        ct.StateSpace.__init__(self, A, B, C, D, plant.dt, remove_useless_states=False, **names)
        poles = np.linalg.eigvals(self.A) if np.isfinite(A).all() else np.full(len(A), np.nan)
        if requested_poles is not None:
            poles = match_poles(poles, requested_poles, bool(plant.dt))[1]
        self.error_poles = np.sort_complex(poles)
        self.certificate = self._certify(plant) if certificate is None else certificate

    def _arguments(self) -> dict[str, Any]:
        public = "A B C D plant transform method known_inputs gain form fixed_poles certificate"
        return {
            **{key: getattr(self, key) for key in public.split()},
            "functional": None if self._estimates_state else self.functional,
            "unknown": self._unknown,
            "requested_poles": self._requested_poles,
            "decay": self._decay,
            "covariance": self.covariance,
        }

    def _state_from_plant(self, x: Array) -> Array:
        return self.transform @ x

    def _certify(self, plant: Any) -> Certificate:
        return certify_linear(self, plant)

    def _certify_other(self, plant: Any) -> Certificate:
        # Its state may follow another function of that plant's state.
        return self._certify(plant) or copy.copy(self)._refit(plant)

    def _refit(self, plant: Any) -> Certificate:
        """Solve for the `transform` that suits `plant`, and check the observer with it."""
        start, fits = self.transform, []
        for visible_only in (False, True):
            self.transform = start
            for _ in range(2):  # the first T gives the scales of its states to the second
                self.transform = solve_transform(self, plant, visible_only)
            fits.append((self.transform, self._certify(plant)))
            if fits[-1][1]:
                break
        self.transform, self.certificate = max(fits, key=lambda fit: fit[1].passed)
        return self.certificate

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        return linear_figures(self, self.transform, weight)

    def _output_map(self) -> OutputMap:
        outputs = super()._output_map()
        assert outputs.matrices is not None
        C, M = outputs.matrices[0], self.D[:, : self.plant.noutputs]
        # Is C M the identity? Only its diagonal is judged, which is free of the outputs' units.
        gap, terms = np.abs(1 - np.diag(C @ M)), np.diag(np.abs(C) @ np.abs(M))
        return outputs._replace(copies_y=bool((gap <= RESIDUAL_LIMIT * terms).all()))

    def _error_equation(self) -> tuple[Array, Array, Array, Array, Array] | None:
        if not model_of(self.plant).is_state_space:
            return None
        p = self.plant.noutputs
        return self.A, self.B[:, :p], self.C, self.D[:, :p], self.transform

    def _runner(self, state: Array, hold_inputs: bool = False) -> Runner:
        return LinearRunner(self, state, hold_inputs)

    def _code(self, dt: Any, hold_inputs: bool) -> SampledModel:
        return sampled_model(self, self, self.transform, dt, hold_inputs).discretised()

    def _variables(self) -> dict[str, Any]:
        about = {"form": self.form or "", "transform": self.transform}
        return matrix_variables(self, "z' = A z + B [y; u]", **about)

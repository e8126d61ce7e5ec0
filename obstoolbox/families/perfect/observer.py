"""Perfect observers: a design that is a `DescriptorSystem` without finite poles."""

from collections.abc import Iterator
from typing import Any

import control as ct
import numpy as np

from obstoolbox.families.perfect.checks import certify_perfect
from obstoolbox.families.perfect.differentiators import filtered_polynomial, smoothed_polynomial
from obstoolbox.linalg.norms import hinf_norm
from obstoolbox.linalg.pencil.forms import ExplicitForm, trimmed
from obstoolbox.linalg.pencil.substitution import substituted_form
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign, matrix_variables
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.runner import Runner
from obstoolbox.observers.sampled import SampledModel, sampled_model
from obstoolbox.simulation.solvers.linear import LinearKernel
from obstoolbox.systems.arguments import as_number
from obstoolbox.systems.descriptor.system import DescriptorSystem
from obstoolbox.systems.operating import OperatingPoint, at_point
from obstoolbox.systems.statespace import period_of, state_space


class PerfectObserver(ObserverDesign, DescriptorSystem, tag="perfect observer"):
    """The observer ``xhat = V(s) y + W(s) u``, with polynomials V and W; exact for all t > 0.

    As a `DescriptorSystem` it is ``E z' = A z + B [y; u]``, ``xhat = C z + D [y; u]`` with a
    constant ``det(s E - A)``. Called at s it gives ``[V(s), W(s)]``. In discrete time s is the
    advance by one sample, so the system looks ahead, and what is built from it lags by `delay`.
    See `ObserverDesign` for the rest.

    Attributes
    ----------
    kind : str
        ``"reduced"``, ``"full"``, ``"polynomial"``, or ``"custom"`` for a hand-made one.
    chains : int or None
        The number of its chains of differentiators; None for a hand-made one.
    """

    def __init__(
        self,
        *,
        plant: Any,
        functional: Array | None,
        kind: str,
        chains: int | None = None,
        certificate: Certificate | None = None,
        **matrices: Array,
    ) -> None:
        """`matrices` are A, B, C, D and E. `functional` is None for the state."""
        self.plant, self.kind, self.chains = plant, kind, chains
        self._estimates_state = functional is None
        self.functional = np.eye(plant.nstates) if functional is None else functional
        self.method = f"perfect ({kind})"
        self.error_poles = np.zeros(0, complex)  # truly none, so that it can share a plot of poles
        DescriptorSystem.__init__(self, **matrices, dt=plant.dt, **self._names(len(matrices["A"])))
        self.certificate = self._certify(plant) if certificate is None else certificate

    @property
    def coefficients(self) -> Array:
        """The matrices on ``[y; u]`` and on its derivatives: ``coefficients[k]`` goes with s^k."""
        return self._transfer().D.copy()

    @property
    def V(self) -> Array:
        """The coefficients of V(s), the polynomial on y, from the constant up."""
        return trimmed(self.coefficients[:, :, : self.plant.noutputs])

    @property
    def L(self) -> Array:
        """The coefficients of W(s), the polynomial on u, from the constant up. It is no gain."""
        return trimmed(self.coefficients[:, :, self.plant.noutputs :])

    @property
    def degree(self) -> int:
        """The highest derivative of y or u that it takes."""
        return len(self._transfer().D) - 1

    @property
    def delay(self) -> int:  # type: ignore[override]
        """Samples by which `estimate` and `realizable` lag the state; 0 in continuous time."""
        return self.degree if self.dt else 0

    def equations(self) -> list[str]:
        """Each estimate in words, such as ``"xhat[1] = y[0]' - u[0]"``, to six digits."""
        terms, lines = self.coefficients, []
        for name, row in zip(self.output_labels, terms.transpose(1, 2, 0), strict=True):
            text = ""
            for label, factors in zip(self.input_labels, row, strict=True):
                for k in np.flatnonzero(factors)[::-1]:
                    size = f"{abs(factors[k]):.6g} "
                    sign = " - " if factors[k] < 0 else " + "
                    text += sign + size * (size != "1 ") + self._advanced(label, int(k))
            text = ("-" + text[3:] if text.startswith(" -") else text[3:]) or "0"
            lines.append(f"{self._advanced(name, 0)} = {text}")
        return lines

    def realizable(self, bandwidth: float | None = None) -> ct.StateSpace:
        """A proper approximation that can be built: the observer behind a low-pass filter.

        Its output is not x but x through a Butterworth filter of order `degree`, so it is not a
        verified design, and its name says so. In discrete time, without a `bandwidth`, it is
        exact but late: its output is ``x[k - delay]``.

        Parameters
        ----------
        bandwidth : float
            Of the filter, in rad/s. Optional in discrete time.

        Returns
        -------
        control.StateSpace
            With the observer's inputs and outputs.

        Examples
        --------
        >>> import obstoolbox as ot
        >>> observer = ot.perfect_observer(([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]))
        >>> observer.realizable(100).poles().real.round(9).tolist()
        [-100.0, -100.0]
        """
        if bandwidth is not None:
            bandwidth = as_number(bandwidth, "bandwidth", positive=True)
        elif not self.dt and self.degree:
            raise TypeError("a continuous perfect observer needs a bandwidth, in rad/s")
        label = "delayed" if bandwidth is None else "approximation"
        system = state_space(
            *filtered_polynomial(self.coefficients, bandwidth, period_of(self)),
            self.dt,
            name=f"{self.name}${label}",
            inputs=self.input_labels,
            outputs=self.output_labels,
        )
        if (point := self.operating_point) is None:
            return system
        return at_point(system, OperatingPoint([], point.inputs, point.outputs))

    def estimate(self, y: Any, u: Any = None, T: Any = None, x0: Any = None, **options: Any) -> Any:
        """Run the observer over recorded data; see `ObserverDesign.estimate`.

        In continuous time a whole record passes a centred smoothing differentiator, which has no
        lag and is least accurate within half a window of the ends. In discrete time the result
        at sample k is ``x[k - delay]``, exactly, from sample `delay` on.

        Parameters
        ----------
        y, u, T
            The record, as for any observer.
        x0 : array_like, optional
            Has no effect: the observer has no memory.
        **options
            ``window``: the width of the smoothing in seconds, 0 for none. By default each
            estimate gets the width that suits the noise in the data. ``bandwidth``: run
            `realizable` instead, which is causal; chunks and `stream` need this in continuous
            time. ``columns`` and ``jitter``: as for any observer.
        """
        return super().estimate(y, u, T, x0, _whole=not isinstance(y, Iterator), **options)

    def _runner(
        self,
        state: Array,
        window: float | None = None,
        bandwidth: float | None = None,
        _whole: bool = False,
    ) -> Runner:
        if window is not None:
            window = as_number(window, "window", nonnegative=True)
            if self.dt or bandwidth is not None:
                raise ValueError("window is for continuous time, and not with bandwidth")
        if self.dt or bandwidth is not None or not self.degree:
            return _CausalRunner(self.realizable(bandwidth))
        if not _whole:
            raise ValueError(
                "the smoothing differentiator of a perfect observer looks ahead, so it needs the "
                "whole record; for chunks or single samples pass bandwidth=, in rad/s"
            )
        return _SmoothingRunner(self.coefficients, window)

    def _variables(self) -> dict[str, Any]:
        return matrix_variables(self, "E z' = A z + B [y; u]", "E")

    def _code(self, dt: Any, hold_inputs: bool, bandwidth: Any = None) -> SampledModel:
        system = self.realizable(bandwidth)
        note = f"The estimate at sample k is x[k - {self.delay}]." if self.delay else ""
        if bandwidth is not None:
            note = f"An approximation: x behind a low-pass filter at {bandwidth:g} rad/s. "
        return sampled_model(self, system, None, dt, hold_inputs, note).discretised()

    def _arguments(self) -> dict[str, Any]:
        public = "A B C D E plant kind chains certificate"
        functional = None if self._estimates_state else self.functional
        return {**{key: getattr(self, key) for key in public.split()}, "functional": functional}

    def _transfer(self) -> ExplicitForm:
        return self._explicit(substituted_form)

    def _state_from_plant(self, x: Array) -> Array:
        return np.zeros(self.nstates)  # it has no memory, so any state will do

    def _certify(self, plant: Any) -> Certificate:
        return certify_perfect(self, plant, self.functional)

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        V, period = self.V if weight is None else trimmed(weight @ self.V), period_of(self)
        if period:
            noise = float(np.linalg.norm(V))
            peak = hinf_norm(*filtered_polynomial(V, None, period), True)
        else:
            noise = np.inf if V.any() else 0.0
            peak = np.inf if len(V) > 1 else np.linalg.svd(V[0], compute_uv=False).max(initial=0)
        return {
            "decay_rate": np.inf,
            "settling_time": self.delay * period,
            "noise_gain": noise,
            "peak_noise_gain": float(peak),
        }

    def _details(self) -> list[tuple[str, str]]:
        if self.dt:
            return [("delay", f"{self.delay} samples")]
        return [("derivatives", f"{len(self.V) - 1} of y, {len(self.L) - 1} of u")]

    def _advanced(self, label: str, k: int) -> str:
        if self.dt:
            return f"{label}(k+{k})" if k else f"{label}(k)"
        return label + "'" * k


class _CausalRunner:
    """Runs the realizable form, from the state that a constant first sample would have left."""

    def __init__(self, system: ct.StateSpace) -> None:
        self._system = system
        self._kernel: LinearKernel | None = None

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        if self._kernel is None:
            system, first = self._system, np.concatenate([y[:, 0], u[:, 0]])
            state = np.resize(first, system.nstates)  # the filtered inputs come first
            if not system.dt:
                state[len(first) :] = 0
            matrices = system.A, system.B, system.C, system.D
            self._kernel = LinearKernel(*matrices, period_of(system), state)
        return self._kernel.advance(time, y, u)


class _SmoothingRunner:
    def __init__(self, terms: Array, window: float | None) -> None:
        self._terms, self._window = terms, window

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        return smoothed_polynomial(self._terms, time, np.vstack([y, u]), self._window)

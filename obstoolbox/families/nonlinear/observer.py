"""The proven observer: a copy of the plant, continued past the box, and a constant gain."""

from collections.abc import Callable, Set
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from obstoolbox.families.nonlinear.box import Box, in_words
from obstoolbox.families.nonlinear.checks import certify
from obstoolbox.families.nonlinear.model import BoxedModel
from obstoolbox.families.nonlinear.runner import NonlinearRunner
from obstoolbox.families.nonlinear.synthesis import Proof
from obstoolbox.families.nonlinear.watch import BoxWatch
from obstoolbox.linalg.norms import h2_norm, hinf_norm
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.observers.linear.figures import peaking
from obstoolbox.observers.outputs import OutputMap
from obstoolbox.observers.prediction import LogRun
from obstoolbox.observers.runner import Runner
from obstoolbox.observers.sampled import TracedStep, export_period
from obstoolbox.systems.arguments import as_count, listing
from obstoolbox.systems.nonlinear import source, stored
from obstoolbox.systems.nonlinear.tracing import KERNEL
from obstoolbox.systems.plant import PlantModel, Realisation, Term

#: A Runge-Kutta step in fastest time constants: the default, and about where it turns unstable.
_ACCURATE_STEP, _STABLE_STEP = 0.25, 2.5
#: Most steps between two samples, unless they are asked for.
_MOST_SUBSTEPS = 1_000_000
#: A count of steps that is this little over a whole number is that number.
_WHOLE = 1e-6


class NonlinearObserver(ObserverDesign, ct.NonlinearIOSystem, tag="nonlinear observer"):
    """The observer ``xhat' = f(xhat, u) + L (y - h(xhat, u))``, from `nonlinear_observer`.

    It is a `control.NonlinearIOSystem` from ``[y, u]`` to its own state. It keeps the plant's
    equations as they were when it was made. See `ObserverDesign` for the rest.

    Attributes
    ----------
    gain : ndarray
        L.
    lyapunov : ndarray
        The matrix P of the proof.
    decay : float
        The proven rate: ``e' P e`` falls at least as fast as ``exp(-2 decay t)``.
    bounds, input_bounds : ndarray
        The box in which that holds, with the lower bounds above the upper ones.
    measured_states : list of str
        The states that the nonlinear terms take from y and not from the estimate. There are none
        unless the proof needs it.
    error_poles : ndarray
        The eigenvalues of ``A - L C`` at the middle of the slopes.
    """

    gain: Array

    def __init__(
        self,
        *,
        plant: Any,
        bounds: Array,
        input_bounds: Array,
        gain: Array,
        lyapunov: Array,
        multipliers: Array,
        decay: float,
        measured: bool,
        method: str,
    ) -> None:
        self.plant, self.method = plant, method
        self.bounds, self.input_bounds = bounds, input_bounds
        self.gain, self.lyapunov, self._multipliers, self.decay = gain, lyapunov, multipliers, decay
        model, n = BoxedModel(plant, Box(bounds, input_bounds)), plant.nstates
        slopes = model.slopes(measured)
        self.measured_states = model.measured_states if measured else []
        self._centre, self._spread = slopes.centre, slopes.spread
        self._sensors = model.terms.sensors
        self._traced = model.traced
        self._timed = any(function.depends_on("t") for function in model.traced)
        self._feedthrough = model.traced.output.depends_on("u")
        self._nodes = model.equation(slopes, gain)
        self._equation = source.python_function(self._nodes)
        ct.NonlinearIOSystem.__init__(
            self, self._update, _state, dt=plant.dt or 0, **self._names(n)
        )
        self.error_poles = np.sort_complex(np.linalg.eigvals(self._error_matrix))
        self.certificate = self._certificate(model)

    def plant_model(self) -> PlantModel:
        """Its answers to the plant interface."""
        return _ObserverModel(self)

    def _update(self, t: float, x: Any, u: Any, params: Any = None) -> Array:
        return self._equation(t, np.ravel(x), np.ravel(u))[: self.nstates]

    def _arguments(self) -> dict[str, Any]:
        public = ("plant", "bounds", "input_bounds", "gain", "lyapunov", "decay", "method")
        private = {"multipliers": self._multipliers, "measured": bool(self.measured_states)}
        return {key: getattr(self, key) for key in public} | private

    @property
    def _error_matrix(self) -> Array:
        return self._centre[: self.nstates] - self.gain @ self._centre[self.nstates :]

    def _certify(self, plant: Any) -> Certificate:
        return self._certificate(BoxedModel(plant, Box(self.bounds, self.input_bounds)))

    def _certificate(self, model: BoxedModel) -> Certificate:
        if np.isnan(self.lyapunov).any():
            meaning = (
                f"the number of searches that found no P to prove decay={self.decay:g} for all "
                "slopes in the box (the gain may still converge)"
            )
            return Certificate((Check("decay", 1, 1, meaning),))
        proof = Proof(self.gain, self.lyapunov, self._multipliers, self.decay)
        return certify(model, model.slopes(bool(self.measured_states)), proof, self._equation)

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        K = np.eye(self.nstates) if weight is None else weight
        noise = self._error_matrix, self.gain, K, 0 * K @ self.gain, bool(self.dt)
        gains = {"noise_gain": h2_norm(*noise), "peak_noise_gain": hinf_norm(*noise)}
        growth = peaking(self._error_matrix, np.eye(self.nstates), K, K, bool(self.dt))
        return {"decay_rate": self.decay, **gains, "peaking": growth}

    def _details(self) -> list[tuple[str, str]]:
        plant, measured = self.plant, listing(self.measured_states)
        labels = [*plant.state_labels, *plant.input_labels]
        box = in_words(np.hstack([self.bounds, self.input_bounds]), labels)
        rows = [("decay rate", f"at least {self.decay:.4g}, from any first estimate")]
        rows.append(("proven for", box or "all states and inputs"))
        return rows + [("terms take from y", measured)] * bool(measured)

    def _remarks(self, time: Array, read: Callable[[str], Array], known: Set[str]) -> list[str]:
        watch = BoxWatch(self)
        if "truth" not in known:
            return watch.of_signals(time, read("y"), read("u"), read("estimate"))
        inputs = watch.of_inputs(time, read("u")) if "u" in known else []
        return watch.of_model(time) + watch.of_truth(time, read("truth")) + inputs

    def _predicted(self, t: float, x: Array, u: Array) -> Array:
        missing = np.full(self.plant.noutputs, np.nan)
        return self._equation(t, x, np.concatenate([missing, u]))[self.nstates :]

    def _measured_states(self, time: Array, y: Array, u: Array) -> Array:
        """The bounded states that the outputs give directly; NaN for the others."""
        states, origin = np.full((self.nstates, len(time)), np.nan), np.zeros(self.nstates)
        sensors = {j: s for j, s in self._sensors.items() if np.isfinite(self.bounds[:, j]).any()}
        if sensors:
            varying = self._timed or self._feedthrough
            samples = zip(time, u.T, strict=True) if varying else [(time[0], u[:, 0])]
            offsets = np.transpose([self._predicted(t, origin, inputs) for t, inputs in samples])
            for j, (i, factor) in sensors.items():
                states[j] = (y[i] - offsets[i]) / factor
        return states

    def _output_map(self) -> OutputMap:
        return OutputMap(self._predicted)

    def _innovations(self, run: LogRun) -> Array:
        if not self.dt:
            return super()._innovations(run)
        samples = zip(run.time, run.estimates.T, run.u.T, strict=True)
        innovations = run.y - np.transpose([self._predicted(*sample) for sample in samples])
        innovations[:, 0] = np.nan
        return innovations

    def _runner(self, state: Array, hold_inputs: bool = False, substeps: Any = None) -> Runner:
        return NonlinearRunner(self, state, hold_inputs, self._as_substeps(substeps))

    @cached_property
    def _kernel(self) -> Any:
        return source.numba_kernel(KERNEL, {"value": (self._nodes, 0)})

    @cached_property
    def _fastest(self) -> float:
        """A bound on the observer's poles for all slopes, with all outputs and with none."""
        A, (dA, dC) = self._centre[: self.nstates], np.vsplit(self._spread, [self.nstates])
        sizes = abs(A) + dA, abs(self._error_matrix) + dA + abs(self.gain) @ dC
        return float(max(abs(np.linalg.eigvals(M)).max() for M in sizes))

    def _as_substeps(self, substeps: Any) -> int | None:
        if substeps is not None and self.dt:
            raise ValueError("substeps applies only to a continuous observer")
        return None if substeps is None else as_count(substeps, "substeps", 1)

    def _steps(self, spans: Array, substeps: int | None) -> Array:
        """The Runge-Kutta steps for each of these times between samples."""
        longest = spans.max(initial=0)
        if substeps is not None:
            if substeps < (least := np.ceil(longest * self._fastest / _STABLE_STEP)):
                raise ValueError(
                    f"the integration may be unstable with substeps={substeps}; samples "
                    f"{longest:g} apart need at least {least:.0f}"
                )
            return np.full(len(spans), substeps)
        if (most := longest * self._fastest / _ACCURATE_STEP) > _MOST_SUBSTEPS:
            raise ValueError(
                f"the observer is too fast for samples {longest:g} apart, which would take "
                f"{most:.3g} Runge-Kutta steps; check the unit of time, or cut the log there"
            )
        return np.maximum(np.ceil(spans * self._fastest / _ACCURATE_STEP - _WHOLE), 1).astype(int)

    def _code(self, dt: Any, hold_inputs: bool, substeps: Any = None) -> TracedStep:
        period, substeps = export_period(self, dt), self._as_substeps(substeps)
        count = 0 if self.dt else int(self._steps(np.array([period]), substeps)[0])
        rows = "; ".join(f"{key}: {text}" for key, text in self._details())
        pole = self.error_poles[np.argmax(self.error_poles.real)]
        slowest = 1 - abs(pole) if self.dt else -np.expm1(pole.real * (period or 0) / count)
        return TracedStep(self._nodes, period, count, hold_inputs, self._timed, slowest, f"{rows}.")

    def _variables(self) -> dict[str, Any]:
        own = {"L": self.gain, "P": self.lyapunov, "decay": self.decay, "bounds": self.bounds}
        equation = "z' = f(z, u) + L (y - h(z, u)), estimate = z, within the bounds"
        about = {"equation": equation, "measured_states": ", ".join(self.measured_states)}
        return own | {"input_bounds": self.input_bounds, "design": about}


def _state(t: float, x: Any, u: Any, params: Any) -> Array:
    return np.array(x, dtype=float).ravel()


class _ObserverModel(PlantModel):
    """The estimate is the state, so a loop through the observer is not algebraic."""

    def realisation(self, name: str, memory: Any = None) -> Realisation:
        n, m = self.system.nstates, self.system.ninputs
        quick, replayed = self.system._equation, stored.traceable(self.system._nodes[:n])

        def update(t: float, x: Array, u: Array) -> Array:
            return replayed(t, x, u, {}) if x.dtype == object else quick(t, x, u)[:n]

        terms = [Term(name, update, n, range(m), True)]
        B, D = np.eye(n, m + n, m), np.zeros((n, m + n))
        return Realisation(np.zeros((n, n)), B, np.eye(n), D, terms=terms)

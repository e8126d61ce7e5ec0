"""What every observer design has, whatever its family."""

import html
import re
from collections.abc import Callable, Iterable, Mapping, Set
from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import Certificate
from obstoolbox.observers.estimation import Estimator
from obstoolbox.observers.outputs import OutputMap, combination
from obstoolbox.observers.prediction import LogRun, innovations
from obstoolbox.signals.labels import numbered
from obstoolbox.systems.arguments import as_vector, format_poles, listing
from obstoolbox.systems.operating import OperatingPoint, operating_point, origin_of
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of
from obstoolbox.systems.storage import Storable

_NO_POLES = np.zeros(0, complex)


class ObserverDesign(Estimator, Storable):
    """A verified observer. Every design is also a system of the fitting class.

    Its inputs are the plant's outputs and then the plant's known inputs, under the plant's own
    labels. Designs come from the design functions; their constructors are not public.

    A new family sets `plant`, `method` and `certificate`, and defines ``_certify``, ``_runner``
    and ``_arguments``. Every other attribute and hook has a default, which works or refuses in
    words. The manual's page on the architecture lists them.

    Attributes
    ----------
    plant : system
        A copy of the plant that it was designed for.
    functional : ndarray
        The matrix K of the estimated quantity ``K x``; the identity for a state observer.
    method : str
        The method that built it.
    error_poles : ndarray
        The poles of the estimation error; empty where it has none.
    fixed_poles : ndarray
        Those of them that the method could not move.
    gain : ndarray or None
        The injection gain L, in the sign of ``A - L C``, where the observer has one.
    known_inputs : tuple of int
        The inputs of the plant that the observer reads.
    certificate : Certificate
        The checks that it passed.
    """

    plant: Any
    method: str
    certificate: Certificate
    error_poles: Array = _NO_POLES
    fixed_poles: Array = _NO_POLES
    gain: Array | None = None

    #: False where it was asked for some ``K x``, even if that K is the identity.
    _estimates_state = True
    #: How unknown inputs that are no inputs of the plant enter its state equation.
    _unknown: Array | None = None

    # From the system class.
    name: str
    nstates: int
    input_labels: list[str]
    output_labels: list[str]

    #: Samples by which `estimate` lags the truth. Not 0 only for discrete perfect observers.
    delay: int = 0

    @cached_property
    def functional(self) -> Array:
        """The matrix K of the estimated quantity ``K x``."""
        return np.eye(self.plant.nstates)

    @cached_property
    def known_inputs(self) -> tuple[int, ...]:
        """The inputs of the plant that the observer reads."""
        return tuple(range(self.plant.ninputs))

    @cached_property
    def label(self) -> str:
        """What was built, as tables and summaries name it; as a rule the `method`."""
        return self.method

    @property
    def order(self) -> int:
        """The number of states of the observer."""
        return self.nstates

    @property
    def operating_point(self) -> OperatingPoint | None:
        """Its own state, inputs and estimate at the point of a plant from `linearize`."""
        if (point := operating_point(self.plant)) is None or not model_of(self).has_linear_part:
            return None
        signals = np.r_[point.outputs, point.inputs[list(self.known_inputs)]]
        x = point.states
        return OperatingPoint(self._state_from_plant(x), signals, self.functional @ x)

    def _certify(self, plant: Any) -> Certificate:
        """Check the observer as it stands now against `plant`, which has the right sizes."""
        raise NotImplementedError

    def _certify_other(self, plant: Any) -> Certificate:
        """The same for a plant of the user's, for a family that must first adapt itself to it."""
        return self._certify(plant)

    def _figures(self, weight: Array | None = None) -> dict[str, float]:
        """The columns of `compare`, for ``weight @ estimate``, less any that do not apply."""
        return {}

    def _innovations(self, run: LogRun) -> Array:
        """For `compare`: each y of its run over a log, less a prediction that has not seen it."""
        return innovations(self, run)

    def _remarks(self, time: Array, read: Callable[[str], Array], known: Set[str]) -> list[str]:
        """Warnings for a simulation that left what was verified.

        `read` gives the `known` ones of the signals "y", "u", "estimate" and "truth".
        """
        return []

    def _poles(self) -> Array:
        """The error poles, for a tool that cannot do without them."""
        if self.error_poles is _NO_POLES:
            raise self._refusal("has no error poles; judge it by plot_errors or compare")
        return self.error_poles

    def _code(self, *arguments: Any, **options: Any) -> Any:
        """What exported code computes at each sample. `export_c` passes dt and hold_inputs."""
        raise self._refusal("offers no code for export_c; run it in Python, with its stream()")

    def _variables(self) -> dict[str, Any]:
        """The family's own variables for `export_mat`; a dict ``design`` joins that struct."""
        raise self._refusal("offers no matrices for export_mat; store it with pickle")

    def _output_map(self) -> OutputMap:
        """How the plant's outputs follow from the estimate and the known inputs."""
        plant, model, known = self.plant, model_of(self.plant), list(self.known_inputs)
        needed = plant.C if model.has_linear_part else np.eye(plant.nstates)
        if (C := combination(self.functional, needed)) is None:
            raise NotApplicableError(
                "a residual needs an estimate of the outputs, and this design's K x does not hold "
                "C x; use an observer of the whole state"
            )
        if model.has_linear_part:
            D, point = plant.D[:, known], origin_of(plant)
            bias = point.outputs - plant.C @ point.states - D @ point.inputs[known]
            return OutputMap(lambda t, estimate, u: C @ estimate + D @ u + bias, (C, D), bias=bias)
        spread = np.eye(plant.ninputs)[:, known]
        return OutputMap(lambda t, estimate, u: np.ravel(model.output(t, C @ estimate, spread @ u)))

    def _at_rest(self) -> tuple[Array, Array, Array, Array]:
        """The plant's equilibria ``0 = A x + B u``, ``y = C x + D u``, for tracking a reference."""
        if not (model := model_of(self.plant)).has_linear_part:
            raise self._refusal(
                "has a nonlinear plant, for which track finds no constant feedforward gain; give "
                "integral=, or a reference for the inputs"
            )
        E, A, B, C, D = model.linear_part()
        return A - E if self.plant.dt else A, B, C, D

    def _names(self, order: int) -> dict[str, list[str]]:
        """The labels for the constructor of its system class: inputs, outputs and states."""
        plant = self.plant
        inputs = [*plant.output_labels, *(plant.input_labels[i] for i in self.known_inputs)]
        if repeated := sorted({label for label in inputs if inputs.count(label) > 1}):
            raise ValueError(
                f"the plant has an input and an output both named {repeated[0]!r}; an observer "
                "reads both, so give them different names"
            )
        outputs = [_hat(label) for label in plant.state_labels]
        if not self._estimates_state:
            outputs = numbered("zhat", len(self.functional))
        return {"inputs": inputs, "outputs": outputs, "states": numbered("z", order)}

    def _error_equation(self) -> tuple[Array, Array, Array, Array, Array] | None:
        """F, H, L, M and T, where ``e = T x - z`` obeys a linear equation of its own."""
        return None

    def _refusal(self, why: str) -> NotApplicableError:
        return NotApplicableError(f"this observer ({self.label}) {why}")

    def _state_from_plant(self, x: Array) -> Array:
        """The state in which the observer believes that the plant is in state `x`."""
        return x

    def _initial_state(self, x0: Any, name: str) -> Array:
        """The observer's state from None, a number, its own state or a guess of the plant's."""
        n = self.plant.nstates
        if x0 is None:
            return self._state_from_plant(origin_of(self.plant).states.copy())
        if np.ndim(x0) == 0 or np.size(x0) == n != self.nstates:
            return self._state_from_plant(as_vector(x0, name, n))
        why = f"the observer's state; or {n}, a guess of the plant's" if n != self.nstates else ""
        return as_vector(x0, name, self.nstates, why)

    def _details(self) -> list[tuple[str, str]]:
        """The family's own rows of the summary."""
        return []

    def _summary(self) -> list[tuple[str, str]]:
        period = period_of(self)
        rows = [
            ("order", f"{self.order} (plant: {self.plant.nstates})"),
            ("time", f"discrete, dt = {period:g}" if period else "continuous"),
            ("inputs", listing(self.input_labels)),
            ("outputs", listing(self.output_labels)),
            ("error poles", format_poles(self.error_poles)),
        ]
        if (point := operating_point(self.plant)) is not None:
            values = (listing([f"{v:.6g}" for v in part]) or "none" for part in point)
            rows.append(("operating point", "x = {}; u = {}".format(*values)))
        if len(self.fixed_poles):
            rows.append(("fixed poles", format_poles(self.fixed_poles)))
        verdict = "passed" if self.certificate else "FAILED"
        checks = ", ".join(check.name for check in self.certificate.checks)
        return [*rows, *self._details(), ("certificate", f"{verdict} ({checks})")]

    def __str__(self) -> str:
        rows = self._summary()
        width = max(len(key) for key, _ in rows)
        lines = [f"  {key:<{width}}  {value}" for key, value in rows]
        return "\n".join([f"Observer ({self.label})", *lines])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self.label}, order {self.order}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(key)}</th><td>{html.escape(value)}</td></tr>"
            for key, value in self._summary()
        )
        caption = f"<caption>Observer ({html.escape(self.label)})</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'

    def _repr_markdown_(self) -> None:
        return None


def as_design(value: Any, name: str) -> ObserverDesign:
    """Check that an argument is a design."""
    if not isinstance(value, ObserverDesign):
        raise TypeError(
            f"{name} must be an observer design, such as luenberger_observer returns; got "
            f"{type(value).__name__}. Wrap a hand-made observer with custom_observer"
        )
    return value


def as_designs(designs: Any) -> dict[Any, ObserverDesign]:
    """Designs by name, from a mapping, one design, or a sequence, which is named by label."""
    if isinstance(designs, Mapping):
        named = {key: as_design(value, f"designs[{key!r}]") for key, value in designs.items()}
    else:
        named = {}
        several = isinstance(designs, Iterable) and not hasattr(designs, "dt")
        for k, value in enumerate(designs if several else [designs]):
            label = as_design(value, f"designs[{k}]").label
            named[f"{label} ({k})" if label in named else label] = value
    if not named:
        raise ValueError("designs must hold at least one design")
    return named


def matrix_variables(design: Any, equation: str, *extras: str, **about: Any) -> dict[str, Any]:
    """For `export_mat`: A, B, C and D, the attributes `extras`, and the state `equation`."""
    about["equation"] = f"{equation}, estimate = C z + D [y; u]"
    return {**{key: getattr(design, key) for key in (*"ABCD", *extras)}, "design": about}


def _hat(label: str) -> str:
    # python-control reads a bracket as an index, so it has to stay at the end.
    if indexed := re.fullmatch(r"(.+)(\[\d+\])", label):
        base, index = indexed.groups()
        return f"xhat{index}" if base == "x" else f"{base}_hat{index}"
    return f"{label}_hat"

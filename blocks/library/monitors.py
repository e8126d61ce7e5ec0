"""Blocks that judge an estimate. Their figures are the rows of `Run.metrics`."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from blocks.block import Block, Icon, Threshold, as_channels
from blocks.library.captions import number
from blocks.parameters import settable
from obstoolbox.toolkit import (
    Array,
    BlockEquations,
    as_design,
    as_matrix,
    as_number,
    error_metrics,
    rms_and_peak,
    truth_labels,
    warn,
    warn_of_rounding,
)

#: The stack level of a warning at which `Run.metrics` was called.
_CALLER_OF_METRICS = 5


class ErrorMonitor(Block, name="monitor"):
    """``error = K x - estimate``. Ports: ``x`` and ``estimate`` in; ``error`` and ``truth`` out.

    Its figures, of the error's Euclidean norm, are ``rms_error``, ``peak_error``,
    ``final_error`` and ``settling_time``. The last counts from the start of the run, and is inf
    if the error has not settled by its end.

    Parameters
    ----------
    design : ObserverDesign or array_like
        The design, which gives K; or K itself, for a true plant with other states.
    tolerance : float, optional
        The size under which the error has settled. The default is 2 % of its peak.
    name : str, optional
        The block's name.
    """

    drawn_as = Icon(fill="#ece4f7")

    @settable
    def __init__(
        self, design: Any, *, tolerance: float | None = None, name: str | None = None
    ) -> None:
        super().__init__(name)
        is_design = hasattr(design, "dt")
        self._K = as_design(design, "design").functional if is_design else as_matrix(design, "K")
        self._design = design if is_design else None
        self.tolerance = (
            None if tolerance is None else as_number(tolerance, "tolerance", nonnegative=True)
        )
        if tolerance is not None:
            self.drawn_as = replace(self.drawn_as, parameters=[f"tolerance {number(tolerance)}"])
        self.add_input("x", self._K.shape[1])
        self.add_input("estimate", len(self._K))
        self._label(truth_labels(design) if is_design else len(self._K))

    def _label(self, labels: Any) -> None:
        self.add_output("error", labels, plotted=True)
        self.add_output("truth", labels)

    def write_equations(self, eq: BlockEquations) -> None:
        eq.gain(self._K, "x", "truth")
        eq.gain(np.c_[self._K, -np.eye(len(self._K))], ["x", "estimate"], "error")

    def _remarks(self, time: Array, read: Callable[[str], Array]) -> list[str]:
        return [] if self._design is None else self._design._remarks(time, read, {"truth"})

    def _thresholds(self) -> dict[str, Threshold]:
        if self.tolerance is None:
            return {}
        return {"error": Threshold("tolerance", np.array(self.tolerance))}

    def compute_metrics(self, time: Array, read: Callable[[str], Array]) -> dict[str, float]:
        error, truth = read("error"), read("truth")
        warn_of_rounding(error, truth, "error", _CALLER_OF_METRICS)
        return error_metrics(time, error, truth, self.tolerance)


class ResidualMonitor(Block, name="residual"):
    """``residual = y - C estimate - D u``, with an alarm. It needs no true state.

    For a nonlinear plant it is ``y - h(t, estimate, u)``, with any unknown inputs at 0. For a
    plant from `obstoolbox.linearize`, all three signals count from the operating point.

    Ports: ``y``, the known inputs ``u`` and ``estimate`` in; ``residual`` and ``alarm`` out. The
    alarm is 1 while the residual is over the threshold, and otherwise 0. With a discrete design
    the residual is taken at its sample instants. ``u`` may be left unconnected where D is 0.

    Its figures are ``rms_residual`` and ``peak_residual``, of the Euclidean norm, and
    ``alarm_time``: the first of the run's times with an alarm, or inf if there is none.

    Parameters
    ----------
    design : ObserverDesign
        A design that estimates the state, or at least ``C x``. One that passes y straight to its
        estimate, as a reduced-order observer does, has no residual, and brings a warning.
    threshold : float or array_like
        One number limits the norm of the residual; a sequence limits each entry's size.
    start : float, optional
        The time before which there is no alarm, so that the observer can converge. The figures
        count from then.
    name : str, optional
        The block's name.
    """

    drawn_as = ErrorMonitor.drawn_as

    @settable
    def __init__(
        self, design: Any, threshold: Any, *, start: float | None = None, name: str | None = None
    ) -> None:
        super().__init__(name)
        plant = as_design(design, "design").plant
        self.threshold = as_channels(plant.noutputs, threshold=threshold)[1]
        if (self.threshold < 0).any():
            raise ValueError(f"threshold must be 0 or more; got {threshold}")
        self._start = -np.inf if start is None else as_number(start, "start")
        self.design, outputs = design, design._output_map()
        if outputs.copies_y:
            warn(
                "this observer copies y into its estimate, so the residual is always 0 and no "
                "fault can raise an alarm; use a full-order observer in predictor form",
                stacklevel=3,
            )
        self.time_base = design.dt or None
        self.add_input("y", plant.output_labels)
        needs_u = outputs.matrices is None or outputs.matrices[1].any()
        self.add_input("u", len(design.known_inputs), optional=not needs_u)
        self.add_input("estimate", design.output_labels)
        self.add_output("residual", plant.output_labels, plotted=True)
        self.add_output("alarm", ["alarm"], plotted=True, indicator=True)
        self.drawn_as = replace(self.drawn_as, parameters=[f"threshold {number(self.threshold)}"])

    def _thresholds(self) -> dict[str, Threshold]:
        return {"residual": Threshold("threshold", self.threshold, self._start, "alarm")}

    def write_equations(self, eq: BlockEquations) -> None:
        outputs, p = self.design._output_map(), len(eq["y"])
        if outputs.matrices is None:
            predicted = eq.function(outputs.predict, ["estimate", "u"], p, timed=True)
        else:
            C, D = outputs.matrices
            predicted = eq.gain(np.c_[C, D[:, : len(eq["u"])]], ["estimate", "u"], p)
            if np.any(outputs.bias):
                both = [predicted, eq.constant(outputs.bias, p)]
                predicted = eq.gain(np.tile(np.eye(p), 2), both, p)
        eq.sample(eq.gain(np.c_[np.eye(p), -np.eye(p)], ["y", predicted], p), "residual")
        alarm = functools.partial(_alarm, self.threshold, self._start)
        eq.function(alarm, "residual", "alarm", timed=True, vectorised=True)

    def compute_metrics(self, time: Array, read: Callable[[str], Array]) -> dict[str, float]:
        warn_of_rounding(read("residual"), read("y"), "residual", _CALLER_OF_METRICS)
        watched, alarms = time >= self._start, time[read("alarm")[0] > 0]
        figures = rms_and_peak(time[watched], read("residual")[:, watched], "residual")
        return figures | {"alarm_time": float(alarms.min(initial=np.inf))}


def _alarm(threshold: Array, start: float, time: Any, residual: Array) -> Array:
    if threshold.ndim:
        over = (np.abs(residual.T) > threshold).any(axis=-1)
    else:
        over = np.linalg.norm(residual, axis=0) > threshold
    return np.array([over & (time >= start)], dtype=float)

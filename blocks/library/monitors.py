"""Blocks that judge an estimate. Their figures are the rows of `Run.metrics`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from blocks.block import Block, Site, as_channels
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array
from obstoolbox.observers.base import ObserverDesign, as_design
from obstoolbox.observers.scenario import combination, truth_labels
from obstoolbox.signals.metrics import error_metrics, root_mean_square, sizes
from obstoolbox.simulation.network.elements import Function
from obstoolbox.systems.arguments import as_matrix, as_number
from obstoolbox.systems.conversion import kind_of


class ErrorMonitor(Block):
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

    _default_name = "monitor"
    _shown = ("error",)

    def __init__(
        self, design: Any, *, tolerance: float | None = None, name: str | None = None
    ) -> None:
        super().__init__(name)
        is_design = isinstance(design, ObserverDesign) or hasattr(design, "dt")
        self._K = as_design(design, "design").functional if is_design else as_matrix(design, "K")
        self._tolerance = (
            None if tolerance is None else as_number(tolerance, "tolerance", nonnegative=True)
        )
        self._ports(truth_labels(design) if is_design else len(self._K))

    def _ports(self, labels: Any) -> None:
        self.inputs = self.outputs = ()
        self._input("x", self._K.shape[1])
        self._input("estimate", len(self._K))
        self._output("error", labels)
        self._output("truth", labels)

    def _build(self, site: Site) -> None:
        network, difference = site.network, np.c_[self._K, -np.eye(len(self._K))]
        network.add_gain(site.name, site["x"], site["truth"], self._K)
        network.add_gain(site.name, np.r_[site["x"], site["estimate"]], site["error"], difference)

    def _metrics(self, time: Array, read: Callable[[str], Array]) -> dict[str, float]:
        return error_metrics(time, read("error"), read("truth"), self._tolerance)


class ResidualMonitor(Block):
    """``residual = y - C estimate - D u``, with an alarm. It needs no true state.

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

    _default_name = "residual"
    _shown = ("residual", "alarm")

    def __init__(
        self, design: Any, threshold: Any, *, start: float | None = None, name: str | None = None
    ) -> None:
        super().__init__(name)
        plant = as_design(design, "design").plant
        self._threshold = as_channels(plant.noutputs, threshold=threshold)[1]
        if (self._threshold < 0).any():
            raise ValueError(f"threshold must be 0 or more; got {threshold}")
        self._start = -np.inf if start is None else as_number(start, "start")
        self._C, self._D = _output_map(design)
        if _copies_outputs(design, self._C):
            warnings.warn(
                "this observer copies y into its estimate, so the residual is always 0 and no "
                "fault can raise an alarm; use a full-order observer in predictor form",
                stacklevel=2,
            )
        self._timebases = (design.dt,) if design.dt else ()
        self._input("y", plant.output_labels)
        self._input("u", len(design.known_inputs), optional=not self._D.any())
        self._input("estimate", design.output_labels)
        self._output("residual", plant.output_labels)
        self._output("alarm", ["alarm"])

    def _build(self, site: Site) -> None:
        network, residual = site.network, site["residual"]
        clock = network.clock(self._timebases[0], site.name) if self._timebases else None
        gain = np.c_[np.eye(len(residual)), -self._C, -self._D[:, : len(site["u"])]]
        inputs = np.r_[site["y"], site["estimate"], site["u"]]
        network.add_gain(site.name, inputs, residual, gain, clock)
        network.functions.append(
            Function(
                site.name, self._alarm, (residual,), site["alarm"], timed=True, vectorised=True
            )
        )

    def _alarm(self, time: Any, residual: Array) -> Array:
        if self._threshold.ndim:
            over = (np.abs(residual.T) > self._threshold).any(axis=-1)
        else:
            over = np.linalg.norm(residual, axis=0) > self._threshold
        return np.array([over & (time >= self._start)], dtype=float)

    def _metrics(self, time: Array, read: Callable[[str], Array]) -> dict[str, float]:
        watched = time >= self._start
        size, alarms = sizes(read("residual"))[watched], time[read("alarm")[0] > 0]
        return {
            "rms_residual": root_mean_square(time[watched], size) if len(size) else np.nan,
            "peak_residual": float(size.max()) if len(size) else np.nan,
            "alarm_time": float(alarms.min(initial=np.inf)),
        }


def _output_map(design: ObserverDesign) -> tuple[Array, Array]:
    """The matrices that give the plant's outputs from the estimate and the known inputs."""
    plant, known = design.plant, list(design.known_inputs)
    C = combination(design.functional, plant.C)
    if C is None:
        raise ValueError(
            "a residual needs an estimate of the outputs, and this design's K x does not hold "
            "C x; use an observer of the whole state"
        )
    return C, plant.D[:, known]


def _copies_outputs(design: Any, C: Array) -> bool:
    """Whether ``C @ estimate`` follows every change of y at once."""
    if kind_of(design) not in ("linear", "lipschitz"):
        return False
    direct = design.D[:, : len(C)]
    gap, terms = np.eye(len(C)) - C @ direct, np.abs(C) @ np.abs(direct)
    # Only the diagonal is judged, since it alone is free of the outputs' units.
    return bool((np.abs(np.diag(gap)) <= RESIDUAL_LIMIT * np.diag(terms)).all())

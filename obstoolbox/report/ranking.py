"""The figures by which `compare` ranks designs on a log."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.observers.outputs import combination
from obstoolbox.observers.prediction import LogRun
from obstoolbox.observers.stream import unknown_option
from obstoolbox.signals.labels import positions
from obstoolbox.signals.tables import is_pandas, read_columns, require_column, row_namer

_OPTIONS = ("x0", "columns", "jitter", "hold_inputs")


def log_figures(
    designs: Mapping[Any, ObserverDesign], log: Any, T: Any, truth: Any, options: dict[str, Any]
) -> list[dict[str, Any]]:
    """For each design its figures, and a ``note`` on those that it lacks."""
    if not is_pandas(log, "DataFrame"):
        raise TypeError(f"log must be a DataFrame or a path; got {type(log).__name__}")
    if strangers := [key for key in options if key not in _OPTIONS]:
        raise TypeError(f"with a log, compare takes only {_OPTIONS}; got {strangers[0]!r}")
    if truth is not None and not (isinstance(truth, Mapping) and truth):
        raise TypeError("truth must map states to columns of the log, as in {'soc': 'reference'}")
    true = read_columns(log, [require_column(log, column) for column in (truth or {}).values()])
    runs, failures = {}, {}
    for name, design in designs.items():
        try:
            runs[name] = _run(design, log, T, options)
        except ValueError as failure:
            failures[name] = failure
    if not runs:
        raise next(iter(failures.values()))
    innovations, errors = {}, {}
    notes = {name: [str(failures[name])] if name in failures else [] for name in designs}
    for name, run in runs.items():
        design = designs[name]
        try:
            labels = design.plant.output_labels
            innovations[name] = dict(zip(labels, design._innovations(run), strict=True))
        except NotApplicableError as refusal:
            notes[name].append(f"no innovation: {refusal}")
        if truth and (error := _error(design, run, list(truth), true)) is not None:
            errors[name] = dict(zip(truth, error, strict=True))
        elif truth:
            notes[name].append(f"no error: it does not estimate all of {list(truth)}")
    figures = _rms(errors, "rms_error"), _rms(innovations, "rms_innovation")
    empty = dict.fromkeys(["rms_error"] * bool(truth) + ["rms_innovation"], np.nan)
    return [
        empty | figures[0].get(name, {}) | figures[1].get(name, {}) | {"note": "; ".join(note)}
        for name, note in notes.items()
    ]


def _run(design: ObserverDesign, log: Any, T: Any, options: dict[str, Any]) -> LogRun:
    given = dict(options)
    held = bool(given.pop("hold_inputs", False))
    if held and not unknown_option(design._runner, {"hold_inputs": held}):
        given["hold_inputs"] = held
    stream = design.stream(**given)
    record = stream._layout.read(log, None, T, 0)
    if len(log) < 2:
        raise ValueError(f"a log to compare designs on needs at least 2 rows; got {len(log)}")
    time, _ = stream._clock.read(record.times, len(log), row_namer(0, record.index))
    estimates = stream._advance(record, stacklevel=5)
    time = time + getattr(stream._runner, "origin", 0.0)  # for a model that reads the log's time
    return LogRun(time, record.y, record.u, estimates, held, options.get("x0"))


def _error(design: ObserverDesign, run: LogRun, states: list[Any], true: Array) -> Array | None:
    """The error in these states, or entries of the estimate; None if it does not give them."""
    if all(state in design.output_labels for state in states):
        mix: Any = np.eye(len(run.estimates))[positions(states, design.output_labels, "truth")]
    else:
        rows = positions(states, design.plant.state_labels, "truth")
        if (mix := combination(design.functional, np.eye(design.plant.nstates)[rows])) is None:
            return None
    lagging = (mix @ run.estimates)[:, design.delay :]
    error = np.full(true.shape, np.nan)
    error[:, : lagging.shape[1]] = true[:, : lagging.shape[1]] - lagging
    return error


def _rms(signals: dict[Any, dict[Any, Array]], figure: str) -> dict[Any, dict[str, float]]:
    """The RMS of each design's signals, singly and together, over the samples that all have."""
    lacking: dict[Any, Any] = {}
    for own in signals.values():
        for label, signal in own.items():
            lacking[label] = lacking.get(label, False) | np.isnan(signal)
    rows = {}
    for name, own in signals.items():
        shared = {label: signal[~lacking[label]] for label, signal in own.items()}
        each = {
            f"{figure}.{label}": float(np.hypot.reduce(signal, initial=0) / np.sqrt(len(signal)))
            for label, signal in shared.items()
            if len(signal)
        }
        total = float(np.hypot.reduce(list(each.values()))) if each else np.nan
        rows[name] = {figure: total} | (each if len(own) > 1 else {})
    return rows

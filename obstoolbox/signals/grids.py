"""Time grids, and the signals that callers give on them."""

from typing import Any

import numpy as np

from obstoolbox.errors import DivergenceError
from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.systems.arguments import as_array

#: Most numbers in the result of one simulation: 8 GB.
MAX_VALUES = 10**9


def as_times(value: Any, name: str = "T") -> Array:
    """At least one time, in increasing order."""
    time = as_array(value, name)
    if time.ndim == 0 or time.size != max(time.shape) or not time.size:
        raise ValueError(
            f"{name} must be a sequence of times, such as np.linspace(0, 10, 1001); "
            f"got {'one number' if time.ndim == 0 else f'shape {time.shape}'}"
        )
    time = time.ravel()
    if (wrong := time[1:] <= time[:-1]).any():
        k = int(np.argmax(wrong)) + 1
        raise ValueError(f"{name} must increase; {name}[{k}] = {time[k]:g} follows {time[k - 1]:g}")
    return time


def as_signal(value: Any, name: str, width: int, time: Array, why: str = "") -> Array:
    """An array of signal by time, from that, a constant, a table or a function of time."""
    if value is None:
        value = 0
    elif hasattr(value, "columns"):
        _check_times(value, name, time)
        value = value.drop(columns="time", errors="ignore").to_numpy().T
    elif callable(value):
        samples = [np.ravel(value(t)) for t in time]
        if wrong := {len(sample) for sample in samples} - {1, width}:
            raise ValueError(f"{name}(t) must return {width} values; got {wrong.pop()}")
        value = np.array([np.broadcast_to(sample, width) for sample in samples]).T
    signal, shape = as_array(value, name), (width, len(time))
    if signal.shape == shape:
        return signal
    if signal.shape == (len(time),) and width == 1:
        return signal[None]
    if signal.shape in ((), (width,), (width, 1)):
        if not width and signal.any():
            raise ValueError(f"{name} was given, but there is no signal for it to set")
        return np.broadcast_to(signal.reshape(-1, 1), shape)
    hint = "; transpose it" if signal.shape == shape[::-1] else ""
    raise ValueError(
        f"{name} must have shape {shape}, signal by time{f' ({why})' if why else ''}, or be a "
        f"constant or a function of time; got shape {signal.shape}{hint}"
    )


def _check_times(table: Any, name: str, time: Array) -> None:
    """Refuse a table whose own times are paced differently from those at which it is read."""
    if "time" in table and table["time"].dtype.kind in "iuf" and len(table) == len(time) > 1:
        own = table["time"].to_numpy(float)
        if np.abs(own - own[0] - (time - time[0])).max() > np.diff(time).max() / 2:
            raise ValueError(
                f"{name} must have a row for each of the times T, but its column 'time' differs "
                "from them; pass that column as T"
            )


def resolution(time: Array) -> float:
    """The distance within which two of these times differ by rounding alone."""
    return 8 * EPS * max(abs(time[0]), abs(time[-1]))


def even_step(time: Array) -> float:
    """The step of a grid that is even but for rounding; otherwise 0."""
    if len(time) < 2:
        return 0.0
    step = float(time[-1] - time[0]) / (len(time) - 1)
    slack, length = max(1e-10 * step, resolution(time)), 16384
    ideal = step * np.arange(min(length, len(time)))
    for start in range(0, len(time), length):
        offsets = time[start : start + length] - ideal[: len(time) - start]
        origin = time[0] + start * step
        if offsets.max() > origin + slack or offsets.min() < origin - slack:
            return 0.0
    return step


def on_clock(time: Array, period: float) -> Array:
    """The even grid in step with `period` that these times were meant to be, or else themselves.

    Times in single precision, or summed step by step, would see the sample before the one meant.
    """
    if len(time) < 3:
        return time
    ratio = (time[-1] - time[0]) / (len(time) - 1) / period
    step = period * round(ratio) if ratio > 0.75 else period / round(1 / ratio)
    if abs(even_step(time) - step) * len(time) <= max(1e-8 * step, resolution(time)):
        return time
    meant = time[0] + step * np.arange(len(time))
    slack = np.minimum(2.5e-7 * (np.abs(time) + abs(time[0])), 0.01 * step)
    return meant if (np.abs(time - meant) <= slack).all() else time


def stretches(mask: Array, least: int) -> list[tuple[int, int]]:
    """Start and stop of each run of True that has at least this length."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop) for start, stop in edges[edges[:, 1] - edges[:, 0] >= least].tolist()]


def check_length(samples: float, width: int, what: str) -> None:
    """Refuse a run whose signals could not be held in memory."""
    if samples * max(width, 1) > MAX_VALUES:
        raise ValueError(
            f"{what} would take {samples:.3g} samples of {width} signals, past the limit of "
            f"{MAX_VALUES:.0e} values; simulate a shorter time"
        )


def check_finite(time: Array, signals: Array) -> None:
    """Raise `DivergenceError` at the first time that a signal is inf or NaN."""
    with np.errstate(all="ignore"):
        if np.isfinite(signals.sum()):
            return
    finite = np.isfinite(signals).all(axis=0)
    if not finite.all():
        raise DivergenceError(float(time[np.argmin(finite)]))

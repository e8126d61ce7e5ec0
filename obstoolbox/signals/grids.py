"""Grids of times: whether one is even, and which of its times differ by rounding alone."""

import numpy as np

from obstoolbox.linalg.tolerances import EPS, Array

#: Shares of a step within which a grid is even, and in step with a clock: too small to show.
_EVEN, _IN_STEP = 1e-10, 1e-8
#: Times are compared in batches that fit the processor's cache.
_BATCH = 16384
#: A time is moved by at most two roundings of single precision, and by at most 1 % of a step.
_SINGLE_PRECISION, _LARGEST_MOVE = 2.5e-7, 0.01


def resolution(time: Array) -> float:
    """The distance within which two of these times differ by rounding alone."""
    return 8 * EPS * max(abs(time[0]), abs(time[-1]))


def even_step(time: Array) -> float:
    """The step of a grid that is even but for rounding; otherwise 0."""
    if len(time) < 2:
        return 0.0
    step = float(time[-1] - time[0]) / (len(time) - 1)
    slack = max(_EVEN * step, resolution(time))
    ideal = step * np.arange(min(_BATCH, len(time)))
    for start in range(0, len(time), _BATCH):
        offsets = time[start : start + _BATCH] - ideal[: len(time) - start]
        origin = time[0] + start * step
        if offsets.max() > origin + slack or offsets.min() < origin - slack:
            return 0.0
    return step


def on_clock(time: Array, period: float) -> Array:
    """The even grid in step with `period` of which `time` is a rounded copy; else `time`.

    Times in single precision, or summed step by step, would see the sample before the one meant.
    """
    if len(time) < 3:
        return time
    ratio = (time[-1] - time[0]) / (len(time) - 1) / period
    step = period * round(ratio) if ratio > 0.75 else period / round(1 / ratio)
    if abs(even_step(time) - step) * len(time) <= max(_IN_STEP * step, resolution(time)):
        return time
    meant = time[0] + step * np.arange(len(time))
    slack = np.minimum(_SINGLE_PRECISION * (np.abs(time) + abs(time[0])), _LARGEST_MOVE * step)
    return meant if (np.abs(time - meant) <= slack).all() else time


def stretches(mask: Array, least: int) -> list[tuple[int, int]]:
    """Start and stop of each run of True that has at least this length."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop) for start, stop in edges[edges[:, 1] - edges[:, 0] >= least].tolist()]

"""The figures by which the error of a run is judged."""

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.tolerances import ACCUMULATED_ROUNDING, EPS, Array

#: The share of its peak within which an error has settled.
SETTLED = 0.02
#: An error this far under the peak of the quantity itself is rounding, and counts as settled.
_ROUNDING = 1e-9
#: Growth over the second half of a run from which a quantity counts as diverging.
_GROWTH = 1e3
#: Rounding spoils the figures from this share of the true error's peak on.
_VISIBLE = 1e-3
#: Between this and its inverse, sums of squares neither overflow nor underflow.
_SAFE = 1e100


def sizes(signals: Array) -> Array:
    """The Euclidean norm at each time, also where the squares would overflow or underflow."""
    scale = max(signals.max(initial=0), -signals.min(initial=0))
    if not scale or 1 / _SAFE < scale < _SAFE:
        return np.sqrt(np.einsum("ij,ij->j", signals, signals))
    with np.errstate(under="ignore"):
        return np.hypot.reduce(signals, axis=0, initial=0)


def root_mean_square(time: Array, size: Array) -> float:
    """The RMS value over time. On an uneven grid, each sample counts for the time around it."""
    peak = size.max()
    if not 0 < peak < np.inf or len(time) == 1:
        return float(peak)
    with np.errstate(under="ignore"):  # an error that decays ends under the smallest float
        return float(peak * np.sqrt(np.average((size / peak) ** 2, weights=np.gradient(time))))


def rms_and_peak(time: Array, signals: Array, name: str) -> dict[str, float]:
    """``rms_<name>`` and ``peak_<name>`` of the Euclidean norm; NaN if there is no sample."""
    size = sizes(signals)
    rms, peak = (root_mean_square(time, size), float(size.max())) if len(size) else (np.nan, np.nan)
    return {f"rms_{name}": rms, f"peak_{name}": peak}


def error_metrics(
    time: Array, error: Array, truth: Array, tolerance: float | None = None
) -> dict[str, float]:
    """RMS, peak and final value of the error's norm, and the time until it stays small.

    Small is under `tolerance`, by default 2 % of the peak. If it never stays so, the time is inf.
    """
    size = sizes(error)
    if tolerance is None:
        # The peak so far, lest the late values of an unstable plant excuse the early error.
        reached = np.maximum.accumulate(sizes(truth))
        with np.errstate(under="ignore"):
            rounding = _ROUNDING * np.maximum(reached, reached[len(time) // 10])
        outside = np.flatnonzero(size > np.maximum(SETTLED * size.max(), rounding))
    else:
        outside = np.flatnonzero(size > tolerance)
    settled = outside[-1] + 1 if len(outside) else 0
    return {
        "rms_error": root_mean_square(time, size),
        "peak_error": float(size.max()),
        "final_error": float(size[-1]),
        "settling_time": float(time[settled] - time[0]) if settled < len(time) else np.inf,
    }


def outgrows(truth: Array) -> bool:
    """Whether it ends far above all that it was in the first half of the run."""
    half = truth[:, : (truth.shape[1] + 1) // 2]
    earlier = max(half.max(initial=0), -half.min(initial=0))
    return bool(np.abs(truth[:, -1]).max(initial=0) / _GROWTH > earlier)


def lost_in_rounding(error: Array, truth: Array) -> bool:
    """Whether the late error, a difference from `truth`, is rounding that shows in its figures."""
    last, end, first = sizes(error[:, -1:])[0], sizes(truth[:, -1:])[0], sizes(error[:, :1])[0]
    noise, diverges = max(last, EPS * end), outgrows(truth)
    if not last <= _ROUNDING * end or not (diverges or noise > _VISIBLE * first):
        return False
    size, reached = sizes(error), np.maximum.accumulate(sizes(truth))
    # The first error is as it was given, so it is true even where a later one would be in doubt.
    start = first if first > ACCUMULATED_ROUNDING * reached[0] else 0.0
    peak = size[size > _ROUNDING * reached].max(initial=start)
    if diverges:  # Its rounding hides how far the error has fallen.
        return bool(noise > _ROUNDING * (peak or reached[len(size) // 10]) > 0)
    return bool(noise > _VISIBLE * peak > 0)


def warn_of_rounding(error: Array, truth: Array, name: str, stacklevel: int) -> None:
    """Warn if the figures of this error, which is called `name`, are `lost_in_rounding`."""
    if lost_in_rounding(error, truth):
        warn(
            f"the plant grows to {sizes(truth[:, -1:])[0]:.3g}, so the late {name} is no more than "
            "the rounding of a difference, and so are the figures that rest on it; simulate a "
            "shorter time, stabilise the plant, or take a large offset out of it",
            stacklevel=stacklevel,
        )

"""Tests of whether a filter's normalised innovations are unit white noise."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc

from obstoolbox.linalg.tolerances import Array, nonzero

#: A departure is taken for real when chance would give it less often than this.
_CHANCE = 1e-3
#: On a long log every model is found out. These departures change a band by a tenth or so.
_SIZE, _BIAS, _CORRELATION = 1.25, 0.1, 0.1
#: A gate that rejects a larger share than this no longer removes mere outliers.
_MOST_REJECTED = 0.1
#: The lags that are tested, and the innovations that each needs.
_LAGS, _PER_LAG = 10, 5


def diagnose(normalised: Array, rejected: Array) -> dict[str, Any]:
    """The row of `Estimates.diagnostics` for one output. NaN marks a sample without innovation."""
    present = np.isfinite(normalised)
    values, gated = normalised[present & ~rejected], int((present & rejected).sum())
    count, faults = len(values), []
    size = bias = correlation = math.nan
    if gated > _MOST_REJECTED * (count + gated):
        faults.append("many samples rejected: the filter may have lost track")
    if count < _PER_LAG:
        faults.append("too few measurements to judge")
    else:
        size, bias = float(np.mean(values**2)), float(np.mean(values))
        if size > _SIZE and chdtrc(count, count * size) < _CHANCE / 2:
            faults.append("bands too narrow: Q or R is too small")
        if size < 1 / _SIZE and chdtr(count, count * size) < _CHANCE / 2:
            faults.append("bands too wide: Q or R is too large")
        if abs(bias) > _BIAS and chdtrc(1, count * bias**2 / max(size - bias**2, 1)) < _CHANCE:
            faults.append("biased: the model lacks an offset or a drift")
        correlation, chance = _whiteness(values - bias)
        if abs(correlation) > _CORRELATION and chance < _CHANCE:
            faults.append("not white: the dynamics, or the ratio of Q to R, are wrong")
    figures = {"size": size, "bias": bias, "autocorrelation": correlation}
    verdict = {"believable": not faults, "verdict": "; ".join(faults) or "consistent"}
    return {"samples": count, "rejected": gated, **figures, **verdict}


def _whiteness(values: Array) -> tuple[float, float]:
    """The largest autocorrelation, and the chance of so large a Ljung-Box statistic."""
    count = len(values)
    lags = np.arange(1, min(_LAGS, count // _PER_LAG) + 1)
    found = np.array([values[lag:] @ values[:-lag] for lag in lags]) / nonzero(values @ values)
    statistic = count * (count + 2) * np.sum(found**2 / (count - lags))
    return float(found[np.argmax(np.abs(found))]), float(chdtrc(len(lags), statistic))

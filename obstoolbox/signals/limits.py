"""The limits of a run's signals: they must fit in memory, and stay finite."""

import numpy as np

from obstoolbox.errors import DivergenceError
from obstoolbox.linalg.tolerances import Array

#: Most numbers in the result of one simulation: 8 GB.
MAX_VALUES = 10**9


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

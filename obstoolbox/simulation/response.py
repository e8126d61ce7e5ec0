"""What the simulators of a single descriptor or fractional system take and give."""

from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.times import as_times
from obstoolbox.simulation.network.elements import SAME_STEP


def times_for(system: Any, T: Any) -> Array:
    """The times T, which for a discrete system must be one period apart; any one if unspecified."""
    time = as_times(T)
    if system.dt and len(time) > 1:
        step = time[1] - time[0] if system.dt is True else system.dt
        if not np.allclose(np.diff(time), step, SAME_STEP, 0):
            raise ValueError(f"the times in T must be one sample period, {step:g}, apart")
    return time


def time_response(
    system: Any, time: Array, Y: Array, X: Array, U: Array, projected: bool
) -> ct.TimeResponseData:
    """The signals under the names of `system`, and whether the initial state was `projected`."""
    response = ct.TimeResponseData(
        *(time, Y, X if len(X) else None, U if len(U) else None),
        issiso=system.issiso(),
        output_labels=system.output_labels,
        state_labels=system.state_labels or None,
        input_labels=system.input_labels or None,
        sysname=system.name,
        trace_types=["forced"],
    )
    response.projected = projected
    return response

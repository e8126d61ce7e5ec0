"""Simulating a fractional system on its own."""

from typing import Any

import control as ct
import numpy as np

from obstoolbox.errors import warn
from obstoolbox.families.fractional.kernel import FractionalKernel
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.signals.limits import check_finite
from obstoolbox.signals.records import as_inputs
from obstoolbox.simulation.response import time_response, times_for
from obstoolbox.systems.arguments import as_count, as_vector


def fractional_response(
    system: Any, T: Any, U: Any = 0, *, x0: Any = 0, memory: int | None = None
) -> ct.TimeResponseData:
    """Simulate ``E Delta^alpha x[k+1] = A x[k] + B u[k]``, ``y = C x + D u``, at any index.

    The whole memory is summed, exactly, in O(N log^2 N) operations for N samples. The state of a
    system that is not causal needs future inputs. Past the end of the record they are taken equal
    to the last, and a warning says which samples that affects.

    Parameters
    ----------
    system : FractionalSystem
        From `fractional_system`.
    T : array_like
        The times, one sample period apart.
    U : array_like or callable, optional
        The inputs, signal by time; one value for each input or for all; or a function of time.
    x0 : array_like, optional
        The initial state; the system has no past before it. One that does not meet the algebraic
        equations is projected, and a warning says so unless it is 0.
    memory : int, optional
        Cut each difference after so many past samples. That approximates the system, and can
        change its steady state and its stability. It saves storage, and little time.

    Returns
    -------
    control.TimeResponseData
        With the states x, and with ``projected`` telling whether `x0` was inconsistent.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> half_sum = ot.fractional_system(0, 1, 1, alpha=0.5)
    >>> ot.fractional_response(half_sum, range(4), x0=1).outputs.tolist()
    [1.0, 0.5, 0.375, 0.3125]
    """
    if not isinstance(system, FractionalSystem):
        raise TypeError(
            f"system must come from fractional_system; got {type(system).__name__}. For other "
            "systems use control.forced_response or descriptor_response"
        )
    time = times_for(system, T)
    [U] = as_inputs(U, None, system.input_labels, time, system.dt)
    x0 = as_vector(x0, "x0", system.nstates, "one a state")
    memory = None if memory is None else as_count(memory, "memory", 1)

    kernel = FractionalKernel(system.E, system.A, system.B, system.alpha, x0, memory)
    kernel.warn_of_future()
    X = kernel.advance(U)
    check_finite(time, X)
    if kernel.projected and x0.any():
        warn(
            "x0 is not consistent with the algebraic equations and the input, so it was "
            f"projected: the state starts at {np.array2string(X[:, 0], precision=6, threshold=8)}",
            stacklevel=2,
        )
    return time_response(system, time, system.C @ X + system.D @ U, X, U, kernel.projected)

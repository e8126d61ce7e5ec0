"""The error of a fractional observer as an ordinary recursion, to judge its growth over gaps.

The weights of the memory fall as a power of the lag. A few exponentials fit them closely, and each
of those is one more state.
"""

import numpy as np

from obstoolbox.families.fractional.recursion import Recursion, difference_weights
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.error_growth import ErrorDynamics

#: The poles of the exponentials, from one sample's memory to some thousands', and the lags fitted.
_POLES, _LAGS = np.exp(-np.geomspace(3e-4, 3, 8)), 10_000


def error_dynamics(
    rule: Recursion, alpha: Array, memory: Array, C: Array, period: float
) -> ErrorDynamics:
    """For an observer with this recursion, whose first inputs are the outputs ``C x``.

    The state is x less what the present measurement adds to it, and then the exponentials.
    """
    (p, n), shifts = C.shape, rule.shifts
    weights = difference_weights(alpha, _LAGS + 2 + shifts.max(initial=0), memory)
    weights = weights[rule.states[:, None], 2 + shifts[:, None] + np.arange(_LAGS)]
    used = weights.any(axis=1)
    shares = np.linalg.lstsq(_POLES ** np.arange(_LAGS)[:, None], weights[used].T, rcond=None)[0]
    recalled = (rule.recall[:, used, None] * shares.T).reshape(n, shares.size)
    stored = np.eye(n)[np.repeat(rule.states[used], len(_POLES))]
    F = np.block([[rule.previous, recalled], [stored, np.diag(np.tile(_POLES, used.sum()))]])
    direct = rule.inputs[1][:, :p]
    H = F[:, :n] @ direct
    H[:n] += rule.inputs[0][:, :p]
    hidden = len(stored)
    return ErrorDynamics(F, H, np.pad(C, ((0, 0), (0, hidden))), period, C @ direct, hidden=hidden)

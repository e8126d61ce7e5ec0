"""The figures by which linear observers are compared."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from obstoolbox.linalg.norms import h2_norm, hinf_norm
from obstoolbox.linalg.peaking import peak_response
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import TINY, Array, decay_rates
from obstoolbox.signals.metrics import SETTLED
from obstoolbox.systems.statespace import period_of

#: The settling time is found to this relative accuracy, by scans of so many steps.
_ACCURACY, _STEPS = 1e-4, 100
#: Times that the horizon may double before the error is taken never to settle.
_DOUBLINGS = 40
_POINTS = 32  # at which the peak is sought, for each doubling of the time
_WHOLE = 1e-9  # a count of steps that is this little over a whole number is that number


def linear_figures(observer: Any, T: Array, weight: Array | None) -> dict[str, float]:
    """Speed, noise and peaking of ``weight @ estimate``. The observer's state follows ``T x``."""
    period, p = period_of(observer), observer.plant.noutputs
    rate = float(decay_rates(observer.error_poles, period).min(initial=np.inf))
    F, H, L, M = observer.A, observer.B[:, :p], observer.C, observer.D[:, :p]
    K = observer.functional
    if weight is not None:
        K, L, M = weight @ K, weight @ L, weight @ M
    return {
        "decay_rate": rate,
        "settling_time": settling_time(F, T, L, period, rate),
        "noise_gain": h2_norm(F, H, L, M, period > 0),
        "peak_noise_gain": hinf_norm(F, H, L, M, period > 0),
        "peaking": peaking(F, T, L, K, period > 0),
    }


def peaking(F: Array, T: Array, L: Array, K: Array, discrete: bool) -> float:
    """The largest RMS error ``|L exp(F t) T|``, over that of the first guess at ``K x``."""
    return peak_response(F, T, L, discrete, _POINTS) / float(np.linalg.norm(K) or 1)


def settling_time(F: Array, T: Array, L: Array, period: float, rate: float) -> float:
    """When the RMS error over random initial errors, ``|L exp(F t) T|``, stays under 2 %.

    It counts the peaking of a non-normal F, which the slowest pole does not show.
    """
    if rate <= 0:
        return np.inf
    level = SETTLED * np.linalg.norm(L @ T)
    if not level:
        return 0.0
    F, s = scaled_matrix(F)
    T, L = T / s[:, None], L * s

    def flow(time: float) -> Array:
        if period:
            return np.linalg.matrix_power(F, round(time / period))
        return scipy.linalg.expm(F * time)

    # Start at four time constants. Look twice, well under the level, in case the error oscillates.
    horizon = max(4 / rate, period * len(F))
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            if max(np.linalg.norm(L @ flow(k * horizon) @ T) for k in (1, 1.3)) < level / 10:
                return _last_crossing(flow, L, T, level, horizon, period)
            horizon *= 2
    return np.inf


def _last_crossing(
    flow: Callable[[float], Array], L: Array, X: Array, level: float, span: float, period: float
) -> float:
    """Scan `span`, then the step in which the norm last exceeds `level`, and so on."""
    start = 0.0
    while True:
        step = np.ceil(span / _STEPS / period) * period if period else span / _STEPS
        advance, last, state = flow(step), 0, X
        for k in range(1, int(np.ceil(span / step - _WHOLE))):
            state = advance @ state
            if np.linalg.norm(L @ state) > level:
                last, X = k, state
        start, span = start + last * step, step
        if step <= max(period, _ACCURACY * start) or step < TINY:
            return float(start + step)

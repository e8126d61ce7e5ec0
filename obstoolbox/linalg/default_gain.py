"""The gain that is used when no poles are asked for.

A filter Riccati equation for the shifted matrix ``A + shift I`` (``A exp(shift)`` in discrete
time) makes every pole at least as fast as the shift, moves modes in proportion to how well they
are seen, and is far better conditioned than any fixed pattern of poles. The shift starts at the
plant's typical speed and is halved until the noise that the gain lets through is moderate.
"""

import numpy as np

from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import Array, numerical_rank, row_and_null_space

#: The error that unit noise may cause in balanced states, unless no gain does nearly as well.
_AMPLIFICATION = 30.0
_HALVINGS = 16


def typical_speed(A: Array, discrete: bool, size: float | None = None) -> float:
    """The natural frequency of the slower modes of a balanced A, per sample in discrete time.

    It is the lower quartile, since slow modes dominate a response. Integrators have no time scale
    of their own and are left out; `size` is the norm against which they are told.
    """
    size = float(np.linalg.norm(A)) if size is None else size
    rates = A - np.eye(len(A)) if discrete else A
    moving = rates
    while len(rows := row_and_null_space(moving, size)[0]) < len(moving):
        moving = rows @ moving @ rows.T
    poles = np.linalg.eigvals(moving).astype(complex)
    speeds = np.abs(np.log(1 + poles + 1e-300) if discrete else poles)
    speeds = np.minimum(speeds, 1) if discrete else speeds
    speeds = speeds[speeds > 1e-7 * speeds.max(initial=0)]  # as good as integrators
    if len(speeds):
        speed = float(np.quantile(speeds, 0.25, method="lower"))
    else:
        speed = float(np.linalg.norm(rates, 2)) if numerical_rank(rates, size) else 1.0
    return min(speed, 0.5) if discrete else speed


def default_gain(A: Array, C: Array, speed: float, decay: float, discrete: bool) -> Array:
    """L for a balanced observable pair, with C of norm about 1. Rates are per sample if discrete.

    Raises `numpy.linalg.LinAlgError` where not even the slowest design can be computed.
    """
    n, p = len(A), len(C)
    speed = max(speed, decay)
    weight = min(speed, 1.0) if discrete else speed

    def design(shift: float, trial: bool = False) -> tuple[Array, float]:
        growth = np.exp(min(shift, 300.0)) if discrete else 1.0
        shifted = A * growth if discrete else A + shift * np.eye(n)
        Q = weight**2 * np.eye(n)
        L, P, _ = filter_gain(shifted, C, Q, np.eye(p), None, discrete, 1e-8, trial)
        return L / growth, float(np.sqrt(np.abs(np.diag(P)).max() / weight))

    def attempt(shift: float, limit: float) -> Array | None:
        try:
            L, amplification = design(shift, trial=True)
        except np.linalg.LinAlgError:
            return None
        return L if amplification <= limit else None

    floor = decay * (1 + 1e-6)
    shifts = [shift for k in range(_HALVINGS) if (shift := speed / 2**k) > floor]
    if shifts and (L := attempt(shifts[0], _AMPLIFICATION)) is not None:
        return L
    best, least = design(floor)
    low, high = 0, len(shifts)  # the amplification grows with the shift, so bisect
    while low < high:
        middle = (low + high) // 2
        L = attempt(shifts[middle], max(_AMPLIFICATION, 2 * least))
        if L is None:
            low = middle + 1
        else:
            best, high = L, middle
    return best

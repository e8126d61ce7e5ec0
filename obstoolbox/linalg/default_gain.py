"""The gain that is used when no poles are asked for.

A filter Riccati equation for the shifted matrix ``A + shift I`` (``A exp(shift)`` in discrete
time) makes every pole at least as fast as the shift, moves modes in proportion to how well they
are seen, and is far better conditioned than any fixed pattern of poles. The shift starts at the
plant's typical speed and is halved until the noise that the gain lets through is acceptable.
"""

import numpy as np

from obstoolbox.linalg import tolerances
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import MAX_SAMPLED_SPEED, TINY, Array, numerical_rank

_AMPLIFICATION = 30.0  # the error that unit noise may cause in the scaled states
_NEAR_LEAST = 2  # or this many times the error of the slowest design, if that is more
_HALVINGS = 16  # shifts further below the plant's speed hardly change the gain
_INTEGRATOR = 1e-7  # a mode this much slower than the fastest is as good as an integrator
_DECAY_MARGIN = 1e-6  # keeps rounding from making a pole slower than was asked for
_ACCURACY = 1e-8  # the gain need not be optimal, so a rough Riccati solution will do
_MAX_EXPONENT = 300.0  # the square of its exponential is still finite


def typical_speed(A: Array, discrete: bool, size: float | None = None) -> float:
    """The natural frequency of the slower modes of a scaled A, per sample in discrete time.

    It is the lower quartile, since slow modes dominate a response. Integrators have no time scale
    of their own and are left out; `size` is the norm beside which their eigenvalues count as 0.
    """
    size = float(np.linalg.norm(A)) if size is None else size
    rates = A - np.eye(len(A)) if discrete else A
    poles = np.linalg.eigvals(tolerances.without_zero_modes(rates, size)).astype(complex)
    speeds = np.minimum(np.abs(np.log(1 + poles + TINY)), 1) if discrete else np.abs(poles)
    speeds = speeds[speeds > _INTEGRATOR * speeds.max(initial=0)]
    if len(speeds):
        speed = float(np.quantile(speeds, 0.25, method="lower"))
    else:
        speed = float(np.linalg.norm(rates, 2)) if numerical_rank(rates, size) else 1.0
    return min(speed, MAX_SAMPLED_SPEED) if discrete else speed


def default_gain(A: Array, C: Array, speed: float, decay: float, discrete: bool) -> Array:
    """L for a scaled observable pair, with C of norm about 1. Rates are per sample if discrete.

    Raises `numpy.linalg.LinAlgError` where not even the slowest design can be computed.
    """
    n, p = len(A), len(C)
    speed = max(speed, decay)
    weight = min(speed, 1.0) if discrete else speed

    def design(shift: float, trial: bool = False) -> tuple[Array, float]:
        growth = np.exp(min(shift, _MAX_EXPONENT)) if discrete else 1.0
        shifted = A * growth if discrete else A + shift * np.eye(n)
        Q = weight**2 * np.eye(n)
        L, P, _ = filter_gain(shifted, C, Q, np.eye(p), None, discrete, _ACCURACY, trial)
        return L / growth, float(np.sqrt(np.abs(np.diag(P)).max() / weight))

    def attempt(shift: float, limit: float) -> Array | None:
        try:
            L, amplification = design(shift, trial=True)
        except np.linalg.LinAlgError:
            return None
        return L if amplification <= limit else None

    floor = decay * (1 + _DECAY_MARGIN)
    shifts = [shift for k in range(_HALVINGS) if (shift := speed / 2**k) > floor]
    if shifts and (L := attempt(shifts[0], _AMPLIFICATION)) is not None:
        return L
    best, least = design(floor)
    low, high = 0, len(shifts)  # the amplification grows with the shift, so bisect
    while low < high:
        middle = (low + high) // 2
        L = attempt(shifts[middle], max(_AMPLIFICATION, _NEAR_LEAST * least))
        if L is None:
            low = middle + 1
        else:
            best, high = L, middle
    return best

"""The gain that is used when no poles are asked for.

A filter Riccati equation for the shifted matrix ``A + shift I`` (``A exp(shift)`` in discrete
time) makes every pole at least as fast as the shift, moves modes in proportion to how well they
are seen, and is far better conditioned than any fixed pattern of poles. The shift starts at the
plant's typical speed and is halved until the noise that the gain lets through is acceptable.
Then the shift and the state noise are halved together while that lowers the peaking, and the
design of least cost is kept: its slowest time constant times ``1 + (peaking / 4)^3``.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from obstoolbox.linalg import tolerances
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import MAX_SAMPLED_SPEED, TINY, Array, decay_rates, numerical_rank

_AMPLIFICATION = 30.0  # the error that unit noise may cause in the scaled states
_NEAR_LEAST = 2  # or this many times the error of the slowest design, if that is more
_HALVINGS = 16  # shifts further below the plant's speed hardly change the gain
_PEAKING = 4.0  # an error that grows this much counts as one that lasts twice as long
_WORTHWHILE = 0.5  # speed is given up only to cut the cost to this share
_PATIENCE, _FALLING = 3, 0.5  # peaking that so many halvings do not cut so far is the plant's own
_BACK_OFFS = 40  # enough halvings to cross the time scales of any plant
_UNDAMPED = 0.01  # a mode with less damping rings for longer than anyone would wait
_INTEGRATOR = 1e-7  # a mode this much slower than the fastest is as good as an integrator
_DECAY_MARGIN = 1e-6  # keeps rounding from making a pole slower than was asked for
_ACCURACY = 1e-8  # the gain need not be optimal, so a rough Riccati solution will do
_MAX_EXPONENT = 300.0  # the square of its exponential is still finite


def typical_speed(A: Array, discrete: bool, size: float | None = None) -> float:
    """The natural frequency of the slower modes of a scaled A, per sample in discrete time.

    It is the lower quartile, since slow modes dominate a response. Integrators have no time scale
    of their own and are left out; `size` is the norm beside which their eigenvalues count as 0.
    """
    return time_scales(A, discrete, size)[0]


def time_scales(A: Array, discrete: bool, size: float | None = None) -> tuple[float, float]:
    """The `typical_speed`, and the same quartile of the rates at which the free motion settles.

    A plant that rings on, drifts or diverges has no such rate, and its speed stands in for it.
    """
    size = float(np.linalg.norm(A)) if size is None else size
    rates = A - np.eye(len(A)) if discrete else A
    poles = np.linalg.eigvals(tolerances.without_zero_modes(rates, size)).astype(complex)
    poles = np.log(1 + poles + TINY) if discrete else poles
    drifts = len(poles) < numerical_rank(rates, size)  # one integrator feeds another
    settles = not drifts and np.all(-poles.real >= _UNDAMPED * np.abs(poles))
    both = np.abs([poles, poles.real if settles else poles])
    both = np.minimum(both, 1) if discrete else both
    both = both[:, both[0] > _INTEGRATOR * both[0].max(initial=0)]
    if both.size:
        found = np.quantile(both, 0.25, axis=1, method="lower")
    else:
        found = np.full(2, np.linalg.norm(rates, 2) if numerical_rank(rates, size) else 1.0)
    speed, settling = np.minimum(found, MAX_SAMPLED_SPEED) if discrete else found
    return float(speed), float(settling)


def default_gain(
    A: Array,
    C: Array,
    speed: float,
    decay: float,
    discrete: bool,
    peaking: Callable[[Array], float],
) -> Array:
    """L for a scaled observable pair, with C of norm about 1. Rates are per sample if discrete.

    `peaking` tells by what factor the error grows with a gain. Raises `numpy.linalg.LinAlgError`
    where not even the slowest design can be computed.
    """
    speed, floor = max(speed, decay), decay * (1 + _DECAY_MARGIN)
    weight = min(speed, 1.0) if discrete else speed
    design = partial(_shifted_filter, A, C, discrete)

    def judge(L: Array) -> tuple[float, float]:
        """The time for which the error lasts, and the penalty on it for peaking."""
        rate = decay_rates(np.linalg.eigvals(A - L @ C), float(discrete)).min()
        time = 1 / max(min(rate, 1.0) if discrete else rate, TINY)
        return time, 1 + (peaking(L) / _PEAKING) ** 3

    best, shift = _quiet_gain(partial(design, weight), speed, floor)
    time, penalty = judge(best)
    least, penalties = _WORTHWHILE * time * penalty, [penalty]
    for k in range(1, _BACK_OFFS):
        if time >= least:  # a slower design costs more, even without a penalty
            break
        try:
            L, _ = design(weight / 2**k, max(shift / 2**k, floor), trial=True)
        except np.linalg.LinAlgError:
            break
        time, penalty = judge(L)
        if time * penalty < least:
            best, least = L, time * penalty
        penalties.append(penalty)
        if k >= _PATIENCE and not penalty < _FALLING * penalties[k - _PATIENCE]:
            break
    return best


def _shifted_filter(
    A: Array, C: Array, discrete: bool, weight: float, shift: float, trial: bool = False
) -> tuple[Array, float]:
    """The gain for state noise of this `weight`, and the error that unit noise causes with it."""
    n, p = len(A), len(C)
    growth = np.exp(min(shift, _MAX_EXPONENT)) if discrete else 1.0
    shifted = A * growth if discrete else A + shift * np.eye(n)
    Q = weight**2 * np.eye(n)
    L, P, _ = filter_gain(shifted, C, Q, np.eye(p), None, discrete, _ACCURACY, trial)
    return L / growth, float(np.sqrt(np.abs(np.diag(P)).max() / weight))


def _quiet_gain(
    design: Callable[..., tuple[Array, float]], speed: float, floor: float
) -> tuple[Array, float]:
    """The gain of the largest shift, from `speed` down to `floor`, whose noise is acceptable."""

    def attempt(shift: float, limit: float) -> tuple[Array, float] | None:
        try:
            L, amplification = design(shift, trial=True)
        except np.linalg.LinAlgError:
            return None
        return (L, shift) if amplification <= limit else None

    shifts = [shift for k in range(_HALVINGS) if (shift := speed / 2**k) > floor]
    if shifts and (found := attempt(shifts[0], _AMPLIFICATION)):
        return found
    slowest, least = design(floor)
    best, low, high = (slowest, floor), 0, len(shifts)
    while low < high:  # the amplification grows with the shift, so bisect
        middle = (low + high) // 2
        if found := attempt(shifts[middle], max(_AMPLIFICATION, _NEAR_LEAST * least)):
            best, high = found, middle
        else:
            low = middle + 1
    return best

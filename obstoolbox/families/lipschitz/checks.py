"""The certificate of a Lipschitz observer.

If the observer holds the plant's model, its error obeys ``e' = (A - L C) e + G d`` with
``|d| <= gamma |H e|``, and converges from anywhere when ``gamma |H (zI - A + L C)^-1 G|inf < 1``.
Only the finished observer and the plant are read, whichever method found the gain.
"""

import math
import sys

import numpy as np

from obstoolbox.families.lipschitz.conditions import lmi_limit
from obstoolbox.families.lipschitz.system import LipschitzSystem
from obstoolbox.linalg.norms import hinf_norm, swept_peak
from obstoolbox.linalg.scaling import scaled_matrix, state_scales
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, decay_rates, decays
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.observers.linear.checks import stability_check
from obstoolbox.systems.statespace import period_of

#: The bisection for the decay rate: its relative accuracy, and the most halvings that it takes.
_RATE_ACCURACY, _HALVINGS = 1e-4, 60
#: The fastest rate that it tries, per sample: exp(-40) is rounding.
_DEADBEAT = 40
#: The share of gamma that is given up for the error of the computed norm.
_SAFETY = 1e-6
_LARGEST_EXPONENT = 100  # keeps the weighted matrices and their products finite


def certify_lipschitz(
    observer: LipschitzSystem, plant: LipschitzSystem, decay: float
) -> Certificate:
    """Check `observer` at the constant that `plant` states, or else at its own."""
    period = period_of(plant)
    size = float(np.linalg.norm(scaled_matrix(plant.A)[0]))
    claimed = observer.gamma if plant.gamma is None else plant.gamma
    limit = certified_gamma(observer.A, plant.G, plant.H, period, decay) / (1 - _SAFETY)
    at_rate = f" at the decay rate {decay:g}" if decay else ""
    mismatch = max(_linear_mismatch(observer, plant), _nonlinear_mismatch(observer, plant))
    difference = "the relative difference between the observer's model and the plant"
    constant = "the Lipschitz constant"
    if plant.gamma is None:
        constant = "g was not checked, as no gamma is stated; the constant that it must not exceed"
    constant += f", against the most that the gain tolerates{at_rate},"
    checks = (
        stability_check(np.linalg.eigvals(observer.A), period > 0, size),
        Check("residual", mismatch, RESIDUAL_LIMIT, difference),
        Check("small_gain", min(claimed or 0.0, sys.float_info.max), limit, constant),
    )
    return Certificate(checks)


def lyapunov_check(observer: LipschitzSystem, condition: str, P: Array, decay: float) -> Check:
    """Whether P meets Witczak's LMI at the observer's gamma, for the error times exp(decay t)."""
    growth = math.exp(min(decay * period_of(observer), _LARGEST_EXPONENT))
    limit = lmi_limit(condition, growth * observer.A, growth * observer.G, observer.H, P)
    meaning = "gamma, against the most at which the LMI holds with the Lyapunov matrix,"
    return Check("lyapunov", min(observer.gamma or 0.0, sys.float_info.max), limit, meaning)


def certified_gamma(F: Array, G: Array, H: Array, period: float, decay: float = 0.0) -> float:
    """The largest gamma at which the error of ``e' = F e + G d`` is sure to decay at this rate.

    The norm's algorithm can fall short on a flat and ill-conditioned response, and a search for the
    best gain seeks those out. So its value is held against a sweep over frequency.
    """
    loop = _weighted_loop(F, G, H, period, decay)
    norm = _norm(*loop, period > 0)
    if norm < math.inf and G.any() and H.any():
        peak, rounding = swept_peak(*loop, period > 0)
        norm = max(norm, peak) + rounding
    return (1 - _SAFETY) / norm if norm else math.inf


def _weighted_loop(
    F: Array, G: Array, H: Array, period: float, rate: float
) -> tuple[Array, Array, Array]:
    """The scaled loop whose response on the stability boundary is ours where poles decay so."""
    F, scale = scaled_matrix(F)
    G, H = G / scale[:, None], H * scale
    if not period:
        return F + rate * np.eye(len(F)), G, H
    radius = math.exp(-min(rate * period, _LARGEST_EXPONENT))
    return F / radius, G / radius, H


def _norm(F: Array, G: Array, H: Array, discrete: bool) -> float:
    """``|H (zI - F)^-1 G|inf``; infinite unless F is stable by more than rounding."""
    if not decays(np.linalg.eigvals(F), discrete, float(np.linalg.norm(F, 1))).all():
        return math.inf
    return hinf_norm(F, G, H, np.zeros((len(H), G.shape[1])), discrete)


def guaranteed_rate(F: Array, G: Array, H: Array, period: float, gamma: float) -> float:
    """The fastest decay that the small-gain theorem proves at `gamma`, by bisection; or NaN."""

    def holds(rate: float) -> bool:
        return gamma * _norm(*_weighted_loop(F, G, H, period, rate), period > 0) < 1 - _SAFETY

    low, high = 0.0, float(decay_rates(np.linalg.eigvals(F), period).min())
    if not gamma:
        return high
    if not holds(low):
        return math.nan
    high = min(high, _DEADBEAT / period) if period else high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
        if high - low < _RATE_ACCURACY * high:
            break
    return low


def _linear_mismatch(observer: LipschitzSystem, plant: LipschitzSystem) -> float:
    s, p = state_scales(plant.A, plant.C), plant.noutputs
    L, drive = observer.B[:, :p] / s[:, None], observer.B[:, p:] / s[:, None]
    F, A = (M * s / s[:, None] for M in (observer.A, plant.A))
    sums = [
        (F, L @ plant.C * s, -A),
        *zip(drive.T, (L @ plant.D).T, -plant.B.T / s, strict=True),
        (observer.C * s / s[:, None], -np.eye(len(s))),
        (observer.D,),
    ]
    return max(_imbalance(*terms) for terms in sums)


def _nonlinear_mismatch(observer: LipschitzSystem, plant: LipschitzSystem) -> float:
    """Different functions can be compared only by their values, here at points of all sizes."""
    if observer.g is plant.g and np.array_equal(observer.G, plant.G):
        return 0.0
    rng, n = np.random.default_rng(0), plant.nstates
    scale, differences = state_scales(plant.A, plant.C), []
    for size in np.geomspace(1e-2, 1e2, 64):
        x, u = np.split(size * rng.standard_normal(n + plant.ninputs), [n])
        try:
            with np.errstate(all="ignore"):
                ours, theirs = (S.G @ np.ravel(S.g(x, u)) / scale for S in (observer, plant))
                differences.append(_imbalance(ours, -theirs))
        except (ArithmeticError, ValueError):
            continue  # outside the domain of g
    return max((value for value in differences if not math.isnan(value)), default=0.0)


def _imbalance(*terms: Array) -> float:
    """The size of a sum that should be zero, relative to its terms."""
    total = sum(float(np.linalg.norm(term)) for term in terms)
    return float(np.linalg.norm(np.sum(terms, axis=0))) / total if total else 0.0

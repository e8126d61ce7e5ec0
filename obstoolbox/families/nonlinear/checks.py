"""The certificate of a proven observer. It bounds the slopes anew, from the plant and the box."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from obstoolbox.families.nonlinear.box import finite_part, points_in
from obstoolbox.families.nonlinear.model import BoxedModel
from obstoolbox.families.nonlinear.slopes import Slopes
from obstoolbox.families.nonlinear.synthesis import Proof
from obstoolbox.linalg.scaling import power_of_two
from obstoolbox.linalg.tolerances import EPS, RESIDUAL_LIMIT, Array, nonzero
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

#: States of the box at which the observer is tried, each with an estimate of its own.
_TRIALS = 48
#: The estimates are off by these multiples of the box.
_DISTANCES = np.geomspace(0.03, 100, _TRIALS)
#: The share of its terms that rounding may take from a value of the model.
_VALUE_ROUNDING = 1e-11


def certify(
    model: BoxedModel, slopes: Slopes, proof: Proof, equation: Callable[..., Array]
) -> Certificate:
    """Check the proof against the slopes, and the observer's `equation` against the plant."""
    P, rate = proof.lyapunov, f"at the rate {proof.decay:.4g}"
    symmetric = np.array_equal(P, P.T)
    residual, growth = _trials(model, slopes, proof, equation)
    checks = (
        Check(
            "lyapunov",
            -least_eigenvalue(P, 0 * P) if symmetric else math.nan,
            0,
            "the largest eigenvalue of -P, scaled and with its rounding,",
        ),
        Check(
            "decay",
            -_margin(slopes, proof, period_of(model.plant)),
            0,
            f"the largest eigenvalue of the inequality for decay {rate}, over all slopes in the "
            "box, scaled and with its rounding,",
        ),
        Check(
            "residual",
            residual,
            RESIDUAL_LIMIT,
            "the relative difference between the observer's model and the plant, in the box,",
        ),
        Check("trials", growth, 0, f"the relative excess of e' P e over decay {rate}, in trials,"),
    )
    return Certificate(checks)


def least_eigenvalue(M: Array, error: Array) -> float:
    """A lower bound, for any matrix within `error` of M, after scaling to a diagonal near 1.

    ``V diag(values - least) V'`` is positive semidefinite whatever V is, so only the residual of
    the eigenvectors counts, and not their accuracy.
    """
    if not np.isfinite(M + error).all():
        return math.nan
    scales = power_of_two(np.sqrt(nonzero(abs(np.diag(M)))))
    M, error, n = M / scales / scales[:, None], error / scales / scales[:, None], len(M)
    values, V = np.linalg.eigh(M)
    shifted, least = values - values[0], values[0] * np.eye(n)
    residual = abs(M - least - (V * shifted) @ V.T)
    rounding = (n + 4) * EPS * (abs(M) + abs(least) + (abs(V) * shifted) @ abs(V.T))
    return float(values[0] - 2 * np.linalg.norm(residual + rounding + error))


def _margin(slopes: Slopes, proof: Proof, period: float) -> float:
    """By how much ``e' P e`` falls faster than stated, as a form in e and the varying terms."""
    (corners, rest), (L, P, tau, decay) = slopes.corners(), proof
    if len(tau) != rest.sum():
        return math.nan
    n, k, left, right = len(P), len(tau), slopes.left[:, rest], slopes.right[rest]
    fall = -math.expm1(-2 * decay * period) if period else 2 * decay
    error, mix = np.eye(n, n + k), np.hstack([np.eye(n), -L])

    def form(F: Array, P: Array, right: Array, sign: int) -> Array:
        moved = error.T @ P @ F
        total = moved + moved.T + bool(period) * F.T @ P @ F
        total[:n, :n] += fall * P + (right.T * tau) @ right
        total[n:, n:] += sign * np.diag(tau)
        return total

    # No entry went through more roundings than this, since the exact bounds of the slopes.
    roundings = 2 * (2 * n + len(slopes.centre) + 2 * len(slopes.right) + 10)
    sizes = abs(mix) @ np.hstack([slopes.size, abs(left)])
    F_error = roundings * EPS * (sizes + bool(period) * error)
    margins = []
    for J in corners:
        F = mix @ np.hstack([J, left]) - bool(period) * error
        moved = (error + bool(period) * (abs(F) + F_error)).T @ abs(P) @ F_error
        rounding = moved + moved.T + roundings * EPS * form(abs(F), abs(P), abs(right), 1)
        margins.append(least_eigenvalue(-form(F, P, right, -1), rounding))
    return float(np.min(margins)) if (tau >= 0).all() else math.nan


def _trials(
    model: BoxedModel, slopes: Slopes, proof: Proof, equation: Callable[..., Array]
) -> tuple[float, float]:
    """With the plant's own functions: the worst residual, and the worst growth of the error."""
    plant: Any = model_of(model.plant)
    (L, P, _, decay), n, period = proof, len(proof.gain), period_of(model.plant)
    widths = nonzero(np.ptp(finite_part(model.box.states), axis=0))
    errors = widths * _DISTANCES[:, None] * np.random.default_rng(0).normal(size=(_TRIALS, n))
    residuals, growths = [], []
    for point, e in zip(points_in(model.box, _TRIALS), errors, strict=True):
        t, x, u = point[0], point[1 : 1 + n], point[1 + n :]
        f, y = (np.ravel(part(t, x.copy(), u.copy())) for part in (plant.dynamics, plant.output))
        sizes = abs(np.r_[f, y]) + slopes.size @ (abs(x) + widths)
        sizes[:n] += abs(L) @ sizes[n:]
        residuals.append(abs(equation(t, x, np.r_[y, u]) - np.r_[f, y]) / nonzero(sizes))
        change = equation(t, x + e, np.r_[y, u])[:n] - f
        unsure = _VALUE_ROUNDING * (sizes[:n] + abs(change))
        if period:
            gained = change @ P @ change - 2 * unsure @ abs(P) @ (abs(change) + unsure)
            growths.append(gained / (e @ P @ e) - math.exp(-2 * decay * period))
        else:
            gained = e @ P @ change - unsure @ abs(P @ e)
            growths.append((gained / (e @ P @ e) + decay) / (decay or 1))
    return float(np.max(residuals)), float(np.max(growths))

"""Checks in plain NumPy and SciPy, which share no code with the toolbox's certificates.

Each returns what is wrong, or None.
"""

from typing import Any

import numpy as np
import scipy.linalg

from tests.checks import forward_error, is_stable, pole_error


def linear(observer: Any, plant: Any, K: Any = None) -> str | None:
    if not is_stable(observer.A, plant.dt):
        return "the error is unstable"
    return perfect(observer, plant, K)


def perfect(observer: Any, plant: Any, K: Any = None) -> str | None:
    error = forward_error(observer, plant, K)
    return None if error < 1e-6 else f"the estimate is off by {error:.1e} of the state"


def placed(matrix: Any, poles: Any) -> str | None:
    error = pole_error(matrix, poles)
    return None if error < 1e-3 else f"the poles are off by {error:.1e}"


def lipschitz(observer: Any, plant: Any) -> str | None:
    """The small-gain condition, on a sweep that takes in the frequency of every error pole."""
    F = plant.A - observer.gain @ plant.C
    if not is_stable(F, plant.dt):
        return "the error is unstable"
    F, (s, _) = scipy.linalg.matrix_balance(F, permute=False, separate=True)
    G, H, poles = plant.G / s[:, None], plant.H * s, np.linalg.eigvals(F)
    if plant.dt:
        points = np.exp(1j * np.r_[np.linspace(0, np.pi, 100), np.angle(poles[poles.imag > 0])])
    else:
        band = np.geomspace(np.abs(poles).min() / 100, np.abs(poles).max() * 100, 100)
        points = 1j * np.r_[0, band, poles.imag[poles.imag > 0]]
    loop = observer.gamma * max(
        np.linalg.norm(H @ np.linalg.solve(z * np.eye(len(F)) - F, G), 2) for z in points
    )
    return None if loop < 1 + 1e-9 else f"the loop gain at the certified gamma is {loop:.3g}"


def fractional(observer: Any, plant: Any, alpha: float) -> str | None:
    """For alpha under 1: causal, and each eigenvalue within the curve ``z (1 - 1/z)^alpha``."""
    F = plant.A - observer.gain @ plant.C
    near, far = (np.linalg.norm(np.linalg.solve(w * plant.E - F, observer.B)) for w in (1e3, 1e5))
    if far > 10 * near:
        return "the observer is not causal"
    inverses = np.linalg.eigvals(np.linalg.solve(F - plant.E, plant.E))
    values = 1 + 1 / inverses[np.abs(inverses) > 1e-3]  # the others are infinite
    angle = np.abs(np.angle(values)) - alpha * np.pi / 2
    reach = (2 * np.sin(np.maximum(angle, 0) / (2 - alpha))) ** alpha
    outside = np.sum(np.abs(values) >= reach)
    return f"{outside} eigenvalues are outside the stability region" if outside else None

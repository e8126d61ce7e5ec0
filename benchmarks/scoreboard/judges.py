"""Checks in plain NumPy and SciPy, which share no code with the toolbox's certificates.

Each returns what is wrong, or None.
"""

from types import SimpleNamespace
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


def filtered(result: Any, plant: Any, y: Any, u: Any, step: float) -> str | None:
    """Kalman's recursion for unit covariances, one output at a time and in extended precision."""
    A, B, Q = (M.astype(np.longdouble) for M in _sampled(plant, step))
    x, P, worst = np.zeros(len(A)), np.eye(len(A), dtype=np.longdouble), 0.0
    for k in range(y.shape[1]):
        for c, value in zip(plant.C, y[:, k] - plant.D @ u[:, k], strict=True):
            if not np.isnan(value):
                gain = P @ c / (c @ P @ c + 1)
                x, P = x + gain * (value - c @ x), P - np.outer(gain, c @ P)
                P = P - np.outer(P @ c - gain, gain)  # Joseph's form
        std = np.sqrt(np.diag(P))
        errors = (result.mean[:, k] - x) / (std + np.abs(x)), result.std[:, k] / std - 1
        worst = np.max([worst, np.abs(errors).max()])
        x, P = A @ x + B @ u[:, k], A @ P @ A.T + Q
    return None if worst < 1e-6 else f"a mean or a standard deviation is off by {worst:.1e}"


def _sampled(plant: Any, step: float) -> tuple[Any, Any, Any]:
    """A, B and the covariance of unit noise over a step, by Van Loan's exponential."""
    n = plant.nstates
    if plant.dt:
        return plant.A, plant.B, np.eye(n)
    A, (s, _) = scipy.linalg.matrix_balance(plant.A * step, permute=False, separate=True)
    zero, noise = np.zeros((n, n)), np.diag((s.min() / s) ** 2)
    held = scipy.linalg.expm(np.block([[A, np.eye(n)], [zero, zero]]))[:n] * s[:, None]
    both = scipy.linalg.expm(np.block([[-A, noise], [zero, A.T]]))
    Q = step * both[n:, n:].T @ both[:n, n:] * np.outer(s, s) / s.min() ** 2
    return held[:, :n] / s, step * held[:, n:] / s @ plant.B, Q


def contracting(observer: Any, plant: Any) -> str | None:
    """The error shrinks at the promised rate in the norm of the observer's Lyapunov matrix."""
    P, F = observer.lyapunov, plant.A - observer.gain @ plant.C
    s = np.sqrt(np.diag(P))
    R = scipy.linalg.cholesky(P / np.outer(s, s))
    M = np.linalg.solve(R.T, (R @ (s[:, None] * F / s)).T)
    if plant.dt:
        rate = -np.log(np.linalg.norm(M, 2)) / plant.dt
    else:
        rate = -np.linalg.eigvalsh(M + M.T).max() / 2
    kept = rate >= (1 - 1e-6) * observer.decay > 0
    return None if kept else f"the error decays at {rate:.3g}, not at {observer.decay:.3g}"


def canonical(result: Any, plant: Any, form: str) -> str | None:
    """A is a shift but for a line for each output, and the form leads back to the plant."""
    system, T, _ = result
    lines = system.A if form == "observability" else system.A.T
    shifts = ((lines == 1).sum(axis=1) == 1) & ((lines != 0).sum(axis=1) == 1)
    if (free := np.sum(~shifts)) > plant.noutputs:
        return f"{free} lines of A are free"
    sizes = np.linalg.norm(T, axis=1)
    back = np.linalg.inv(T / sizes[:, None])
    gaps = np.linalg.norm(system.C @ T - plant.C, axis=1)
    if np.any(gaps > 1e-6 * np.linalg.norm(plant.C, axis=1)):
        return "the outputs are not the plant's"
    n, p, m = plant.nstates, plant.noutputs, plant.ninputs
    A, B = system.A * sizes / sizes[:, None], np.pad(system.B / sizes[:, None], ((0, 0), (p, 0)))
    copy = SimpleNamespace(A=A, B=B, C=back, D=np.zeros((n, p + m)), order=n, known_inputs=range(m))
    return perfect(copy, plant)

"""Checks of observers in plain NumPy, which share no code with the toolbox's certificate."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def pole_error(matrix, wanted):
    """The largest relative distance of an eigenvalue from its partner among `wanted`."""
    wanted = np.asarray(wanted)
    gaps = np.abs(np.linalg.eigvals(matrix)[:, None] - wanted) / np.abs(wanted)
    return gaps[linear_sum_assignment(gaps)].max()


def is_stable(matrix, dt):
    poles = np.linalg.eigvals(matrix)
    return bool(np.all(np.abs(poles) < 1 if dt else poles.real < 0))


def forward_error(observer, plant, K=None):
    """The transfer from u to the error, relative to that from u to x, in the plant's own units."""
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    E = getattr(plant, "E", np.eye(len(A)))
    K = np.eye(len(A)) if K is None else np.atleast_2d(K)
    if plant.dt:
        points = np.exp(1j * np.geomspace(1e-3, 3, 12))
    else:
        speeds = np.abs(plant.poles())
        top = speeds.max(initial=0) or 1
        points = 1j * np.geomspace(speeds[speeds > 1e-8 * top].min(initial=top) / 7, top * 7, 12)
    worst = 0
    for s in points:
        try:
            X = np.linalg.solve(s * E - A, B)
        except np.linalg.LinAlgError:
            continue  # within the rounding of a repeated pole
        seen = np.vstack([C @ X + D, np.eye(B.shape[1])[list(observer.known_inputs)]])
        Z = np.linalg.solve(
            s * getattr(observer, "E", np.eye(observer.order)) - observer.A, observer.B @ seen
        )
        error = observer.C @ Z + observer.D @ seen - K @ X
        worst = max(worst, np.linalg.norm(error) / (np.linalg.norm(K, 2) * np.linalg.norm(X)))
    return worst


def assert_observes(observer, plant, K=None):
    assert is_stable(observer.A, plant.dt)
    assert forward_error(observer, plant, K) < 1e-6


def twice_the_speed(plant):
    """Distinct poles that decay twice as fast as the plant's, at the plant's own frequencies."""
    poles = np.linalg.eigvals(plant.A).astype(complex)
    if plant.dt:
        poles = np.where(poles.imag == 0, np.abs(poles), poles)
        poles = np.log(np.where(np.abs(poles) < 0.3, 0.3, poles))  # a delay counts as a fast lag
    typical = np.median(np.abs(poles)) or 1
    poles = -2 * np.abs(poles.real) - 0.05 * np.abs(poles) - 0.01 * typical + 1j * poles.imag
    real, upper = -np.sort(-poles[poles.imag == 0].real), poles[poles.imag > 0]
    real = real * (1 + 0.05 * np.arange(len(real)))
    upper = upper[np.argsort(np.abs(upper))] * (1 + 0.01 * np.arange(len(upper)))
    poles = np.concatenate([real, upper, upper.conj()])
    return np.exp(poles) if plant.dt else poles

"""The noise gains of a fractional observer, from its frequency response."""

import numpy as np
import scipy.optimize

from obstoolbox.families.fractional.recursion import scaled_equations
from obstoolbox.families.fractional.stability import characteristic, lasting_modes, trace_circle
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.linalg.norms import batches
from obstoolbox.linalg.tolerances import Array

_NODES = 4  # of Gauss's rule on each arc; arcs that resolve the determinant resolve every resonance


def noise_gains(
    observer: FractionalSystem, inputs: int, weight: Array | None
) -> tuple[float, float]:
    """The H2 and the H-infinity norm from the first inputs; inf where it is not stable."""
    E, A, left, right = scaled_equations(observer.E, observer.A)
    L, C, alpha = left[:, None] * observer.B[:, :inputs], observer.C * right, observer.alpha
    C = C if weight is None else weight @ C
    circle = None if lasting_modes(E, A, alpha) else trace_circle(E, A, alpha)
    if circle is None:
        return np.inf, np.inf

    def singular_values(angles: Array) -> Array:
        values = []
        for some in batches(len(angles), len(A)):
            M = characteristic(E, A, alpha, 1j * angles[some])
            values.append(np.linalg.svd(C @ np.linalg.solve(M, L[None]), compute_uv=False))
        return np.vstack(values)

    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    halves = np.diff(circle.angles)[:, None] / 2
    angles = np.r_[0, (circle.angles[:-1, None] + halves * (1 + nodes)).ravel(), np.pi]
    values = singular_values(angles)
    power = np.sum(values[1:-1] ** 2, axis=1) @ (halves * weights).ravel() / np.pi

    top = int(np.argmax(values[:, 0]))
    low, high = angles[max(top - 1, 0)], angles[min(top + 1, len(angles) - 1)]
    refined = scipy.optimize.minimize_scalar(
        lambda t: -singular_values(np.array([low + t * (high - low)]))[0, 0], bounds=(0, 1)
    )
    return float(np.sqrt(power)), float(max(values[top, 0], -refined.fun))

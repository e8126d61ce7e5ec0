"""Frequency responses and norms of linear systems."""

import warnings

import numpy as np

from obstoolbox.linalg.riccati import lyapunov
from obstoolbox.linalg.scaling import state_scales
from obstoolbox.linalg.tolerances import Array, stability_margin


def frequency_response(A: Array, B: Array, points: Array, E: Array | None = None) -> Array:
    """``(s E - A)^-1 B`` at each point s, stacked along the first axis."""
    E = np.eye(len(A)) if E is None else E
    result = np.empty((len(points), *B.shape), complex)
    batch = max(1, 200_000 // max(A.size, 1))
    for start in range(0, len(points), batch):
        some = np.asarray(points)[start : start + batch, None, None]
        result[start : start + batch] = np.linalg.solve(some * E - A, B[None])
    return result


def h2_norm(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """The RMS output under unit white noise; inf if unstable, or continuous with feedthrough."""
    if not _stable(A, discrete) or (D.any() and not discrete):
        return np.inf
    power = np.sum(D * D)
    if A.size and B.size:
        A, B, C = _balanced(A, B, C)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy warns of slow poles; the result still holds
            power += abs(np.trace(C @ lyapunov(A, B @ B.T, discrete) @ C.T))
    return float(np.sqrt(power))


def hinf_norm(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """The largest gain over all frequencies; inf if unstable."""
    from slycot import ab13dd

    if not _stable(A, discrete):
        return np.inf
    if not D.size:
        return 0.0
    if not (B.any() and C.any()):
        return float(np.linalg.norm(D, 2))
    A, B, C = _balanced(A, B, C)
    (p, m), n = D.shape, len(A)
    if p > n + m:  # the gain is the same with fewer rows
        rows = np.linalg.qr(np.hstack([C, D]))[1]
        C, D, p = rows[:, :n], rows[:, n:], n + m
    size_B, size_C = np.linalg.norm(B), np.linalg.norm(C)
    rate = 1.0 if discrete else np.linalg.norm(A, 1)
    matrices = A / rate, np.eye(n), B / size_B, C / size_C, D * (rate / size_B / size_C)
    peak, _ = ab13dd("D" if discrete else "C", "I", "N", "D", n, m, p, *matrices, 1e-9)
    return float(peak * size_B * size_C / rate)


def _stable(A: Array, discrete: bool) -> bool:
    return bool(np.all(stability_margin(np.linalg.eigvals(A), discrete) > 0))


def _balanced(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    s = state_scales(A, np.linalg.norm(C, axis=0)[None], B=np.linalg.norm(B, axis=1)[:, None])
    return A * s / s[:, None], B / s[:, None], C * s

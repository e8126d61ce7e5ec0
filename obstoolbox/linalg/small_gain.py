"""The gain L that makes ``gamma |H (zI - A + L C)^-1 G|inf < 1``, by Riccati equations.

This is an H-infinity filtering problem with no measurement noise, which is singular. Noise of a
small weight, on every state and every output, makes it regular. The lighter the noise, the nearer
the gain comes to the optimum and the larger it may grow; so a stated gamma is met with the
heaviest noise that will do. Each gain is judged by its H-infinity norm, not by the equation.
"""

import math
from typing import NamedTuple

import numpy as np

from obstoolbox.linalg.balancing import balance, balanced_matrix, orthonormal_outputs
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.norms import hinf_norm
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import EPS, Array, decays

#: Weights of the noise beside the nonlinearity, from an ordinary filter to what rounding allows.
_WEIGHTS = tuple(10.0 ** (-k / 2) for k in range(15))
#: Past this many times the plant's own speed, a maximised gamma is not worth its gain.
_LARGEST_GAIN = 1e3
#: The share of gamma that is given up for the error of the computed norm.
SAFETY = 1e-6


class SmallGain(NamedTuple):
    """A gain, and the constant that it tolerates: 0 if it is not stabilising."""

    gain: Array
    gamma: float


def shifted(A: Array, G: Array, period: float, decay: float) -> tuple[Array, Array]:
    """A and G for the error times ``exp(decay t)``; `period` is 0 in continuous time.

    In discrete time, shift C as G is shifted and the gain stays the same.
    """
    if not period:
        return A + decay * np.eye(len(A)), G
    growth = math.exp(min(decay * period, 100))
    return A * growth, G * growth


def tolerated_gamma(A: Array, G: Array, H: Array, discrete: bool) -> float:
    """Just under ``1 / |H (zI - A)^-1 G|inf``; 0 if A is not stable."""
    A, scale = balanced_matrix(A)
    if not decays(np.linalg.eigvals(A), discrete, float(np.linalg.norm(A, 1))).all():
        return 0.0
    if not (G.any() and H.any()):
        return math.inf
    norm = hinf_norm(A, G / scale[:, None], H * scale, np.zeros((len(H), G.shape[1])), discrete)
    return (1 - SAFETY) / norm if norm else math.inf


def small_gain(
    A: Array, C: Array, G: Array, H: Array, discrete: bool, gamma: float | None = None
) -> SmallGain:
    """A moderate gain that tolerates `gamma`, for a detectable pair (A, C).

    Where `gamma` cannot be met, the result is the best that was found. Without `gamma` it is
    within 0.1 % of the best (0.001 % in discrete time), unless that needs an enormous gain.
    """
    problem = _Filtering(A, C, G, H, discrete)
    if gamma is None:
        best = problem.best(_LARGEST_GAIN)
        target = (1 - (1e-5 if discrete else 1e-3)) * best.gamma
        return problem.restore(problem.moderate(target) or best)
    stated = gamma * problem.unit
    # A gain that only just tolerates gamma leaves the error next to no decay, so take a margin.
    found = problem.moderate(1.25 * stated)
    if found is None or problem.size(found) > _LARGEST_GAIN:
        best = problem.best(math.inf)
        if best.gamma <= stated:
            return problem.restore(best)
        found = problem.moderate(stated + min(0.05 * stated, (best.gamma - stated) / 2)) or best
    return problem.restore(found)


class _Filtering:
    """The problem in balanced states and time, with orthonormal outputs, and G and H of norm 1."""

    def __init__(self, A: Array, C: Array, G: Array, H: Array, discrete: bool) -> None:
        self.discrete = discrete
        self.scale = balance(A, C, H, G)
        A, G = A * self.scale / self.scale[:, None], G / self.scale[:, None]
        C, H = C * self.scale, H * self.scale
        self.mix = orthonormal_outputs(C)
        speed = typical_speed(A, discrete)
        #: The plant's speed once scaled: time itself cannot be scaled if it is discrete.
        self.speed, self.time = (speed, 1.0) if discrete else (1.0, speed)
        G_norm, H_norm = (float(np.linalg.norm(M, 2)) if M.any() else 1.0 for M in (G, H))
        self.A, self.C = A / self.time, self.mix @ C
        self.G, self.H = G * (self.speed / G_norm), H / H_norm
        self.unit = G_norm * H_norm / speed

    def restore(self, found: SmallGain) -> SmallGain:
        gain = self.time * self.scale[:, None] * found.gain @ self.mix
        return SmallGain(gain, found.gamma / self.unit)

    def size(self, found: SmallGain) -> float:
        return float(np.linalg.norm(found.gain)) / self.speed

    def moderate(self, gamma: float) -> SmallGain | None:
        """The gain at the heaviest noise that tolerates `gamma`, or lighter while it shrinks."""
        chosen = None
        for weight in _WEIGHTS if math.isfinite(gamma) else ():
            found = self.design(gamma, weight)
            if chosen and (not found or self.size(found) > 0.9 * self.size(chosen)):
                break
            chosen = found
        return chosen

    def best(self, largest_gain: float) -> SmallGain:
        """The largest gamma. The lightest noise may lose to rounding, or need too large a gain."""
        best = self.design(0.0, 1.0) or SmallGain(np.zeros(self.C.T.shape), 0.0)
        largest_gain = max(largest_gain, 10 * self.size(best))
        for weight in _WEIGHTS[::-2]:
            best = self._climb(best, weight, largest_gain)
        return best

    def _climb(self, best: SmallGain, weight: float, largest_gain: float) -> SmallGain:
        """Bisect on gamma. A gain often tolerates far more than it was designed for, so each
        success is followed by the smallest step, which ends the search if it fails."""
        step = 1 + (1e-5 if self.discrete else 1e-4)
        upper, probe = math.inf, True
        while 0 < best.gamma < 1 / EPS and upper > step * best.gamma:
            leap = min(4 * best.gamma, math.sqrt(best.gamma * upper))
            trial = step * best.gamma if probe else leap
            found = self.design(trial, weight)
            if found and self.size(found) <= largest_gain:
                best, probe = found, not probe
            else:
                upper = trial
        return best

    def design(self, gamma: float, weight: float) -> SmallGain | None:
        """The central H-infinity filter at this noise, if it exists and tolerates `gamma`."""
        try:
            gain = self._central_gain(gamma, weight)
        except np.linalg.LinAlgError:
            return None
        tolerated = tolerated_gamma(self.A - gain @ self.C, self.G, self.H, self.discrete)
        return SmallGain(gain, tolerated) if tolerated > gamma else None

    def _central_gain(self, gamma: float, weight: float) -> Array:
        """A Kalman filter that also measures ``gamma H x``, with a noise of variance -1."""
        A, C, H = self.A, self.C, gamma * self.H
        Q = self.G @ self.G.T + (weight * self.speed) ** 2 * np.eye(len(A))
        R = np.diag([weight**2] * len(C) + [-1.0] * len(H))
        gain, P, residual = filter_gain(A, np.vstack([C, H]), Q, R, None, self.discrete)
        if not residual < 1e-6 or np.linalg.eigvalsh(P)[0] < -1e-8 * np.linalg.norm(P):
            raise np.linalg.LinAlgError("the Riccati equation has no positive solution")
        if not self.discrete:
            return gain[:, : len(C)]
        P = P + P @ H.T @ np.linalg.solve(np.eye(len(H)) - H @ P @ H.T, H @ P)
        return np.linalg.solve(weight**2 * np.eye(len(C)) + C @ P @ C.T, C @ P @ A.T).T

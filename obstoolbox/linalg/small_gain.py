"""The gain L that makes ``gamma |H (zI - A + L C)^-1 G|inf < 1``, by Riccati equations.

This is an H-infinity filtering problem with no measurement noise, which is singular. Noise of a
small weight, on every state and every output, makes it regular. The lighter the noise, the nearer
the gain comes to the optimum and the larger it may grow; so a stated gamma is met with the
heaviest noise that will do. Each gain is judged by its H-infinity norm, not by the equation.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from obstoolbox.linalg.norms import hinf_norm
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.scaling import (
    coupling_rate,
    orthonormal_outputs,
    scaled_matrix,
    state_scales,
)
from obstoolbox.linalg.tolerances import EPS, Array, decays

#: The lightest noise, beside the nonlinearity, that rounding allows.
_LIGHTEST = 1e-7
#: Past this many times the plant's own speed, a maximised gamma is not worth its gain.
_LARGEST_GAIN = 1e3
#: The ratio of one time scale that is tried to the last.
_QUICKER = 30.0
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


def loop_balance(A: Array, C: Array, G: Array, H: Array, level: float = 0.0) -> Array:
    """Scales of the states, for the plant's own rate or else for the rate `level`.

    The columns of G share one unit, and so do the rows of H.
    """
    reads, acts = np.linalg.norm(H, axis=0)[None], np.linalg.norm(G, axis=1)[:, None]
    return state_scales(A, C, reads, acts, pace=0.0 if level else 1.0, level=level)


def tolerated_gamma(A: Array, G: Array, H: Array, discrete: bool) -> float:
    """Just under ``1 / |H (zI - A)^-1 G|inf``; 0 if A is not stable."""
    A, scale = scaled_matrix(A)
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
    the best less 0.001 % in discrete time and 0.1 % in continuous time, or 1 % if that needs an
    enormous gain. Where gamma has no bound at all, the gain is held to `_LARGEST_GAIN`.
    """

    def solve(problem: _Filtering) -> SmallGain:
        found = _near_best(problem) if gamma is None else _to_suit(problem, gamma * problem.unit)
        return problem.restore(found)

    def at_level(level: float) -> _Filtering:
        return _Filtering(A, C, G, H, discrete, loop_balance(A, C, G, H, level), level)

    results = []
    # Rounding residue in A can mislead the first scaling; the equations then stall at the start.
    for scale in (loop_balance(A, C, G, H), scaled_matrix(A)[1]):
        problem = _Filtering(A, C, G, H, discrete, scale)
        if discrete and gamma and 0 < (rate := _loop_rate(A, gamma * G, H)) < problem.speed / 10:
            problem = at_level(rate)  # sampled integrators, which have no speed of their own
        results.append(solve(problem))
        if not problem.stalled:
            break
    best = max(results, key=lambda result: result.gamma)

    # Poles far slower than the nonlinearity, such as a slight friction, give the wrong time scale.
    level, wanted = problem.speed * problem.time, math.inf if gamma is None else gamma
    ceiling = 0.5 if discrete else coupling_rate(A, C) if gamma is None else math.inf
    while best.gamma <= wanted and 3 * level < ceiling:
        level = min(_QUICKER * level, ceiling)
        found = solve(at_level(level))
        if found.gamma <= min(1.011 * best.gamma, wanted):
            backed_off = gamma is None and not discrete  # on purpose, for a smaller gain
            return best if backed_off or best.gamma >= found.gamma else found
        best = found
    return best


def _to_suit(problem: "_Filtering", gamma: float) -> SmallGain:
    # A gain that only just tolerates gamma leaves the error next to no decay, so take a margin.
    plain = problem.moderate(1.25 * gamma)
    if plain is None or problem.size(plain) > _LARGEST_GAIN:
        best = problem.best(math.inf)
        if best.gamma <= gamma:
            return best
        return problem.moderate(gamma + min(0.05 * gamma, (best.gamma - gamma) / 2)) or best
    # With room to spare, spend a little more gain on a decay that suits the plant's own speed.
    affordable = max(3 * problem.size(plain), 10)
    for share in (1 / 2, 1 / 8):
        brisk = problem.moderate(gamma, haste=share * problem.speed)
        if brisk and brisk.gamma > 1.25 * gamma and problem.size(brisk) <= affordable:
            return brisk
    return plain


def _near_best(problem: "_Filtering") -> SmallGain:
    if not problem.discrete and (reached := problem.runaway()):
        capped = problem.best(_LARGEST_GAIN)
        if 10 * capped.gamma <= reached:
            return problem.moderate(0.99 * capped.gamma) or capped
    best = problem.best(math.inf)
    if problem.discrete:  # no sampled gain needs to pass the deadbeat one
        return problem.moderate((1 - 1e-5) * best.gamma) or best
    for share in (1e-3, 1e-2):
        found = problem.moderate((1 - share) * best.gamma) or best
        if problem.size(found) <= _LARGEST_GAIN:
            return found
    capped = problem.best(_LARGEST_GAIN)
    if 10 * capped.gamma > best.gamma:
        return found
    return problem.moderate(0.99 * capped.gamma) or capped


class _Filtering:
    """The problem in balanced states and time, with orthonormal outputs, and G and H of norm 1."""

    def __init__(
        self,
        A: Array,
        C: Array,
        G: Array,
        H: Array,
        discrete: bool,
        scale: Array,
        level: float = 0.0,
    ) -> None:
        """A `level` takes the place of the plant's own speed."""
        self.discrete, self.scale, self.stalled = discrete, scale, False
        self.design = functools.cache(self._design)
        A, G = A * self.scale / self.scale[:, None], G / self.scale[:, None]
        C, H = C * self.scale, H * self.scale
        self.mix = orthonormal_outputs(C)
        speed = min(_mean_rate(A - np.eye(len(A))), 0.5) if discrete else _mean_rate(A)
        speed = level or speed
        #: The plant's speed once scaled: time itself cannot be scaled if it is discrete.
        self.speed, self.time = (speed, 1.0) if discrete else (1.0, speed)
        G_norm, H_norm = (float(np.linalg.norm(M, 2)) if M.any() else 1.0 for M in (G, H))
        self.A, self.C = A / self.time, self.mix @ C
        self.G, self.H = G * (self.speed / G_norm), H / H_norm
        self.unit = G_norm * H_norm / speed
        rungs = round(-2 * math.log10(_LIGHTEST * self.speed)) + 1
        #: Weights of the noise, from that of an ordinary filter down.
        self.weights = [10.0 ** (-k / 2) for k in range(rungs)]

    def restore(self, found: SmallGain) -> SmallGain:
        gain = self.time * self.scale[:, None] * found.gain @ self.mix
        return SmallGain(gain, found.gamma / self.unit)

    def size(self, found: SmallGain) -> float:
        return float(np.linalg.norm(found.gain)) / self.speed

    def moderate(self, gamma: float, haste: float = 0.0) -> SmallGain | None:
        """The gain at the heaviest noise that tolerates `gamma`, or lighter while it shrinks."""
        if not math.isfinite(gamma):
            return None
        decades = range(0, 5 if haste else len(self.weights), 2)
        rung = next((k for k in decades if self.design(gamma, self.weights[k], haste)), None)
        if rung is None:
            return None
        chosen = None
        for weight in self.weights[max(rung - 1, 0) :]:
            found = self.design(gamma, weight, haste)
            if chosen and (not found or self.size(found) > 0.9 * self.size(chosen)):
                break
            chosen = found
        return chosen

    def best(self, largest_gain: float) -> SmallGain:
        """The largest gamma. The lightest noise may lose to rounding, or need too large a gain."""
        best = start = self.design(0.0, 1.0) or SmallGain(np.zeros(self.C.T.shape), 0.0)
        largest_gain = max(largest_gain, 10 * self.size(best))
        for weight in self.weights[:: -4 if math.isinf(largest_gain) else -2]:
            best = self._climb(best, weight, largest_gain)
        self.stalled = best is start and math.isinf(largest_gain)
        return best

    def runaway(self) -> float:
        """The gamma at the lightest noise if it still grows as the noise falls; otherwise 0.

        It spares the search for a limit that is not there.
        """
        start = self.design(0.0, 1.0)
        if start is None:
            return 0.0
        found = filter(None, (self.design(start.gamma, weight) for weight in self.weights[::-4]))
        light = next(found, None)
        if light is None or self.size(light) <= _LARGEST_GAIN:
            return 0.0
        return light.gamma if light.gamma > 10 * next(found, start).gamma else 0.0

    def _climb(self, best: SmallGain, weight: float, largest_gain: float) -> SmallGain:
        """Raise gamma in growing steps until it fails, and then bisect. The first step is the
        smallest, so a weight that can add nothing costs one equation."""
        precision = 1e-5 if self.discrete else 2e-4
        step, upper = precision, math.inf
        while 0 < best.gamma < 1 / EPS and upper > (1 + precision) * best.gamma:
            trial = min((1 + step) * best.gamma, math.sqrt(best.gamma * upper))
            found = self.design(trial, weight)
            if found and self.size(found) <= largest_gain:
                best, step = found, min(max(10 * (found.gamma / best.gamma - 1), 0.01), 3)
            else:
                upper = trial
        return best

    def _design(self, gamma: float, weight: float, haste: float = 0.0) -> SmallGain | None:
        """The central H-infinity filter at this noise, if it exists and tolerates `gamma`.

        It is designed for the error to decay at the further rate `haste`.
        """
        try:
            gain = self._central_gain(gamma, weight, haste)
        except np.linalg.LinAlgError:
            return None
        tolerated = tolerated_gamma(self.A - gain @ self.C, self.G, self.H, self.discrete)
        return SmallGain(gain, tolerated) if tolerated > gamma else None

    def _central_gain(self, gamma: float, weight: float, haste: float) -> Array:
        """A Kalman filter that also measures ``gamma H x``, with a noise of variance -1."""
        (A, G), C, H = shifted(self.A, self.G, self.discrete, haste), self.C, gamma * self.H
        Q = G @ G.T + (weight * self.speed) ** 2 * np.eye(len(A))
        R = np.diag([weight**2] * len(C) + [-1.0] * len(H))
        gain, P, residual = filter_gain(A, np.vstack([C, H]), Q, R, None, self.discrete, trial=True)
        if not residual < 1e-6 or np.linalg.eigvalsh(P)[0] < -1e-8 * np.linalg.norm(P):
            raise np.linalg.LinAlgError("the Riccati equation has no positive solution")
        if not self.discrete:
            return gain[:, : len(C)]
        root = np.linalg.cholesky(np.eye(len(H)) - H @ P @ H.T)  # fails if gamma is too large
        spread = np.linalg.solve(root, H @ P)
        P = P + spread.T @ spread
        return np.linalg.solve(weight**2 * np.eye(len(C)) + C @ P @ C.T, C @ P @ self.A.T).T


def _loop_rate(A: Array, G: Array, H: Array) -> float:
    """About the most that a sample changes a discrete plant with its nonlinearity, in any units."""
    loop = np.outer(np.linalg.norm(G, axis=1), np.linalg.norm(H, axis=0))
    return float(np.abs(np.linalg.eigvals(np.abs(A - np.eye(len(A))) + loop)).max())


def _mean_rate(A: Array) -> float:
    """The geometric mean of the singular values that are not zero; 1 if all are.

    Unlike the slow poles, it tells how strong the couplings are that a nonlinearity competes with.
    """
    values = np.linalg.svd(A, compute_uv=False)
    values = values[values > 1e-10 * values[0]]
    return float(np.exp(np.log(values).mean())) if len(values) else 1.0

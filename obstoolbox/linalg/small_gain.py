"""The gain L that makes ``gamma |H (zI - A + L C)^-1 G|inf < 1``, by Riccati equations.

This is an H-infinity filtering problem with no measurement noise, which is singular. Noise of a
small weight, on every state and every output, makes it regular. The lighter the noise, the nearer
the gain comes to the optimum and the larger it may grow; so a stated gamma is met with the
heaviest noise that will do. Each gain is judged by its H-infinity norm, not by the equation.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obstoolbox.linalg import scaling
from obstoolbox.linalg.norms import hinf_norm
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import EPS, MAX_SAMPLED_SPEED, Array, decays

SAFETY = 1e-6  # the share of gamma that is given up for the error of the computed norm
_LIGHTEST = 1e-7  # the lightest noise, beside the nonlinearity, that rounding allows
_LARGEST_GAIN = 1e3  # past this many times the plant's speed, more gamma is not worth its gain
_FAR = 10  # one gamma, gain or rate is of another order than a second at this ratio
_RATE_STEP, _LEAST_RATE_STEP = 30.0, 3  # ratios of one time scale that is tried to the last
_IMPROVED = 1.011  # a new time scale must raise gamma by more than the largest of `_BACK_OFFS`
_BACK_OFFS = (1e-3, 1e-2)  # shares of the best gamma to give up, as the gain is unbounded there
_MARGIN, _LEAST_MARGIN = 1.25, 0.05  # a gain that only just tolerates gamma leaves little decay
_DECAYS = (1 / 2, 1 / 8)  # shares of the plant's speed to try as a further decay rate
_DECAY_PRICE, _DECAY_WEIGHTS = 3, 5  # that may triple the gain, and use the heaviest noises only
_SHRUNK = 0.9  # a lighter noise is taken only if it shrinks the gain to this share
_SAMPLED_PRECISION, _PRECISION = 1e-5, 2e-4  # the search for gamma ends well inside the back-off
_STEP_GROWTH, _LEAST_STEP, _MAX_STEP = 10, 0.01, 3  # its relative steps grow while they succeed
_INEXACT, _INDEFINITE = 1e-6, 1e-8  # past these, a Riccati solution is not a true one
_ZERO_RATE = 1e-10  # a singular value this far below the largest is an integrator's
_MAX_EXPONENT = 100  # keeps the shifted matrices and their products finite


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
    growth = math.exp(min(decay * period, _MAX_EXPONENT))
    return A * growth, G * growth


def loop_scales(A: Array, C: Array, G: Array, H: Array, rate: float = 0.0) -> Array:
    """Scales of the states that suit this `rate`, or by default the plant's own.

    The columns of G share one unit, and so do the rows of H.
    """
    reads, acts = np.linalg.norm(H, axis=0)[None], np.linalg.norm(G, axis=1)[:, None]
    return scaling.state_scales(A, C, reads, acts, 0.0 if rate else 1.0, rate)


def tolerated_gamma(A: Array, G: Array, H: Array, discrete: bool) -> float:
    """Just under ``1 / |H (zI - A)^-1 G|inf``; 0 if A is not stable."""
    A, scale = scaling.scaled_matrix(A)
    if not decays(np.linalg.eigvals(A), discrete, float(np.linalg.norm(A, 1))).all():
        return 0.0
    if not (G.any() and H.any()):
        return math.inf
    norm = hinf_norm(A, G / scale[:, None], H * scale, np.zeros((len(H), G.shape[1])), discrete)
    return (1 - SAFETY) / norm if norm else math.inf


def small_gain(
    A: Array, C: Array, G: Array, H: Array, discrete: bool, gamma: float | None = None
) -> SmallGain:
    """A gain of modest size that tolerates `gamma`, for a detectable pair (A, C).

    Where `gamma` cannot be met, the result is the best that was found. Without `gamma` it is
    the best less 0.001 % in discrete time and 0.1 % in continuous time, or 1 % if that needs an
    enormous gain. Where gamma has no bound at all, the gain is held to `_LARGEST_GAIN`.
    """

    def solve(problem: _Filtering) -> SmallGain:
        found = _maximise(problem) if gamma is None else _meet(problem, gamma * problem.unit)
        return problem.restore(found)

    def at_rate(rate: float, reads: Array = H) -> _Filtering:
        return _Filtering((A, C, G, H), discrete, loop_scales(A, C, G, reads, rate), rate)

    results = []
    # Rounding residue in A can mislead the first scaling; the equations then stall at the start.
    for scale in (loop_scales(A, C, G, H), scaling.scaled_matrix(A)[1]):
        problem = _Filtering((A, C, G, H), discrete, scale)
        if discrete and gamma and 0 < (rate := _loop_rate(A, gamma * G, H)) < problem.speed / _FAR:
            problem = at_rate(rate)  # sampled integrators, which have no speed of their own
        results.append(solve(problem))
        if not problem.stalled:
            break
    best = max(results, key=lambda result: result.gamma)

    # Poles far slower than the nonlinearity, such as a slight friction, give the wrong time scale.
    rate, wanted = problem.speed * problem.time, math.inf if gamma is None else gamma
    backed_off = gamma is None and not discrete  # gamma is then given up for a smaller gain
    ceiling = scaling.coupling_rate(A, C) if backed_off else rate / EPS
    ceiling = MAX_SAMPLED_SPEED if discrete else ceiling
    while best.gamma <= wanted and _LEAST_RATE_STEP * rate < ceiling:
        rate = min(_RATE_STEP * rate, ceiling)
        found = solve(at_rate(rate))
        if gamma is not None and found.gamma <= gamma:
            # An H that reads many states holds their scales together, which a fast gain parts.
            found = max(found, solve(at_rate(rate, 0 * H)), key=lambda result: result.gamma)
        if found.gamma <= min(_IMPROVED * best.gamma, wanted):
            return best if backed_off or best.gamma >= found.gamma else found
        best = found
    return best


def _meet(problem: "_Filtering", gamma: float) -> SmallGain:
    """A gain that tolerates `gamma` with a margin, or else the best there is."""
    plain = problem.gain_for(_MARGIN * gamma)
    if plain is None or problem.size(plain) > _LARGEST_GAIN:
        best = problem.best(math.inf)
        if best.gamma <= gamma:
            return best
        margin = min(_LEAST_MARGIN * gamma, (best.gamma - gamma) / 2)
        return problem.gain_for(gamma + margin) or best
    # With room to spare, spend a little more gain on a decay that suits the plant's own speed.
    affordable = max(_DECAY_PRICE * problem.size(plain), _FAR)
    for share in _DECAYS:
        faster = problem.gain_for(gamma, decay=share * problem.speed)
        if faster and faster.gamma > _MARGIN * gamma and problem.size(faster) <= affordable:
            return faster
    return plain


def _maximise(problem: "_Filtering") -> SmallGain:
    """A gain that tolerates nearly the largest gamma, without being enormous."""

    def backed_off(best: SmallGain, share: float = _BACK_OFFS[-1]) -> SmallGain:
        return problem.gain_for((1 - share) * best.gamma) or best

    if problem.discrete:  # no sampled gain needs to pass the deadbeat one
        return backed_off(problem.best(math.inf), _SAMPLED_PRECISION)
    if reached := problem.unbounded_gamma():
        capped = problem.best(_LARGEST_GAIN)
        if _FAR * capped.gamma <= reached:
            return backed_off(capped)
    best = problem.best(math.inf)
    for share in _BACK_OFFS:
        if problem.size(found := backed_off(best, share)) <= _LARGEST_GAIN:
            return found
    capped = problem.best(_LARGEST_GAIN)
    return found if _FAR * capped.gamma > best.gamma else backed_off(capped)


class _Filtering:
    """The problem in scaled states and time, with orthonormal outputs, and G and H of norm 1."""

    def __init__(self, loop: Sequence[Array], discrete: bool, scale: Array, rate: float = 0.0):
        """`loop` is (A, C, G, H). A `rate` takes the place of the plant's own speed."""
        A, C, G, H = loop
        self.discrete, self.scale, self.stalled = discrete, scale, False
        self.design = functools.cache(self._design)
        A, C, G, H = A * scale / scale[:, None], C * scale, G / scale[:, None], H * scale
        self.mix = scaling.orthonormal_outputs(C)
        own = min(_mean_rate(A - np.eye(len(A))), MAX_SAMPLED_SPEED) if discrete else _mean_rate(A)
        speed = rate or own
        #: The plant's speed once scaled: time itself cannot be scaled if it is discrete.
        self.speed, self.time = (speed, 1.0) if discrete else (1.0, speed)
        G_norm, H_norm = (float(np.linalg.norm(M, 2)) if M.any() else 1.0 for M in (G, H))
        self.A, self.C = A / self.time, self.mix @ C
        self.G, self.H = G * (self.speed / G_norm), H / H_norm
        self.unit = G_norm * H_norm / speed
        count = round(-2 * math.log10(_LIGHTEST * self.speed)) + 1
        #: Weights of the noise, from that of an ordinary filter down.
        self.weights = [10.0 ** (-k / 2) for k in range(count)]

    def restore(self, found: SmallGain) -> SmallGain:
        gain = self.time * self.scale[:, None] * found.gain @ self.mix
        return SmallGain(gain, found.gamma / self.unit)

    def size(self, found: SmallGain) -> float:
        return float(np.linalg.norm(found.gain)) / self.speed

    def gain_for(self, gamma: float, decay: float = 0.0) -> SmallGain | None:
        """The gain at the heaviest noise that tolerates `gamma`, or lighter while it shrinks."""
        if not math.isfinite(gamma):
            return None
        decades = range(0, _DECAY_WEIGHTS if decay else len(self.weights), 2)
        first = next((k for k in decades if self.design(gamma, self.weights[k], decay)), None)
        if first is None:
            return None
        chosen = None
        for weight in self.weights[max(first - 1, 0) :]:
            found = self.design(gamma, weight, decay)
            if chosen and (not found or self.size(found) > _SHRUNK * self.size(chosen)):
                break
            chosen = found
        return chosen

    def best(self, largest_gain: float) -> SmallGain:
        """The largest gamma. The lightest noise may lose to rounding, or need too large a gain."""
        best = start = self.design(0.0, 1.0) or SmallGain(np.zeros(self.C.T.shape), 0.0)
        largest_gain = max(largest_gain, _FAR * self.size(best))
        for weight in self.weights[:: -4 if math.isinf(largest_gain) else -2]:
            best = self._raise_gamma(best, weight, largest_gain)
        self.stalled = best is start and math.isinf(largest_gain)
        return best

    def unbounded_gamma(self) -> float:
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
        return light.gamma if light.gamma > _FAR * next(found, start).gamma else 0.0

    def _raise_gamma(self, best: SmallGain, weight: float, largest_gain: float) -> SmallGain:
        """Raise gamma in growing steps until it fails, and then bisect. The first step is the
        smallest, so a weight that can add nothing costs one equation."""
        precision = _SAMPLED_PRECISION if self.discrete else _PRECISION
        step, upper = precision, math.inf
        while 0 < best.gamma < 1 / EPS and upper > (1 + precision) * best.gamma:
            trial = min((1 + step) * best.gamma, math.sqrt(best.gamma * upper))
            found = self.design(trial, weight)
            if found and self.size(found) <= largest_gain:
                step = _STEP_GROWTH * (found.gamma / best.gamma - 1)
                best, step = found, min(max(step, _LEAST_STEP), _MAX_STEP)
            else:
                upper = trial
        return best

    def _design(self, gamma: float, weight: float, decay: float = 0.0) -> SmallGain | None:
        """The central H-infinity filter at this noise, if it exists and tolerates `gamma`.

        It is designed for the error to decay at the further rate `decay`.
        """
        try:
            gain = self._central_gain(gamma, weight, decay)
        except np.linalg.LinAlgError:
            return None
        tolerated = tolerated_gamma(self.A - gain @ self.C, self.G, self.H, self.discrete)
        return SmallGain(gain, tolerated) if tolerated > gamma else None

    def _central_gain(self, gamma: float, weight: float, decay: float) -> Array:
        """A Kalman filter that also measures ``gamma H x``, with a noise of variance -1."""
        (A, G), C, H = shifted(self.A, self.G, self.discrete, decay), self.C, gamma * self.H
        Q = G @ G.T + (weight * self.speed) ** 2 * np.eye(len(A))
        R = np.diag([weight**2] * len(C) + [-1.0] * len(H))
        gain, P, residual = filter_gain(A, np.vstack([C, H]), Q, R, None, self.discrete, trial=True)
        if not residual < _INEXACT or np.linalg.eigvalsh(P)[0] < -_INDEFINITE * np.linalg.norm(P):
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
    values = values[values > _ZERO_RATE * values[0]]
    return float(np.exp(np.log(values).mean())) if len(values) else 1.0

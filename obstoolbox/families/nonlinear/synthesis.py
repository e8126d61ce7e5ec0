"""The matrix inequalities that give a Lyapunov matrix P and a gain L for all slopes at once.

With ``F = A - L C``, less the identity in discrete time, and h = 0 in continuous time,

    P F + F' P + h F' P F + a P < 0

makes ``e' P e`` fall at the rate a. It is linear in P and ``Y = P L``, and convex in the slopes. It
is imposed at their corners, or through one multiplier for each slope (the S-procedure).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.families.nonlinear.slopes import Slopes
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.lmi import Shape, Values, solve_lmi
from obstoolbox.linalg.scaling import coupling_scales
from obstoolbox.linalg.tolerances import Array

#: The solver ends on the boundary, so it is asked for a rate and multipliers higher by these.
_RATE_MARGIN, _MULTIPLIER_MARGIN = 1e-3, 1e-6
#: Process noise beside unit measurement noise. Without any, the least noise needs an infinite P.
_PROCESS_NOISE = 1e-3
#: Corners of the slopes at which the plant's speed is taken.
_SPEED_SAMPLES = 8


class Proof(NamedTuple):
    """A gain, and what proves its rate of decay."""

    gain: Array
    lyapunov: Array
    multipliers: Array
    decay: float


def plant_speed(slopes: Slopes, period: float) -> float:
    """The natural frequency of the plant's slower modes, at the slopes where it is highest."""
    n = slopes.right.shape[1]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SPEED_SAMPLES // 2, slopes.parameters))
    shift = bool(period) * np.eye(n)
    corners = [slopes.at(theta)[:n] - shift for theta in (*signs, *-signs)]
    radius = max(abs(np.linalg.eigvals(abs(A))).max() for A in corners)
    if not radius:  # integrators have no time scale
        return 0.1 / period if period else 1.0
    scales = coupling_scales(np.max(np.abs(corners), axis=0) / radius)
    scaled = [A * scales / scales[:, None] for A in corners]
    moving = [A for A in scaled if abs(np.linalg.eigvals(A)).max() > 1e-6 * radius] or scaled
    return max(typical_speed(A + shift, bool(period)) for A in moving) / (period or 1)


class Inequalities:
    """The problem at one rate of decay, with the units of states, outputs and time taken out."""

    def __init__(self, slopes: Slopes, period: float, decay: float) -> None:
        (corners, rest), (size, n) = slopes.corners(), slopes.centre.shape
        speed = max(decay, plant_speed(slopes, period))
        self.decay, self._rate = decay, min(speed * period, 1) if period else speed
        self._step, asked = self._rate * bool(period), 2 * decay * (1 + _RATE_MARGIN)
        self._fall = (-math.expm1(-asked * period) if period else asked) / self._rate
        shift, rates = bool(period) * np.eye(size, n), np.where(np.arange(size) < n, self._rate, 1)
        couplings = (abs(slopes.centre - shift) + slopes.spread) / rates[:, None]
        scales = coupling_scales(np.pad(couplings, ((0, 0), (0, size - n))))
        self.states, self.outputs, rows = scales[:n], scales[n:], (scales * rates)[:, None]
        self._corners = [(J - shift) * self.states / rows for J in corners]
        left, right = slopes.left[:, rest] / rows, slopes.right[rest] * self.states
        self._shares = np.sqrt(_norms(right) / _norms(left.T))
        self._left, self._right = left * self._shares, right / self._shares[:, None]
        self._unknowns: dict[str, Shape] = {"P": n, "Y": (n, size - n), "tau": (len(right),)}

    def feasible(self, gain: Array | None = None) -> Values | None:
        """Any solution; or one for this `gain`."""
        if gain is None:
            return solve_lmi(self._unknowns, self._falling, attempts=2)
        L = gain * self.outputs / self.states[:, None] / self._rate
        unknowns = {key: self._unknowns[key] for key in ("P", "tau")}
        found = solve_lmi(unknowns, lambda P, tau: self._falling(P, P @ L, tau), attempts=3)
        return found and found | {"Y": found["P"] @ L}

    def quietest(self, start: Values) -> tuple[Values, float]:
        """The solution with the least bound on the RMS error under unit noise, and that bound.

        The bound is the H2 norm's, for all slopes, and in the scaled states and outputs.
        """
        n, p = start["Y"].shape

        def constraints(P: Array, Y: Array, tau: Array, Z: Array, sigma: Array) -> list[Array]:
            noise = np.block([[Z, Y.T], [Y, P]])
            if not self._fall:
                return [noise, *self._matrices(P, Y, tau, np.eye(n))]
            return [noise, *self._matrices(P, Y, sigma, np.eye(n)), *self._falling(P, Y, tau)]

        def cost(P: Array, Z: Array, **_: Any) -> float:
            return float(np.trace(Z) + _PROCESS_NOISE * np.trace(P))

        least = min(np.linalg.eigvalsh(M)[0] for M in self._falling(**start))
        least = max(least, self._fall * np.linalg.eigvalsh(start["P"])[0])
        guess = {key: 2 * value / least for key, value in start.items()}
        Z = 2 * guess["Y"].T @ np.linalg.solve(guess["P"], guess["Y"]) + np.eye(p)
        guess |= {"Z": Z, "sigma": guess["tau"]}
        unknowns = self._unknowns | {"Z": p, "sigma": self._unknowns["tau"]}
        best = solve_lmi(unknowns, constraints, cost, guess=guess) or guess
        return best, math.sqrt(np.trace(best["Z"]))

    def proof(self, solution: Values) -> Proof:
        """A solution in the plant's own units."""
        P, states = solution["P"], self.states[:, None]
        gain = self._rate * states * np.linalg.solve(P, solution["Y"]) / self.outputs
        multipliers = solution["tau"] * self._rate / self._shares**2
        return Proof(gain, P / (states * states.T), multipliers, self.decay)

    def _falling(self, P: Array, Y: Array, tau: Array) -> list[Array]:
        return [P, *self._matrices(P, Y, tau, self._fall * P)]

    def _matrices(self, P: Array, Y: Array, tau: Array, loss: Array) -> list[Array]:
        """At each corner, what is positive definite if ``e' P e`` falls by ``e' loss e``."""
        n, k, N = len(P), len(tau), np.hstack([P, -Y])
        size = n + k + n * bool(self._step)
        common = np.zeros((size, size))
        common[:n, :n] = -loss - (self._right.T * tau) @ self._right
        common[n : n + k, n : n + k] = np.diag(tau) * (1 - _MULTIPLIER_MARGIN)
        if self._step:
            common[n + k :, n + k :] = P
        matrices = []
        for J in self._corners:
            moves, M = N @ np.hstack([J, self._left]), np.zeros((size, size))
            M[:n, : n + k] = -moves
            if self._step:
                M[n + k :, : n + k] = math.sqrt(self._step) * moves
            matrices.append(common + M + M.T)
        return matrices


def _norms(rows: Array) -> Array:
    """A slope that is constant after all has a spread of mere rounding, or of nothing."""
    return np.maximum(np.linalg.norm(rows, axis=1), 1e-100)

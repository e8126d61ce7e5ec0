"""The inequalities of `lmi_observer`, in ``P`` and ``Y = P L``, and how they are solved."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from obstoolbox.design.regions import PoleRegion, stable_region
from obstoolbox.families.lmi.observer import Objective
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.excitation import slowest_speed
from obstoolbox.linalg.lmi import Shape, Values, positive_definite, solve_lmi
from obstoolbox.linalg.riccati import filter_gain, lyapunov
from obstoolbox.linalg.scaling import coupling_rate, orthonormal_outputs, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import MAX_SAMPLED_SPEED, Array

_NEWTON_STEPS = 40  # next to the stability boundary a step only halves the error of the gain
_SLOW = 0.02  # a pole that is free to be faster should keep this share of the plant's speed
_SPEEDUP, _PRICE = 5, 10  # if not, it is asked for 5 times that, for at most 10 times the gain
_BACK_OFFS = (2e-5, 1e-2)  # shares of the optimum to give up; the larger if the gain is unbounded
_UNBOUNDED = 3  # the gain counts as unbounded if it grows by this factor between the two
_PLACE_ATTEMPTS, _NORM_ATTEMPTS = 3, 2  # rescalings of the LMI; the norm's starts out feasible
_DISCS, _DEPTH = 101, 4  # so many discs are tried in a region, down to so many times the speed


class Synthesis(NamedTuple):
    """A gain, the Lyapunov matrix that all vertices share, and the bound on the norm, if any."""

    gain: Array
    P: Array
    bound: float | None


class Inequalities:
    """The design problem for the pairs (A, C), in scaled states and orthonormal outputs."""

    def __init__(
        self,
        pairs: Sequence[tuple[Array, Array]],
        objective: Objective | None,
        discrete: bool,
        solver: str,
        region: PoleRegion,
    ) -> None:
        """The `region` only sets the time scale here."""
        self.norm = None if objective is None else objective.norm
        self.discrete, self._solve = discrete, partial(solve_lmi, solver=solver)
        rate = _least_speed(*pairs[0], objective, discrete, region)
        sizes = [np.mean(np.abs(M), axis=0) for M in zip(*pairs, strict=True)]
        self.scale = s = state_scales(sizes[0], sizes[1], least_rate=rate)
        self.speed = max(typical_speed(pairs[0][0] * s / s[:, None], discrete), rate)
        self.mix = orthonormal_outputs(np.hstack([C * s for _, C in pairs]))
        if objective is not None:
            if len(self.mix) < len(objective.D):  # dependent outputs tell of each other's noise
                self.mix = orthonormal_outputs(objective.D)
            self.B, self.D = objective.B / s[:, None], self.mix @ objective.D
            self.K = objective.weight * s
            self.noise_root = np.linalg.qr(self.D.T).R.T
        self.pairs = [(A * s / s[:, None], self.mix @ (C * s)) for A, C in pairs]
        self.A, self.C = (np.mean(M, axis=0) for M in zip(*self.pairs, strict=True))
        self.unknowns: dict[str, Shape] = {"P": len(s), "Y": self.C.T.shape}

    def solve(self, region: PoleRegion | None) -> Synthesis | None:
        """A gain with its poles in the region, or only stable; of least bound, given a norm."""
        allowed = region or stable_region(float(self.discrete))
        if (placed := self._place(allowed)) is None:
            return None
        if self.norm is None:
            return self._restore(self._away_from_boundary(placed, allowed), None)
        hinf = self.norm == "hinf"
        bounded, cost = (self._hinf, self._hinf_cost) if hinf else (self._h2, self._h2_cost)

        def constraints(P: Array, Y: Array, Z: Array) -> list[Array]:
            return [*(self._poles(region, P, Y) if region else []), *bounded(P, Y, Z)]

        start = self._start(placed, hinf)
        unknowns = {**self.unknowns, "Z": len(start["Z"])}
        best = self._solve(unknowns, constraints, cost, guess=start, attempts=_NORM_ATTEMPTS)
        if best is None:
            return None
        if region or hinf:  # the optimum is on the edge, where rounding could put a pole outside
            near, far = (_backed_off(best, start, cost, share) for share in _BACK_OFFS)
            unbounded = hinf and _gain_size(near) > _UNBOUNDED * _gain_size(far)
            best = far if unbounded else near
        elif len(self.pairs) == 1:
            best = self._refine_h2(best) or best
        return self._restore(best, float(np.sqrt(max(cost(**best), 0))))

    def _away_from_boundary(self, placed: Values, region: PoleRegion) -> Values:
        """Keep the poles away from the stability boundary, where the region and the plant allow.

        In a narrow region they would come as close to it as to the region's other edges.
        """
        period, rate = float(self.discrete), _SLOW * self.speed
        poles = np.linalg.eigvals(self.A - _gain(placed) @ self.C)
        if stable_region(period, rate).contains(poles).all():
            return placed
        faster = region & stable_region(period, _SPEEDUP * rate)
        left, right = faster._interval()
        fixed = [staircase(A, C).unobservable_poles for A, C in self.pairs]
        if left >= right or not faster.contains(np.concatenate(fixed)).all():
            return placed
        found = self._place(faster)
        affordable = _PRICE * max(_gain_size(placed), self.speed)
        return found if found and _gain_size(found) < affordable else placed

    def _refine_h2(self, found: Values) -> Values | None:
        """The H2 optimum of one plant to full accuracy, by Newton's method from the solver's.

        The cost can be so flat that a gain far from the best is within the solver's tolerance.
        The new ``e' P e`` falls as fast as the old, so that it proves the new gain just as well.
        """
        A, C, B, D, L = self.A, self.C, self.B, self.D, _gain(found)
        loss = self._loss(found["P"], found["P"] @ A - found["Y"] @ C)
        try:
            with warnings.catch_warnings(action="ignore"):  # the inequalities judge the result
                for _ in range(_NEWTON_STEPS):
                    X = lyapunov(A - L @ C, (B - L @ D) @ (B - L @ D).T, self.discrete)
                    cross = (A @ X @ C.T if self.discrete else X @ C.T) + B @ D.T
                    L = np.linalg.solve(D @ D.T + self.discrete * C @ X @ C.T, cross.T).T
                P = lyapunov((A - L @ C).T, loss, self.discrete)
        except np.linalg.LinAlgError:
            return None
        if not (positive_definite(P) and positive_definite(loss := self._loss(P, P @ (A - L @ C)))):
            return None
        P, used = P * max(self._shortfall(loss), 1), L @ self.noise_root
        return {"P": P, "Y": P @ L, "Z": used.T @ P @ used}

    def _restore(self, found: Values, bound: float | None) -> Synthesis:
        s = self.scale
        return Synthesis(s[:, None] * _gain(found) @ self.mix, found["P"] / s / s[:, None], bound)

    def _place(self, region: PoleRegion) -> Values | None:
        constraints = partial(self._poles, region)
        for guess in self._guesses(region):
            found = self._solve(self.unknowns, constraints, guess=guess, attempts=_PLACE_ATTEMPTS)
            if found is not None:
                return found
        return None

    def _guesses(self, region: PoleRegion) -> Iterator[Values | None]:
        """Filters of the mean plant that meet a part of the region. They scale the problem."""
        left, right = region._interval()
        reach = self.speed if self.discrete else max(self.speed, abs(right))
        width = 2 if self.discrete else _DEPTH * reach
        centres = np.linspace(max(left, right - width), right, _DISCS)
        radii = region._margin(centres)
        centre, radius = centres[radii.argmax()], radii.max()
        I, noise = np.eye(len(self.A)), np.eye(len(self.C))
        shifts = [((self.A - centre * I) / radius, radius, True), (self.A - right * I, 1.0, False)]
        for A, unit, sampled in shifts[:1] if self.discrete else shifts[::-1]:
            weight = min(reach, radius) / unit if sampled else min(reach, right - left)
            try:
                L, X, _ = filter_gain(A, self.C, weight**2 * I, noise, None, sampled)
                P = np.linalg.inv(X)
            except np.linalg.LinAlgError:
                continue
            yield {"P": (P + P.T) / 2, "Y": P @ L * unit}
        yield None

    def _start(self, placed: Values, hinf: bool) -> Values:
        """A strictly feasible point: P and Z are twice as large as the weight and the noise ask."""
        P, Y = placed["P"], placed["Y"]
        losses = [self._loss(P, P @ A - Y @ C) for A, C in self.pairs]
        factor = 2 * max(map(self._shortfall, losses))
        P, Y = P * factor, Y * factor
        if not hinf:
            used = Y @ self.noise_root
            Z = used.T @ np.linalg.solve(P, used)
            floor = np.trace(self.B.T @ P @ self.B) + np.trace(Z)
            return {"P": P, "Y": Y, "Z": Z + floor * np.eye(len(Z)) / max(len(Z), 1)}
        k, blocks = self.B.shape[1], self._hinf(P, Y, np.zeros((1, 1)))[1:]
        needed = (M[:k, k:] @ np.linalg.solve(M[k:, k:], M[k:, :k]) for M in blocks)
        return {"P": P, "Y": Y, "Z": np.array([[2 * max(np.linalg.norm(M, 2) for M in needed)]])}

    def _shortfall(self, loss: Array) -> float:
        """The factor by which P must grow for its `loss` to cover the weighted error."""
        return float(np.linalg.norm(self.K @ np.linalg.solve(loss, self.K.T), 2))

    def _loss(self, P: Array, W: Array) -> Array:
        """The matrix by which ``e' P e`` falls, where ``W = P (A - L C)``."""
        return P - W.T @ np.linalg.solve(P, W) if self.discrete else -W - W.T

    def _poles(self, region: PoleRegion, P: Array, Y: Array) -> list[Array]:
        return [P, *(M for A, C in self.pairs for M in region._inequalities(P, P @ A - Y @ C))]

    def _dissipation(self, P: Array, Y: Array) -> Iterator[Array]:
        """For each vertex: ``e' P e`` falls by more than the weighted error squared."""
        for A, C in self.pairs:
            W, weight = P @ A - Y @ C, self.K.T @ self.K
            yield np.block([[P - weight, W.T], [W, P]]) if self.discrete else -W - W.T - weight

    def _h2(self, P: Array, Y: Array, Z: Array) -> list[Array]:
        noise = Y @ self.noise_root
        return [*self._dissipation(P, Y), np.block([[Z, noise.T], [noise, P]])]

    def _h2_cost(self, P: Array, Y: Array, Z: Array) -> float:
        """``trace (B - L D)' P (B - L D)``, of which only the term in D D' needs Z."""
        return float(np.sum(self.B * (P @ self.B - 2 * Y @ self.D)) + np.trace(Z))

    def _hinf(self, P: Array, Y: Array, Z: Array) -> list[Array]:
        drive = P @ self.B - Y @ self.D
        if self.discrete:
            drive = np.vstack([np.zeros(drive.shape), drive])
        bound = Z[0, 0] * np.eye(drive.shape[1])
        return [P, *(np.block([[bound, drive.T], [drive, M]]) for M in self._dissipation(P, Y))]

    def _hinf_cost(self, P: Array, Y: Array, Z: Array) -> float:
        return float(Z[0, 0])


def _least_speed(
    A: Array, C: Array, objective: Objective | None, discrete: bool, region: PoleRegion
) -> float:
    """The least speed that the error will have. The plant's own poles can be far slower."""
    speed = max(float(discrete) - region._interval()[1], 0.0)
    if objective is not None:
        s = state_scales(A, C, least_rate=speed or coupling_rate(A, C))
        A, C, B, D = A * s / s[:, None], C * s, objective.B / s[:, None], objective.D
        with suppress(np.linalg.LinAlgError):
            L = filter_gain(A, C, B @ B.T, D @ D.T, B @ D.T, discrete).gain
            speed = max(speed, slowest_speed(np.linalg.eigvals(A - L @ C), discrete))
    return min(speed, MAX_SAMPLED_SPEED) if discrete else speed


def _gain(found: Values) -> Array:
    return np.linalg.solve(found["P"], found["Y"])


def _gain_size(found: Values) -> float:
    return float(np.linalg.norm(_gain(found)))


def _backed_off(best: Values, start: Values, cost: Callable[..., float], share: float) -> Values:
    """The point on the way back to the start that costs this share more than the best."""
    least, most = cost(**best), cost(**start)
    weight = min(share * least / (most - least), 1.0) if most > least else 0.0
    return {key: best[key] + weight * (start[key] - best[key]) for key in best}

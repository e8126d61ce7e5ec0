"""The search at one order, with the output map free, and the poles too where none are given."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.random import Generator

from obstoolbox.design.problem import Solution
from obstoolbox.families.functional.candidates import Candidate
from obstoolbox.families.functional.cascade import Cascade
from obstoolbox.families.functional.descent import Budget, descend, rate_start, step_cost
from obstoolbox.families.functional.direct import DirectDesigns
from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.families.functional.limits import NOISE_LIMIT, SEARCH_DECAY, Limits
from obstoolbox.families.functional.loop_weights import loop_weights
from obstoolbox.families.functional.pole_relocation import relocated
from obstoolbox.families.functional.realisation import well_scaled
from obstoolbox.families.functional.residual import CostTerms
from obstoolbox.families.functional.specification import paired
from obstoolbox.linalg.tolerances import Array

#: A search that cannot pay for so many steps at an order would end before it got anywhere.
_FEWEST_STEPS = 6
#: Operations at an effort of 1: a base, a part that grows as n^3 like a step's cost, and a cap.
_BASE_WORK, _WORK_PER_CUBE, _MOST_WORK = 3e10, 5e3, 2e11
_DESCENTS = 6  # the allowance is split among so many, so that one bad start cannot use it up
DECAY_MARGIN = 1.001  # poles are kept this much faster than `decay`, for rounding
#: Refining keeps this share of the decay rate, and must bring the cost under this share.
_KEPT_DECAY, _LESS_COST = 0.98, 0.99
_RESTARTS, _NOISE_RISE = 5, 100  # its random starts; the rise in scaled noise that abandons one
_NEARLY_EXACT, _RELOCATION_STEPS = 1e-7, 3  # a residual that needs no relocation; the cost of one
_SCATTER = 0.5  # the deviation of the logarithms of random poles from those of a known design
_INSIDE, _PAST_EDGE = 0.05, 1e-3  # margins for a pole drawn inside: on the slowest, on its excess
#: Descents that weigh the loop's margin: the most in a row, and those without gain that end them.
_ROUNDS, _IDLE_ROUNDS = 8, 2
_TUNING_WORK = 2  # they have an allowance of their own, so many times that of the other descents
#: The first weight of the margin beside the noise, its factor while one of them is off limits,
#: and the greatest, past which the noise no longer keeps the descent well conditioned.
_EMPHASIS, _SHIFT, _MOST_EMPHASIS = 1.5, 2.5, 15.0
_PROGRESS = 1.02  # the least factor on the margin that counts as a gain


class FixedOrderSearch:
    """Multistart descents, within a budget of operations that the user's `effort` scales."""

    def __init__(self, direct: DirectDesigns, limits: Limits, effort: float) -> None:
        self._limits = limits
        self._direct, self._spec, self._effort = direct, direct.spec, effort
        n = len(direct.spec.problem.A)
        self._allowance = effort * min(_BASE_WORK + _WORK_PER_CUBE * n**3, _MOST_WORK)
        self._starts_used: dict[int, int] = {}
        self._tuned_from: set[tuple[int, int]] = set()
        self.refill(1.0)

    def refill(self, share: float) -> None:
        """Start a new stage of the work with this share of the allowance."""
        self._budget = Budget(share * self._allowance)
        self._tuning = Budget(share * _TUNING_WORK * self._allowance)

    def plane_for(self, typical_decay: float) -> HalfPlane | None:
        """The half-plane in scaled units, where free poles keep their share of this decay."""
        spec, direct = self._spec, self._direct
        decay, poles = 0.0, None
        if spec.request.free:
            rate = min(typical_decay, direct.typical_decay)
            decay = max(DECAY_MARGIN * spec.request.decay, SEARCH_DECAY * rate)
            poles = None if direct.reduced is None else direct.reduced.poles
        elif orders := [
            r for r in range(direct.lower_bound, spec.unmeasured + 1) if spec.allows(r)
        ]:
            poles = spec.poles(orders[len(orders) // 2])
        speeds = np.array([direct.typical_decay]) if poles is None else np.abs(poles)
        try:
            return HalfPlane(spec, decay, speeds, own_units=False)
        except np.linalg.LinAlgError:
            return None

    def affords(self, plane: HalfPlane, order: int) -> bool:
        """Whether what is left of the budget pays for a step at this order."""
        return step_cost(plane, order) <= self._budget.left

    def at(
        self, plane: HalfPlane, order: int, near: Candidate | None, starts: int, ceiling: float
    ) -> Iterator[Candidate]:
        """The designs from this many new starts. The first at each order is made from `near`."""
        if _FEWEST_STEPS * step_cost(plane, order) > self._allowance:
            return
        for _ in range(starts):
            seed = self._starts_used[order] = self._starts_used.get(order, -1) + 1
            for solution in self._solutions(plane, order, near, seed, ceiling, _DESCENTS):
                yield self._direct.candidate(solution, "search")

    def robust_at(
        self, plane: HalfPlane, order: int, near: Candidate | None, starts: int, ceiling: float
    ) -> Iterator[Candidate]:
        """The designs `at` this order; and for a margin, `tuned` from `near` and from the best."""
        source = near or self._direct.reduced
        free = self._limits.floor and self._spec.request.free
        if free and source is not None and (order, source.order) not in self._tuned_from:
            self._tuned_from.add((order, source.order))
            yield from self.tuned(plane, order, source, ceiling)
        found = []
        for candidate in self.at(plane, order, near, starts, ceiling):
            yield candidate
            found.append(candidate)
        if found and self._limits.floor:
            yield from self.tuned(plane, order, max(found, key=lambda c: c.rough_margin), ceiling)

    def refine(self, candidate: Candidate, most_noise: float) -> Candidate:
        """Lower the noise gain in the user's units and raise the margin, at one order and decay.

        Noise that is traded for margin stays under the search's ceiling and `most_noise`.
        """
        request, limits = self._spec.request, self._limits
        decay = max(request.decay * DECAY_MARGIN, _KEPT_DECAY * candidate.decay_rate)
        best, speeds = candidate, np.abs(candidate.poles)
        try:
            plane = HalfPlane(self._spec, decay if request.free else 0.0, speeds, own_units=True)
        except np.linalg.LinAlgError:
            return candidate
        highest = max(limits.search_ceiling(best.order), best.scaled_noise)

        def better(found: Candidate) -> bool:
            if found.noise > best.noise and (
                found.noise > most_noise or found.scaled_noise > highest
            ):
                return False
            missed, cost = limits.cost(best)
            return limits.cost(found) < (missed, _LESS_COST * cost) and found.safe

        ceiling = _NOISE_RISE * max(candidate.scaled_noise, 1)
        # Seed 0 starts from the best so far. With one functional and given poles it is enough.
        restarts = int(_RESTARTS * self._effort) if len(plane.K) > 1 or request.free else 0
        for seed in (*range(restarts + 1), 0) if restarts else (0,):
            for solution in self._solutions(plane, best.order, best, seed, ceiling, 1):
                if better(found := self._direct.candidate(solution, "search")):
                    best = found
        for found in self.tuned(plane, best.order, best, highest):
            if better(found):
                best = found
        return best

    def tuned(
        self, plane: HalfPlane, order: int, start: Candidate, ceiling: float
    ) -> Iterator[Candidate]:
        """Designs of this order, from descents that weigh the loop's margin with the noise.

        The margin counts for more while it is under its floor, and for less while the noise gain
        is over the `ceiling`.
        """
        request, current, emphasis = self._limits.margin, start, _EMPHASIS
        if request is None or start.loop is None:
            return
        history, idle, rng = [start.loop], 0, np.random.default_rng(order)
        record = start.rough_margin if start.order == order else 0.0
        for _ in range(int(np.ceil(_ROUNDS * self._effort))):
            found, typical = None, max(current.scaled_noise, 1.0)
            with _ignoring_failure():
                cascade = self._start(plane, order, current, rng, False)
                noise = min(rate_start(CostTerms(plane, cascade), typical)[1], typical)
                weights = loop_weights(plane, request.ideal, history, emphasis * noise)
                if _FEWEST_STEPS * step_cost(plane, order, weights) > self._tuning.left:
                    return
                terms, typical = CostTerms(plane, cascade, weights), max(typical, emphasis * noise)
                if raw := descend(terms, typical, NOISE_LIMIT, self._tuning, True):
                    found = self._direct.candidate(well_scaled(self._spec.problem, raw), "search")
            if found is None or found.loop is None:
                return
            yield (current := found)
            history.append(found.loop)
            idle = 0 if found.rough_margin > _PROGRESS * record else idle + 1
            record = max(record, found.rough_margin)
            if idle == _IDLE_ROUNDS:
                return
            if found.scaled_noise > ceiling:
                emphasis /= _SHIFT
            elif found.rough_margin < self._limits.floor:
                emphasis = min(emphasis * _SHIFT, _MOST_EMPHASIS)

    def _solutions(
        self,
        plane: HalfPlane,
        order: int,
        near: Candidate | None,
        seed: int,
        ceiling: float,
        parts: int,
    ) -> Iterator[Solution]:
        """The observer nearest one start, then one of low noise; each on 1/`parts` of the work."""
        cost = step_cost(plane, order)
        if not self._budget.spend(cost):
            return
        known = [c.scaled_noise for c in (near, self._direct.reduced) if c is not None]
        typical = max(min([*known, ceiling]), 1.0)
        rng = np.random.default_rng([order, seed])
        start = None
        with _ignoring_failure():
            first = CostTerms(plane, self._start(plane, order, near, rng, bool(seed)))
            start = self._improved_start(first, typical, rng, cost, bool(seed))
        for reduce_noise in (False, True) if start else ():
            share = min(self._budget.left, self._allowance / parts)
            budget, solution = Budget(share), None
            with _ignoring_failure():
                if start and (raw := descend(start, typical, ceiling, budget, reduce_noise)):
                    solution = well_scaled(self._spec.problem, raw)
            self._budget.spend(share - budget.left)
            if solution is not None:
                yield solution

    def _improved_start(
        self, start: CostTerms, typical: float, rng: Generator, cost: float, at_random: bool
    ) -> CostTerms | None:
        """The start or, where no Y makes it an observer, the best of its pole relocations.

        A descent seldom helps if none of them has the pinned poles, so a random start is dropped.
        """
        pinned, single = start.cascade.poles is not None, len(start.plane.K) == 1
        if pinned and single:
            return start
        residual, score = rate_start(start, typical)
        if residual < _NEARLY_EXACT:
            return start
        if not self._budget.spend(_RELOCATION_STEPS * cost):
            return None
        cascades = relocated(start, typical, rng, self._budget)
        if pinned and not cascades and at_random:
            return None
        for cascade in cascades:
            moved = CostTerms(start.plane, cascade)
            if (new := rate_start(moved, typical)[1]) < score:
                start, score = moved, new
        return start

    def _start(
        self, plane: HalfPlane, order: int, near: Candidate | None, rng: Generator, at_random: bool
    ) -> Cascade:
        directions = rng.standard_normal((len(plane.K), order))
        wanted = None if self._spec.request.free else self._spec.poles(order)
        if wanted is not None:
            poles = plane.poles(wanted)
            if at_random or near is None or near.order != order:
                return Cascade.pinned(poles, directions)
            return Cascade.similar_to(*_pair(plane, near), poles)[0]
        if near is not None and not at_random:
            known = Cascade.similar_to(*_pair(plane, near))[0]
            if near.order >= order:
                return _truncated(plane, known, order).with_free_poles()
            return _extended(known, directions[:, near.order :]).with_free_poles()
        source = self._direct.reduced or near
        scale = np.ones(1) if source is None else np.abs(np.linalg.eigvals(_pair(plane, source)[0]))
        poles = -rng.choice(scale, order) * rng.lognormal(0, _SCATTER, order)
        return Cascade.pinned(paired(poles), directions).with_free_poles()


@contextmanager
def _ignoring_failure() -> Iterator[None]:
    """A start that overflows or turns singular has merely failed."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        yield


def _pair(plane: HalfPlane, candidate: Candidate) -> tuple[Array, Array]:
    """The candidate's (F, L) in the half-plane. Poles past its edge are drawn inside."""
    F = plane.dynamics(candidate.solution.F)
    poles = np.linalg.eigvals(F)
    if (worst := poles.real.max()) >= 0:
        F = F - (worst + _INSIDE * np.abs(poles).min() + _PAST_EDGE * worst) * np.eye(len(F))
    return F, np.linalg.pinv(plane.to_estimate) @ candidate.solution.L


def _truncated(plane: HalfPlane, cascade: Cascade, order: int) -> Cascade:
    """The states that carry most of K. An orthogonal projection keeps the output-normal form."""
    if order == cascade.order:
        return cascade
    T = CostTerms(plane, cascade).T[:, -1]
    U = np.linalg.svd(T)[0][:, :order]
    return Cascade.similar_to(U.T @ cascade.F @ U, cascade.L @ U)[0]


def _extended(cascade: Cascade, directions: Array) -> Cascade:
    """More sections at the far end, where they leave an exact observer exact."""
    speeds = np.abs(np.linalg.eigvals(cascade.F))
    poles = -np.geomspace(speeds.min(), speeds.max(), directions.shape[1] + 2)[1:-1]
    more = Cascade.pinned(paired(poles), directions)
    return Cascade(np.hstack([cascade.L, more.L]), cascade.sizes + more.sizes, cascade.skews)

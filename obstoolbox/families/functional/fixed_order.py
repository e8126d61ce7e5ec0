"""The search at one order, with the output map free, and the poles too where none are given."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from obstoolbox.design.problem import Solution
from obstoolbox.families.functional.candidates import Candidate, well_scaled
from obstoolbox.families.functional.cascade import Cascade
from obstoolbox.families.functional.descent import Budget, descend, rate_start, step_cost
from obstoolbox.families.functional.direct import DirectDesigns
from obstoolbox.families.functional.half_plane import HalfPlane, half_plane
from obstoolbox.families.functional.pole_relocation import relocated
from obstoolbox.families.functional.residual import CostTerms
from obstoolbox.families.functional.specification import paired
from obstoolbox.linalg.tolerances import Array

#: A search that cannot pay for so many steps at an order would end before it got anywhere.
_FEWEST_STEPS = 6


class FixedOrderSearch:
    """Descents from seeded starts, paid for from one budget that `effort` scales."""

    def __init__(self, direct: DirectDesigns, effort: float) -> None:
        self._direct, self._spec, self._effort = direct, direct.spec, effort
        self._allowance = effort * min(3e10 + 5e3 * len(self._spec.problem.A) ** 3, 2e11)
        self._starts_used: dict[int, int] = {}
        self.refill(1.0)

    def refill(self, share: float) -> None:
        """Start a new stage of the work with this share of the allowance."""
        self._budget = Budget(share * self._allowance)

    def affords(self, plane: HalfPlane, order: int) -> bool:
        """Whether what is left of the budget pays for a step at this order."""
        return step_cost(plane, order, not self._spec.request.free) <= self._budget.left

    def at(
        self, plane: HalfPlane, order: int, near: Candidate | None, starts: int, ceiling: float
    ) -> Iterator[Candidate]:
        """What so many new starts lead to. The first at each order is made from `near`."""
        if _FEWEST_STEPS * step_cost(plane, order, not self._spec.request.free) > self._allowance:
            return
        for _ in range(starts):
            seed = self._starts_used[order] = self._starts_used.get(order, -1) + 1
            for solution in self._solutions(plane, order, near, seed, ceiling, share_budget=True):
                yield self._direct.candidate(solution, "search")

    def reduce_noise(self, candidate: Candidate) -> Candidate:
        """The candidate, or one of its order and no slower with less noise in the user's units."""
        request = self._spec.request
        decay = max(request.decay * 1.001, 0.98 * candidate.decay_rate) if request.free else 0.0
        best, speeds = candidate, np.abs(candidate.poles)
        try:
            plane = half_plane(self._spec, decay, speeds, own_units=True)
        except np.linalg.LinAlgError:
            return candidate
        ceiling = 100 * max(candidate.scaled_noise, 1)
        # Seed 0 starts from the best so far. With one functional and given poles it is enough.
        at_random = range(1, 1 + int(5 * self._effort)) if len(plane.K) > 1 or request.free else ()
        for seed in (0, *at_random, 0) if at_random else (0,):
            for solution in self._solutions(plane, best.order, best, seed, ceiling, False):
                found = self._direct.candidate(solution, candidate.details["found_by"])
                if found.noise < 0.99 * best.noise and found.safe:
                    best = found
        return best

    def _solutions(
        self,
        plane: HalfPlane,
        order: int,
        near: Candidate | None,
        seed: int,
        ceiling: float,
        share_budget: bool,
    ) -> Iterator[Solution]:
        """The nearest observer to one start, and a quiet one. In a `hurry` it gets less work."""
        cost = step_cost(plane, order, not self._spec.request.free)
        if not self._budget.spend(cost):
            return
        known = [c.scaled_noise for c in (near, self._direct.reduced) if c is not None]
        typical = max(min([*known, ceiling]), 1.0)
        rng = np.random.default_rng([order, seed])
        start = None
        with _ignoring_failure():
            first = CostTerms(plane, self._start(plane, order, near, rng, bool(seed)))
            start = self._improved_start(first, typical, rng, cost, keep_unmatched=seed == 0)
        for reduce_noise in (False, True) if start else ():
            share = (
                min(self._budget.left, self._allowance / 6) if share_budget else self._budget.left
            )
            budget, solution = Budget(share), None
            with _ignoring_failure():
                if start and (fit := descend(start, typical, ceiling, budget, reduce_noise)):
                    raw = plane.solution(fit.cascade, fit.Y, fit.T)
                    solution = well_scaled(self._spec.problem, raw)
            self._budget.spend(share - budget.left)
            if solution is not None:
                yield solution

    def _improved_start(
        self,
        start: CostTerms,
        typical: float,
        rng: np.random.Generator,
        cost: float,
        keep_unmatched: bool,
    ) -> CostTerms | None:
        """The start, or where no Y makes it an observer the best of its relocations.

        Where none of them has the pinned poles a descent seldom helps, so only a `hopeful` one
        is made.
        """
        pinned, single = start.cascade.poles is not None, len(start.plane.K) == 1
        if pinned and single:
            return start
        residual, score = rate_start(start, typical)
        if residual < 1e-7:
            return start
        if not self._budget.spend(3 * cost):
            return None
        cascades = relocated(start, typical, rng, self._budget)
        if pinned and not cascades and not keep_unmatched:
            return None
        for cascade in cascades:
            moved = CostTerms(start.plane, cascade)
            if (new := rate_start(moved, typical)[1]) < score:
                start, score = moved, new
        return start

    def _start(
        self,
        plane: HalfPlane,
        order: int,
        near: Candidate | None,
        rng: np.random.Generator,
        at_random: bool,
    ) -> Cascade:
        directions = rng.standard_normal((len(plane.K), order))
        wanted = None if self._spec.request.free else self._spec.poles(order)
        if wanted is not None:
            poles = plane.poles(wanted)
            if at_random or near is None or near.order != order:
                return Cascade.pinned(poles, directions)
            return Cascade.similar_to(*_pair(plane, near), poles)[0]
        if near is not None and near.order >= order and not at_random:
            return _truncated(
                plane, Cascade.similar_to(*_pair(plane, near))[0], order
            ).with_free_poles()
        source = self._direct.reduced or near
        if near is not None and near.order < order and not at_random:
            smaller = Cascade.similar_to(*_pair(plane, near))[0]
            return _extended(smaller, directions[:, near.order :]).with_free_poles()
        scale = np.ones(1) if source is None else np.abs(np.linalg.eigvals(_pair(plane, source)[0]))
        poles = -rng.choice(scale, order) * rng.lognormal(0, 0.5, order)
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
        F = F - (worst + 0.05 * np.abs(poles).min() + 1e-3 * worst) * np.eye(len(F))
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

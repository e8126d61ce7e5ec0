"""The designs that take no search, and what they prove about the order."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import Problem, Solution, standard_problem
from obstoolbox.design.retries import FAILURES, attempts
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.functional.bounds import chain_sizes, lower_bound
from obstoolbox.families.functional.candidates import Candidate
from obstoolbox.families.functional.specification import Specification, remove_modes
from obstoolbox.families.functional.structure import admits, covers
from obstoolbox.families.luenberger.reduced_order import reduced_solution
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.tolerances import Array, decay_rates

_COVER_DECAY = 0.5  # the share of the typical decay that a cover's free poles must reach


class DirectDesigns:
    """The reduced-order and the structural designs of a specification, and its lower bound."""

    def __init__(self, spec: Specification, method: str) -> None:
        self.spec, self._method = spec, method
        self.chains = chain_sizes(spec)
        #: Why the reduced-order design could not be computed, if it could not.
        self.failure: AccuracyError | None = None
        self._covers = covers(spec)
        self.proven_bound, self.bound_holds_for = lower_bound(spec, self.chains, self._covers)
        #: Where the search starts. That is above the proven bound only where a rank is in doubt.
        self.lower_bound = max(self.proven_bound, len(spec.rows), len(spec.fixed))

    def candidate(
        self,
        solution: Solution,
        found_by: str,
        problem: Problem | None = None,
        fixed: Array | None = None,
    ) -> Candidate:
        """Wrap a solution, which may be that of a derived `problem` with these `fixed` poles."""
        spec, request = self.spec, self.spec.request
        details = {
            "method": self._method,
            "found_by": found_by,
            "lower_bound": self.proven_bound,
            "bound_holds_for": self.bound_holds_for,
            "requested_poles": None if request.free else spec.poles(len(solution.F)),
            "fixed_poles": np.sort_complex(spec.fixed if fixed is None else fixed),
            "decay": request.decay,
        }
        return Candidate(problem or spec.problem, solution, details, *self._units)

    @cached_property
    def reduced(self) -> Candidate | None:
        """The observer of all that K and C see; of order 0 where K x is a function of y."""
        spec = self.spec
        if not len(spec.rows):
            (q, n), p = spec.problem.K.shape, len(spec.problem.C)
            F, H, L, T = (np.zeros(shape) for shape in ((0, 0), (0, p), (q, 0), (0, n)))
            return self.candidate(Solution(F, H, L, spec.problem.K[:, :p], T), "static")
        if not spec.allows(spec.unmeasured):
            return None
        try:
            return self.candidate(self._solve(spec, spec.request.decay), "reduced")
        except AccuracyError as error:
            self.failure = error
            return None

    @cached_property
    def state_observer(self) -> Candidate | None:
        """K times the estimate of `reduced_observer`, whose gain is chosen with no regard to K."""
        problem, request = self.spec.problem, self.spec.request
        if problem.functional is None or self._method != "best":
            return None
        whole = standard_problem(problem.plant, problem.functional)
        whole = replace(replace(whole, functional=None).scaled(), functional=whole.functional)
        try:
            solution, injection = reduced_solution(whole, request)
        except FAILURES:
            return None
        if len(solution.F) != self.spec.unmeasured or len(injection.fixed) != len(self.spec.fixed):
            return None
        return self.candidate(solution, "reduced", whole)

    @cached_property
    def structural(self) -> list[Candidate]:
        """The observers of the covers whose fixed poles will do, lowest order first."""
        found, request = [], self.spec.request
        for cover in self._covers:
            if not admits(self.spec, cover):
                continue
            slowest = decay_rates(cover.fixed, request.period).min(initial=np.inf)
            wanted = min(self.typical_decay, slowest) * _COVER_DECAY
            decay = max(min(request.decay, slowest), wanted)
            with suppress(AccuracyError, NoObserverError):
                solution = self._solve(cover, decay)
                found.append(self.candidate(solution, "structure", cover.problem, cover.fixed))
        return found

    @cached_property
    def typical_decay(self) -> float:
        """A decay rate that suits the plant: what free poles are measured against."""
        problem = self.spec.problem
        if self.spec.request.free and self.reduced and 0 < self.reduced.decay_rate < np.inf:
            return min(self.reduced.decay_rate, 1 / problem.period if problem.period else np.inf)
        speed = typical_speed(problem.A, problem.discrete) / (problem.period or 1)
        return min(speed, decay_rates(self.spec.fixed, problem.period).min(initial=np.inf))

    def _solve(self, part: Specification, decay: float) -> Solution:
        request = replace(self.spec.request, decay=decay)
        if not request.free:
            poles = self.spec.poles(part.unmeasured)
            assert poles is not None
            movable = remove_modes(poles, part.fixed, part)[0]
            request = replace(request, decay=0.0)
            if not request.deadbeat:
                request = replace(request, sequence=movable, repeated=None, rule=None)
        return reduced_solution(part.problem, request)[0]

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        """The factors that remove the units of the sensors and of the estimates."""
        problem = self.spec.problem
        y = slice(problem.plant.noutputs)
        through_state = problem.B[:, y] / (np.linalg.norm(problem.A) or 1.0)
        reach = np.linalg.norm(np.vstack([problem.measurement[:, y], through_state]), axis=0)
        sizes = np.linalg.norm(problem.K, axis=1)
        return 1 / np.where(reach > 0, reach, np.inf), 1 / np.where(sizes > 0, sizes, np.inf)


def direct_designs(
    specify: Callable[[PoleRequest], Specification], problem: Problem, request: PoleRequest, by: str
) -> DirectDesigns:
    """The first of the `attempts` whose reduced-order observer is safe, or the most accurate."""
    if request.rule is not None:  # it is asked many times, and need not answer alike
        request = replace(request, rule=cache(request.rule))
    tried = []
    for direct in attempts(problem, request, lambda variant: DirectDesigns(specify(variant), by)):
        tried.append(direct)
        reduced = direct.reduced
        if not direct.spec.allows(direct.spec.unmeasured) or (reduced and reduced.safe):
            break
    return min(tried, key=lambda d: d.reduced.tolerance_used if d.reduced else np.inf)

"""The choice among the designs of a task: the lowest order, or the best at a given one."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from obstoolbox.design.retries import PLACEMENT_ADVICE
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.functional.candidates import Candidate, padded
from obstoolbox.families.functional.direct import Direct
from obstoolbox.families.functional.fixed_order import Search
from obstoolbox.families.functional.half_plane import HalfPlane, half_plane
from obstoolbox.families.functional.papers import PAPERS, Papers, spread
from obstoolbox.families.functional.task import paired, without
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import require

#: With free poles, a design of order r may have ``2 * (full order / r) ** power`` times the noise
#: gain of the reduced-order observer, up to a cap. These are (power, cap) for an order that the
#: search finds, and for one that the structure or a paper's method gives.
SEARCH_NOISE, DIRECT_NOISE = (4, 30.0), (8, 1000.0)
#: The same cap for the search in the user's units, which may weigh the sensors differently.
OWN_UNITS_NOISE = 100.0
#: With free poles, the least share of the plant's pace that searched and fixed poles must keep.
SEARCH_PACE, FIXED_PACE = 0.5, 0.1
#: Past this noise gain in balanced units, rounding alone uses up the certificate's margin.
_HOPELESS = 1e8


class Ladder:
    """The designs of one task by one `method`; "best" uses all the steps."""

    def __init__(self, direct: Direct, method: str, effort: float) -> None:
        self.task, self.direct = direct.task, direct
        self._methods = PAPERS if method == "best" else (method,)
        self._best = method == "best"
        self._effort = effort if self._best else 0.0
        self._search = Search(self.direct, self._effort)
        self._marginal: list[Candidate] = []  # verified, but with little to spare

    def lowest(self) -> Candidate:
        """The design of the lowest order that is safe and, with free poles, fit for use."""
        direct = self.direct
        if not len(self.task.rows):
            return self._required(direct.reduced)
        best = self._first_fit(direct.structural if self._best else [])
        for paper in self._methods:
            best = self._lowest_by(paper, best)
        best = best or self._first_fit([direct.reduced])
        best = self._searched(best)
        if best is None:
            least = min(self._marginal, key=lambda candidate: candidate.order, default=None)
            last = self._required(least or direct.reduced)
            return last.rescaled() if self._best else last
        if self._effort and best.order == self.task.unmeasured:
            rivals = [direct.reduced, direct.plain]
            rivals += [self._by_paper(paper, best.order) for paper in self._methods]
            fit = [c for rival in rivals if (c := self._first_fit([rival])) is not None]
            best = min([best, *fit], key=lambda candidate: candidate.noise)
        return self._polished(best)

    def of_order(self, order: int, near: Candidate | None = None) -> Candidate:
        """The quietest design found at this order. `near` is one of a lower order, if known."""
        direct = self.direct
        self._check_order(order)
        self._marginal = []
        self._search.refill(1.0 if near is None else 0.2)
        given = [*(direct.structural if self._best else []), direct.reduced]
        given += [direct.plain] if order == self.task.unmeasured else []
        found = [c for c in given if c is not None and c.order == order and self._safe(c)]
        if len(self.task.rows) and (near is None or not found):
            by_paper = (self._by_paper(paper, order, np.inf) for paper in self._methods)
            found = [*(c for c in by_paper if c is not None), *found]
        if not found and self._plane is not None:
            starts = int(np.ceil(8 * self._effort))
            tries = self._search.at(self._plane, order, near or direct.reduced, starts, _HOPELESS)
            found = [c for c in [self._first_fit(tries, np.inf)] if c is not None]
        if (not found or near is not None) and (below := near or self._below(order)) is not None:
            found += [c for c in [self._padded(below, order)] if c is not None and self._safe(c)]
        if found:
            return self._polished(min(found, key=lambda c: c.noise) if self._best else found[0])
        if self._marginal or (direct.reduced is not None and direct.reduced.order == order):
            return self._required([*self._marginal, direct.reduced][0])
        more = "raise effort, " if self._best else 'use method="best", '
        raise NoObserverError(
            f"no observer of order {order} was found, though the lower bound of "
            f"{direct.lower_bound} does not rule one out; {more}or leave order=None"
        )

    def _lowest_by(self, paper: str, best: Candidate | None) -> Candidate | None:
        """Growing strides up from the bound, the first of 1 on a small plant; then bisection.

        The orders tried do not depend on `best`, so that "best" finds what the paper alone would.
        """
        top = self.task.unmeasured
        orders = self._orders(self.direct.lower_bound, top + (not self._best))
        failed, k = -1, 0
        while failed < len(orders) - 1 and (best is None or orders[failed + 1] < best.order):
            k = min(k, len(orders) - 1)
            if orders[k] == top and k > failed + 1:
                k -= 1
            elif (found := self._by_paper(paper, orders[k])) is None:
                failed, k = k, k + max(1, top // 40, k // 4)
            else:
                between = orders[failed + 1 : k]
                found = _bisect(between, lambda r, _: self._by_paper(paper, r), found)
                return found if found and (best is None or found.order < best.order) else best
        return best

    def _by_paper(self, paper: str, order: int, ceiling: float | None = None) -> Candidate | None:
        if self.task.request.deadbeat and self.task.problem.functional is None:
            reduced = self.direct.reduced
            if reduced is not None and reduced.safe:
                return None  # it ends the error of the state in the fewest steps; a shift need not
        poles = self._default_poles(order) if self.task.request.free else self.task.poles(order)
        if poles is None or self._papers is None:
            return None
        solutions = self._papers.solutions(paper, poles)
        return self._first_fit((self.direct.candidate(s, paper) for s in solutions), ceiling)

    def _searched(self, best: Candidate | None) -> Candidate | None:
        """Bisect on the order with a few starts each, then spend more on the next one down."""
        top = self.task.unmeasured + 1 if best is None else best.order
        orders = self._orders(self.direct.lower_bound, top)
        if not (self._effort and orders) or (plane := self._plane) is None:
            return best
        free, reduced, unsearched = self.task.request.free, self.direct.reduced, best
        linear = len(plane.K) == 1 and not free

        def quiet(found: Candidate) -> bool:
            if not free or reduced is None or found.noise <= OWN_UNITS_NOISE * reduced.noise:
                return True
            return unsearched is not None and found.noise <= unsearched.noise

        def attempt(order: int, near: Candidate | None, starts: float = 2) -> Candidate | None:
            ceiling = max(self._ceiling(order, SEARCH_NOISE), near.scaled_noise if near else 0)
            count = 1 if linear else int(np.ceil(starts * self._effort))
            tries = self._search.at(plane, order, near, count, ceiling)
            return self._first_fit((c for c in tries if quiet(c)), ceiling)

        best = _bisect(orders, attempt, best)
        while not linear and (lower := [r for r in orders if best is None or r < best.order]):
            if (found := attempt(lower[-1], best, starts=6)) is None:
                break
            best = found
        return best

    def _polished(self, candidate: Candidate) -> Candidate:
        """Made quieter as far as the effort goes, and well scaled. A paper's form is kept."""
        if not (self._best and len(self.task.rows)) or self.task.problem.functional is None:
            return candidate
        self._search.refill(0.3)
        if self._effort and self._plane and self._search.affords(self._plane, candidate.order):
            candidate = self._search.quieter(candidate)
        return candidate.rescaled()

    def _first_fit(
        self, candidates: Iterable[Candidate | None], ceiling: float | None = None
    ) -> Candidate | None:
        """The first that is safe, quick enough, and under the ceiling: by default its order's."""
        floor = FIXED_PACE * self.direct.pace if self.task.request.free else 0
        for candidate in candidates:
            if candidate is None or candidate.decay_rate < floor:
                continue
            most = ceiling or self._ceiling(candidate.order)
            if (most >= _HOPELESS or candidate.scaled_noise <= most) and self._safe(candidate):
                return candidate
        return None

    def _safe(self, candidate: Candidate) -> bool:
        if candidate.verified and not candidate.safe:
            self._marginal.append(candidate)
        return candidate.safe

    def _ceiling(self, order: int, rule: tuple[int, float] = DIRECT_NOISE) -> float:
        reduced = self.direct.reduced
        if not self.task.request.free or reduced is None:
            return _HOPELESS
        factor = min(2 * (reduced.order / order) ** rule[0], rule[1])
        return min(factor * max(reduced.scaled_noise, 1.0), _HOPELESS)

    def _orders(self, low: int, high: int) -> list[int]:
        return [order for order in range(low, high) if self.task.allows(order)]

    @cached_property
    def _plane(self) -> HalfPlane | None:
        task, direct = self.task, self.direct
        if not len(task.rows):
            return None
        decay, poles = 0.0, None
        if task.request.free:
            decay = max(1.001 * task.request.decay, SEARCH_PACE * direct.pace)
            poles = None if direct.reduced is None else direct.reduced.poles
        elif orders := self._orders(direct.lower_bound, task.unmeasured + 1):
            poles = task.poles(orders[len(orders) // 2])
        speeds = np.array([direct.pace]) if poles is None else np.abs(poles)
        try:
            return half_plane(task, decay, speeds)
        except np.linalg.LinAlgError:
            return None

    @cached_property
    def _papers(self) -> Papers | None:
        if self._plane is None:
            return None
        return Papers(self._plane, self.direct.chains, in_form=not self._best)

    def _default_poles(self, order: int) -> Array | None:
        """A sample of the reduced-order observer's poles, spread evenly from slow to fast."""
        reduced, task, plane = self.direct.reduced, self.task, self._plane
        if reduced is None or plane is None or order < len(task.fixed):
            return None
        pool = without(paired(reduced.poles), task.fixed, task)[0]
        movable = spread(pool, order - len(task.fixed), task.problem.discrete)
        poles = np.concatenate([movable, task.fixed])
        inside = len(poles) == order and np.all(plane.poles(poles).real < 0)
        return poles if inside else None

    def _below(self, order: int) -> Candidate | None:
        try:
            lowest = self.lowest()
        except (AccuracyError, NoObserverError):
            return None
        self._marginal = [c for c in self._marginal if c.order == order]
        return lowest if lowest.order <= order else None

    def _padded(self, lower: Candidate, order: int) -> Candidate | None:
        """A lower-order design with idle states, which polishing may then put to use."""
        request, fixed = self.task.request, lower.details["fixed_poles"]
        if request.free:
            rates = max(self.direct.pace, request.decay) * np.linspace(2, 3, order - lower.order)
            poles = np.exp(-rates * request.period) if request.period else -rates
        else:
            wanted, had = self.task.poles(order), self.task.poles(lower.order)
            assert wanted is not None
            assert had is not None
            poles, missing = without(wanted, had, self.task)
            if len(missing):
                return None
        solution, found_by = padded(lower.solution, poles), lower.details["found_by"]
        return self.direct.candidate(solution, found_by, lower.problem, fixed)

    def _check_order(self, order: int) -> None:
        direct, task = self.direct, self.task
        if order > task.full_order:
            raise ValueError(
                f"order must be at most {task.full_order}, where the whole state is estimated; got "
                f"{order}. For more filtering use luenberger_observer or kalman_observer"
            )
        if order >= len(task.fixed) and not task.allows(order):
            raise ValueError(
                f"poles must hold {order - len(task.fixed)} values for order={order}, conjugate "
                "pairs whole"
            )
        if order < direct.lower_bound:
            raise NoObserverError(
                f"there is no observer of order {order}: at least {direct.lower_bound} states are "
                f"needed for {direct.bound_holds_for}. Raise order or leave order=None"
            )

    def _required(self, candidate: Candidate | None) -> Candidate:
        """The last resort: the candidate if it is verified, or else the reason for refusing."""
        if candidate is not None:
            advice = "Measure more outputs" if self.task.request.free else PLACEMENT_ADVICE
            require(candidate.observer.certificate, "The observer", advice)
            return candidate
        if self.direct.failure is not None:
            raise self.direct.failure
        task = self.task
        raise NoObserverError(
            "no observer was found with the poles given: there are too few, or a conjugate pair "
            f"would have to be split. One always exists with {task.unmeasured - len(task.fixed)} "
            "poles, conjugate pairs whole; give exactly so many, or a callable, or leave poles=None"
        )


def _bisect(
    orders: list[int],
    attempt: Callable[[int, Candidate | None], Candidate | None],
    best: Candidate | None,
) -> Candidate | None:
    """The success of lowest order, if success at one order means success at all above it."""
    while orders:
        middle = len(orders) // 2
        if (found := attempt(orders[middle], best)) is None:
            orders = orders[middle + 1 :]
        else:
            best, orders = found, orders[:middle]
    return best

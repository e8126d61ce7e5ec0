"""The choice among the designs: the lowest order, or the best at a given one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import Problem
from obstoolbox.design.retries import PLACEMENT_ADVICE
from obstoolbox.errors import AccuracyError, NoObserverError, NoObserverFoundError, ObserverError
from obstoolbox.families.functional.candidates import Candidate, padded
from obstoolbox.families.functional.canonical_forms import FORM_METHODS, CanonicalForms, spread
from obstoolbox.families.functional.direct import direct_designs
from obstoolbox.families.functional.fixed_order import FixedOrderSearch
from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.families.functional.limits import NOISE_LIMIT, Limits
from obstoolbox.families.functional.margin_request import margin_request
from obstoolbox.families.functional.recovery import reduced_or_recovered
from obstoolbox.families.functional.specification import Specification, paired, remove_modes
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import require
from obstoolbox.systems.arguments import as_number

#: Starts at an effort of 1: in a bisection, at the next order down, and at an order asked for.
_FEW_STARTS, _MORE_STARTS, _MOST_STARTS = 2, 6, 8
_NEXT_ORDER_WORK, _REFINING_WORK = 0.2, 0.3  # a known design to start from needs this share only
_STRIDES, _STRIDE_GROWTH = 40, 4  # a stride is at least 1/40 of all orders, and 1/4 of those tried
_IDLE_SPEEDS = 2, 3  # idle states are this much faster than is typical, so as not to slow the error


class OrderSearch:
    """The designs by one of the `FORM_METHODS`, or for any other `method` by every means.

    `specify` states the problem for each variant of the request.
    """

    def __init__(
        self,
        specify: Callable[[PoleRequest], Specification],
        problem: Problem,
        poles: Any,
        decay: Any,
        effort: Any,
        method: str,
        margin: float | None = None,
    ) -> None:
        effort = as_number(effort, "effort", nonnegative=True)
        request = PoleRequest.parse(poles, decay, problem.period)
        self.direct = direct_designs(specify, problem, request, method)
        self.spec = self.direct.spec
        self._best = method not in FORM_METHODS
        self._methods = FORM_METHODS if self._best else (method,)
        self._effort = effort if self._best else 0.0
        closes = method != "unknown_input"
        self.limits = Limits(self.direct, margin_request(self.direct, margin) if closes else None)
        self._search = FixedOrderSearch(self.direct, self.limits, self._effort)

    def lowest(self) -> Candidate:
        """The design of the lowest order that is safe, keeps the margin, and is fit for use."""
        direct, limits = self.direct, self.limits
        fallback = reduced_or_recovered(direct, limits, self._search)
        if not len(self.spec.rows):
            return self._finished(fallback or self._required(direct.reduced))
        best = limits.first_usable(direct.structural if self._best else [])
        for method in self._methods:
            best = self._lowest_by(method, best)
        best = self._searched(best or fallback)
        if best is None:
            verified = [c for c in limits.marginal if limits.keeps_margin(c)]
            least = min(verified, key=lambda candidate: candidate.order, default=None)
            return self._finished(self._required(least or limits.most_robust or direct.reduced))
        if self._effort and best.order == self.spec.unmeasured:
            rivals = [direct.reduced, direct.state_observer]
            rivals += [self._by_form(method, best.order) for method in self._methods]
            fit = [c for rival in rivals if (c := limits.first_usable([rival])) is not None]
            best = min([best, *fit], key=limits.cost)
        return self._finished(self._refined(best))

    def of_order(self, order: int, near: Candidate | None = None) -> Candidate:
        """The best design found at this order; no noisier than `near`, one of a lower order."""
        direct, limits = self.direct, self.limits
        self._check_order(order)
        fallback, limits.marginal = reduced_or_recovered(direct, limits, self._search), []
        given = [*(direct.structural if self._best else []), direct.reduced]
        given += [direct.state_observer, fallback] if order == self.spec.unmeasured else []
        self._search.refill(1.0 if near is None else _NEXT_ORDER_WORK)
        found = [c for c in given if c is not None and c.order == order and limits.safe(c)]
        if len(self.spec.rows) and (near is None or not found):
            by_form = (self._first_safe(self._in_form(method, order)) for method in self._methods)
            found = [*(c for c in by_form if c is not None), *found]
        if not found and self._plane is not None:
            start, count = near or direct.reduced, int(np.ceil(_MOST_STARTS * self._effort))
            tries = self._search.at(self._plane, order, start, count, NOISE_LIMIT)
            found = [c for c in [self._first_safe(tries)] if c is not None]
        wanting = near is not None or not any(map(limits.keeps_margin, found))
        if wanting and (below := near or self._below(order)) is not None:
            found += [c for c in [self._padded(below, order)] if c is not None and limits.safe(c)]
        if found:
            most = np.inf if near is None else max(near.noise, min(c.noise for c in found))
            found = [c for c in found if c.noise <= most]
            first = next((c for c in found if limits.keeps_margin(c)), found[0])
            best = self._refined(min(found, key=limits.cost) if self._best else first, most)
            return self._finished(best, "leave order=None, ")
        if limits.marginal or (direct.reduced is not None and direct.reduced.order == order):
            return self._finished(self._required([*limits.marginal, direct.reduced][0]))
        more = "raise effort, " if self._best else 'use method="best", '
        raise NoObserverFoundError(
            f"no observer of order {order} was found, though the lower bound of "
            f"{direct.lower_bound} does not rule one out; {more}or leave order=None"
        )

    def _lowest_by(self, method: str, best: Candidate | None) -> Candidate | None:
        """The lowest order of one canonical form, by growing strides and then bisection.

        The orders tried do not depend on `best`, so that "best" finds what the method alone would.
        """
        top = self.spec.unmeasured
        orders = self.orders(self.direct.lower_bound, top + (not self._best))
        failed, k = -1, 0
        while failed < len(orders) - 1 and (best is None or orders[failed + 1] < best.order):
            k = min(k, len(orders) - 1)
            if orders[k] == top and k > failed + 1:
                k -= 1
            elif (found := self._by_form(method, orders[k])) is None:
                failed, k = k, k + max(1, top // _STRIDES, k // _STRIDE_GROWTH)
            else:
                between = orders[failed + 1 : k]
                found = _bisect(between, lambda r, _: self._by_form(method, r), found)
                return found if found and (best is None or found.order < best.order) else best
        return best

    def _by_form(self, method: str, order: int) -> Candidate | None:
        forms = self._in_form(method, order)
        return self.limits.first_usable(form for form in forms if self.limits.quiet_enough(form))

    def _in_form(self, method: str, order: int) -> Iterator[Candidate]:
        if self.spec.request.deadbeat and self.spec.problem.functional is None:
            reduced = self.direct.reduced
            if reduced is not None and reduced.safe:
                return  # it ends the error of the state in the fewest steps; a shift need not
        poles = self._default_poles(order) if self.spec.request.free else self.spec.poles(order)
        if poles is not None and self._forms is not None:
            for solution in self._forms.solutions(method, poles):
                yield self.direct.candidate(solution, method)

    def _first_safe(self, candidates: Iterator[Candidate]) -> Candidate | None:
        return next((c for c in candidates if self.limits.usable(c, np.inf)), None)

    def _searched(self, best: Candidate | None) -> Candidate | None:
        """Try the lowest orders, bisect on the rest, then spend more on the next one down.

        Under the order that almost every plant has, an observer is an accident of this plant, and
        one state more makes it harder to find. So no failure there says anything of a lower order.
        """
        top = self.spec.unmeasured + 1 if best is None else best.order
        orders = self.orders(self.direct.lower_bound, top)
        if not (self._effort and orders) or (plane := self._plane) is None:
            return best
        limits, free, (q, n), p = self.limits, self.spec.request.free, plane.K.shape, plane.outputs
        most_noise = max(limits.own_units_ceiling, best.noise if best else 0)
        linear = q == 1 and not free

        def attempt(order: int, near: Candidate | None, starts: int) -> Candidate | None:
            ceiling = max(limits.search_ceiling(order), near.scaled_noise if near else 0)
            count = 1 if linear else int(np.ceil(starts * self._effort))
            tries = self._search.robust_at(plane, order, near, count, ceiling)
            return limits.first_usable((c for c in tries if c.noise <= most_noise), ceiling)

        special = [] if linear else [r for r in orders if r * (p + q - 1) < q * (n - p)]
        for order in special[: 1 if free else None]:
            starts = _MOST_STARTS if order == orders[0] and not free else _FEW_STARTS
            if (found := attempt(order, best, starts)) is not None:
                return found
        self._search.refill(1.0)
        best = _bisect(orders, lambda order, near: attempt(order, near, _FEW_STARTS), best)
        while not linear and (lower := [r for r in orders if best is None or r < best.order]):
            if (found := attempt(lower[-1], best, _MORE_STARTS)) is None:
                break
            best = found
        return best

    def _refined(self, candidate: Candidate, most_noise: float = np.inf) -> Candidate:
        """For "best", spend the freedom that is left on noise gain and margin."""
        if not (self._effort and len(self.spec.rows)) or self.spec.problem.functional is None:
            return candidate
        self._search.refill(_REFINING_WORK)
        if self._plane and self._search.affords(self._plane, candidate.order):
            return self._search.refine(candidate, most_noise)
        return candidate

    def _finished(self, candidate: Candidate, advice: str = "") -> Candidate:
        """The design in its final states, with the check of a margin that was asked for."""
        if self.spec.problem.functional is not None:
            in_form = not self._best and candidate.details["found_by"] in FORM_METHODS
            candidate = candidate.realised(in_form)
        request = self.limits.margin
        if request is None or not request.asked:
            return candidate
        if not candidate.margin > request.asked:
            advice += "" if self.spec.request.free else "leave poles=None, "
            raise request.refusal(candidate.margin, candidate.order, advice)
        return replace(candidate, details=candidate.details | {"margin": request.asked})

    def orders(self, low: int, high: int) -> list[int]:
        return [order for order in range(low, high) if self.spec.allows(order)]

    @cached_property
    def _plane(self) -> HalfPlane | None:
        return self._search.plane_for(self.limits.typical_decay) if len(self.spec.rows) else None

    @cached_property
    def _forms(self) -> CanonicalForms | None:
        if self._plane is None:
            return None
        return CanonicalForms(self._plane, self.direct.chains, in_form=not self._best)

    def _default_poles(self, order: int) -> Array | None:
        """A sample of the reduced-order observer's poles, spread evenly from slow to fast."""
        reduced, spec, plane = self.direct.reduced, self.spec, self._plane
        if reduced is None or plane is None or order < len(spec.fixed):
            return None
        pool = remove_modes(paired(reduced.poles), spec.fixed, spec)[0]
        movable = spread(pool, order - len(spec.fixed), spec.problem.discrete)
        poles = np.concatenate([movable, spec.fixed])
        inside = len(poles) == order and np.all(plane.poles(poles).real < 0)
        return poles if inside else None

    def _below(self, order: int) -> Candidate | None:
        try:
            lowest = self.lowest()
        except ObserverError:
            return None
        self.limits.marginal = [c for c in self.limits.marginal if c.order == order]
        return lowest if lowest.order <= order else None

    def _padded(self, lower: Candidate, order: int) -> Candidate | None:
        """A lower-order design with idle states, which noise reduction may then put to use."""
        request, fixed = self.spec.request, lower.details["fixed_poles"]
        if request.free:
            factors = np.linspace(*_IDLE_SPEEDS, order - lower.order)
            rates = max(self.direct.typical_decay, request.decay) * factors
            poles = np.exp(-rates * request.period) if request.period else -rates
        else:
            wanted, had = self.spec.poles(order), self.spec.poles(lower.order)
            assert wanted is not None
            assert had is not None
            poles, missing = remove_modes(wanted, had, self.spec)
            if len(missing):
                return None
        solution, found_by = padded(lower.solution, poles), lower.details["found_by"]
        return self.direct.candidate(solution, found_by, lower.problem, fixed)

    def _check_order(self, order: int) -> None:
        direct, spec = self.direct, self.spec
        if order > spec.full_order:
            raise ValueError(
                f"order must be at most {spec.full_order}, where the whole state is estimated; got "
                f"{order}. For more filtering use luenberger_observer or kalman_observer"
            )
        if order >= len(spec.fixed) and not spec.allows(order):
            raise ValueError(
                f"poles must hold {order - len(spec.fixed)} values for order={order}, conjugate "
                "pairs whole"
            )
        if direct.proven_bound <= order < direct.lower_bound:
            raise AccuracyError(
                f"an observer seems to need {direct.lower_bound} states, by a rank that rounding "
                f"may have decided; {direct.proven_bound} are proven. Raise order or leave it None"
            )
        if order < direct.lower_bound:
            raise NoObserverError(
                f"there is no observer of order {order}: at least {direct.proven_bound} states are "
                f"needed for {direct.bound_holds_for}. Raise order or leave order=None"
            )

    def _required(self, candidate: Candidate | None) -> Candidate:
        """The last resort: the candidate if it is verified, or else the reason for refusing."""
        if candidate is not None:
            advice = "Measure more outputs" if self.spec.request.free else PLACEMENT_ADVICE
            require(candidate.observer.certificate, "The observer", advice)
            return candidate
        if self.direct.failure is not None:
            raise self.direct.failure
        spec = self.spec
        raise NoObserverFoundError(
            "no observer was found with the poles given: there are too few, or a conjugate pair "
            f"would have to be split. One always exists with {spec.unmeasured - len(spec.fixed)} "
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

"""The choice among the designs: the lowest order, or the best at a given one."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import Problem
from obstoolbox.design.retries import PLACEMENT_ADVICE
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.functional.candidates import Candidate, padded
from obstoolbox.families.functional.canonical_forms import FORM_METHODS, CanonicalForms, spread
from obstoolbox.families.functional.direct import direct_designs
from obstoolbox.families.functional.fixed_order import DECAY_MARGIN, FixedOrderSearch
from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.families.functional.specification import Specification, paired, remove_modes
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import require
from obstoolbox.systems.arguments import as_number

#: With free poles, a design of order r may have ``2 * (full order / r) ** power`` times the noise
#: gain of the reduced-order observer, up to a cap. These are (power, cap) for an order that the
#: search finds, and for one that the structure or a canonical form gives.
_SEARCH_NOISE, _DIRECT_NOISE = (4, 30.0), (8, 1000.0)
#: The same cap for the search in the user's units, which may weigh the sensors differently.
_OWN_UNITS_NOISE = 100.0
#: With free poles, the least share of the typical decay that searched and fixed poles must keep.
_SEARCH_DECAY, _FIXED_DECAY = 0.5, 0.1
#: Past this noise gain in scaled units, rounding alone uses up the certificate's margin.
_NOISE_LIMIT = 1e8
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
    ) -> None:
        effort = as_number(effort, "effort", nonnegative=True)
        request = PoleRequest.parse(poles, decay, problem.period)
        self.direct = direct_designs(specify, problem, request, method)
        self.spec = self.direct.spec
        self._best = method not in FORM_METHODS
        self._methods = FORM_METHODS if self._best else (method,)
        self._effort = effort if self._best else 0.0
        self._search = FixedOrderSearch(self.direct, self._effort)
        self._marginal: list[Candidate] = []  # verified, but with little to spare

    def lowest(self) -> Candidate:
        """The design of the lowest order that is safe and, with free poles, fit for use."""
        direct = self.direct
        if not len(self.spec.rows):
            return self._required(direct.reduced)
        best = self._first_usable(direct.structural if self._best else [])
        for method in self._methods:
            best = self._lowest_by(method, best)
        best = best or self._first_usable([direct.reduced])
        best = self._searched(best)
        if best is None:
            least = min(self._marginal, key=lambda candidate: candidate.order, default=None)
            last = self._required(least or direct.reduced)
            return last.rescaled() if self._best else last
        if self._effort and best.order == self.spec.unmeasured:
            rivals = [direct.reduced, direct.state_observer]
            rivals += [self._by_form(method, best.order) for method in self._methods]
            fit = [c for rival in rivals if (c := self._first_usable([rival])) is not None]
            best = min([best, *fit], key=lambda candidate: candidate.noise)
        return self._refined(best)

    def of_order(self, order: int, near: Candidate | None = None) -> Candidate:
        """The design of least noise found at this order. `near` is one of a lower order."""
        direct = self.direct
        self._check_order(order)
        self._marginal = []
        self._search.refill(1.0 if near is None else _NEXT_ORDER_WORK)
        given = [*(direct.structural if self._best else []), direct.reduced]
        given += [direct.state_observer] if order == self.spec.unmeasured else []
        found = [c for c in given if c is not None and c.order == order and self._safe(c)]
        if len(self.spec.rows) and (near is None or not found):
            by_form = (self._by_form(method, order, np.inf) for method in self._methods)
            found = [*(c for c in by_form if c is not None), *found]
        if not found and self._plane is not None:
            start, count = near or direct.reduced, int(np.ceil(_MOST_STARTS * self._effort))
            tries = self._search.at(self._plane, order, start, count, _NOISE_LIMIT)
            found = [c for c in [self._first_usable(tries, np.inf)] if c is not None]
        if (not found or near is not None) and (below := near or self._below(order)) is not None:
            found += [c for c in [self._padded(below, order)] if c is not None and self._safe(c)]
        if found:
            return self._refined(min(found, key=lambda c: c.noise) if self._best else found[0])
        if self._marginal or (direct.reduced is not None and direct.reduced.order == order):
            return self._required([*self._marginal, direct.reduced][0])
        more = "raise effort, " if self._best else 'use method="best", '
        raise NoObserverError(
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

    def _by_form(self, method: str, order: int, ceiling: float | None = None) -> Candidate | None:
        if self.spec.request.deadbeat and self.spec.problem.functional is None:
            reduced = self.direct.reduced
            if reduced is not None and reduced.safe:
                return None  # it ends the error of the state in the fewest steps; a shift need not
        poles = self._default_poles(order) if self.spec.request.free else self.spec.poles(order)
        if poles is None or self._forms is None:
            return None
        solutions = self._forms.solutions(method, poles)
        return self._first_usable((self.direct.candidate(s, method) for s in solutions), ceiling)

    def _searched(self, best: Candidate | None) -> Candidate | None:
        """Bisect on the order with a few starts each, then spend more on the next one down."""
        top = self.spec.unmeasured + 1 if best is None else best.order
        orders = self.orders(self.direct.lower_bound, top)
        if not (self._effort and orders) or (plane := self._plane) is None:
            return best
        free, reduced, unsearched = self.spec.request.free, self.direct.reduced, best
        linear = len(plane.K) == 1 and not free

        def low_noise(found: Candidate) -> bool:
            if not free or reduced is None or found.noise <= _OWN_UNITS_NOISE * reduced.noise:
                return True
            return unsearched is not None and found.noise <= unsearched.noise

        def attempt(order: int, near: Candidate | None, starts: int) -> Candidate | None:
            ceiling = max(self._ceiling(order, _SEARCH_NOISE), near.scaled_noise if near else 0)
            count = 1 if linear else int(np.ceil(starts * self._effort))
            tries = self._search.at(plane, order, near, count, ceiling)
            return self._first_usable((c for c in tries if low_noise(c)), ceiling)

        best = _bisect(orders, lambda order, near: attempt(order, near, _FEW_STARTS), best)
        while not linear and (lower := [r for r in orders if best is None or r < best.order]):
            if (found := attempt(lower[-1], best, _MORE_STARTS)) is None:
                break
            best = found
        return best

    def _refined(self, candidate: Candidate) -> Candidate:
        """For "best", reduce the noise gain within the budget, and scale the states."""
        if not (self._best and len(self.spec.rows)) or self.spec.problem.functional is None:
            return candidate
        self._search.refill(_REFINING_WORK)
        if self._effort and self._plane and self._search.affords(self._plane, candidate.order):
            candidate = self._search.reduce_noise(candidate)
        return candidate.rescaled()

    def _first_usable(
        self, candidates: Iterable[Candidate | None], ceiling: float | None = None
    ) -> Candidate | None:
        """The first that is safe, fast enough, and within the noise `ceiling` or its order's."""
        floor = _FIXED_DECAY * self.direct.typical_decay if self.spec.request.free else 0
        for candidate in candidates:
            if candidate is None or candidate.decay_rate < floor:
                continue
            most = ceiling or self._ceiling(candidate.order)
            if (most >= _NOISE_LIMIT or candidate.scaled_noise <= most) and self._safe(candidate):
                return candidate
        return None

    def _safe(self, candidate: Candidate) -> bool:
        if candidate.verified and not candidate.safe:
            self._marginal.append(candidate)
        return candidate.safe

    def _ceiling(self, order: int, rule: tuple[int, float] = _DIRECT_NOISE) -> float:
        reduced = self.direct.reduced
        if not self.spec.request.free or reduced is None:
            return _NOISE_LIMIT
        factor = min(2 * (reduced.order / order) ** rule[0], rule[1])
        return min(factor * max(reduced.scaled_noise, 1.0), _NOISE_LIMIT)

    def orders(self, low: int, high: int) -> list[int]:
        return [order for order in range(low, high) if self.spec.allows(order)]

    @cached_property
    def _plane(self) -> HalfPlane | None:
        spec, direct = self.spec, self.direct
        if not len(spec.rows):
            return None
        decay, poles = 0.0, None
        if spec.request.free:
            decay = max(DECAY_MARGIN * spec.request.decay, _SEARCH_DECAY * direct.typical_decay)
            poles = None if direct.reduced is None else direct.reduced.poles
        elif orders := self.orders(direct.lower_bound, spec.unmeasured + 1):
            poles = spec.poles(orders[len(orders) // 2])
        speeds = np.array([direct.typical_decay]) if poles is None else np.abs(poles)
        try:
            return HalfPlane(spec, decay, speeds, own_units=False)
        except np.linalg.LinAlgError:
            return None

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
        except (AccuracyError, NoObserverError):
            return None
        self._marginal = [c for c in self._marginal if c.order == order]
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
        if order < direct.lower_bound:
            raise NoObserverError(
                f"there is no observer of order {order}: at least {direct.lower_bound} states are "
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
        raise NoObserverError(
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

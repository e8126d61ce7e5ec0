"""The result of a functional or unknown-input design."""

from functools import cached_property
from typing import Any

import numpy as np

from obstoolbox.families.functional.loop import disk_margin, observer_loop, state_feedback_loop
from obstoolbox.observers.certificate import Certificate, Check
from obstoolbox.observers.linear.observer import LinearObserver


class FunctionalObserver(LinearObserver, tag="functional observer"):
    """A `LinearObserver` that also says how far its order is from the least possible.

    Attributes
    ----------
    lower_bound : int
        No exact observer has fewer states, among those with the poles in `bound_holds_for`.
    bound_holds_for : str
        ``"any stable poles"``, or where the request gives a higher bound ``"the poles asked
        for"`` or ``"the decay asked for"``.
    method : str
        The method that was asked for.
    found_by : str
        The step that built it: ``"static"``, ``"structure"``, ``"kaczorek"``, ``"zhang_chen"``,
        ``"search"``, ``"reduced"`` or ``"recovery"``.
    """

    def __init__(
        self,
        *,
        lower_bound: int,
        bound_holds_for: str,
        found_by: str,
        margin: float | None = None,
        **arguments: Any,
    ) -> None:
        """A `margin` that was asked for becomes a check, and is stored only as that."""
        self.lower_bound = lower_bound
        self.bound_holds_for = bound_holds_for
        self.found_by = found_by
        self._peak_limit = 1 / margin if margin else None
        if (stored := arguments.get("certificate")) is not None:
            self._peak_limit = next((c.limit for c in stored.checks if c.name == "margin"), None)
        super().__init__(**arguments)

    @cached_property
    def disk_margin(self) -> float | None:
        """The disk margin of the loop ``u = -zhat``, for changes in all of the plant's inputs.

        It is None unless K is a stabilising feedback, and 0 if rounding makes the loop unstable.
        """
        if self._estimates_state or len(self.known_inputs) < self.plant.ninputs:
            return None
        if state_feedback_loop(self.plant, self.functional) is None:
            return None
        return self._margin_with(self.plant)

    @cached_property
    def label(self) -> str:
        """What was built. A paper is named alone only where its own method gave the result."""
        if self.method in ("unknown_input", self.found_by):
            return self.method
        return f"functional: {self.found_by}"

    @property
    def minimal(self) -> bool:
        """Whether the order is proven to be the least. False means only that it is not proven."""
        return self.order == self.lower_bound

    def _margin_with(self, plant: Any) -> float:
        return disk_margin(observer_loop(plant, self.A, self.B, self.C, self.D))

    def _certify(self, plant: Any) -> Certificate:
        certificate = super()._certify(plant)
        if self._peak_limit is None:
            return certificate
        peak = 1 / margin if (margin := self._margin_with(plant)) else np.inf
        meaning = "the inverse of the disk margin of the loop u = -zhat"
        return Certificate((*certificate.checks, Check("margin", peak, self._peak_limit, meaning)))

    def _arguments(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("lower_bound", "bound_holds_for", "found_by")}
        return {**super()._arguments(), **own}

    def _details(self) -> list[tuple[str, str]]:
        verdict = "the order is minimal" if self.minimal else "minimality is not proven"
        rows = [
            *super()._details(),
            ("lower bound", f"{self.lower_bound} for {self.bound_holds_for}; {verdict}"),
            ("found by", self.found_by),
        ]
        if (margin := self.disk_margin) is not None:
            phase = f"{np.degrees(2 * np.arctan(margin / 2)):.3g} degrees of phase"
            rows.append(("disk margin", f"{margin:.3g} in the loop u = -zhat, or {phase}"))
        return rows

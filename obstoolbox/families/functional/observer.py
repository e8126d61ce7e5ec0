"""The result of a functional or unknown-input design."""

from typing import Any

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
    found_by : str
        The step that gave the order: ``"static"``, ``"structure"``, ``"kaczorek"``,
        ``"zhang_chen"``, ``"search"`` or ``"reduced"``.
    """

    def __init__(
        self, *, lower_bound: int, bound_holds_for: str, found_by: str, **arguments: Any
    ) -> None:
        self.lower_bound = lower_bound
        self.bound_holds_for = bound_holds_for
        self.found_by = found_by
        super().__init__(**arguments)

    @property
    def minimal(self) -> bool:
        """Whether the order is proven to be the least. False means only that it is not proven."""
        return self.order == self.lower_bound

    def _arguments(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("lower_bound", "bound_holds_for", "found_by")}
        return {**super()._arguments(), **own}

    def _details(self) -> list[tuple[str, str]]:
        verdict = "the order is minimal" if self.minimal else "minimality is not proven"
        return [
            *super()._details(),
            ("lower bound", f"{self.lower_bound} for {self.bound_holds_for}; {verdict}"),
            ("found by", self.found_by),
        ]

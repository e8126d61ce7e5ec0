"""The result of a functional or unknown-input design."""

from typing import Any

from obstoolbox.observers.base import _hat
from obstoolbox.observers.linear.observer import LinearObserver

__all__ = ["FunctionalObserver", "InputEstimator"]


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


class InputEstimator(FunctionalObserver, tag="input estimator"):
    """An observer of an unknown input, from `unknown_input_estimator`.

    Its `plant` is the user's with more states, and its `functional` picks the last of them: the
    unknown input after the lag. So `simulate` and `verify` hold it to what it promises.

    Attributes
    ----------
    lag : int
        The samples by which the estimate is late or, in continuous time, the number of
        first-order filters through which it sees the input.
    bandwidth : float or None
        The corner of those filters, in radians per unit time.
    """

    def __init__(self, *, lag: int, bandwidth: float | None, **arguments: Any) -> None:
        self.lag, self.bandwidth = lag, bandwidth
        super().__init__(**arguments)

    def _name_estimates(self, inputs: list[str]) -> None:
        """After the plant's unknown inputs, where it lists them."""
        unnamed = [f"d[{i}]" for i in range(self.noutputs)]
        self.set_outputs([_hat(label) for label in inputs or unnamed])

    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments(), "lag": self.lag, "bandwidth": self.bandwidth}

    def _details(self) -> list[tuple[str, str]]:
        lag = f"{self.lag} samples" if self.lag else "none"
        if self.bandwidth:
            lag = f"a low-pass filter of order {self.lag} at {self.bandwidth:.4g} rad per unit time"
        return [("lag", lag), *super()._details()]

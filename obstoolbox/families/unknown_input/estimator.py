"""The result of `unknown_input_estimator`."""

from typing import Any

from obstoolbox.families.functional.observer import FunctionalObserver
from obstoolbox.observers.base import _hat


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
        """Name the outputs after the plant's unknown inputs, where it lists them."""
        unnamed = [f"d[{i}]" for i in range(self.noutputs)]
        self.set_outputs([_hat(label) for label in inputs or unnamed])

    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments(), "lag": self.lag, "bandwidth": self.bandwidth}

    def _details(self) -> list[tuple[str, str]]:
        lag = f"{self.lag} samples" if self.lag else "none"
        if self.bandwidth:
            lag = f"a low-pass filter of order {self.lag} at {self.bandwidth:.4g} rad per unit time"
        return [("lag", lag), *super()._details()]

"""Warnings for a run that leaves the box."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array, decay_rates
from obstoolbox.systems.statespace import period_of

#: A measurement or an estimate may pass its bound by this share of its range, as noise does.
_NOISE = 0.02
#: A true state or an input may pass it by this share, which is an integrator's error.
_ROUNDING = 1e-6
#: Where a low rate was asked for, the error is taken to settle at this share of its poles' rate.
_SETTLING = 0.25


class BoxWatch:
    """Follows a run, and speaks once of the states and once of the inputs.

    A log does not show the true state. It is known to be outside where an output that measures it
    is, or where the estimate is further outside than its first error can still explain.
    """

    def __init__(self, observer: Any) -> None:
        self._observer, self._said = observer, frozenset[str]()
        self._start: tuple[float, Array] | None = None
        self._travel = np.zeros(observer.nstates)
        central = decay_rates(observer.error_poles, period_of(observer)).min()
        self._rate = max(observer.decay, _SETTLING * central if np.isfinite(central) else 0)
        P = observer.lyapunov
        self._weights = np.sqrt(np.diag(P))
        self._reach = np.sqrt(np.diag(np.linalg.inv(P / np.outer(*[self._weights] * 2))))
        self._reach = self._reach / self._weights

    def of_truth(self, time: Array, x: Array) -> list[str]:
        """The warnings for the true states `x`."""
        labels = self._observer.plant.state_labels
        return self._outside("state", "the state", labels, time, x, _ROUNDING)

    def of_model(self, time: Array) -> list[str]:
        """The warnings for a run that starts with another model than the proof's, or too early."""
        observer, messages = self._observer, []
        if not observer.certificate or observer._traced.current() != observer._traced:
            messages.append(
                "the plant's functions, or a variable that they read, have changed since the "
                "design, and the proof no longer holds. Design the observer again"
            )
        if time[0] < 0 and observer._timed:
            messages.append("the model depends on time, and the observer is proven from t = 0 on")
        return messages

    def of_inputs(self, time: Array, u: Array) -> list[str]:
        """The warnings for the inputs."""
        labels = self._observer.plant.input_labels
        return self._outside("input", "the input", labels, time, u, _ROUNDING)

    def of_signals(self, time: Array, y: Array, u: Array, estimates: Array) -> list[str]:
        """The warnings for the next piece of a run whose true states are not known."""
        observer, labels = self._observer, self._observer.plant.state_labels
        messages = ([] if self._start else self.of_model(time)) + self.of_inputs(time, u)
        first, guess = self._start = self._start or (time[0], estimates[:, :1].copy())
        if "state" in self._said or not np.isfinite(observer.bounds).any():
            return messages
        travel = np.maximum.accumulate(np.c_[self._travel, abs(estimates - guess)], axis=1)[:, 1:]
        self._travel = travel[:, -1]
        # The first error is at most the way to the far side of the box, if that has one.
        across = abs(observer.bounds.T - guess).max(axis=1, keepdims=True)
        initial = self._weights @ np.where(np.isfinite(across), across, 2 * travel)
        error = np.outer(self._reach, initial * np.exp(-self._rate * (time - first)))
        measured = observer._measured_states(time, y, u)
        messages += self._outside("state", "the measured state", labels, time, measured, _NOISE)
        what = "the settled estimate of"
        return messages + self._outside("state", what, labels, time, estimates, _NOISE, error)

    def _outside(
        self,
        kind: str,
        what: str,
        labels: Sequence[str],
        time: Array,
        values: Array,
        share: float,
        error: Any = 0.0,
    ) -> list[str]:
        bounds = self._observer.bounds if kind == "state" else self._observer.input_bounds
        low, high = bounds[:, :, None]
        if kind in self._said or not ((values < low) | (values > high)).any():
            return []
        seen = np.fmax.reduce(abs(values), axis=1, keepdims=True)
        margin = share * np.where(np.isfinite(high - low), high - low, seen) + error
        if not (out := (values < low - margin) | (values > high + margin)).any():
            return []
        k = int(out.any(axis=0).argmax())
        i, self._said = int(out[:, k].argmax()), self._said | {kind}
        return [
            f"{what} {labels[i]} is {values[i, k]:.4g} at time {time[k]:.6g}, outside its bounds "
            f"[{bounds[0, i]:g}, {bounds[1, i]:g}]: the run leaves the box in which the observer "
            "is proven. Design it for wider bounds"
        ]

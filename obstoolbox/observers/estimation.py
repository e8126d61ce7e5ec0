"""Running a design over recorded data."""

from typing import Any, Protocol

from obstoolbox.linalg.tolerances import Array


class Runner(Protocol):
    """An observer under way. It keeps what it needs from one piece of a record to the next."""

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        """The estimates at `time`, signal by time, as are the outputs `y` and known inputs `u`.

        `time` increases, also across calls, and is even for a discrete observer. Signals are
        linear between samples. `y` holds NaN only if the design has a `gain`: such a measurement
        is bridged by prediction.
        """
        ...


class Estimator:
    """The part of a design that runs over data."""

    def _runner(self, state: Array, **options: Any) -> Runner:
        """A runner that starts in this state of the observer."""
        raise NotImplementedError

"""The runner interface: an observer under way over data."""

import abc
from typing import Protocol

import numpy as np

from obstoolbox.linalg.tolerances import Array


class Runner(Protocol):
    """An observer under way. It keeps what it needs from one piece of a record to the next.

    One with a constant gain also has a method ``error_dynamics()``, which returns an
    `error_growth.ErrorDynamics`. Its stream then warns of the gaps that the gain does not bear.
    One that sets ``remarks``, a list of sentences about its last piece, has them given as warnings.
    An attribute ``origin`` is set to the time of the first sample, where the times are numbers.
    """

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        """The estimates at `time`, signal by time, as are the outputs `y` and known inputs `u`.

        `time` starts at 0 and increases, also across calls, and is even for a discrete observer.
        There is at least one sample. The arrays may be the caller's own, so they are neither
        changed nor kept. `y` holds NaN only in the outputs that an attribute ``predictable`` marks,
        with one flag or one for each; without it, only if the design has a `gain`.
        """
        ...


class RecursiveRunner(abc.ABC):
    """The base of a runner that predicts and then corrects at each sample, as a Kalman filter does.

    A subclass sets the prior at the first sample, and defines `predict` and `correct`. These give
    its attributes new arrays and never write into the old, so that a failed step can be undone.

    Attributes
    ----------
    estimate : ndarray
        The estimate as it stands.
    innovation, covariance : ndarray or None
        The last measurement less its prediction, and the covariance of the estimate's error.
    """

    estimate: Array
    innovation: Array | None = None
    covariance: Array | None = None
    predictable = True
    _last: tuple[float, Array] | None = None  # the time and inputs of the last sample

    @abc.abstractmethod
    def predict(self, start: float, stop: float, u: Array) -> None:
        """Move the estimate from the time `start` to `stop`, with the inputs held at `u`."""

    @abc.abstractmethod
    def correct(self, time: float, y: Array, u: Array) -> None:
        """Use the outputs `y` and inputs `u` at `time`. Some, but not all, of `y` may be NaN."""

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        """The estimate at each `time`, corrected by the `y` and `u` of that sample."""
        before, estimates = dict(vars(self)), np.empty((len(self.estimate), len(time)))
        try:
            for k, (now, outputs, inputs) in enumerate(zip(time, y.T, u.T.copy(), strict=True)):
                if self._last is not None:
                    self.predict(self._last[0], now, self._last[1])
                self.innovation, self._last = None, (now, inputs)
                if not np.isnan(outputs).all():
                    self.correct(now, outputs, inputs)
                estimates[:, k] = self.estimate
        except Exception:
            self.__dict__ = before
            raise
        return estimates

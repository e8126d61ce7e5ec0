"""The past of a transport delay, which is taken as linear between the instants of a run."""

import bisect

from obstoolbox.linalg.tolerances import Array
from obstoolbox.simulation.network.elements import Lag
from obstoolbox.simulation.network.equations import Equations

#: Instants between two clearings of what has come out of the delay.
_CLEARING = 1024


class DelayLine:
    """What has gone into a lag, just before and just after each instant.

    Its input is ``rows @ z``, and its output belongs in ``z[columns]``.
    """

    def __init__(self, lag: Lag, equations: Equations) -> None:
        self.lag, self.columns = lag, equations.columns[lag]
        self.rows = equations.stage().signals[lag.inputs]
        self._times: list[float] = []
        self._values: list[tuple[Array, Array]] = []

    def record(self, t: float, before: Array, after: Array) -> None:
        """Take down z on both sides of the latest instant."""
        self._times.append(t)
        self._values.append((self.rows.dot(before), self.rows.dot(after)))
        if not len(self._times) % _CLEARING:
            spent = max(bisect.bisect_left(self._times, t - 2 * self.lag.time) - 1, 0)
            del self._times[:spent], self._values[:spent]

    def value(self, t: float, side: float) -> Array:
        """Its output just after t, or just before if `side`, the slack, is negative."""
        times, then = self._times, t - self.lag.time
        j = bisect.bisect_left(times, then + side) - 1
        if j < 0 or j == len(times) - 1:
            return self.lag.initial if j < 0 else self._values[j][1]
        share = min(max((then - times[j]) / (times[j + 1] - times[j]), 0), 1)
        return (1 - share) * self._values[j][1] + share * self._values[j + 1][0]

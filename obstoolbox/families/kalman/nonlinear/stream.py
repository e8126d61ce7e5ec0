"""Whether the run of a filter without a proof can be believed: on a stream, and in a diagram."""

import copy
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from obstoolbox.errors import warn
from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.core.steps import FREEDOM, NIS, REJECTED
from obstoolbox.families.kalman.network import Packed
from obstoolbox.families.kalman.runner import Piece
from obstoolbox.families.kalman.stream import FilterStream
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.tables import Namer

#: A sample is surprising if a right filter has so large an innovation with this probability.
_RARE = 0.01


class Rule(NamedTuple):
    """So large a `share` of the last `window` samples lie beyond `factor` times that bound."""

    window: int
    share: float
    factor: float
    fewest: int = 15  # fewer may be outliers


#: A real plant leaves any model for a while, and its filter recovers. So a contradiction must be
#: gross; or last, as where the variances are ten times too small; or never end, as at four times.
_RULES = Rule(40, 0.4, 7), Rule(500, 0.4, 1), Rule(3000, 0.15, 1, fewest=300)
_REMEMBERED = max(rule.window for rule in _RULES)


class InnovationWatch:
    """It tells, once, when the innovations of a run contradict the covariance."""

    def __init__(self, outputs: int) -> None:
        self._limits = scipy.special.chdtri(np.arange(outputs + 1), _RARE)
        self._recent: Array | None = np.zeros(0)  # each NIS over its bound; None once it has told

    def follow(self, scores: Array, row: Namer) -> Iterator[str]:
        """The warning, if the scores of the next samples call for it."""
        if self._recent is None:
            return
        earlier = len(self._recent)
        used = np.flatnonzero((scores[:, FREEDOM] > 0) & (scores[:, REJECTED] == 0))
        latest = scores[used, NIS] / self._limits[scores[used, FREEDOM].astype(int)]
        sizes = np.concatenate([self._recent, latest])
        self._recent = sizes[-_REMEMBERED:]
        if not (latest > 1).any():
            return
        if found := [one for rule in _RULES if (one := _first_breach(sizes, earlier, rule))]:
            self._recent, (last, count, among) = None, min(found)
            yield (
                f"the innovations contradict the filter's covariance: up to "
                f"{row(used[last - earlier])}, {count} of the last {among} lie beyond its "
                f"{100 * (1 - _RARE):g} % bound. It may have diverged, and its error bands are too "
                "narrow there. Check the model, x0 and P0, or raise Q and R, as by fit_noise"
            )


class WatchedStream(FilterStream):
    """A `FilterStream` with an `InnovationWatch`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._innovation_watch = InnovationWatch(self.design.plant.noutputs)

    def __copy__(self) -> "WatchedStream":
        other = object.__new__(type(self))
        vars(other).update(vars(self), _innovation_watch=copy.copy(self._innovation_watch))
        return other  # so that a preview leaves the watch as it was

    def _concerns(self, piece: Piece, results: Results) -> Iterator[str]:
        yield from super()._concerns(piece, results)
        yield from self._innovation_watch.follow(results.scores, piece.row)


class WatchedSteps:
    """`Packed` steps with an `InnovationWatch`.

    A solver may correct one sample many times, so only the last counts, once time has moved on.
    """

    def __init__(self, packed: Packed) -> None:
        self._packed, self.length, self.predicted = packed, packed.length, packed.predicted
        self._time, self.scores = math.inf, packed.scores

    def corrected(self, z: Array, t: float, y: Array, u: Array) -> Array:
        z = self._packed.corrected(z, t, y, u)
        if t < self._time:  # a run starts
            self._watch = InnovationWatch(len(y))
        elif t > self._time:
            for message in self._watch.follow(self.scores[None], lambda _: f"t = {self._time:g}"):
                warn(message, stacklevel=2)
        self._time, self.scores = t, self._packed.scores
        return z


def _first_breach(sizes: Array, start: int, rule: Rule) -> tuple[int, int, int] | None:
    """The first sample from `start` that breaks the rule, and how many of how many do so."""
    surprises = np.flatnonzero(sizes > rule.factor**2)
    if len(surprises) < rule.fewest:
        return None
    counts = np.arange(len(surprises)) + 1 - np.searchsorted(surprises, surprises - rule.window + 1)
    among = np.minimum(surprises + 1, rule.window)
    wrong = np.flatnonzero(
        (counts >= np.maximum(rule.fewest, rule.share * among)) & (surprises >= start)
    )
    return (surprises[wrong[0]], counts[wrong[0]], among[wrong[0]]) if len(wrong) else None

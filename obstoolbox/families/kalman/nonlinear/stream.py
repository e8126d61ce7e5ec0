"""The stream of a filter without a proof, which watches whether its run can be believed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.core.steps import FREEDOM, NIS, REJECTED
from obstoolbox.families.kalman.runner import Piece
from obstoolbox.families.kalman.stream import FilterStream
from obstoolbox.linalg.tolerances import Array

#: A sample is surprising if a right filter has so large an innovation with this probability.
_RARE = 0.01
#: Fewer surprises than this may be outliers.
_FEWEST = 15


class Rule(NamedTuple):
    """So large a `share` of the last `window` samples lie beyond `factor` times that bound."""

    window: int
    share: float
    factor: float


#: A real plant leaves any model for a while, and its filter recovers. So a contradiction must last,
#: as it does where the variances are ten times too small; or else be gross.
_RULES = Rule(500, 0.4, 1), Rule(40, 0.4, 7)
_REMEMBERED = max(rule.window for rule in _RULES)


class WatchedStream(FilterStream):
    """A `FilterStream` that warns, once, when the innovations contradict the covariance."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._limits = scipy.special.chdtri(np.arange(self.design.plant.noutputs + 1), _RARE)
        self._recent: Array | None = np.zeros(0)  # each NIS over its bound; None once it has warned

    def _concerns(self, piece: Piece, results: Results) -> Iterator[str]:
        yield from super()._concerns(piece, results)
        if self._recent is None:
            return
        scores, earlier = results.scores, len(self._recent)
        used = np.flatnonzero((scores[:, FREEDOM] > 0) & (scores[:, REJECTED] == 0))
        latest = scores[used, NIS] / self._limits[scores[used, FREEDOM].astype(int)]
        sizes = np.concatenate([self._recent, latest])
        self._recent = sizes[-_REMEMBERED:]
        if found := [one for rule in _RULES if (one := _first_breach(sizes, earlier, rule))]:
            self._recent, (last, count, among) = None, min(found)
            yield (
                f"the innovations contradict the filter's covariance: up to "
                f"{piece.row(used[last - earlier])}, {count} of the last {among} lie beyond its "
                f"{100 * (1 - _RARE):g} % bound. It may have diverged, and its error bands are too "
                "narrow there. Check the model, x0 and P0, or raise Q and R, as by fit_noise"
            )


def _first_breach(sizes: Array, start: int, rule: Rule) -> tuple[int, int, int] | None:
    """The first sample from `start` that breaks the rule, and how many of how many do so."""
    surprises = np.flatnonzero(sizes > rule.factor**2)
    if len(surprises) < _FEWEST:
        return None
    counts = np.arange(len(surprises)) + 1 - np.searchsorted(surprises, surprises - rule.window + 1)
    among = np.minimum(surprises + 1, rule.window)
    wrong = np.flatnonzero(
        (counts >= np.maximum(_FEWEST, rule.share * among)) & (surprises >= start)
    )
    return (surprises[wrong[0]], counts[wrong[0]], among[wrong[0]]) if len(wrong) else None

"""The stream of a filter without a proof, which watches whether its run can be believed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special

from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.core.steps import FREEDOM, NIS, REJECTED
from obstoolbox.families.kalman.runner import Piece
from obstoolbox.families.kalman.stream import FilterStream
from obstoolbox.linalg.tolerances import Array

#: A sample is surprising if a right filter has so large an innovation with this probability.
_RARE = 0.01
#: The innovations contradict the covariance where so many of so many samples in a row surprise.
#: That has a chance of 1e-16, and neither a few outliers nor variances a little off bring it about.
_SURPRISES, _WINDOW = 15, 40


class WatchedStream(FilterStream):
    """A `FilterStream` that warns, once, when the innovations contradict the covariance."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._limits = scipy.special.chdtri(np.arange(self.design.plant.noutputs + 1), _RARE)
        self._recent: Array | None = np.zeros(_WINDOW, dtype=int)  # None once it has warned

    def _concerns(self, piece: Piece, results: Results) -> Iterator[str]:
        yield from super()._concerns(piece, results)
        if self._recent is None:
            return
        scores = results.scores
        used = np.flatnonzero((scores[:, FREEDOM] > 0) & (scores[:, REJECTED] == 0))
        nis, freedom = scores[used, NIS], scores[used, FREEDOM].astype(int)
        surprises = np.concatenate([self._recent, nis > self._limits[freedom]])
        total = np.cumsum(surprises)
        wrong = total[_WINDOW:] - total[:-_WINDOW] >= _SURPRISES
        self._recent = None if wrong.any() else surprises[-_WINDOW:]
        if self._recent is None:
            yield (
                f"the innovations contradict the filter's covariance: up to "
                f"{piece.row(used[wrong.argmax()])}, {_SURPRISES} of the last {_WINDOW} lie beyond "
                f"its {100 * (1 - _RARE):g} % bound. It may have diverged, and its error bands are "
                "too narrow there. Check the model, x0 and P0, or raise Q and R, as by fit_noise"
            )

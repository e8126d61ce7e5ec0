"""A filter's stream, which also gives error bars."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.core.steps import LOG_LIKELIHOOD, NIS, REJECTED
from obstoolbox.families.kalman.noise import roots_by_sample
from obstoolbox.families.kalman.runner import FilterRunner
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.estimates import Estimates
from obstoolbox.observers.estimation import Stream
from obstoolbox.signals.clock import Clock
from obstoolbox.signals.records import Record
from obstoolbox.signals.tables import row_namer
from obstoolbox.signals.times import as_stamps, elapsed

#: So many rejections in a row are no outliers.
_LOST = 20


class FilterStream(Stream):
    """A `Stream` of a Kalman filter. It takes repeated times, and has `filter` and `covariance`."""

    _runner: FilterRunner

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._clock: Clock = replace(self._clock, repeats=not self.design.dt)
        self._rejections = 0  # in a row, up to the last sample

    @property
    def covariance(self) -> Array:
        """The covariance of the last estimate's error; before any sample, the prior's."""
        return self._runner.covariance

    def filter(self, y: Any, u: Any = None, T: Any = None, *, R: Any = None) -> Estimates:
        """Take the next chunk of a log, and return its `Estimates`.

        Parameters
        ----------
        y, u, T, R
            As for `Filter.filter`.
        """
        return self._estimates(self._layout.read(y, u, T, self.samples), R, "covariance")

    def _estimates(self, record: Record, R: Any, wanted: str) -> Estimates:
        time, (mean, covariance, innovation, deviation, scores) = self._run(record, R, wanted)
        return Estimates(
            time=time,
            mean=mean.T,
            covariance=covariance,
            innovation=innovation.T,
            innovation_std=deviation.T,
            nis=scores[:, NIS].copy(),
            rejected=scores[:, REJECTED] > 0,
            log_likelihood=float(scores[:, LOG_LIKELIHOOD].sum()),
            state_labels=list(self.design.plant.state_labels),
            output_labels=list(self.design.plant.output_labels),
            index=record.index,
        )

    def _advance(self, record: Record, stacklevel: int = 3) -> Array:
        return self._run(record, None, "mean")[1].mean.T

    def _run(self, record: Record, R: Any, wanted: str) -> tuple[Array, Results]:
        """The log's own times, and what the filter finds at them."""
        rows, row = record.y.shape[1], row_namer(self.samples, record.index)
        if not rows:
            return np.zeros(0), self._runner.run(np.zeros(0), np.zeros(0), record.y, record.u, row)
        since, clock = self._clock.read(record.times, rows, row)
        time = since
        if np.ndim(record.times) == 1 and not hasattr(record.times, "labels"):
            stamps = as_stamps(record.times, rows, row)
            time = elapsed(stamps, clock.origin if clock.kind in "mM" else 0)
        empty = self._check_values(record, row)
        if R is not None:
            R = roots_by_sample(R, self._layout.y, np.isnan(record.y.T), row)
        results = self._runner.run(since, time, record.y, record.u, row, R, wanted)
        self._clock, self._never_seen = clock, self._never_seen & empty
        self._last_input = record.u[:, -1].copy()
        if self.design.gate is not None:
            self._watch_gate(results.scores, row)
        return time, results

    def _watch_gate(self, scores: Array, row: Any) -> None:
        judged = np.flatnonzero(~np.isnan(scores[:, NIS]))
        place = np.arange(len(judged))
        accepted = np.where(scores[judged, REJECTED] > 0, -1 - self._rejections, place)
        runs = place - np.maximum.accumulate(accepted)
        self._rejections = int(runs[-1]) if len(runs) else self._rejections
        if (runs == _LOST).any():
            warnings.warn(
                f"the gate rejected {_LOST} samples in a row, up to "
                f"{row(judged[np.argmax(runs == _LOST)])}. Unless a sensor failed there, the "
                "filter has lost track: raise Q or P0, or widen the gate",
                stacklevel=5,
            )

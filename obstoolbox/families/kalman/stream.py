"""A filter's stream, which also gives error bars."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.core.steps import LOG_LIKELIHOOD, NIS, left_out
from obstoolbox.families.kalman.noise import roots_by_sample
from obstoolbox.families.kalman.runner import FilterRunner, Piece, require_memory
from obstoolbox.families.kalman.watches import locked_out, precision_lost
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.estimates import Estimates
from obstoolbox.observers.stream import Stream
from obstoolbox.signals.clock import Clock
from obstoolbox.signals.records import Record
from obstoolbox.signals.tables import RowNumbers, row_namer
from obstoolbox.signals.times import as_stamps, elapsed


class FilterStream(Stream):
    """A `Stream` of a Kalman filter. It takes repeated times, and has `filter` and `covariance`."""

    _runner: FilterRunner

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._clock: Clock = replace(self._clock, repeats=not self.design.dt)
        self._runs = (0,) * len(self._layout.y)  # each output's rejections in a row
        self._derivatives: str = self.design.derivatives
        self._precise = True  # until it has warned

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
        piece, results = self._run(record, R, wanted, 4)
        mean, covariance, innovation, deviation, scores = results
        return Estimates(
            time=piece.time,
            mean=mean.T,
            covariance=covariance,
            innovation=innovation.T,
            innovation_std=deviation.T,
            nis=scores[:, NIS].copy(),
            rejected_outputs=self._rejected(piece, results),
            log_likelihood=float(scores[:, LOG_LIKELIHOOD].sum()),
            state_labels=list(self.design.plant.state_labels),
            output_labels=list(self.design.plant.output_labels),
            index=record.index,
            derivatives=self._derivatives,
        )

    def _advance(self, record: Record, stacklevel: int = 3) -> Array:
        return self._run(record, None, "mean", stacklevel + 1)[1].mean.T

    def _checked(
        self, record: Record, R: Any, stacklevel: int = 2
    ) -> tuple[Piece, Clock, Array | bool]:
        """The record as a runner takes it, the clock after it, and which outputs it lacks."""
        rows, row = record.y.shape[1], row_namer(self.samples, record.index)
        if not rows:
            return Piece(np.zeros(0), np.zeros(0), record.y, record.u, row), self._clock, True
        since, clock = self._clock.read(record.times, rows, row, stacklevel + 1)
        time = since
        if not isinstance(record.times, RowNumbers) and np.ndim(record.times) == 1:
            stamps = as_stamps(record.times, rows, row)
            time = elapsed(stamps, clock.origin if clock.kind in "mM" else 0)
        empty = self._check_values(record, row)
        if R is not None:
            R = roots_by_sample(R, self._layout.y, np.isnan(record.y.T), row)
        return Piece(since, time, record.y, record.u, row, R), clock, empty

    def _run(self, record: Record, R: Any, wanted: str, stacklevel: int) -> tuple[Piece, Results]:
        """The samples of a record, and what the filter finds at them."""
        require_memory(self.design._recursion, record.y.shape[1], wanted)
        piece, clock, empty = self._checked(record, R, stacklevel)
        results = self._runner.run(piece, wanted)
        if not len(piece.time):
            return piece, results
        self._clock, self._never_seen = clock, self._never_seen & empty
        self._last_input = record.u[:, -1].copy()
        self._runner.origin = float(piece.time[0] - piece.elapsed[0])
        for concern in self._concerns(piece, results):
            warn(concern, stacklevel=stacklevel)
        return piece, results

    def _concerns(self, piece: Piece, results: Results) -> Iterator[str]:
        """What the user should be warned of, once a piece has been taken."""
        rejected, labels = self._rejected(piece, results), self.design.plant.output_labels
        messages, self._runs = locked_out(piece, rejected, self._runs, labels)
        yield from messages
        if self._precise:
            used, root = ~(rejected | np.isnan(piece.y)), self.design._recursion.measurement_root
            terms = self._terms(piece, results)
            if message := precision_lost(piece, results, used, terms, root, labels):
                self._precise = False
                yield message

    def _rejected(self, piece: Piece, results: Results) -> Array:
        """The measurements that the gate left out, output by time."""
        return left_out(piece.y.T, *results[2:], self.design._recursion.sensors.limits).T

    def _terms(self, piece: Piece, results: Results) -> Array:
        """The size of the terms that make up each output."""
        return np.abs(piece.y)

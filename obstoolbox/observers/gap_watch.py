"""Warnings for a constant gain that meets gaps which its certificate does not cover."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.error_growth import ErrorDynamics, ErrorGrowth, Pattern

#: Growth of the error that draws a warning.
_GROWTH_LIMIT = 1000
#: A gap is followed in pieces of at most so many rows, each with one slope of a nonlinear term.
_PIECE = 16
#: To save time the error is measured only after so many steps, and where the data end.
_MEASURED_EVERY = 8
#: A gap counts against an output by its length over that of the values after it, up to the first
#: figure, and the second draws a warning. That takes 8 long gaps, or 32 of every other row.
_MOST_PER_GAP, _TOO_OFTEN = 4, 32
#: Fewer gaps will do where they make up this share of all the rows so far.
_FEW_GAPS, _NEARLY_ALL = 3, 0.9
_ADVICE = "Use kalman_filter, whose gain follows the gaps"


@dataclass
class _Attendance:
    """The gaps of one output. `score` is a cumulative sum that good stretches bring back to 0."""

    start: int = 0  # the first row of the last gap
    stop: int = 0  # the row after it
    gaps: int = 0
    rows: int = 0  # in those gaps
    score: float = 0.0

    def too_often(self, row: int) -> bool:
        """Whether the output is missing too often, now that another gap starts at this row."""
        missing, present = self.stop - self.start, row - self.stop
        if missing:
            weight = min(missing / present, _MOST_PER_GAP)
            self.score = max(self.score + (weight if weight >= 1 else -1 / weight), 0)
        self.start, self.gaps, self.rows = row, self.gaps + 1, self.rows + missing
        nearly_all = self.gaps >= _FEW_GAPS and self.rows > _NEARLY_ALL * row
        return nearly_all or self.score >= _TOO_OFTEN


class GapWatch:
    """Follows the gaps of a log. It need not see the pieces of the log that have none."""

    def __init__(self, dynamics: ErrorDynamics, labels: Sequence[Hashable]) -> None:
        self._period, self._linear = dynamics.period, dynamics.nonlinearity is None
        self._labels, self._complete = labels, (False,) * len(labels)
        # Each is dropped once it has warned. An output without gain may be missing as it likes.
        self._growth = ErrorGrowth(dynamics) if len(dynamics.F) else None
        self._outputs = {int(i): _Attendance() for i in np.flatnonzero(dynamics.H.any(axis=0))}
        # The next row, and the time and the pattern of the one before.
        self._row, self._time, self._pattern = 0, 0.0, self._complete
        self._unmeasured, self._last_stretch = 0, 0  # steps, and the row where that starts
        self._messages: list[str] = []

    def follow(
        self, row: int, previous: float, time: Array, y: Array, u: Array, estimates: Array
    ) -> list[str]:
        """The warnings for a piece that starts at `row`, after a row at the time `previous`."""
        if self._growth is None and not self._outputs:
            return []
        self._messages = []
        if (skipped := row - self._row) > 0:
            if self._period:
                self._stretch(self._complete, skipped, self._row * self._period, 0.0)
            else:
                first = self._time + (previous - self._time) / skipped
                self._stretch(self._complete, skipped, first, previous)
        missing, edges = np.isnan(y), [0, len(time)]
        if len(time) > 1:
            changes = (missing[:, 1:] != missing[:, :-1]).any(axis=0)
            changes[_PIECE - 1 :: _PIECE] |= missing[:, _PIECE::_PIECE].any(axis=0)
            edges[1:1] = (np.flatnonzero(changes) + 1).tolist()
        self._last_stretch = row + edges[-2]
        patterns = map(tuple, missing[:, edges[:-1]].T.tolist())
        for pattern, (start, stop) in zip(patterns, itertools.pairwise(edges), strict=True):
            slope = None
            if not self._linear and self._growth and any(pattern):
                middle = (start + stop) // 2
                slope = self._growth.slope(estimates[:, middle], u[:, middle])
            self._stretch(pattern, stop - start, time.item(start), time.item(stop - 1), slope)
        return self._messages

    def _stretch(
        self, pattern: Pattern, rows: int, first: float, last: float, slope: Array | None = None
    ) -> None:
        """Take in rows of one pattern, from the time `first` to `last`."""
        if pattern != self._pattern:
            self._count_gaps(pattern)
        if self._period:
            self._grow(pattern, pattern, first, rows * self._period, rows, slope)
        else:
            if self._row:
                self._grow(self._pattern, pattern, self._time, first - self._time, 1, slope)
            self._grow(pattern, pattern, first, last - first, rows - 1, slope)
        self._row, self._time, self._pattern = self._row + rows, last, pattern

    def _grow(
        self,
        before: Pattern,
        after: Pattern,
        start: float,
        length: float,
        steps: int,
        slope: Array | None,
    ) -> None:
        """Follow the error over steps that take this `length` of time together."""
        if (growth := self._growth) is None or not steps:
            return
        errors = growth.errors
        growth.advance(before, after, length, slope)
        self._unmeasured += steps
        if self._unmeasured < _MEASURED_EVERY and self._row < self._last_stretch:
            return
        self._unmeasured = 0
        if growth.measure() < _GROWTH_LIMIT:
            return
        growth.errors, self._growth = errors, None
        for _ in range(min(steps, _PIECE)):  # again, to find the step
            growth.advance(before, after, length / steps, slope)
            start += length / steps
            if not growth.measure() < _GROWTH_LIMIT:
                break
        self._messages.append(
            f"the observer is unstable without the measurements that are missing up to time "
            f"{start:g} from the start: over these gaps its error can grow more than "
            f"{_GROWTH_LIMIT} times. {_ADVICE}"
        )

    def _count_gaps(self, pattern: Pattern) -> None:
        for i, output in list(self._outputs.items()):
            if self._pattern[i] > pattern[i]:
                output.stop = self._row
            elif self._pattern[i] < pattern[i] and output.too_often(self._row):
                del self._outputs[i]
                self._messages.append(
                    f"{self._labels[i]!r} is missing so often, by row {self._row}, that a gain "
                    f"designed for a value in every row no longer suits it. {_ADVICE}"
                )

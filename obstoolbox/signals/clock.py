"""The times of a log, checked against a design's period and carried from chunk to chunk."""

import datetime
import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.tables import Namer, RowNumbers
from obstoolbox.signals.times import as_stamps, elapsed
from obstoolbox.systems.arguments import as_number

#: Share by which the mean sample rate of a log may differ from that of a discrete design.
RATE_TOLERANCE = 0.01
#: A first time above this is no number of seconds, but a date in a finer unit.
_LATEST = 1e11
#: Share of a period by which rounding may move a time stamp, even with ``jitter=0``.
_ROUNDING = 1e-6
_KINDS = {"f": "numbers", "M": "dates", "m": "durations", "": "no time stamps"}


@dataclass(frozen=True)
class Clock:
    """How far a log has been read. `read` returns a new clock, so a refusal changes nothing."""

    dt: float | bool  # of the design
    jitter: float
    count: int = 0  # rows so far
    kind: str = ""  # a key of _KINDS
    origin: Any = None  # the first time stamp, as it came
    last: float = 0.0  # the time of the last row, from the origin
    spacing: float = 0.0  # the log's own period, where dt is True
    label: int | None = None  # the index of the last row, where that only numbers the rows
    repeats: bool = False  # whether a time may equal the one before

    def read(self, times: Any, rows: int, row: Namer, stacklevel: int = 4) -> tuple[Array, "Clock"]:
        """The times of the next `rows` rows as a `Runner` takes them, and the clock after."""
        if isinstance(times, datetime.timedelta | np.timedelta64):
            # NumPy would cut a pandas Timedelta to microseconds.
            period = np.timedelta64(getattr(times, "asm8", times))
            times = float(period / np.timedelta64(1, "s"))
        if times is None or isinstance(times, numbers.Real):
            return self._count(times, rows)
        if isinstance(times, RowNumbers):
            return self._count_rows(times.labels, row)
        stamps = as_stamps(times, rows, row)
        kind = stamps.dtype.kind if stamps.dtype.kind in "mM" else "f"
        self._require_kind(kind)
        origin = self.origin if self.count else stamps[0]
        time = elapsed(stamps, origin)
        steps = self._steps(time, stamps, row)
        clock = replace(self, count=self.count + rows, kind=kind, origin=origin, last=time[-1])
        if not self.dt:
            if not self.count and kind == "f" and origin > _LATEST:
                warn(
                    f"the times start at {origin:g}, as a date in ms, us or ns does, but are taken "
                    "in the plant's unit of time; convert them with pd.to_datetime(..., unit=...)",
                    stacklevel=stacklevel + 1,
                )
            return time, clock
        spacing = self._require_even(time, steps, row) if len(steps) else 0.0
        return self._grid(rows), replace(clock, spacing=spacing)

    def tick(self, stamp: Any) -> "tuple[float, Clock] | None":
        """`read` for one later row with a number or no time; None unless it is plainly in order."""
        dt, count, spacing = self.dt, self.count, self.spacing
        if stamp is None and dt:
            last = self.last + (spacing or dt)
        elif isinstance(stamp, float | int) and self.kind == "f":
            last = float(stamp - self.origin)
            if not self.last < last < math.inf:
                return None
        else:
            return None
        if dt and stamp is not None:
            spacing = spacing if dt is True else dt
            if abs(last - self.last - spacing) > self._allowed(spacing) or self._drifts(
                last, count
            ):
                return None
        clock = object.__new__(Clock)  # `replace` would take as long as the rest of a live step.
        clock.__dict__.update(self.__dict__, count=count + 1, last=last, spacing=spacing)
        return count * float(dt) if dt else last, clock

    def _allowed(self, period: float) -> float:
        """By how much a step may be off."""
        return (self.jitter + _ROUNDING) * period

    def _drifts(self, time: Any, count: Any) -> Any:
        """Whether the rows of these numbers have strayed too far from the times of the design."""
        dt = self.dt
        # Independent errors in the steps add up as the root of their number.
        most = self._allowed(dt) * count**0.5 + RATE_TOLERANCE * dt * count
        return dt is not True and abs(time - count * dt) > most

    def _grid(self, rows: int) -> Array:
        time = np.arange(self.count, self.count + rows, dtype=float)
        time *= float(self.dt)
        return time

    def _count(self, period: Any, rows: int) -> tuple[Array, "Clock"]:
        """Rows without time stamps, which follow each other at one period."""
        if period is None and not self.dt:
            raise ValueError(
                "a continuous observer needs the times of the samples. Pass T (t in step): the "
                "times, the sample period, or the name of the log's time column"
            )
        if period is not None:
            period = as_number(period, "T as a sample period", positive=True)
        if not self.dt:
            self._require_kind("")
            time = self.last + period * (np.arange(rows) + (self.count > 0))
            return time, replace(self, count=self.count + rows, last=time[-1])
        if period and self.dt is not True and abs(period / self.dt - 1) > RATE_TOLERANCE:
            raise ValueError(f"T gives a period of {period:g}, but the observer has {self.dt:g}")
        last = self.last + rows * (self.spacing or self.dt)  # in case time stamps come again
        return self._grid(rows), replace(self, count=self.count + rows, last=last)

    def _count_rows(self, labels: Array, row: Namer) -> tuple[Array, "Clock"]:
        """Rows with only their numbers, which show where one was dropped or moved."""
        time, clock = self._count(None, len(labels))
        # A chunk that is numbered afresh is a table of its own, not a fault.
        known = labels if self.label is None or labels[0] == 0 else np.r_[self.label, labels]
        steps = np.diff(known)
        in_time_units = len(steps) and steps[0] == self.dt
        wrong = steps != (self.dt if in_time_units else 1)
        if wrong.any():
            at = int(np.argmax(wrong))
            k = at + len(labels) - len(steps)
            raise ValueError(
                f"the log has no time column, and its index goes from {known[at]} to "
                f"{labels[k]} at {row(k)}, so rows are missing, repeated or unsorted. Pass T: the "
                "time column, or the period if the rows do follow each other"
            )
        return time, replace(clock, label=int(labels[-1]))

    def _require_kind(self, kind: str) -> None:
        if self.count and kind != self.kind:
            raise ValueError(
                f"the log began with {_KINDS[self.kind]} as its times, but goes on with "
                f"{_KINDS[kind]} at row {self.count}"
            )

    def _steps(self, time: Array, stamps: Array, row: Namer) -> Array:
        """The step that leads to each row but the log's first. None may go backwards."""
        steps = np.diff(time, prepend=self.last) if self.count else np.diff(time)
        if (wrong := steps < 0 if self.repeats else steps <= 0).any():
            at = int(np.argmax(wrong))
            k = at + len(time) - len(steps)
            fault = "repeats that of" if steps[at] == 0 else f"is {-steps[at]:g} before that of"
            raise ValueError(
                f"times must increase, but the time {stamps[k]} of {row(k)} {fault} the row "
                f"before; sort the log{'' if self.repeats else ' and drop repeated rows'}"
            )
        return steps

    def _require_even(self, time: Array, steps: Array, row: Namer) -> float:
        """Refuse a step, or a mean rate, that jitter cannot explain. Return the period."""
        period = (self.spacing or float(np.median(steps))) if self.dt is True else self.dt
        first = len(time) - len(steps)
        allowed = self._allowed(period)
        worst = max(steps.max() - period, period - steps.min())
        if worst > allowed:
            at = int(np.argmax(np.abs(steps - period) > allowed))
            raise ValueError(
                f"a discrete observer needs evenly spaced samples, {period:g} apart, but "
                f"{row(at + first)} comes {steps[at]:g} after the row before, more than "
                f"jitter={self.jitter:g} of a period off. Resample the log, with NaN for missing "
                "measurements, or use a continuous design. If the times are in another unit or "
                f"are not to be trusted, T={period:g} takes the rows as consecutive samples"
            )
        most_drift = abs(time[0] - self.count * period) + worst * len(steps)
        if self.dt is not True and most_drift > allowed:
            self._require_rate(time, row)
        return period

    def _require_rate(self, time: Array, row: Namer) -> None:
        count = np.arange(self.count, self.count + len(time))
        wrong = self._drifts(time, count)
        if wrong.any():
            k = int(np.argmax(wrong))
            raise ValueError(
                f"up to {row(k)} the samples are {time[k] / count[k]:g} apart on average, but "
                f"the observer has dt = {self.dt:g}; design it for the log's sample time"
            )

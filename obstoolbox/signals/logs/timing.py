"""Which column of a log is its time, and what the numbers in it count."""

import contextlib
import re
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.logs.dates import DAY, SECOND, LocalClock, WrittenTimes
from obstoolbox.signals.logs.header import CLOCK, DATE
from obstoolbox.signals.logs.numbers import Numbers, matches
from obstoolbox.signals.logs.source import Block, Options, Source, flags
from obstoolbox.signals.names import folded, says_time, seconds_in, split_time_unit

#: Times that are no numbers, such as 20240301T120000 and those that need a `time_format`.
_WORDED = r"\d{8}T|.*\d:\d"
#: The years 2000 to 2100, in seconds since 1970.
_EPOCH = 946_684_800, 4_102_444_800
#: The years 1990 to 2060 as a spreadsheet's serial dates, and the serial date of 1 January 1970.
_SERIAL, _SERIAL_1970 = (32_874, 58_441), 25_569
#: The steps, in seconds, of a logger's counter that is taken for a date: one of milliseconds at
#: 100 Hz, which gets that high only after 11 days; and one of microseconds at 1 kHz, after 16 min.
_MILLIS_STEP, _MICROS_STEP = 10, 1000
#: A date and an hour, and perhaps minutes and seconds, in one number.
_PACKED = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])([0-5]\d){0,2}"


def _mostly(cells: Any, pattern: str) -> bool:
    if not pa.types.is_string(cells.type):
        return False
    return bool(2 * matches(cells, f"(?i)^(?:{pattern})").sum() > matches(cells, ".").sum())


def _is_written(cells: Any) -> bool:
    """Whether a column spells dates or times of day. 1.234.567 is a number."""
    return _mostly(cells, f"{DATE}|{CLOCK}") and not _mostly(cells, r"\d+\.\d\d\d\.")


def time_columns(
    names: list[str], units: list[str], block: Block, numbers: Numbers, notes: list[str]
) -> list[int]:
    """The column that holds the time; two for a date and a time of day; or none."""
    columns = block.columns
    written = [k for k, one in enumerate(columns) if _is_written(one)]
    days = [k for k in written if _mostly(columns[k], rf"(?:{DATE})(?: 00:00:00)?$")]
    clocks = [k for k in written if _mostly(columns[k], CLOCK)]
    pair = [*days, *clocks] if len(days) == len(clocks) == 1 else []
    dated = [k for k, one in enumerate(columns) if k in written or pa.types.is_temporal(one.type)]
    plain = [k for k, name in enumerate(names) if says_time(name, units[k])]

    def rises(k: int) -> bool:
        if k in dated:
            return len(columns[k].unique()) > 1 or len(block.lines) == 1
        values = numbers.column(block.where(np.arange(len(block.lines)) < 100), k)
        if not isinstance(values, np.ndarray) or not len(values := values[~np.isnan(values)]):
            return False
        return bool((np.diff(values) >= 0).all() and values[-1] > values[0])

    likely = [
        k
        for k, name in enumerate(names)
        if re.search("time|(?<!up)date|datum|stamp|^(year|unix|utc)", folded(name))
        or seconds_in(units[k] or split_time_unit(name)[1])
    ]
    for group in (sorted({*plain, *dated}), likely):
        group = [k for k in group if k not in pair[:1]]
        if len(group) > 1 or group != plain:
            group = [k for k in group if k in pair or rises(k)] or plain
        if len(group) > 1:
            shown = " and ".join(repr(names[k]) for k in group)
            alike = len({names[k] for k in group}) < len(group)
            advice = "tell them apart with names=, and " if alike else ""
            raise ValueError(f"{shown} may each be the time; {advice}choose one with time=")
        if group:
            return pair if group[0] in pair else group
    if names[0] == "T" and not units[0] and rises(0):
        notes.append("the column 'T' is taken as the time; settle that with time='T' or time=False")
        return [0]
    return []


class Timing:
    """Makes the index of each block of a log."""

    def __init__(
        self,
        source: Source,
        at: list[int],
        name: str,
        unit: str,
        numbers: Numbers,
        options: Options,
    ) -> None:
        self.name, own = split_time_unit(name) if len(at) == 1 else ("time", "")
        self.unit = options.time_unit or own or unit
        self._at, self._numbers, self._options = at, numbers, options
        self._text = WrittenTimes(options, self.unit, lambda: map(self._cells, source.blocks()))
        self._clock = LocalClock(options)
        self._kind = ""  # "text", "count", "epoch" or "serial"
        self._length = seconds_in(self.unit)

    def without_footer(self, block: Block) -> Block:
        """The last block, less rows at its end that have words for a time, as totals do."""
        if not pa.types.is_string((cells := self._cells(block)).type) or self._options.time_format:
            return block
        timed = matches(cells, rf"(?i)^(?:[-+.,]?\pN|{DATE})")
        keep = np.logical_or.accumulate(timed[::-1])[::-1]
        if keep.all() or not (self._kind or keep.any()):
            return block
        line = block.lines[np.argmin(keep)]
        self._options.notes.append(f"from line {line} on it has no times, and that is left out")
        return block.where(keep)

    def index(self, block: Block) -> pd.Index:
        """The times of a block."""
        cells = self._cells(block)
        text = pa.types.is_string(cells.type)
        absent = flags((self._numbers.present(cells) if text else cells).is_null(nan_is_null=True))
        if absent.any():
            raise ValueError(f"line {block.lines[np.argmax(absent)]} has values, but no time")
        if not self._kind and (
            self._options.time_format or _is_written(cells) or _mostly(cells, _WORDED)
        ):
            self._kind = "text"
        if pa.types.is_timestamp(cells.type):
            index = pd.DatetimeIndex(cells.to_pandas()).as_unit("ns")
        elif pa.types.is_duration(cells.type):
            index, self.unit = pd.TimedeltaIndex(cells.to_pandas()).total_seconds(), "s"
        elif self._kind == "text":
            index, self.unit = self._text.read(cells.cast(pa.string()), block.lines), "s"
        else:
            index = self._counted(cells, block)
        if isinstance(index, pd.DatetimeIndex):
            index, self.unit = self._clock.read(index, block.lines), ""
        return index.rename(self.name)

    def _cells(self, block: Block) -> Any:
        if len(self._at) == 1:
            return block.columns[self._at[0]]
        day, clock = (block.columns[k].cast(pa.string()) for k in self._at)
        day = pc.replace_substring_regex(day, r" 00:00:00(\.0*)?$", "")
        return pc.if_else(pc.equal(clock, ""), "", pc.binary_join_element_wise(day, clock, " "))

    def _counted(self, cells: Any, block: Block) -> pd.Index:
        values = self._numbers.floats(block, self._at[0])
        if not (finite := np.isfinite(values)).all():
            raise ValueError(f"the time in line {block.lines[np.argmin(finite)]} is infinite")
        self._kind = self._kind or self._meaning(values)
        if self._kind == "text":
            return self._text.read(cells.cast(pa.string()), block.lines)
        if self._kind == "serial":  # A spreadsheet keeps time to the millisecond.
            return pd.DatetimeIndex(self._dates(values - _SERIAL_1970, DAY, 10**6, block))
        if self._length is None:
            return pd.Index(values)
        if self._kind == "count":
            self.unit = "s"
            return pd.Index(values * self._length.numerator / self._length.denominator)
        with contextlib.suppress(pa.ArrowInvalid):  # Floats cannot hold nanoseconds since 1970.
            values = cells.cast(pa.int64()).to_numpy()
        length = int(self._length * SECOND)
        return pd.DatetimeIndex(self._dates(values, length, 10**3, block), tz="UTC")

    def _dates(self, values: Array, length: int, resolution: int, block: Block) -> Array:
        """Counts since 1970 of `length` nanoseconds, with fractions rounded to `resolution`."""
        if (far := np.abs(values) >= np.iinfo(np.int64).max // length).any():
            raise ValueError(f"the time in line {block.lines[np.argmax(far)]} is no date")
        whole, part = np.divmod(values, 1)
        fine = np.rint(part * length / resolution).astype(np.int64) * resolution
        return np.asarray(whole.astype(np.int64) * length + fine).astype("M8[ns]")

    def _meaning(self, values: Array) -> str:
        """What numbers count, from their unit, or else from their name, size and steps."""
        first, name, steps = values[0], folded(self.name + self.unit), np.diff(values)
        step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
        if self.unit == "serial":
            return "serial"
        if self._length:
            return "epoch" if self._length <= 1 and _is_epoch(first * self._length) else "count"
        if self.unit and not re.search("unix|epoch|utc|date|serial", self.unit.lower()):
            return "count"
        doubt = f"the times in {self.name!r} start at {first:.15g}, and may be"
        if not re.search("unix|epoch", name) and _is_packed(values):
            raise ValueError(
                f"{doubt} a count or the digits of a clock; pass time_unit=, or a time_format "
                "such as '%Y%m%d%H%M%S' or '%H%M%S'"
            )
        for length in (Fraction(1, 1000**k) for k in range(4)):
            if _is_epoch(first * length):
                if not (re.search("unix|epoch|date|utc", name) or (values % 1).any()):
                    self._doubt_counter(doubt, step * length)
                self._length = length
                return "epoch"
        called_date = bool(re.search("date|datum|serial", name))
        if called_date and re.fullmatch(r"(19|20)\d{6}\.0", str(first)):
            return "text"
        if not _SERIAL[0] <= first <= _SERIAL[1] or (step > 1 and not called_date):
            return "count"
        if called_date or (step and _is_round(step * 86400) and not _is_round(step)):
            return "serial"
        raise ValueError(
            f"{doubt} a spreadsheet's serial dates or a count; pass time_unit='serial', or the "
            "unit, such as time_unit='s'"
        )

    def _doubt_counter(self, doubt: str, apart: float) -> None:
        """Whole numbers that as dates are so many seconds apart may be a logger's own counter."""
        doubt += " dates or a counter in a finer unit"
        advice = "pass time_unit='s', 'ms', 'us' or 'ns'"
        if apart >= _MICROS_STEP and apart % 60:
            raise ValueError(f"{doubt}; {advice}")
        if apart >= _MILLIS_STEP:
            self._options.notes.append(
                f"{doubt}. They are read as dates {apart:g} s apart; {advice}"
            )


def _is_epoch(seconds: float) -> bool:
    return bool(_EPOCH[0] <= seconds <= _EPOCH[1])


def _is_packed(values: Array) -> bool:
    """Whether numbers spell a clock, as 202403011259 does, or 125959 before 130000."""
    if all(re.fullmatch(_PACKED, f"{value:.0f}") for value in values):
        return True
    minutes, seconds = np.divmod(np.floor(values), 100)
    turns = (seconds[:-1] == 59) & (seconds[1:] == 0) & (np.diff(minutes) > 0)
    return bool(values[0] >= 100 and turns.any() and (seconds < 60).all())


def _is_round(step: float) -> bool:
    """Whether a step has two digits, to the accuracy of a serial date with ten decimals."""
    return abs(float(f"{step:.2g}") / step - 1) < 5e-4

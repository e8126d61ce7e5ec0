"""Dates and times of day that are written as text, and the changes of a local clock."""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.logs.header import DATE
from obstoolbox.signals.logs.source import Options, flags

SECOND = 10**9  # Times are counted in nanoseconds.
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
_STAMP = (
    rf"(?i)^(?:(?P<days>\d+) days?|(?P<date>{DATE}|\d{{8}}))?[T ,_]*"
    r"(?:(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d|60))?(?:[.,](?P<f>\d+))? ?(?P<half>[AP]M)?)?"
    r" ?(?P<zone>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?$"
)
#: Months in which clocks change. They do so early on a Sunday.
_CHANGE_MONTHS, _SUNDAY, _LATEST_HOUR = (3, 4, 9, 10, 11), 6, 4
_LAST_HOUR = 24  # Some loggers end a day at 24:00.
_EITHER_ORDER = "the day or the month may come first; pass dayfirst=True or dayfirst=False"


class WrittenTimes:
    """Reads a column of text. `everything` gives all its cells, to tell days from months."""

    def __init__(self, options: Options, unit: str, everything: Callable[[], Iterator[Any]]):
        self._options, self._unit, self._everything = options, unit.lower(), everything
        self._dayfirst = options.dayfirst
        self._form: tuple[bool, bool] | None = None  # whether it has dates, and zones
        self._last: int | None = None  # the last time of day, counted on past midnight
        self._date = ""  # the last date, as written
        self._minutes = False  # whether 12:30 has turned out to be minutes and seconds

    def read(self, cells: Any, lines: Array) -> pd.Index:
        """Dates; or seconds, for times of day."""
        if (spelling := self._options.time_format) is not None:
            utc = "%z" in spelling.lower()
            stamps = pd.to_datetime(cells.to_pylist(), format=spelling, errors="coerce", utc=utc)
            _require(~stamps.isna(), cells, lines, f"does not fit time_format={spelling!r}")
            if re.search("%[dmYyjbB]", spelling):
                return stamps.as_unit("ns")
            clock = (stamps - stamps.normalize()).as_unit("ns").asi8
            return self._unwrapped(clock, DAY if re.search("%[HI]", spelling) else HOUR)
        spaced = pc.replace_substring_regex(cells, r"^(\d{8}T\d\d)(\d\d)(\d\d)", r"\1:\2:\3")
        parts = pc.extract_regex(spaced, _STAMP)
        _require(flags(parts.is_valid()), cells, lines, "is no known time; pass time_format=")
        dated, zoned = _has(parts, "date"), _has(parts, "zone") | _has(parts, "sign")
        self._form = self._form or (dated[0], zoned[0])
        alike = (dated == self._form[0]) & (zoned == self._form[1])
        _require(alike, cells, lines, "differs from the first in having a date or a time zone")
        hours, minutes, seconds = (_count(parts, key) for key in "hms")
        half = pc.utf8_lower(parts.field("half")).to_numpy(zero_copy_only=False)
        hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
        digits = pc.utf8_slice_codeunits(pc.utf8_rpad(parts.field("f"), 9, "0"), 0, 9)
        clock = digits.cast(pa.int64()).to_numpy() + DAY * _count(parts, "days")
        short = ~dated & ~_has(parts, "s")
        if short.any() and self._in_minutes(parts, short, cells):
            # A stopwatch writes its hours only once it has any.
            hours, minutes, seconds = np.where(
                short, [0 * hours, hours, minutes], [hours, minutes, seconds]
            )
        west = flags(pc.equal(parts.field("sign"), "-"))
        ahead = (60 * _count(parts, "zh") + _count(parts, "zm")) * np.where(west, -1, 1)
        clock = clock + (3600 * hours + 60 * (minutes - ahead) + seconds) * SECOND
        if not dated[0]:
            return self._unwrapped(clock, HOUR if self._minutes and short.all() else DAY)
        _require(hours <= _LAST_HOUR, cells, lines, "has an hour that no day has")
        dates = parts.field("date").dictionary_encode()
        days = [self._next_day(text) for text in dates.dictionary.to_pylist()]
        midnight = np.array(days, "datetime64[ns]")[dates.indices.to_numpy()]
        _require(~np.isnat(midnight), cells, lines, "is no date; pass dayfirst= or time_format=")
        return pd.DatetimeIndex(midnight + clock.astype("m8[ns]"), tz="UTC" if zoned[0] else None)

    def _in_minutes(self, parts: Any, short: Array, cells: Any) -> bool:
        """Whether the `short` times, such as 12:30, are minutes and seconds."""
        if self._minutes or _has(parts, "f")[short].any() or self._unit.startswith("mm:ss"):
            self._minutes = True
            return True
        if _has(parts, "half").any() or self._unit.startswith("hh:mm"):
            return False
        if not short.all():  # Either seconds of 0 are left out, or hours of 0.
            self._minutes = bool(_count(parts, "h")[short].max() > _LAST_HOUR)
            return self._minutes
        raise ValueError(
            f"the time {cells[0].as_py()!r} may be in hours or in minutes; pass "
            "time_format='%H:%M' or time_format='%M:%S'"
        )

    def _unwrapped(self, clock: Array, turn: int) -> pd.Index:
        """Seconds that go on where the clock falls back by more than half a turn."""
        last = int(clock[0]) if self._last is None else self._last
        turns = np.cumsum(np.diff(clock, prepend=clock[0]) < -turn / 2)
        clock = clock + turn * (turns + max(round((last - int(clock[0])) / turn), 0))
        self._last = int(clock[-1])
        return pd.Index(clock / SECOND)

    def _next_day(self, text: str) -> datetime.date | None:
        if self._dayfirst is None and _day(text, True) != _day(text, False):
            # By custom the day comes first between points.
            self._dayfirst = "." in text or self._order(text)
        if self._options.dayfirst is None and self._date:
            self._check_custom(self._date, text)
        self._date = text
        return _day(text, bool(self._dayfirst))

    def _check_custom(self, *dates: str) -> None:
        """Refuse two dates that follow each other more closely in an order that is less usual."""
        if not (own := _days_apart(*(_day(text, bool(self._dayfirst)) for text in dates))):
            return
        shown = " and ".join(map(repr, dates))
        if all(re.fullmatch(r"\d\d\D\d\d?\D\d\d?", text) for text in dates) and (
            0 < _days_apart(*(_day("20" + text, False) for text in dates)) < abs(own)
        ):
            raise ValueError(
                f"in the dates {shown} the year may be first or last; pass time_format=, or "
                "dayfirst= if it is last"
            )
        if "." in dates[0] and 0 < _days_apart(*(_day(text, False) for text in dates)) < abs(own):
            raise ValueError(f"in the dates {shown} {_EITHER_ORDER}")

    def _order(self, example: str) -> bool:
        """Whether the day comes first, from the first date in the file that can be only one."""
        for cells in self._everything():
            dates = pc.extract_regex(cells, _STAMP).drop_null().field("date").unique()
            for text in filter(None, dates.to_pylist()):
                if (_day(text, True) is None) != (_day(text, False) is None):
                    return _day(text, False) is None
        raise ValueError(f"in dates such as {example!r} {_EITHER_ORDER}")


def _days_apart(first: datetime.date | None, second: datetime.date | None) -> int:
    return (second - first).days if first and second else 0


def _day(text: str, dayfirst: bool) -> datetime.date | None:
    if re.fullmatch(r"\d\d?-\d\d?-\d\d", text):
        raise ValueError(f"in the date {text!r} the year may be first or last; pass time_format=")
    if found := re.fullmatch(r"(\d\d?)\D(\d\d?)\D(\d\d|\d{4})", text):
        text = "-".join(found.groups())
        spelling = ("%d-%m-" if dayfirst else "%m-%d-") + ("%Y" if len(found[3]) == 4 else "%y")
    elif found := re.fullmatch(r"(\d{4})\D?(\d\d?)\D?(\d\d?)", text):
        text, spelling = "-".join(found.groups()), "%Y-%m-%d"
    else:
        spelling = "mixed"  # The month has a name.
    day = pd.to_datetime(text, format=spelling, errors="coerce")
    return day.date() if pd.Timestamp.min < day < pd.Timestamp.max else None


def _has(parts: Any, key: str) -> Array:
    return flags(pc.not_equal(parts.field(key), ""))


def _count(parts: Any, key: str) -> Array:
    return np.asarray(pc.utf8_lpad(parts.field(key), 1, "0").cast(pa.int64()).to_numpy())


def _require(sound: Array, cells: Any, lines: Array, fault: str) -> None:
    if not sound.all():
        k = int(np.argmin(sound))
        raise ValueError(f"the time {cells[k].as_py()!r} in line {lines[k]} {fault}")


class LocalClock:
    """Puts dates in the user's time zone. Without one, it looks out for a change of the clock."""

    def __init__(self, options: Options) -> None:
        self._zone, self._notes = options.timezone, options.notes
        self._last: int | None = None

    def read(self, stamps: pd.DatetimeIndex, lines: Array) -> pd.DatetimeIndex:
        """The next dates of the log."""
        if stamps.tz is not None:
            return stamps if self._zone is None else stamps.tz_convert(self._zone)
        steps = np.diff(stamps.asi8, prepend=self._last or stamps.asi8[0])
        usual = np.median(steps[1:]) if len(steps) > 1 else 0
        if self._zone is None:
            jumps = np.abs(np.abs(steps - usual) - HOUR) <= min(usual, HOUR) / 2
            jumps[0] &= self._last is not None
            night = (stamps.day_of_week == _SUNDAY) & (stamps.hour <= _LATEST_HOUR)
            if (changes := jumps & night & stamps.month.isin(_CHANGE_MONTHS)).any():
                self._notes.append(
                    f"the time jumps by an hour in line {lines[np.argmax(changes)]}, as daylight "
                    "saving makes it; pass timezone=, such as 'Europe/Berlin', or 'UTC' for none"
                )
            self._last = stamps.asi8[-1]
            return stamps
        summer, winter = (
            stamps.tz_localize(self._zone, ambiguous=np.full(len(stamps), dst), nonexistent="NaT")
            for dst in (True, False)
        )
        cells = pa.array(stamps.to_numpy())
        _require(~summer.isna(), cells, lines, f"does not exist in timezone={self._zone!r}")
        # In the hour that comes twice, a time is the earlier unless the log is already past that.
        times, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
        for k in np.flatnonzero(times != late):
            before = times[k - 1] if k else self._last
            if before is not None and times[k] - before < usual - HOUR / 2:
                times[k] = late[k]
        self._last = times[-1]
        return pd.DatetimeIndex(times.astype("M8[ns]"), tz="UTC").tz_convert(self._zone)

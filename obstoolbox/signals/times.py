"""Times as they are given: numbers, dates, durations, or text that spells one of those."""

import datetime
import re
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.tables import Namer, as_numbers, is_pandas, row_namer
from obstoolbox.systems.arguments import as_array


def as_times(value: Any) -> Array:
    """At least one time, in increasing order. Dates and durations count from the first."""
    if getattr(value, "ndim", 0) == 1 and len(value) and value.dtype.kind in "mMOU":
        stamps = as_stamps(value, len(value), row_namer(0))
        value = elapsed(stamps, stamps[0]) if stamps.dtype.kind in "mM" else stamps
    time = as_array(value, "T")
    if time.ndim == 0 or time.size != max(time.shape) or not time.size:
        raise ValueError(
            "T must be a sequence of times, such as np.linspace(0, 10, 1001); "
            f"got {'one number' if time.ndim == 0 else f'shape {time.shape}'}"
        )
    time = time.ravel()
    if (wrong := time[1:] <= time[:-1]).any():
        k = int(np.argmax(wrong)) + 1
        raise ValueError(f"T must increase; T[{k}] = {time[k]:g} follows {time[k - 1]:g}")
    return time


def elapsed(stamps: Array, origin: Any) -> Array:
    """The time from `origin` to each stamp; in seconds, for dates and durations."""
    time = stamps - origin
    return time / np.timedelta64(1, "s") if time.dtype.kind == "m" else np.asarray(time, float)


def as_stamps(times: Any, rows: int, row: Namer) -> Array:
    """Time stamps as floats, int64, datetime64 (UTC) or timedelta64, none of them missing."""
    stamps = times if is_pandas(times, "Index", "Series") else np.asarray(times)
    if stamps.shape != (rows,):
        raise ValueError(
            f"T must have one time for each of {rows} samples; got shape {stamps.shape}"
        )
    if not isinstance(stamps.dtype, np.dtype) or stamps.dtype.kind not in "iufmM":
        stamps = _parse(stamps, row)
    stamps = np.asarray(stamps)
    if stamps.dtype.kind in "iu":
        return stamps.astype(np.int64)
    if not (present := np.isfinite(stamps)).all():
        raise ValueError(
            f"{row(int(np.argmin(present)))} has no time; drop empty rows with "
            "log.dropna(how='all')"
        )
    return stamps.astype(float, copy=False) if stamps.dtype.kind == "f" else stamps


def _parse(stamps: Any, row: Namer) -> Any:
    """Times that came as text or as objects. The first says what all must be."""
    import pandas as pd

    if isinstance(stamps, pd.PeriodIndex):
        return stamps.to_timestamp()
    column = pd.Series(stamps)
    if column.dtype.kind in "mM":
        return column.dt.tz_convert(None) if getattr(column.dtype, "tz", None) else column
    first = next(iter(column.dropna()), np.nan)
    text = column.map(lambda cell: str(cell).strip(), na_action="ignore")
    if isinstance(first, datetime.date) or re.match(r"\s*\d{4}[-/]\d\d[-/]\d\d", str(first)):
        parsed = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        parsed, expected = parsed.dt.tz_convert(None), "an ISO 8601 date"
    elif re.fullmatch(r"\s*(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?\s*", str(first)):
        parsed, expected = pd.to_timedelta(text, errors="coerce"), "a time such as 12:30:00.5"
        parsed = parsed.where(text.str.contains(":", na=False))  # else read as nanoseconds
    elif re.search(r"\d[/.-]\w+[/.-]\d|\d:\d", str(first)):
        raise ValueError(
            f"the time {first!r} is not in ISO 8601 form, and is not guessed at; convert it with "
            "pd.to_datetime(..., format=...) or pd.to_timedelta"
        )
    else:
        return as_numbers(column, "the time column", row)
    if (wrong := (parsed.isna() & column.notna()).to_numpy()).any():
        k = int(np.argmax(wrong))
        raise ValueError(f"the time of {row(k)} is {column.iloc[k]!r}, which is not {expected}")
    return parsed

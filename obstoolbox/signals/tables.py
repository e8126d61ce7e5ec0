"""The one reader of tables: `require_column` finds a signal, and `table_times` the times."""

import datetime
import re
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.logs.read import as_log, is_path
from obstoolbox.signals.names import find_column, trimmed

#: Names of an index of integers that counts rows; the first is that of one without a name.
_COUNTERS = ("none", "i", "k", "n", "id", "index", "row", "sample", "step")
#: The name, start and step of the index that pandas gives a table which has none.
_NO_INDEX = None, 0, 1
#: Says how a message refers to a row.
Namer = Callable[[int], str]


class RowNumbers(NamedTuple):
    """An index of integers that numbers the rows, and says nothing of time."""

    labels: Array


@dataclass(frozen=True)
class Table:
    """The signals of a DataFrame, apart from its times. As an array it is signal by time."""

    values: Array
    labels: list[Hashable]
    times: Any  # as from `table_times`, but None for pandas' default index

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)


def is_pandas(value: Any, *classes: str) -> bool:
    """Whether `value` is of one of these pandas classes. It does not import pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and any(isinstance(value, getattr(pandas, c)) for c in classes)


def row_namer(first_row: int, index: Any = None) -> Namer:
    """How a message calls row k of a chunk: by its number in the whole log, and by its label."""

    def name(k: int) -> str:
        number = first_row + int(k)
        if index is None or (index.dtype.kind in "iu" and index[k] == number):
            return f"row {number}"
        return f"row {number} (index {index[k]})"

    return name


def as_numbers(values: Any, what: str, row: Namer) -> Array:
    """One column as floats. Blanks become NaN, and other text is refused."""
    if getattr(values.dtype, "kind", "O") in "biuf" and isinstance(values.dtype, np.dtype):
        return np.asarray(values, dtype=float)
    if values.dtype.kind == "c" and not np.any(np.imag(values)):
        return np.real(values).astype(float)
    if values.dtype.kind in "cmM":
        raise TypeError(f"{what} must hold real numbers; it holds {values.dtype}")
    import pandas as pd

    column = pd.Series(values)
    if column.dtype.kind in "biuf":  # a nullable type
        return column.to_numpy(dtype=float, na_value=np.nan)
    cells = column.to_numpy(dtype=object, na_value=None)
    result = np.empty(len(cells))
    for k, cell in enumerate(cells):
        try:
            result[k] = _number(cell)
        except (TypeError, ValueError):
            raise ValueError(
                f"{what} must hold numbers, but {row(k)} has {cell!r}; {_text_advice(cell)}"
            ) from None
    return result


def _number(cell: Any) -> float:
    if isinstance(cell, str) and "_" in cell:
        raise ValueError(cell)  # float would read 1_5 as 15
    return np.nan if cell is None or not str(cell).strip() else float(cell)


def _text_advice(cell: Any) -> str:
    """How to read a file so that this cell, which is no number, does not stay text."""
    if re.fullmatch(r"\s*[-+]?[\d.]*\d,[\d.,]+([eE][-+]?\d+)?\s*", str(cell)):
        return "read the file with read_log(..., decimal=','), or decimal='.' for thousands"
    return f"correct it, or mark it as missing with read_log(..., na_values=[{cell!r}])"


def require_column(table: Any, name: Hashable, among: Sequence[Hashable] = ()) -> int:
    """Where a column is. If it is absent, the error says how the file may have been misread."""
    names = list(table.columns)
    if (found := find_column(names, name, among)) is not None:
        if f"{names[found]}.1" in names:  # as pd.read_csv calls the second column of one name
            raise ValueError(f"the log has 2 columns named {name!r}; keep one of them")
        return found
    advice = "map other names with columns={observer's label: column}"
    if separator := len(names) == 1 and re.search(r"[;\t|]", str(names[0])):
        advice = f"read the file with read_log, which finds sep={separator[0]!r}"
    elif names[1:] and all(str(other).startswith("Unnamed: ") for other in names[1::2]):
        advice = "if there are lines above the header, read_log finds it without skiprows="
    shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    raise ValueError(f"the log has no column {name!r}; it has {shown or 'none'}: {advice}")


def read_columns(table: Any, columns: Sequence[int], first_row: int = 0) -> Array:
    """The columns at these positions as floats, signal by time."""
    row = row_namer(first_row, table.index)
    signals = np.empty((len(columns), len(table)))
    for signal, k in zip(signals, columns, strict=True):
        signal[:] = as_numbers(table.iloc[:, k], f"column {trimmed(table.columns[k])!r}", row)
    return signals


def read_table(table: Any, columns: Sequence[int], T: Any = None) -> Table:
    """The signals in these columns, as the input of a simulation, with their times."""
    labels, index = [table.columns[k] for k in columns], table.index
    if T is None and "time" in table and "time" not in labels:
        T = "time"  # as in the tables that simulations return, whatever their index has become
    times = table_times(table, T, labels)
    default = is_pandas(index, "RangeIndex") and (index.name, index.start, index.step) == _NO_INDEX
    untimed = default and isinstance(times, RowNumbers)
    return Table(read_columns(table, columns), labels, None if untimed else times)


def is_table(value: Any) -> bool:
    """Whether `read_signals` takes this."""
    return isinstance(value, Table) or is_path(value) or is_pandas(value, "DataFrame", "Series")


def read_signals(table: Any, T: Any = None) -> tuple[Array, Any, list[Any] | None]:
    """All the signals of a table: their values, their times, and their labels if they are words."""
    table = as_log(table, T, stacklevel=3)
    if not isinstance(table, Table):
        frame = table.to_frame() if table.ndim == 1 else table
        table = read_table(frame, signal_columns(frame, T=T), T)
    named = all(isinstance(label, str) for label in table.labels)
    return table.values, table.times, table.labels if named else None


def signal_columns(table: Any, width: int | None = None, T: Any = None) -> list[int]:
    """The columns that are not times, for a table that is read by position into `width` signals."""
    names, named = list(table.columns), T if isinstance(T, str) else "time"
    columns = [k for k, name in enumerate(names) if name not in ("time", named)]
    times = [k for k in columns if _is_time_name(names[k]) and len(columns) > 1]
    if (k := next((k for k in times if trimmed(names[k]) == "t"), None)) is not None:
        # It may be a temperature, so it is the time only if it increases and nothing else is.
        t, alone = table.iloc[:, k], T is None and "time" not in names
        first = alone and getattr(table_times(table, None, ()), "name", None) == t.name
        if not (first and t.is_monotonic_increasing and t.is_unique):
            times.remove(k)
    if times and len(columns) == width:
        warn(
            f"the column {names[times[0]]!r} is named like a time, but is read as a signal, since "
            f"{width} are needed; name the columns after the signals",
            stacklevel=5,
        )
        return columns
    return [k for k in columns if k not in times]


def table_times(table: Any, T: Any, signals: Sequence[Hashable]) -> Any:
    """The time stamps of a table whose columns `signals` are not times; None if it has none."""
    index = table.index
    if isinstance(T, str):
        level = find_column(index.names, T, table.columns)
        if level is not None and T not in table.columns:
            return index.get_level_values(level)
        return table.iloc[:, require_column(table, T)]
    if T is not None:
        return T
    found = [k for k, name in enumerate(table.columns) if _is_time_name(name, signals)]
    levels = map(index.get_level_values, range(index.nlevels))
    for level in sorted(levels, key=lambda level: not _is_time_name(level.name)):
        if level.dtype.kind in "fmM" or _is_time_name(level.name):
            if found and level.name is None:
                _refuse_shifted_columns(table, found[0])
            return level
    if found:
        return table.iloc[:, found[0]]
    if index.dtype.kind in "iu" and str(index.name).strip().lower() in _COUNTERS:
        return RowNumbers(np.asarray(index, dtype=np.int64))
    return index if index.nlevels == 1 else None


def row_cells(values: Any) -> dict[Hashable, Any] | None:
    """The entries of a mapping or of a table's row, by label; None for plain numbers."""
    if isinstance(values, tuple) and hasattr(values, "_asdict"):
        values = values._asdict()
    labelled = is_pandas(values, "Series") and values.index.dtype.kind not in "iu"
    return dict(values.items()) if labelled or isinstance(values, Mapping) else None


def row_time(row: Any, cells: dict[Hashable, Any], signals: Sequence[Hashable]) -> Any:
    """The time of one row, found as in `table_times`; None if it has none."""
    label = row.name if is_pandas(row, "Series") else cells.get("Index")
    if isinstance(label, float | np.floating | datetime.date | datetime.timedelta):
        return label
    return next((cell for name, cell in cells.items() if _is_time_name(name, signals)), None)


def _is_time_name(name: Any, signals: Sequence[Hashable] = ()) -> bool:
    """Whether a column is called time. A capital T is left out: it is often a temperature."""
    pattern = r"(t|(?i:time|timestamp|datetime))( ?[\[(]s[\])]|_s)?"
    name = trimmed(name)
    return isinstance(name, str) and name not in signals and bool(re.fullmatch(pattern, name))


def _refuse_shifted_columns(table: Any, time_column: int) -> None:
    """Rows that end in a separator, under a header that does not, are read one column off."""
    if table.index.dtype.kind != "f" or table.iloc[:, -1].notna().any():
        return
    if not np.array_equal(table.index, table.iloc[:, time_column]):
        raise ValueError(
            "the log's columns look shifted by one: its index differs from its time column, and "
            "its last column is empty. Read the file with read_log, or in pandas with "
            "index_col=False; or pass T"
        )

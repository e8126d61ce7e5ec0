"""The columns of a log: found by name, read as numbers, and told apart from its times."""

import datetime
import re
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import Array

#: Names of an index of integers that counts rows; the first is that of one without a name.
_COUNTERS = ("none", "i", "k", "n", "id", "index", "row", "sample", "step")


class RowNumbers(NamedTuple):
    """An index of integers that numbers the rows, and says nothing of time."""

    labels: Array


def is_pandas(value: Any, *classes: str) -> bool:
    """Whether `value` is of one of these pandas classes. It does not import pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and any(isinstance(value, getattr(pandas, c)) for c in classes)


def row_namer(first_row: int, index: Any = None) -> Callable[[int], str]:
    """How a message calls row k of a piece: by its number in the whole log, and by its label."""

    def name(k: int) -> str:
        number = first_row + int(k)
        if index is None or (index.dtype.kind in "iu" and index[k] == number):
            return f"row {number}"
        return f"row {number} (index {index[k]})"

    return name


def as_numbers(values: Any, what: str, row: Callable[[int], str]) -> Array:
    """One column as floats. Blanks become NaN, and other text is refused."""
    if getattr(values.dtype, "kind", "O") in "biuf" and isinstance(values.dtype, np.dtype):
        return np.asarray(values, dtype=float)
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
        return "read the file with pd.read_csv(..., decimal=',') or thousands=','"
    return f"correct it, or mark it as missing with pd.read_csv(..., na_values=[{cell!r}])"


def _position(table: Any, name: Hashable) -> int:
    """Where the column is. Spaces around a name, as in ``a, b, c``, do not count."""
    names = list(table.columns)
    found = [k for k, column in enumerate(names) if _trim(column) == _trim(name)]
    # pd.read_csv calls the second column of one name "name.1".
    if found and (count := len(found) + (f"{names[found[0]]}.1" in names)) > 1:
        raise ValueError(f"the log has {count} columns named {name!r}; keep one of them")
    if found:
        return found[0]
    advice = "map other names with columns={observer's label: column}"
    if separator := len(names) == 1 and re.search(r"[;\t|]", str(names[0])):
        advice = f"read the file with pd.read_csv(..., sep={separator[0]!r})"
    elif names[1:] and all(str(other).startswith("Unnamed: ") for other in names[1::2]):
        advice = "if there are lines above the header, pass skiprows= to pd.read_csv"
    shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    raise ValueError(f"the log has no column {name!r}; it has {shown or 'none'}: {advice}")


def _trim(name: Hashable) -> Hashable:
    return name.strip() if isinstance(name, str) else name


def signal_columns(table: Any, names: Sequence[Hashable], first_row: int) -> Array:
    row = row_namer(first_row, table.index)
    signals = np.empty((len(names), len(table)))
    for signal, name in zip(signals, names, strict=True):
        signal[:] = as_numbers(table.iloc[:, _position(table, name)], f"column {name!r}", row)
    return signals


def table_times(table: Any, T: Any, signals: Sequence[Hashable]) -> Any:
    """The time stamps of a table whose columns `signals` are not times; None if it has none."""
    index = table.index
    if isinstance(T, str):
        if T in index.names and T not in table.columns:
            return index.get_level_values(T)
        return table.iloc[:, _position(table, T)]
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
    if labelled or isinstance(values, Mapping):
        return {_trim(key): cell for key, cell in values.items()}
    return None


def row_signals(cells: dict[Hashable, Any], names: Sequence[Hashable], argument: str) -> list[Any]:
    """The entries of these names, in their order."""
    if absent := [name for name in names if _trim(name) not in cells]:
        raise ValueError(f"{argument} has no {absent[0]!r}; it has {list(cells)}")
    return [cells[_trim(name)] for name in names]


def row_time(row: Any, cells: dict[Hashable, Any], signals: Sequence[Hashable]) -> Any:
    """The time of one row, found as in `table_times`; None if it has none."""
    label = row.name if is_pandas(row, "Series") else cells.get("Index")
    if isinstance(label, float | np.floating | datetime.date | datetime.timedelta):
        return label
    return next((cell for name, cell in cells.items() if _is_time_name(name, signals)), None)


def _is_time_name(name: Any, signals: Sequence[Hashable] = ()) -> bool:
    """Whether a column is called time. A capital T is left out: it is often a temperature."""
    pattern = r"(t|(?i:time|timestamp|datetime))( ?[\[(]s[\])]|_s)?"
    name = _trim(name)
    return isinstance(name, str) and name not in signals and bool(re.fullmatch(pattern, name))


def _refuse_shifted_columns(table: Any, time_column: int) -> None:
    """Rows that end in a separator, under a header that does not, are read one column off."""
    if table.index.dtype.kind != "f" or table.iloc[:, -1].notna().any():
        return
    if not np.array_equal(table.index, table.iloc[:, time_column]):
        raise ValueError(
            "the log's columns look shifted by one: its index differs from its time column, and "
            "its last column is empty. Read the file with pd.read_csv(..., index_col=False), or "
            "pass T"
        )

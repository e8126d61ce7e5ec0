"""Recorded data as it comes, arrays or tables, turned into checked signals."""

import numbers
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


class Record(NamedTuple):
    """A piece of a log. Signals are signal by time, with NaN where a value is missing."""

    y: Array
    u: Array
    times: Any  # time stamps as they came, one number for the period, RowNumbers or None
    index: Any = None  # the index of a table


class Layout:
    """The signals that a design reads, and the columns in which a table holds them."""

    def __init__(self, labels: Sequence[str], measured: int, columns: Any) -> None:
        columns = {} if columns is None else columns
        if not isinstance(columns, Mapping):
            raise TypeError(
                "columns must be a mapping from the observer's input labels to the log's column "
                f"names; got {type(columns).__name__}"
            )
        if strangers := [key for key in columns if key not in labels]:
            raise ValueError(
                f"columns maps {strangers[0]!r}, which the observer does not read. Its keys are "
                f"the observer's inputs {list(labels)}, and its values the log's column names"
            )
        names: list[Hashable] = [columns.get(label, label) for label in labels]
        self.names = names
        self.y, self.u = names[:measured], names[measured:]

    def read(self, y: Any, u: Any, T: Any, first_row: int) -> Record:
        """A piece of a log, whose first row is number `first_row` of the whole."""
        if is_pandas(y, "Series") and len(self.y) == 1:
            y = y.to_frame(self.y[0])
        if is_pandas(y, "DataFrame"):
            return self._read_table(y, u, T, first_row)
        if isinstance(T, str):
            raise TypeError(f"T={T!r} names a column, but y is not a DataFrame")
        outputs = _signals(y, "y", self.y, None, first_row)
        return Record(outputs, self._inputs(u, outputs.shape[1], first_row), T)

    def read_sample(self, y: Any, u: Any, t: Any, row: int) -> Record:
        """One sample: numbers in the observer's order, or a mapping or table row by label."""
        if u is None and _is_labelled(y):
            u = y
        signals = [
            _sample(values, argument, names, row)
            for values, argument, names in ((y, "y", self.y), (u, "u", self.u))
        ]
        return Record(signals[0], signals[1], None if t is None else [t])

    def _read_table(self, table: Any, u: Any, T: Any, first_row: int) -> Record:
        outputs = _columns(table, self.y, first_row)
        if is_pandas(u, "DataFrame", "Series") and not u.index.equals(table.index):
            raise ValueError("y and u must have the same index; join them into one DataFrame")
        inputs = self._inputs(table if u is None else u, len(table), first_row)
        return Record(outputs, inputs, self._times(table, T), table.index)

    def _inputs(self, u: Any, samples: int, first_row: int) -> Array:
        if is_pandas(u, "DataFrame"):
            u = _columns(u, self.u, first_row)
        elif u is None or isinstance(u, numbers.Real):
            u = np.repeat(_sample(u, "u", self.u, first_row), samples, axis=1)
        return _signals(u, "u", self.u, samples, first_row)

    def _times(self, table: Any, T: Any) -> Any:
        if isinstance(T, str):
            named = table.index.name == T and T not in table.columns
            return table.index if named else table.iloc[:, _position(table, T)]
        if T is not None:
            return T
        index = table.index
        found = [
            position
            for position, name in enumerate(table.columns)
            if _is_time_name(name) and name.strip() not in self.names
        ]
        if index.dtype.kind in "fmM" or _is_time_name(index.name):
            if found and index.name is None:
                _refuse_shifted_columns(table, found[0])
            return index
        if found:
            return table.iloc[:, found[0]]
        if index.dtype.kind in "iu" and str(index.name).strip().lower() in _COUNTERS:
            return RowNumbers(np.asarray(index, dtype=np.int64))
        return index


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


def _is_time_name(name: Any) -> bool:
    """Whether a column is called time. A capital T is left out: it is often a temperature."""
    pattern = r"(t|(?i:time|timestamp|datetime))( ?[\[(]s[\])]|_s)?"
    return isinstance(name, str) and re.fullmatch(pattern, name.strip()) is not None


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


def _is_labelled(values: Any) -> bool:
    return isinstance(values, Mapping) or (
        is_pandas(values, "Series") and values.index.dtype.kind not in "iu"
    )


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


def _columns(table: Any, names: Sequence[Hashable], first_row: int) -> Array:
    row = row_namer(first_row, table.index)
    signals = np.empty((len(names), len(table)))
    for signal, name in zip(signals, names, strict=True):
        signal[:] = as_numbers(table.iloc[:, _position(table, name)], f"column {name!r}", row)
    return signals


def _signals(
    values: Any, argument: str, names: Sequence[Hashable], samples: int | None, first_row: int
) -> Array:
    """An array, signal by time. It may share memory with the caller's."""
    array = _array(values, argument)
    if not names and not array.size:
        return np.zeros((0, samples or 0))
    given = array.shape
    if array.ndim == 1 and len(names) == 1:
        array = array[None]
    if array.ndim != 2 or len(array) != len(names) or samples not in (None, array.shape[1]):
        turned = len(given) == 2 and given[1] == len(names) and samples in (None, given[0])
        raise ValueError(
            f"{argument} must have shape ({len(names)}, {'N' if samples is None else samples}), "
            f"signal by time, for {list(names)}; got shape {given}"
            + (f". Pass {argument}.T" if turned else "")
        )
    if array.dtype.kind in "biuf":
        return np.asarray(array, dtype=float)
    row = row_namer(first_row)
    pairs = zip(array, names, strict=True)
    return np.array([as_numbers(x, f"{argument} for {name!r}", row) for x, name in pairs])


def _sample(values: Any, argument: str, names: Sequence[Hashable], row: int) -> Array:
    """One sample, as a column. One number serves for every input."""
    if values is None:
        if names:
            raise ValueError(f"{argument} is missing: the observer reads {list(names)}")
        return np.zeros((0, 1))
    if _is_labelled(values):
        cells = {_trim(key): cell for key, cell in values.items()}
        if absent := [name for name in names if _trim(name) not in cells]:
            raise ValueError(f"{argument} has no {absent[0]!r}; it has {list(cells)}")
        values = [cells[_trim(name)] for name in names]
    array = _array(values, argument)
    if array.ndim == 0 and argument == "u":
        array = np.full(len(names), array)
    if array.size != len(names):
        raise ValueError(
            f"{argument} must be one sample, with {len(names)} entries for {list(names)}; "
            f"got shape {array.shape}"
        )
    return _signals(array.reshape(len(names), 1), argument, names, 1, row)


def _array(values: Any, argument: str) -> Array:
    if isinstance(values, str | bytes) or hasattr(values, "__fspath__"):
        raise TypeError(
            f"{argument} must be an array or a DataFrame; got {values!r}. "
            "Read a file with pd.read_csv first"
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"the signals in {argument} differ in length") from None

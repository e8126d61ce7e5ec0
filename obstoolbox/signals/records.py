"""Recorded data as it comes, arrays or tables, turned into checked signals."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.tables import (
    as_numbers,
    is_pandas,
    row_cells,
    row_namer,
    row_signals,
    row_time,
    signal_columns,
    table_times,
)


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
        if (cells := row_cells(y)) is not None:
            t = row_time(y, cells, self.names) if t is None else t
            y, u = cells, cells if u is None else u
        signals = [
            _sample(values, argument, names, row)
            for values, argument, names in ((y, "y", self.y), (u, "u", self.u))
        ]
        return Record(signals[0], signals[1], None if t is None else [t])

    def _read_table(self, table: Any, u: Any, T: Any, first_row: int) -> Record:
        outputs = signal_columns(table, self.y, first_row)
        if is_pandas(u, "DataFrame", "Series") and not u.index.equals(table.index):
            raise ValueError("y and u must have the same index; join them into one DataFrame")
        inputs = self._inputs(table if u is None else u, len(table), first_row)
        return Record(outputs, inputs, table_times(table, T, self.names), table.index)

    def _inputs(self, u: Any, samples: int, first_row: int) -> Array:
        if is_pandas(u, "DataFrame"):
            u = signal_columns(u, self.u, first_row)
        elif u is None or isinstance(u, numbers.Real):
            u = np.repeat(_sample(u, "u", self.u, first_row), samples, axis=1)
        return _signals(u, "u", self.u, samples, first_row)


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
    if (cells := row_cells(values)) is not None:
        values = row_signals(cells, names, argument)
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
    if isinstance(values, Mapping) or getattr(getattr(values, "dtype", None), "names", None):
        raise TypeError(f"{argument} has named columns; pass pd.DataFrame({argument})")
    if hasattr(values, "to_pandas"):
        raise TypeError(
            f"{argument} must be an array or a pandas DataFrame; got {type(values).__name__}. "
            f"Pass {argument}.to_pandas()"
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"the signals in {argument} differ in length") from None

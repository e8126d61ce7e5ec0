"""Signals as they are given, turned into checked arrays for a simulation or for an estimator."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals import tables
from obstoolbox.signals.labels import by_label
from obstoolbox.signals.logs.read import as_log
from obstoolbox.signals.names import find_column
from obstoolbox.signals.tables import Table, as_numbers, is_pandas, row_cells
from obstoolbox.signals.times import as_stamps, elapsed
from obstoolbox.systems.arguments import as_array


def as_inputs(U: Any, derivatives: Any, labels: Sequence[str], time: Array, dt: Any) -> list[Array]:
    """The inputs of a system of period `dt`, and then their derivatives, each read by label."""
    if not isinstance(derivatives, list | tuple | None):
        raise TypeError("derivatives must be a list [U', U'', ...], even of one item")
    if derivatives and dt:
        raise ValueError("derivatives are for continuous time; this system is discrete")
    given = {"U": U} | {f"derivatives[{k}]": one for k, one in enumerate(derivatives or ())}
    return [as_signal(by_label(v, labels, k), k, len(labels), time) for k, v in given.items()]


def as_signal(value: Any, name: str, width: int, time: Array) -> Array:
    """An array of signal by time, from that, a constant, a table or a function of time."""
    if is_pandas(value, "DataFrame"):
        value = tables.read_table(value, tables.signal_columns(value, width))
    if isinstance(value, Table):
        _check_pace(value.times, name, time)
    elif is_pandas(value, "Series") and width == 1:
        _check_pace(tables.table_times(value.to_frame(0), None, ()), name, time)
    elif callable(value):
        samples = [np.ravel(value(t)) for t in time]
        if wrong := {len(sample) for sample in samples} - {1, width}:
            raise ValueError(f"{name}(t) must return {width} values; got {wrong.pop()}")
        value = np.array([np.broadcast_to(sample, width) for sample in samples]).T
    signal, shape = as_array(0 if value is None else value, name), (width, len(time))
    if signal.shape == shape:
        return signal
    if signal.shape == (len(time),) and width == 1:
        return signal[None]
    if signal.shape in ((), (width,), (width, 1)):
        if not width and signal.any():
            raise ValueError(f"{name} was given, but there is no signal for it to set")
        return np.broadcast_to(signal.reshape(-1, 1), shape)
    hint = "; transpose it" if signal.shape == shape[::-1] else ""
    raise ValueError(
        f"{name} must have shape {shape}, signal by time, or be a "
        f"constant or a function of time; got shape {signal.shape}{hint}"
    )


def _check_pace(own: Any, name: str, time: Array) -> None:
    """A table's rows are read at `time`, so its `own` times should be within half a step of it."""
    comparable = is_pandas(own, "Index", "Series") and own.dtype.kind in "iufmM"
    if not comparable or own.hasnans or not len(own) == len(time) > 1:
        return
    stamps = as_stamps(own, len(own), tables.row_namer(0))
    if np.abs(elapsed(stamps, stamps[0]) - (time - time[0])).max() > np.diff(time).max() / 2:
        where = f"column {own.name!r}" if is_pandas(own, "Series") else "index"
        fault = f"{name} must have a row for each of the times T, but its {where} differs from them"
        if where == "column 'time'" and own.dtype.kind in "iuf":  # The rest may be in other units.
            raise ValueError(f"{fault}; pass that column as T")
        warn(f"{fault}, and is ignored; to use it, pass it as T", stacklevel=5)


class Record(NamedTuple):
    """A chunk of a log. Signals are signal by time, with NaN where a value is missing."""

    y: Array
    u: Array
    times: Any  # time stamps as they came, one number for the period, RowNumbers or None
    index: Any = None  # the index of a table


class Layout:
    """The signals that a design reads, and the columns in which a table holds them.

    Without `needs_u` the inputs have no effect, and may be left out.
    """

    def __init__(
        self, labels: Sequence[str], measured: int, columns: Any, needs_u: bool = True
    ) -> None:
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
        self.names: list[Hashable] = [columns.get(label, label) for label in labels]
        self.y, self.u = self.names[:measured], self.names[measured:]
        self._absent_u = None if needs_u else 0.0

    def read(self, y: Any, u: Any, T: Any, first_row: int, stacklevel: int = 2) -> Record:
        """A chunk of a log, whose first row is number `first_row` of the whole.

        `stacklevel` is as the caller would give it to a warning of its own.
        """
        u = self._absent_u if u is None else u
        y, u = as_log(y, T, stacklevel + 1), as_log(u, T, stacklevel + 1)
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
        u = self._absent_u if u is None else u
        if (cells := row_cells(y)) is not None:
            t = tables.row_time(y, cells, self.names) if t is None else t
            y, u = cells, cells if u is None else u
        y, u = _sample(y, "y", self.y, row, self.names), _sample(u, "u", self.u, row, self.names)
        return Record(y, u, None if t is None else [t])

    def plain_sample(self, y: Any, u: Any) -> Array | None:
        """``[y, u]`` as a new array, if they are just the right count of finite numbers."""
        outputs, inputs = _plain_numbers(y), [] if u is None else _plain_numbers(u)
        if outputs is None or inputs is None or len(outputs) != len(self.y):
            return None
        values = outputs + inputs
        sound = len(inputs) == len(self.u) and math.isfinite(sum(values))
        return np.array(values, dtype=float) if sound else None

    def _read_table(self, table: Any, u: Any, T: Any, first_row: int) -> Record:
        outputs = self._columns(table, self.y, first_row)
        if is_pandas(u, "DataFrame", "Series") and not u.index.equals(table.index):
            raise ValueError("y and u must have the same index; join them into one DataFrame")
        inputs = self._inputs(table if u is None else u, len(table), first_row)
        return Record(outputs, inputs, tables.table_times(table, T, self.names), table.index)

    def _inputs(self, u: Any, samples: int, first_row: int) -> Array:
        if is_pandas(u, "DataFrame"):
            u = self._columns(u, self.u, first_row)
        elif u is None or isinstance(u, numbers.Real):
            u = np.repeat(_sample(u, "u", self.u, first_row), samples, axis=1)
        return _signals(u, "u", self.u, samples, first_row)

    def _columns(self, table: Any, names: Sequence[Hashable], first_row: int) -> Array:
        found = [tables.require_column(table, name, self.names) for name in names]
        return tables.read_columns(table, found, first_row)


def _plain_numbers(values: Any) -> list[float] | None:
    """A number, or a plain array or list of them, as a list; None for anything else."""
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.char == "d":
        return values.tolist()  # the usual case, in the fewest calls
    if isinstance(values, np.ndarray):
        sound = values.dtype.kind in "fiu" and not isinstance(values, np.ma.MaskedArray)
        return np.asarray(values).ravel().tolist() if sound else None
    cells = values if type(values) in (list, tuple) else (values,)
    plain = [float(cell) for cell in cells if isinstance(cell, float | int)]
    return plain if len(plain) == len(cells) else None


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
        transposed = len(given) == 2 and given[1] == len(names) and samples in (None, given[0])
        raise ValueError(
            f"{argument} must have shape ({len(names)}, {'N' if samples is None else samples}), "
            f"signal by time, for {list(names)}; got shape {given}"
            + (f". Pass {argument}.T" if transposed else "")
        )
    if array.dtype.kind in "biuf":
        return np.asarray(array, dtype=float)
    row = tables.row_namer(first_row)
    pairs = zip(array, names, strict=True)
    return np.array([as_numbers(x, f"{argument} for {name!r}", row) for x, name in pairs])


def _sample(
    values: Any, argument: str, names: Sequence[Hashable], row: int, among: Sequence[Hashable] = ()
) -> Array:
    """One sample, as a column. One number serves for every input."""
    if values is None:
        if names:
            raise ValueError(f"{argument} is missing: the observer reads {list(names)}")
        return np.zeros((0, 1))
    if (cells := row_cells(values)) is not None:
        keys, entries = list(cells), list(cells.values())
        found = [find_column(keys, name, among or names) for name in names]
        if None in found:
            raise ValueError(f"{argument} has no {names[found.index(None)]!r}; it has {keys}")
        values = [entries[k] for k in found if k is not None]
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
            "Read a file with read_log first"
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

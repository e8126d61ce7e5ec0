"""Naming the signals of a run, and putting them in a table."""

import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.logs.read import as_log, is_path
from obstoolbox.signals.names import find_column
from obstoolbox.signals.tables import is_pandas, read_table, signal_columns

if TYPE_CHECKING:
    import pandas as pd

#: Values, signal by time, and a label for each row.
Labelled = tuple[Array, Sequence[str]]


def numbered(name: str, width: int) -> list[str]:
    """``name[0]``, ``name[1]`` and so on."""
    return [f"{name}[{k}]" for k in range(width)]


def only_numbered(labels: Sequence[str]) -> bool:
    """Whether the labels say no more than their positions do."""
    base = re.sub(r"\[0\]$", "", labels[0]) if labels else ""
    return list(labels) == numbered(base, len(labels))


def positions(chosen: Any, labels: Sequence[str], name: str) -> list[int]:
    """The positions of signals that are chosen by position or by label, one or several."""
    several = isinstance(chosen, Iterable) and not isinstance(chosen, str)
    found = []
    for item in chosen if several else [chosen]:
        if isinstance(item, str) and item in labels:
            found.append(labels.index(item))
        elif isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
            raise TypeError(f"{name} must be positions or labels of signals; got {item!r}")
        elif isinstance(item, str) or not -len(labels) <= int(item) < len(labels):
            shown = ", ".join([*labels[:8], *["..."] * (len(labels) > 8)])
            raise ValueError(
                f"{name} asks for {item!r}, which is not among the {len(labels)} signals: {shown}"
            )
        else:
            found.append(int(item) % len(labels))
    return found


def by_label(value: Any, labels: Sequence[str], name: str) -> Any:
    """A table or file as a `Table`, or a Series' entries, in the order of `labels` if it has them.

    Otherwise it is read by position, unless its names contradict that. Anything else is unchanged.
    """
    value = as_log(value, stacklevel=4) if is_path(value) and os.path.isfile(value) else value
    table = is_pandas(value, "DataFrame")
    if not table and not (is_pandas(value, "Series") and value.index.dtype.kind == "O"):
        return value
    names = list(value.keys())
    found = [k for label in labels if (k := find_column(names, label, labels)) is not None]
    if labels and len(found) == len(labels):
        return read_table(value, found) if table else value.to_numpy()[found]
    if table:
        value = read_table(value, signal_columns(value, len(labels)))
    if key := misplaced(value.labels if table else names, labels):
        missing = [label for label in labels if find_column(names, label, labels) is None]
        raise ValueError(f"{name} names {key!r}, so it is read by label, but it lacks {missing}")
    return value


def misplaced(given: Sequence[Any], labels: Sequence[str]) -> str | None:
    """The first of the `given` labels that has another position among `labels`."""
    places = {label: k for k, label in enumerate(labels)}
    return next((key for k, key in enumerate(given) if places.get(key, k) != k), None)


def as_table(time: Array, signals: Mapping[str, Labelled]) -> "pd.DataFrame":
    """A column ``time``, and one named ``signal.label`` or ``signal[i]`` for each row."""
    import pandas as pd

    columns = ["time"]
    for name, (_, labels) in signals.items():
        plain = only_numbered(labels) or len(set(labels)) < len(labels)
        columns += numbered(name, len(labels)) if plain else [f"{name}.{key}" for key in labels]
    values = np.vstack([time, *(values for values, _ in signals.values())])
    return pd.DataFrame(values.T, columns=columns, copy=False)

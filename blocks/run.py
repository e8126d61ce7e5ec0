"""The result of simulating a diagram."""

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from blocks import plotting
from blocks.wiring import Key, Wiring, title
from obstoolbox.toolkit import Array, Row, Trace, as_table, plot_signals

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The most signals that a summary names.
_MOST_NAMED = 8


class Run:
    """The signals of one simulation, from `Diagram.simulate`.

    ``run[signal]`` is an array of signal by time. A signal is a port, a block with one output, a
    name from `Diagram.output`, or a string such as ``"plant.y"`` or ``"inner/plant.y"``.

    Attributes
    ----------
    time : ndarray
        The times.
    """

    def __init__(
        self,
        time: Array,
        wiring: Wiring,
        signals: Mapping[Key, Array],
        trace: Trace,
        references: Mapping[str, str],
    ) -> None:
        self.time, self._references = time, references
        self._wiring, self._signals, self._trace = wiring, signals, trace

    __iter__ = None  # or Python would ask for run[0], run[1] and so on

    def __getitem__(self, signal: Any) -> Array:
        return self._read(*self._wiring.find(signal))

    def __contains__(self, signal: Any) -> bool:
        try:
            return bool(self._wiring.find(signal))
        except (KeyError, TypeError, ValueError):
            return False

    def _read(self, path: str, port: str) -> Array:
        index, width = self._signals[path, port], self._wiring.widths[path, port]
        return self._trace[index] if len(index) else np.zeros((width, len(self.time)))

    def metrics(self) -> "pd.DataFrame":
        """The figures of the monitors: a row for each, by name.

        See `ErrorMonitor` and `ResidualMonitor`. A figure that a monitor does not have is NaN.
        """
        import pandas as pd

        rows = self._monitor_rows()
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="monitor"))

    def _monitor_rows(self) -> dict[str, dict[str, float]]:
        rows = {}
        for path, block in self._wiring.blocks.items():
            rows[path] = block.compute_metrics(self.time, functools.partial(self._read, path))
        return {path: row for path, row in rows.items() if row is not None}

    def to_pandas(self, *signals: Any) -> "pd.DataFrame":
        """A table with a column ``time`` and one for each entry of each signal.

        Parameters
        ----------
        *signals
            The default is those named by `Diagram.output`, or else every block's outputs. A column
            is named like ``plant.y.angle``, or like ``plant.y[0]`` where there are no labels.
        """
        wiring = self._wiring
        keys = self._keys(_unpacked(signals)) or wiring.named
        keys = keys or {title(key): key for key in wiring.results()}
        return as_table(self.time, self._labelled(keys))

    def plot(self, *signals: Any, overlay: bool = False) -> "Figure":
        """Draw signals over time, one above the other.

        A monitor's signal comes with its threshold, and is shaded during an alarm.

        Parameters
        ----------
        *signals
            A list among several shares one row, as in ``run.plot(["y", "r"], "u")``. The default
            is those named by `Diagram.output`, or else the outputs of the first systems; and then
            every monitor. An output that follows a reference is then drawn with it.
        overlay : bool, optional
            Draw all the signals in one row.
        """
        wiring, followed = self._wiring, {}
        if signals := _unpacked(signals):
            groups = [
                self._keys(one if isinstance(one, list | tuple) else [one]) for one in signals
            ]
        else:
            groups = [{name: key} for name, key in plotting.default_signals(wiring).items()]
            followed = plotting.references(wiring, self._references)
        if not groups or not all(groups):
            raise ValueError("there is no signal to draw")
        if overlay:
            groups = [{name: key for group in groups for name, key in group.items()}]
        rows = {", ".join(group): self._row(group, followed) for group in groups}
        filled = {k: row for k, row in rows.items() if any(len(v) for v, _ in row.signals.values())}
        return plot_signals(self.time, filled or rows)

    def _row(self, keys: dict[str, Key], followed: Mapping[Key, Key]) -> Row:
        origins = [self._wiring.origin(key) for key in keys.values()]
        added = [followed[key] for key in origins if key in followed]
        references = {key[0]: key for key in added if key not in origins}
        row = Row(self._labelled(keys | references), references)
        path, port = origins[0]
        if len(row.signals) == 1 and (held := self._wiring.blocks[path]._thresholds().get(port)):
            row.threshold = held.name, held.level, held.start
            row.alarm = None if held.alarm is None else self._read(path, held.alarm)[0] > 0
        return row

    def _keys(self, signals: Iterable[Any]) -> dict[str, Key]:
        find = self._wiring.find
        return {one if isinstance(one, str) else title(find(one)): find(one) for one in signals}

    def _labelled(self, keys: Mapping[str, Key]) -> dict[str, Any]:
        return {k: (self._read(*key), self._wiring.labels(key, k)) for k, key in keys.items()}

    def __repr__(self) -> str:
        names = list(self._wiring.named) or [title(key) for key in self._wiring.results()]
        shown = ", ".join([*names[:_MOST_NAMED], *["..."] * (len(names) > _MOST_NAMED)])
        return (
            f"<Run at {len(self.time)} times, from {self.time[0]:g} to {self.time[-1]:g}: {shown}>"
        )


def _unpacked(signals: tuple[Any, ...]) -> tuple[Any, ...]:
    """Signals that were given one by one, or as one list."""
    one_list = len(signals) == 1 and isinstance(signals[0], list | tuple)
    return tuple(signals[0]) if one_list else signals

"""The result of simulating a diagram."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from blocks.wiring import Key, Wiring, title
from obstoolbox.toolkit import Array, Trace, as_table, plot_signals

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The most signals that a plot shows unless asked for more, and that a summary names.
_MOST_ROWS = 8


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
        self, time: Array, wiring: Wiring, signals: Mapping[Key, Array], trace: Trace
    ) -> None:
        self.time = time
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
        return as_table(self.time, self._chosen(signals, self._wiring.results()))

    def plot(self, *signals: Any) -> "Figure":
        """Draw signals over time, one above the other.

        Parameters
        ----------
        *signals
            The default is those named by `Diagram.output`, or else the outputs of the first
            systems and monitors.
        """
        results = self._wiring.results()
        shown = [key for key in results if self._wiring.ports[key].plotted]
        chosen = self._chosen(signals, (shown or results)[:_MOST_ROWS])
        if not chosen:
            raise ValueError("the diagram has no signal to draw")
        return plot_signals(self.time, {k: v for k, v in chosen.items() if len(v[0])} or chosen)

    def _chosen(self, signals: tuple[Any, ...], otherwise: list[Key]) -> dict[str, Any]:
        wiring = self._wiring
        if len(signals) == 1 and isinstance(signals[0], list | tuple):
            signals = tuple(signals[0])
        keys = {
            signal if isinstance(signal, str) else title(wiring.find(signal)): wiring.find(signal)
            for signal in signals
        }
        keys = keys or wiring.named or {title(key): key for key in otherwise}
        return {name: (self._read(*key), wiring.labels(key, name)) for name, key in keys.items()}

    def __repr__(self) -> str:
        names = list(self._wiring.named) or [title(key) for key in self._wiring.results()]
        shown = ", ".join([*names[:_MOST_ROWS], *["..."] * (len(names) > _MOST_ROWS)])
        return (
            f"<Run at {len(self.time)} times, from {self.time[0]:g} to {self.time[-1]:g}: {shown}>"
        )

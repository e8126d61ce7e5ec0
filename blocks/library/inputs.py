"""Sources whose values come from outside: recorded data, and the inputs of a diagram."""

from typing import Any

import numpy as np

from blocks.block import Block, Site, as_channels
from blocks.library.sources import Constant, Source
from obstoolbox.signals.labels import by_label
from obstoolbox.signals.records import as_signal
from obstoolbox.signals.tables import RowNumbers, Table, is_pandas, read_table, signal_columns
from obstoolbox.signals.times import as_times
from obstoolbox.simulation.network import waveforms
from obstoolbox.simulation.network.waveforms import Waveform
from obstoolbox.systems.arguments import as_array


class Recorded(Source):
    """Data, linear between their samples. Before the first and after the last, that one is kept.

    Parameters
    ----------
    values : array_like, DataFrame, Series or callable
        Signal by time; a table with a column a signal; or a function of time, which is sampled.
    T : array_like or str, optional
        The times of the samples, or their column. By default a table's are found as in a log.
        For arrays, functions and tables with pandas' default index it is the times of the run.
    hold : bool, optional
        Keep each sample until the next instead.
    derivatives : list, optional
        The first, second and further derivatives, each given as an array or a function, for
        descriptor blocks. Those needed beyond it come from a spline.
    name : str, optional
        The block's name.

    Examples
    --------
    >>> import blocks
    >>> d = blocks.Diagram()
    >>> data = d.add(blocks.Recorded([0, 4], T=[0, 2]))
    >>> d.simulate([0, 1, 2, 3])[data].tolist()
    [[0.0, 2.0, 4.0, 4.0]]
    """

    _default_name = "recorded"

    def __init__(
        self,
        values: Any,
        T: Any = None,
        *,
        hold: bool = False,
        derivatives: Any = (),
        name: str | None = None,
    ) -> None:
        width: Any = None
        if is_pandas(values, "DataFrame", "Series"):
            table = values.to_frame() if values.ndim == 1 else values
            values = read_table(table, signal_columns(table, T=T), T)
        if isinstance(values, Table):
            T = values.times.labels if isinstance(values.times, RowNumbers) else values.times
            width = values.labels if all(isinstance(key, str) for key in values.labels) else None
        self._time = None if T is None else as_times(T)
        if not callable(values):
            values = np.atleast_2d(as_array(values, "values"))
            width = width or len(values)
            if values.ndim > 2 or (T is not None and values.shape[1] != np.size(T)):
                raise ValueError(
                    "values must be signal by time, with a column for each time in T; got shape "
                    f"{values.shape}"
                )
        if not isinstance(derivatives, list | tuple):
            raise TypeError("derivatives must be a list [first, second, ...], even of one item")
        self._values, self._derivatives, self._hold = values, tuple(derivatives), bool(hold)
        super().__init__(name, width)

    def _waveform(self, site: Site, width: int) -> Waveform:
        time = site.network.time if self._time is None else self._time
        assert time is not None
        samples, *rates = (
            as_signal(signal, f"the data of {site.name}", width, time)
            for signal in (self._values, *self._derivatives)
        )
        return waveforms.Samples(time, samples, self._hold, tuple(rates))


class Input(Source):
    """A signal from outside the diagram, known by the block's name.

    It is set by `Diagram.simulate`, is an input of `Diagram.to_system`, and is a port where the
    diagram is a block in another.

    Parameters
    ----------
    name : str
        The name.
    width : int or sequence of str, optional
        The number of its entries, or labels to find a table's columns by. By default wires decide.
    default : array_like, callable or source block, optional
        Its value where nothing sets it. Without one it is 0 in a run of this diagram, and must be
        connected in an outer one.
    """

    def __init__(self, name: str, width: Any = None, *, default: Any = None) -> None:
        if isinstance(width, str):
            width = [width]
        elif not isinstance(width, list | tuple):
            width = as_channels(width)[0]
        self._columns = list(width) if isinstance(width, list | tuple) else []
        self._default = None if default is None else self._source(default, name)
        super().__init__(name, width)

    def _source(self, value: Any, name: str) -> Source:
        """A value for this input. Where the input has labels, a table is read by them."""
        return as_source(by_label(value, self._columns, name) if self._columns else value, name)

    def _implied_widths(self, known: Any) -> dict[str, int]:
        width = None if self._default is None or known else self._default.y.width
        return {} if width is None else {"y": width}

    def _waveform(self, site: Site, width: int) -> Waveform:
        source = self._default or Constant(0)
        if source.y.width not in (None, width):
            raise ValueError(
                f"{site.name} has width {width}, but was given {source.y.width} signals; arrays "
                "are signal by time"
            )
        return source._waveform(site, width)


def as_source(value: Any, name: str) -> Source:
    """A source, from one or from a constant, a function of time or samples at the run's times."""
    if isinstance(value, Source):
        return value
    if isinstance(value, Block):
        raise TypeError(f"{name} must be a signal or a source block; got {type(value).__name__}")
    if callable(value) or isinstance(value, Table) or is_pandas(value, "DataFrame", "Series"):
        return Recorded(value)
    return _Array(as_array(value, name), name)


class _Array(Source):
    """An array that is a constant or a record, whichever fits the width and the times of a run."""

    def __init__(self, values: Any, name: str) -> None:
        self._values = values
        super().__init__(name, len(values) if values.ndim == 2 else None)

    def _waveform(self, site: Site, width: int) -> Waveform:
        time = site.network.time
        assert time is not None
        return waveforms.recorded(time, as_signal(self._values, self.name, width, time))

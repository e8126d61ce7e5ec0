"""Sources whose values come from outside: recorded data, and the inputs of a diagram."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from blocks.block import Block, Icon, Port, as_channels
from blocks.library.captions import number
from blocks.library.sources import Constant, Source
from blocks.parameters import settable
from obstoolbox.toolkit import (
    BlockEquations,
    RowNumbers,
    as_array,
    as_signal,
    as_times,
    by_label,
    is_table,
    read_signals,
    warn,
)


class Recorded(Source, name="recorded"):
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

    @settable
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
        if is_table(values):
            values, T, width = read_signals(values, T)
        self._numbered = isinstance(T, RowNumbers)
        T = T.labels if self._numbered else T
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
        self._values, self.derivatives, self.hold = values, tuple(derivatives), bool(hold)
        super().__init__(name, width)

    def write_equations(self, eq: BlockEquations) -> None:
        if eq.time is None:
            return Constant(0).write_equations(eq)
        time = eq.time if self._time is None else self._time
        if self._numbered and not np.array_equal(time, eq.time):
            warn(
                f"the table of {eq.name} has no times, so its row numbers {time[0]:g} to "
                f"{time[-1]:g} are taken as times. If they are, name the index 'time'; for a row "
                "at each time of the run, use reset_index(drop=True)",
                stacklevel=4,
            )
        samples, *rates = (
            as_signal(signal, f"the data of {eq.name}", len(eq["y"]), time)
            for signal in (self._values, *self.derivatives)
        )
        eq.data(time, samples, "y", self.hold, rates)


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

    drawn_as = Icon(fill=Source.drawn_as.fill, form="round")
    is_diagram_input = True

    @settable
    def __init__(self, name: str, width: Any = None, *, default: Any = None) -> None:
        if isinstance(width, str):
            width = [width]
        elif not isinstance(width, list | tuple):
            width = as_channels(width)[0]
        self._columns = list(width) if isinstance(width, list | tuple) else []
        super().__init__(name, width)
        self._default = None if default is None else self._source(default)
        if self._default is not None:
            self._show(*self._default.drawn_as.parameters)

    def _source(self, value: Any) -> Source:
        """A source block for a value. Where the input has labels, a table is read by them."""
        name = self.name
        value = by_label(value, self._columns, name) if self._columns else value
        if isinstance(value, Source):
            self.time_base = value.time_base
            return value
        if isinstance(value, Block):
            raise TypeError(
                f"{name} must be a signal or a source block; got {type(value).__name__}"
            )
        return Recorded(value) if callable(value) or is_table(value) else _Array(value, name)

    def with_signal(self, value: Any) -> "Input":
        other = copy.copy(self)
        other._default = other._source(value)
        return other

    def as_outer_port(self) -> Port:
        return replace(self.y, is_input=True, optional=self._default is not None)

    def infer_widths(self, known: Any) -> dict[str, int]:
        width = None if self._default is None or known else self._default.y.width
        return {} if width is None else {"y": width}

    def write_equations(self, eq: BlockEquations) -> None:
        source = self._default if self._default and eq.time is not None else Constant(0)
        width = len(eq["y"])
        if source.y.width not in (None, width):
            raise ValueError(
                f"{eq.name} has width {width}, but was given {source.y.width} signals; arrays "
                "are signal by time"
            )
        source.write_equations(eq)


class _Array(Source):
    """An array that is a constant or a record, whichever fits the width and the times of a run."""

    def __init__(self, values: Any, name: str) -> None:
        self._values = values = as_array(values, name)
        super().__init__(name, len(values) if values.ndim == 2 else None)
        if values.ndim < 2:
            self._show(number(values))

    def write_equations(self, eq: BlockEquations) -> None:
        assert eq.time is not None
        eq.data(eq.time, as_signal(self._values, self.name, len(eq["y"]), eq.time), "y")

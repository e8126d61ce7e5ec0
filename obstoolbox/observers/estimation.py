"""Running a design over recorded data: in one piece, in chunks, or a sample at a time."""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from obstoolbox.observers.runner import Runner
from obstoolbox.observers.stream import Columns, Stream
from obstoolbox.signals.tables import is_pandas


class Estimator:
    """The part of a design that runs over data."""

    def estimate(
        self,
        y: Any,
        u: Any = None,
        T: Any = None,
        x0: Any = None,
        *,
        columns: Columns = None,
        jitter: float = 0.25,
        **options: Any,
    ) -> Any:
        """Run the observer over recorded data.

        A continuous observer takes its inputs as linear between samples, which may be uneven.
        Where the design has a `gain`, a missing measurement (NaN) is bridged by prediction: its
        innovation ``y - C xhat - D u`` is taken as zero. Gaps over which the error can grow large,
        or that are too many for the gain, draw a warning. Any other missing value is an error.

        Parameters
        ----------
        y : array_like, DataFrame, path or iterable of DataFrames
            The plant's outputs, signal by time; or a log with a column for each of the
            observer's `input_labels`, in any order and among others; or its file; or its chunks,
            as from ``read_log(path, chunksize=...)``.
        u : array_like, DataFrame or float, optional
            The known inputs, unless they are in `y`. One number holds for all inputs and times.
        T : array_like, str or float, optional
            The times, the name of their column, or the sample period. The default is a log's
            index, or its column ``time``, ``timestamp`` or ``t`` where the index only numbers
            the rows. Dates and durations count in seconds. A discrete observer needs no times.
        x0 : array_like or float, optional
            The observer's first state, or a guess of the plant's. The default is 0, or the
            operating point of a plant from `linearize`.
        columns : mapping, optional
            ``{observer's input label: column name}``, where the log uses other names.
        jitter : float
            The share of a period by which a step may be off, for a discrete observer.
        **options
            Those of the design's family. A continuous linear observer takes ``hold_inputs=True``
            for inputs that were constant between samples, as a digital controller's are.

        Returns
        -------
        ndarray, DataFrame or iterator of DataFrames
            The estimates: an array of signal by time, or a table with the log's index and the
            observer's `output_labels`, or one such table for each chunk as it is read.

        See Also
        --------
        stream : Feed chunks or single samples yourself.

        Examples
        --------
        >>> import control as ct, pandas as pd, obstoolbox as ot
        >>> plant = ct.ss([[1, 1], [0, 1]], [[0], [1]], [[1, 0]], 0, 1, inputs="f", outputs="pos")
        >>> observer = ot.luenberger_observer(plant, "deadbeat")
        >>> log = pd.DataFrame({"f": 0, "pos": [1, 3, 5, None, 9]})
        >>> observer.estimate(log).round(9).to_numpy()[2:].tolist()
        [[5.0, 2.0], [7.0, 2.0], [9.0, 2.0]]
        """
        stream = self.stream(x0, columns=columns, jitter=jitter, **options)
        if (chunks := as_chunks(y, u, T)) is not None:
            return stream._estimate_chunks(chunks, u, T)
        result = stream._estimate(y, u, T)
        stream._warn_of_empty_columns()
        return result

    def stream(
        self, x0: Any = None, *, columns: Columns = None, jitter: float = 0.25, **options: Any
    ) -> Stream:
        """Start the observer, to feed it chunks of a log or the samples of a live loop.

        However the data are cut, the result is that of `estimate` on the whole. The design does
        not change, so it can serve any number of streams.

        Parameters
        ----------
        x0, columns, jitter, **options
            As for `estimate`.

        Returns
        -------
        Stream

        Examples
        --------
        >>> import control as ct, obstoolbox as ot
        >>> observer = ot.luenberger_observer(ct.ss(1, 1, 1, 0, 0.1), 0.5)
        >>> stream = observer.stream()
        >>> [round(float(stream.step(y=8, u=0)[0]), 9) for _ in range(4)]
        [0.0, 4.0, 6.0, 7.0]
        """
        return Stream(self, x0, columns, jitter, options)

    @property
    def step(self) -> NoReturn:
        """Not on the design, which never changes: call `step` on its `stream`."""
        raise AttributeError(
            "an observer keeps no state, so step is on its stream: call stream = "
            "observer.stream() once, and then stream.step(y, u) at each sample"
        )

    def _runner(self, *arguments: Any, **options: Any) -> Runner:
        """A runner that starts in the given state of the observer. Its keywords are the options."""
        raise NotImplementedError


def as_chunks(y: Any, u: Any = None, T: Any = None) -> Iterator[Any] | None:
    """The chunks of a log, if it comes in chunks."""
    if isinstance(y, list | tuple) and y and is_pandas(y[0], "DataFrame"):
        y = iter(y)
    if not isinstance(y, Iterator):
        return None
    if np.ndim(u) or np.ndim(T):
        raise ValueError(
            "where y comes in chunks, u and the times must be columns of those chunks; for "
            "arrays, make a stream() and give it each piece"
        )
    return y

"""Running a filter over a log, for estimates with error bars."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from obstoolbox.families.kalman.stream import FilterStream
from obstoolbox.observers.estimates import Estimates
from obstoolbox.observers.estimation import Estimator, as_chunks
from obstoolbox.observers.stream import Columns
from obstoolbox.signals.tables import is_pandas


class Filtering(Estimator):
    """The part of a filter that runs over data."""

    _stream_class = FilterStream

    def filter(
        self,
        y: Any,
        u: Any = None,
        T: Any = None,
        x0: Any = None,
        *,
        R: Any = None,
        columns: Columns = None,
        jitter: float = 0.25,
    ) -> Any:
        """Estimate each state from the samples up to its own, with error bars.

        NaN is a missing measurement. Inputs are held between samples. With a continuous plant the
        times may be uneven, and may repeat.

        Parameters
        ----------
        y, u, T, x0, columns, jitter
            As for `estimate`. The default of `x0` is the filter's own.
        R : array_like, optional
            The covariance of each sample's noise, in place of the filter's: time first, with a
            number, a diagonal or a matrix for each. It may be NaN where the measurement is.

        Returns
        -------
        Estimates
            Where `y` comes in chunks, an iterator with one for each.
        """
        stream = self.stream(x0, columns=columns, jitter=jitter)
        if (chunks := as_chunks(y, u, T)) is not None:
            if R is not None:
                raise ValueError("where y comes in chunks, give each its R in stream().filter")
            return _filter_chunks(stream, chunks, u, T)
        estimates = stream._estimates(stream._layout.read(y, u, T, 0), R, "covariance")
        stream._warn_of_empty_columns()
        return estimates

    def smooth(
        self,
        y: Any,
        u: Any = None,
        T: Any = None,
        x0: Any = None,
        *,
        R: Any = None,
        columns: Columns = None,
        jitter: float = 0.25,
    ) -> Estimates:
        """Estimate each state from the whole log, later samples included.

        Parameters
        ----------
        y, u, T, x0, R, columns, jitter
            As for `filter`. Chunks are joined, since a smoother needs the whole log.

        Returns
        -------
        Estimates
            Its innovations, `nis`, `rejected` and `log_likelihood` are those of `filter`.

        Raises
        ------
        ValueError
            At once, if the smoother would not fit in memory.
        """
        stream = self.stream(x0, columns=columns, jitter=jitter)
        estimates = stream._estimates(stream._layout.read(whole(y), u, T, 0), R, "smoothed")
        stream._warn_of_empty_columns()
        return estimates

    def stream(
        self, x0: Any = None, *, columns: Columns = None, jitter: float = 0.25, **options: Any
    ) -> FilterStream:
        """As `ObserverDesign.stream`. This stream also has ``filter`` and ``covariance``.

        Parameters
        ----------
        x0, columns, jitter, **options
            As for `estimate`.
        """
        return self._stream_class(self, x0, columns, jitter, options)


def whole(y: Any) -> Any:
    """A log in one piece, also if it came in chunks."""
    if (chunks := as_chunks(y)) is None:
        return y
    if is_pandas((pieces := list(chunks) or [[]])[0], "DataFrame"):
        import pandas as pd

        return pd.concat(pieces, ignore_index=len(pieces) > 1 and _renumbered(pieces))
    return np.hstack(pieces)


def _renumbered(tables: list[Any]) -> bool:
    return all(is_pandas(one.index, "RangeIndex") and one.index.start == 0 for one in tables)


def _filter_chunks(stream: FilterStream, chunks: Iterator[Any], u: Any, T: Any) -> Iterator[Any]:
    for chunk in chunks:
        yield stream._estimates(
            stream._layout.read(chunk, u, T, stream.samples), None, "covariance"
        )
    stream._warn_of_empty_columns()

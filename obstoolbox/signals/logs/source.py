"""What every kind of log file gives: the names of its columns, and their cells in blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import Array

#: Rows that are converted at one time. It does not depend on the size of the chunks that a user
#: asks for, so neither does any decision about the file.
BLOCK_ROWS = 20_000


@dataclass(frozen=True)
class Options:
    """The arguments of `read_log` that settle what a file leaves open."""

    time: Any = None
    time_unit: str | None = None
    time_format: str | None = None
    dayfirst: bool | None = None
    timezone: Any = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    skiprows: int = 0
    names: Sequence[str] | None = None
    usecols: Sequence[str] | None = None
    na_values: Sequence[Any] = ()
    notes: list[str] = field(default_factory=list)  # warnings that are still to be given


class Block(NamedTuple):
    """Consecutive rows, as an Arrow array for each column."""

    columns: list[Any]
    lines: Array  # the number in the file of each row
    done: float  # the share of the file that has been read
    last: bool

    def where(self, keep: Array) -> "Block":
        """The rows that are marked."""
        columns = [column.filter(keep) for column in self.columns]
        return self._replace(columns=columns, lines=self.lines[keep])


class Source(NamedTuple):
    """An opened log. Each call of `blocks` reads it from the start."""

    names: list[str]
    units: list[str]
    blocks: Callable[[], Iterator[Block]]
    sep: str = ""


class NoTableError(ValueError):
    """These rows hold no named columns of numbers."""


def flags(marks: Any) -> Array:
    """An Arrow array of truth values in NumPy, with False where it has none."""
    return np.asarray(marks.fill_null(False).to_numpy(zero_copy_only=False))


def with_last(items: Iterator[Any]) -> Iterator[tuple[Any, bool]]:
    """Each item, and whether it is the last."""
    item = next(items, None)
    while item is not None:
        following = next(items, None)
        yield item, following is None
        item = following
